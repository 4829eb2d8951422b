"""Expectation values from several runs.

`numbers` has the values, standard errors and bounds, and `scatter` the parts of the last two that are shot noise. Each of
those is indexed [run, state, observable].
"""

from collections.abc import Sequence

import numpy as np

from ..estimate import Means

_SIGMAS_IN_A_BOUND = 4


def comparable_means(numbers: np.ndarray, scatter: np.ndarray) -> list[Means]:
    """Each run's values, with errors that include its possible bias, to test whether the runs agree."""
    values, errors, bounds = numbers
    sigma = np.hypot(errors, (bounds - scatter[1]) / _SIGMAS_IN_A_BOUND)
    return [Means(own.ravel(), error.ravel()) for own, error in zip(values, sigma, strict=True)]


def pooled_values(numbers: np.ndarray, scatter: np.ndarray, shots: Sequence[int]) -> np.ndarray:
    """The runs' mean, weighted by their shots, with its error and bound. Only the scatter averages down, and no bias."""
    (values, errors, bounds), (noise, spread) = numbers, scatter
    weights = (np.array(shots) / max(sum(shots), 1))[:, None, None]
    bias = (weights * np.sqrt(np.maximum(errors**2 - noise**2, 0))).sum(axis=0)
    error = np.hypot(np.linalg.norm(weights * noise, axis=0), bias)
    bound = np.linalg.norm(weights * spread, axis=0) + (weights * (bounds - spread)).sum(axis=0)
    return np.array([(weights * values).sum(axis=0), error, bound])
