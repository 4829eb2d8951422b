"""Standard errors of quantities that are made from learned amplitudes. docs/methods/error_bars.md has the method."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..phase_space.points import Points
from ..records import BellRecord
from ..records.recipe import CALIBRATION_ROLES
from ..records.rounds import Round
from .calibration import REFERENCE_POWERS
from .influence import basis_variance, bell_variance
from .pooled_means import PooledMeans
from .record_means import RecordMeans

_UNKNOWN_SQUARE = 1 / 3  # of a number that may be anywhere between −1 and 1
_DRAWS = ((64, 40), (512, 10), (math.inf, 2))  # up to each dimension


@dataclass(frozen=True, eq=False)
class _Source:
    """One record's means, the shots behind each, and dy/d(mean)."""

    record: Any
    reference: bool
    means: np.ndarray
    shots: np.ndarray
    slopes: np.ndarray


@dataclass(frozen=True, eq=False)
class AmplitudeNoise:
    """`values` came from the round `first`, and are 0 wherever a point was dropped.

    `squares` estimate y² at those points too, except at the `lost` ones, of which nothing is known.
    """

    first: Round[Any]
    chosen: Points | None
    values: np.ndarray
    squares: np.ndarray
    damping: np.ndarray | None
    lost: np.ndarray

    @property
    def _pairs(self) -> bool:
        return isinstance(self.first.data, BellRecord)

    @property
    def _size(self) -> int:
        return self.first.data.d**self.first.data.n

    @cached_property
    def _dropped(self) -> np.ndarray:
        return self.values == 0 if self._pairs else self.lost

    @cached_property
    def _kept(self) -> np.ndarray:
        """The origin is exact, and so is left out."""
        kept = ~self._dropped
        kept[(0,) * kept.ndim if self.chosen is None else self.chosen.at_origin] = False
        return kept

    @cached_property
    def _sources(self) -> list[_Source]:
        """y is (mean/f)^power, with f = f₁^{3/2}·f₃^{−1/2} from the two references."""
        power, kept, sources = 0.5 if self._pairs else 1, self._kept, []
        exponents = {"data": 1.0}
        if self.damping is not None:
            exponents |= zip(CALIBRATION_ROLES, (-each for each in REFERENCE_POWERS), strict=True)
        for role, exponent in exponents.items():
            record, reference = self.first.records[role], role != "data"
            means = RecordMeans.of(record, self.chosen, reference=reference)
            slopes = np.zeros(kept.shape, dtype=complex)
            if self._pairs or reference:
                slopes[kept] = exponent * power * self.values[kept] / means.values[kept]
            else:  # the same, but a mean may be 0
                slopes[kept] = 1 if self.damping is None else 1 / self.damping[kept]
            sources.append(_Source(record, reference, means.values, np.maximum(means.shots, 1), slopes))
        return sources

    def _shot_variance(self, weights: np.ndarray) -> float:
        variance = 0.0
        for source in self._sources:
            scaled = weights * source.slopes
            each = scaled / source.shots
            variance += (
                bell_variance(source.record, self.chosen, scaled)
                if self._pairs
                else basis_variance(source.record, self.chosen, each, reference=source.reference)
            )
            variance += float((np.abs(each) ** 2).sum())  # one shot, for outcomes too rare to have been seen
        return variance

    @cached_property
    def _point_variances(self) -> np.ndarray:
        return np.sum(
            [
                np.abs(each.slopes) ** 2 * np.maximum(1 - np.abs(each.means) ** 2, 0) / each.shots
                for each in self._sources
            ],
            axis=0,
        )

    def _square_variances(self, where: np.ndarray) -> np.ndarray:
        """Of the squares at these points, if they hold no signal."""
        noise = 1 / self._sources[0].shots * np.ones(np.count_nonzero(where))
        return noise if self.damping is None else noise / np.abs(self.damping[where]) ** 2

    @cached_property
    def _missing(self) -> tuple[np.ndarray, np.ndarray]:
        """|y|² at the dropped points: as measured, and with what shot noise alone would give taken out."""
        measured, clear = np.zeros((2, *self.values.shape))
        if (faint := self._dropped & ~self.lost).any():
            sizes = np.abs(self.squares[faint])
            noise = self._square_variances(faint)
            measured[faint] = np.maximum(sizes, np.sqrt(noise) / 2)
            # Points that do not stand out by themselves share the excess that they show together.
            hidden = sizes**2 < 2 * math.log(20 * len(sizes)) * noise
            if count := np.count_nonzero(hidden):
                excess = np.mean(sizes[hidden] ** 2 / noise[hidden]) - 1 - math.sqrt(2 / count)
                sizes[hidden] *= math.sqrt(max(excess, 0) / (1 + max(excess, 0)))
            clear[faint] = sizes
        if count := np.count_nonzero(self.lost):
            room = math.inf if self.chosen else self._size - (np.abs(self.values) ** 2 + clear).sum()
            measured[self.lost] = clear[self.lost] = np.clip(room / count, 1 / self._size, _UNKNOWN_SQUARE)
        return measured, clear

    def _missing_variance(self, weights: np.ndarray) -> float:
        """The dropped terms add with random signs, or in step if the kept ones do, as in a fidelity."""
        measured, clear = self._missing
        scattered = float((np.abs(weights) ** 2 * measured).sum())
        terms = (weights * self.values)[self._kept].real
        # For random signs, the square of the sum is the sum of squares. Opposite points repeat a term.
        chance = (1 if self.first.data.d == 2 else 2) * (terms**2).sum()
        most = np.abs(weights * self.values)[self._kept].sum() ** 2
        in_step = max(terms.sum() ** 2 - chance, 0) / (most - chance) if most > 1.01 * chance else 1
        together = float((np.abs(weights) * np.sqrt(clear)).sum()) ** 2
        return scattered + in_step**2 * max(together - scattered, 0)

    def linear(self, weights: np.ndarray) -> float:
        """Of Re Σ weights · y."""
        return math.sqrt(self._shot_variance(weights) + self._missing_variance(weights))

    def purity(self) -> float:
        """Noise adds to a sum of squares, and dropped points are missing from it."""
        seen = float((np.abs(self.values) ** 2).sum()) / self._size
        missing = min(float(self._missing[1].sum()) / self._size, max(1 - seen, 0))
        offset = float(self._point_variances.sum()) / self._size - missing
        return math.sqrt(self._shot_variance(2 * self.values.conj() / self._size) + offset**2)

    def scatter(self, quantity: Callable[[np.ndarray], float], centre: np.ndarray) -> float:
        """Of a quantity that is far from linear, over maps with independent noise of each point's size."""
        rng, value = np.random.default_rng(0), quantity(centre)
        sizes = np.sqrt(self._point_variances + self._missing[0])
        errors = [
            # Only the Hermitian part counts, which is half of this noise's variance.
            quantity(centre + sizes * rng.standard_normal((*sizes.shape, 2)).view(complex)[..., 0]) - value
            for _ in range(next(count for size, count in _DRAWS if self._size <= size))
        ]
        return math.sqrt(np.mean(np.square(errors)))


