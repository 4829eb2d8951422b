"""The number of copies at which a test succeeds at a given rate, from trials near that number."""

import math
from collections.abc import Callable

import numpy as np
import scipy.special

_STREAK = 4
_LIKELIHOOD_DROP = 1.92  # half of χ² with one degree of freedom, at 95%

MAX_FLOOR_EPSILON = 0.62  # the proof of the single-copy floor holds up to this strength


def staircase(
    trial: Callable[[int], tuple[int, bool]], power: float, trials: int, most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The copies and the outcome of each trial, or None if the search climbs past `most`.

    `trial` takes a budget, and returns the copies that it used and whether it succeeded. A success steps down and a
    failure up, in the ratio that balances at `power`.
    """
    level = 16.0
    while not all(trial(int(level))[1] for _ in range(_STREAK)):
        if (level := 2 * level) > most:
            return None
    level /= math.sqrt(2)
    results = []
    for index in range(trials):
        results.append(trial(max(2, round(level))))
        step = max(0.15, 0.5 * 0.95**index)
        level *= math.exp(step * (power - results[-1][1]))
        if level > most:
            return None
    copies, successes = np.transpose(results)
    return copies, successes.astype(bool)


def fit_threshold(copies: np.ndarray, successes: np.ndarray, power: float) -> tuple[float, float, float]:
    """The copies at `power`, and a 95% profile-likelihood interval, from a probit curve in √copies."""
    thresholds = np.geomspace(copies.min() / 3, copies.max() * 3, 1200)
    distance = np.sqrt(copies / thresholds[:, None]) - 1
    signs, offset = np.where(successes, 1, -1), scipy.special.ndtri(power)
    profile = np.max(
        [
            scipy.special.log_ndtr(signs * (offset + slope * distance)).sum(axis=1)
            for slope in np.geomspace(1, 40, 60)
        ],
        axis=0,
    )
    inside = thresholds[profile >= profile.max() - _LIKELIHOOD_DROP]
    return float(thresholds[profile.argmax()]), float(inside[0]), float(inside[-1])


def single_copy_floor(d: int, epsilon: float, power: float, alpha: float) -> float | None:
    """(2s − 1)(d + 1)/ε², where a fair guess between the two states succeeds with s = (power + 1 − α)/2."""
    return (power - alpha) * (d + 1) / epsilon**2 if epsilon <= MAX_FLOOR_EPSILON else None
