"""Simulated repeats of the experiment on the fitted state: their scatter, and a test of the goodness of fit."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import scipy.special

from ..._feedback import progress
from ...phase_space.points import Point, Points
from .likelihood import FLOORS, Likelihood, Model
from .terms import Counts

_REPEATS = ((32, 20), (256, 12), (1024, 6))  # up to each dimension
_MEANS = np.geomspace(1e-9, 200, 300)


@cache
def _poisson_moments() -> np.ndarray:
    """For a cell with each of `_MEANS`: its deviance's mean, variance, and covariance with its count."""
    counts, means = np.arange(400), _MEANS[:, None]
    weights = np.exp(counts * np.log(means) - means - scipy.special.gammaln(counts + 1))
    deviance = 2 * scipy.special.kl_div(counts, means)
    centred = deviance - (mean := (weights * deviance).sum(axis=1))[:, None]
    return np.array([mean, (weights * centred**2).sum(axis=1), (weights * centred * counts).sum(axis=1)])


def _deviance(likelihood: Likelihood, model: Model) -> tuple[float, float, float]:
    """The deviance, and its mean and variance if the model were the truth. They hold however sparse the counts."""
    found = np.zeros(3)
    for term, state in zip(likelihood.terms, likelihood.states(model.density), strict=True):
        if isinstance(term, Counts):
            logs = np.log(np.maximum(term.expected(state) * term.shots[:, None], _MEANS[0]))
            mean, variance, covariance = (
                np.interp(logs, np.log(_MEANS), row).sum(axis=1) for row in _poisson_moments()
            )
            variance -= covariance**2 / np.maximum(term.shots, 1)  # each setting's total is fixed
            found += 2 * term.loss(state, FLOORS[-1])[0], mean.sum(), variance.sum()
    return found[0], found[1], found[2]


class Repeats:
    """Fits to simulated data. They are made on first use, since they take several times as long as the fit."""

    def __init__(self, likelihood: Likelihood, best: Model, delta: float) -> None:
        self._likelihood, self._best, self._delta = likelihood, best, delta

    @cached_property
    def _repeats(self) -> list[tuple[Model, tuple[float, float, float]]]:
        count = next(count for size, count in _REPEATS if self._likelihood.space.size <= size)
        rng, repeats = np.random.default_rng(0), []
        with progress("Simulating repeats of the experiment", count) as advance:
            for _ in range(count):
                simulated = self._likelihood.simulated(self._best.density, rng)
                refit = simulated.descend(self._best, FLOORS[3::2])
                # A copy, which leaves its dense matrix behind.
                repeats.append((Model(refit.factor, refit.background), _deviance(simulated, refit)))
                advance(1)
        return repeats

    @cached_property
    def p_value(self) -> float:
        """The goodness of fit: the deviance's tail in a gamma distribution with the repeats' mean and variance."""
        observed, expected, variance = _deviance(self._likelihood, self._best)
        repeated = np.array([deviance - mean for _, (deviance, mean, _) in self._repeats]) + expected
        mean = max(float(repeated.mean()), 1.0)
        variance = max(float(repeated.var(ddof=1)), variance * min(1, mean / expected), 2.0) * (
            1 + 4 / len(repeated)
        )
        return float(scipy.special.gammaincc(mean**2 / variance, max(observed, 0) * mean / variance))

    def worst_point(self) -> tuple[Point, float]:
        """Where a measured mean is most standard deviations from the fitted one, and how far that is."""
        likelihood, space, found = self._likelihood, self._likelihood.space, []
        for term, state in zip(likelihood.terms, likelihood.states(self._best.density), strict=True):
            if isinstance(term, Counts):
                sums, shots = term.residuals(term.space or space, state)
                worst = int(np.argmax(np.abs(sums) / np.sqrt(np.maximum(shots, 1))))
                size, count = abs(sums.flat[worst]), max(shots.flat[worst], 1)
                found.append((size / math.sqrt(count), worst, size / count, term.space or space))
        _, flat, gap, space = max(found, key=lambda each: each[0])
        q, p = space.levels[list(divmod(flat, space.size))]
        return Points(space.d, q[None], p[None]).to_list()[0], float(gap)

    def _errors(self, quantity: Callable[[np.ndarray], complex]) -> list[complex]:
        value = quantity(self._best.density)
        return [quantity(Model(refit.factor, refit.background).density) - value for refit, _ in self._repeats]

    def rms(self, quantity: Callable[[np.ndarray], complex]) -> float:
        """The repeats' root-mean-square distance from the fitted value, so that the fit's bias counts."""
        return math.sqrt(np.mean(np.abs(self._errors(quantity)) ** 2))

    def reach(self, quantity: Callable[[np.ndarray], complex]) -> float:
        """The size that the error of one more repeat would stay under."""
        errors = self._errors(quantity)
        quantile = -scipy.special.stdtrit(len(errors) - 1, self._delta / 2) * math.sqrt(1 + 1 / len(errors))
        return float(abs(np.mean(errors)) + quantile * np.std(errors, ddof=1))