@dataclass(frozen=True, eq=False)
class PooledNoise(AmplitudeNoise):
    """The `values` came from several runs, whose records each add their own noise."""

    pooled: PooledMeans

    @cached_property
    def _sources(self) -> list[_Source]:
        """The pooled mean is Σ w·mean/f. It is y² for pairs, and y for single copies."""
        values = np.where(self._kept, self.values, 1)
        outer, mean = (self._kept * 0.5 / values, values**2) if self._pairs else (self._kept * 1.0, values)
        sources = []
        for weight, run in zip(self.pooled.weights, self.pooled.runs, strict=True):
            parts = [(run.data, run.gain)] + [
                (each, -power * mean / np.where(run.usable, each.values, 1))
                for power, (each, _) in zip(REFERENCE_POWERS, run.references, strict=False)
            ]
            sources += [
                _Source(
                    each.record,
                    each is not run.data,
                    each.values,
                    np.maximum(each.shots, 1),
                    (outer * weight * slope).astype(complex),
                )
                for each, slope in parts
            ]
        return sources

    def _square_variances(self, where: np.ndarray) -> np.ndarray:
        each = [
            np.abs(weight * run.gain)[where] ** 2 / max(run.data.record.shots, 1)
            for weight, run in zip(self.pooled.weights, self.pooled.runs, strict=True)
        ]
        return np.where(self.pooled.lost[where], 1, np.sum(each, axis=0))
