"""One estimate at each point from several runs, each divided by its own damping. See docs/methods/error_bars.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...phase_space.points import Points, count_points
from ...records.rounds import Round, Rounds
from ..bounds import log_failures
from ..estimate import Estimates
from ..mitigation.calibration import (
    REFERENCE_POWERS,
    Damping,
    References,
    calibrated_bounds,
    damping_from,
    reference_means,
    references_of,
)
from ..record_means import RecordMeans


@dataclass(frozen=True, eq=False)
class RunMeans:
    """One run's data, and its references with their bounds. Without references, the damping is exactly 1."""

    data: RecordMeans
    references: References
    damping: Damping

    @classmethod
    def of(cls, measured: Round[Any], points: Points | None, delta: float) -> "RunMeans":
        data, references = RecordMeans.of(measured.data, points), reference_means(measured, points, delta)
        one, zero = (np.broadcast_to(each, data.values.shape) for each in (1.0, 0.0))
        return cls(data, references, damping_from(references) or Damping(one, zero, zero))

    @cached_property
    def usable(self) -> np.ndarray:
        return ~self.damping.flagged & (self.data.shots > 0)

    @cached_property
    def gain(self) -> np.ndarray:
        """1/f̂, or 0 where this run has nothing to add."""
        return self.usable / np.where(self.usable, self.damping.values, 1)


def _sum_radius(terms: Sequence[tuple[np.ndarray, RecordMeans]], log: float) -> np.ndarray:
    """Bernstein's inequality, as in `bounds`, for a sum of independent means with coefficients of these sizes."""
    per_shot = [size / np.maximum(means.shots, 1) for size, means in terms]
    variance = sum(size * each for (size, _), each in zip(terms, per_shot, strict=True))
    reach = 2 * log * np.max(per_shot, axis=0) / 3
    return reach + np.sqrt(reach**2 + 2 * log * variance) + sum(size * means.bias for size, means in terms)


class PooledMeans:
    """Σ wᵢ·v̂ᵢ/f̂ᵢ over one round of each run, where wᵢ is its share of the shots that are usable at that point.

    With references, a third of δ goes to the data, a third to the references' sum, and a third to them one by one.
    """

    def __init__(self, rounds: Rounds, points: Points | None, delta: float) -> None:
        self.calibrated = any(map(references_of, rounds))
        share = delta / 3 if self.calibrated else delta
        self._log = log_failures(count_points(rounds[0].data.d, rounds[0].data.n, points), share)
        self.runs = [RunMeans.of(each, points, share / 2 / len(rounds)) for each in rounds]
        total = np.sum([run.data.shots * run.usable for run in self.runs], axis=0)
        self.lost = total == 0
        self.weights = [run.data.shots * run.usable / np.maximum(total, 1) for run in self.runs]

    def _by_shots(self, values: Sequence[np.ndarray]) -> np.ndarray:
        total = np.maximum(np.sum([run.data.shots for run in self.runs], axis=0), 1)
        return sum(run.data.shots * each for run, each in zip(self.runs, values, strict=True)) / total

    @property
    def raw(self) -> np.ndarray:
        return self._by_shots([run.data.values for run in self.runs])

    @property
    def damping(self) -> np.ndarray:
        """The runs' damping, averaged over all shots. It is only shown, and nothing is divided by it."""
        return self._by_shots([run.damping.values for run in self.runs]).astype(complex)

    def _relative_error(self) -> np.ndarray:
        """A bound on |Σ wᵢ(fᵢ/f̂ᵢ − 1)|. Its first order averages down, and the rest is bounded run by run."""
        plain, rest = np.zeros((2, *self.lost.shape))
        terms = []
        for weight, run in zip(self.weights, self.runs, strict=True):
            own = weight * np.where(run.usable, run.damping.relative_error, 0)
            plain, rest = plain + own, rest + own
            for power, (means, bound) in zip(REFERENCE_POWERS, run.references, strict=False):
                size = np.where(run.usable, np.abs(means.values), np.inf)
                x = bound / size
                # The coefficients must not depend on the outcomes, so they hold the true mean: size − bound or more.
                terms.append((abs(power) * weight / (size - bound), means))
                rest += abs(power) * weight * (x**2 / (1 - x) - x)
        if not terms:
            return plain
        # Where a run is left out, the references have chosen the weights.
        fixed = np.all([run.usable for run in self.runs], axis=0)
        return np.where(fixed, np.minimum(plain, rest + _sum_radius(terms, self._log)), plain)

    def estimates(self) -> tuple[Estimates, np.ndarray]:
        """The pooled means with their bounds, and the bound that a point with no signal would have."""
        scaled = [(weight * run.gain, run.data) for weight, run in zip(self.weights, self.runs, strict=True)]
        values = np.where(self.lost, self.raw, sum(factor * data.values for factor, data in scaled))
        t = _sum_radius([(np.abs(factor), data) for factor, data in scaled], self._log)
        bound, floor = calibrated_bounds(values, t, self._relative_error())
        bound = np.where(self.lost, 1 + np.abs(values), bound)
        return Estimates(values, bound), np.where(self.lost, np.inf, floor)
