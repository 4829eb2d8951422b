"""Standard errors of quantities that are made from learned amplitudes. docs/methods/error_bars.md has the method."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...phase_space.points import Points
from ...records import BellRecord
from ...records.rounds import Round
from ..mitigation.calibration import REFERENCE_POWERS, references_of
from ..record_means import RecordMeans
from ..shot_variance import sum_variance
from .pooled_means import PooledMeans

_UNKNOWN_SQUARE = 1 / 3  # of a number that may be anywhere between −1 and 1
_SIGMAS_IN_REACH = 3  # so many standard errors cover the dropped terms, even if they all share a sign
_LEAST_CONTRAST = 0.05  # weights that are nearly equal cannot show whether the amplitudes follow them
_DRAWS = ((64, 40), (512, 10), (math.inf, 2))  # up to each dimension

_Source = tuple[RecordMeans, np.ndarray]  # one record's means, and dy/d(mean)


@dataclass(frozen=True, eq=False)
class AmplitudeNoise:
    """The noise in the amplitudes `values`, which came from the round `first` and are 0 where a point was dropped.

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
        """The points that were not dropped, but for the origin, which is exact."""
        kept = ~self._dropped
        kept[(0,) * kept.ndim if self.chosen is None else self.chosen.at_origin] = False
        return kept

    @cached_property
    def _sources(self) -> list[_Source]:
        """y is (mean/f)^power, so each record's mean enters it with an exponent of its own."""
        power, kept, sources = 0.5 if self._pairs else 1, self._kept, []
        records = self.first.data, *(() if self.damping is None else references_of(self.first))
        for k, (record, divides) in enumerate(zip(records, (-1, *REFERENCE_POWERS), strict=False)):
            means = RecordMeans.of(record, self.chosen, reference=k > 0)
            slopes = np.zeros(kept.shape, dtype=complex)
            if self._pairs or means.reference:
                slopes[kept] = -divides * power * self.values[kept] / means.values[kept]
            else:  # the same, but a mean may be 0
                slopes[kept] = 1 if self.damping is None else 1 / self.damping[kept]
            sources.append((means, slopes))
        return sources

    def _wrong_outcomes(self, weights: np.ndarray) -> float:
        """How far unlike copies, or a measurement that sometimes fails, can move Re Σ weights · y."""
        sizes = np.abs(weights[self._kept])
        norm = min(float(sizes.sum()), math.sqrt(self._size) * float(np.linalg.norm(sizes)))
        return 2 * norm * getattr(self.first.data, "failure_probability", 0.0)

    def _shot_variance(self, weights: np.ndarray) -> float:
        return (self._wrong_outcomes(weights) / _SIGMAS_IN_REACH) ** 2 + sum(
            sum_variance(x.record, self.chosen, weights * dy / np.maximum(x.shots, 1), reference=x.reference)
            for x, dy in self._sources
        )

    @cached_property
    def _point_variances(self) -> np.ndarray:
        each = [
            np.abs(dy) ** 2 * np.maximum(1 - np.abs(x.values) ** 2, 0) / np.maximum(x.shots, 1)
            for x, dy in self._sources
        ]
        return np.sum(each, axis=0)

    @property
    def _square_slopes(self) -> list[tuple[BellRecord, np.ndarray | float]]:
        """Each record of pairs, with what one of its shots adds to the square at a point that has no signal."""
        gain = 1.0 if self.damping is None else 1 / np.where(self.lost, 1, self.damping)
        return [(self.first.data, gain / max(self.first.data.shots, 1))]

    @cached_property
    def _faint(self) -> np.ndarray:
        return self._dropped & ~self.lost

    @cached_property
    def _faint_noise(self) -> np.ndarray:
        """The variances of the faint squares, if they hold no signal."""
        total = sum(np.abs(slope) ** 2 * max(record.shots, 1) for record, slope in self._square_slopes)
        return np.broadcast_to(total, self.values.shape)[self._faint]

    @cached_property
    def _hidden(self) -> np.ndarray:
        """The faint points whose squares do not stand out of the noise by themselves."""
        hidden = self._faint.copy()
        if count := np.count_nonzero(hidden):
            hidden[self._faint] = (
                np.abs(self.squares[self._faint]) ** 2 < 2 * math.log(20 * count) * self._faint_noise
            )
        return hidden

    @cached_property
    def _missing(self) -> tuple[np.ndarray, np.ndarray]:
        """|y|² at the dropped points: as measured, and with what shot noise alone would give taken out."""
        measured, clear = np.zeros((2, *self.values.shape))
        if (faint := self._faint).any():
            sizes, noise, hidden = np.abs(self.squares[faint]), self._faint_noise, self._hidden[faint]
            measured[faint] = np.maximum(sizes, np.sqrt(noise) / 2)
            # Hidden points share the excess that they show together.
            if count := np.count_nonzero(hidden):
                excess = np.mean(sizes[hidden] ** 2 / noise[hidden]) - 1 - math.sqrt(2 / count)
                sizes[hidden] *= math.sqrt(max(excess, 0) / (1 + max(excess, 0)))
            clear[faint] = sizes
        if count := np.count_nonzero(self.lost):
            room = math.inf if self.chosen else self._size - (np.abs(self.values) ** 2 + clear).sum()
            measured[self.lost] = clear[self.lost] = np.clip(room / count, 1 / self._size, _UNKNOWN_SQUARE)
        return measured, clear

    @cached_property
    def _room(self) -> float:
        """The most that Σ|y|² over the dropped points can be, since the purity is at most 1."""
        if self.chosen is not None:
            return math.inf
        error = math.sqrt(self._shot_variance(2 * self.values.conj()))
        return max(self._size - float((np.abs(self.values) ** 2).sum()), 0) + error

    def _upper_sum(self, weights: np.ndarray, least_variance: float = 0.0) -> float:
        """Re Σ weights · y² over dropped points, which is taken as no less than 0, plus its standard error."""
        if not weights.any():
            return 0.0
        variance = sum(
            sum_variance(record, self.chosen, weights * slope, reference=False)
            for record, slope in self._square_slopes
        )
        return max(float((weights * self.squares).real.sum()), 0) + math.sqrt(max(variance, least_variance))

    def _following(self, moments: np.ndarray) -> float:
        """Σ|w||y|² for the part of the faint amplitudes that follows the weights w, given `moments` of w²/|w|.

        Such a part shows in the phases of the squares. On qubits those are all 0, and it shows in their sizes.
        """
        moments, squares, share = moments * self._faint, self.squares * self._faint, 1.0
        if self.first.data.d == 2:
            sizes = np.abs(moments)
            moments = (sizes - sizes[self._faint].mean()) * self._faint
            squares = squares - squares[self._faint].mean()
            share = float((moments * sizes**2).sum() / (sizes**3).sum())
        chance = float(((moments * squares).real ** 2).sum()) * (1 if self.first.data.d == 2 else 2)
        return self._upper_sum(moments, chance) / share if share > _LEAST_CONTRAST else math.inf

    def reach(self, weights: np.ndarray) -> float:
        """How far the dropped points may move Re Σ weights · y, if their terms share a sign."""
        sizes = np.abs(weights) * self._dropped
        faint = 0.0
        if sizes[self._faint].any():
            terms, hidden = sizes * np.sqrt(self._missing[1]), self._hidden
            # Terms in step are real, so Σ w²y²/|w| is Σ|w||y|². It shows them far below the noise of any one square.
            moments = weights**2 / np.where(sizes > 0, sizes, np.inf)
            unseen = math.sqrt(sizes[hidden].sum() * self._upper_sum(moments * hidden))
            faint = terms[self._faint & ~hidden].sum() + max(terms[hidden].sum(), unseen)
            if self.chosen is None:  # chosen points are no fair sample to compare with
                faint = min(faint, math.sqrt(sizes[self._faint].sum() * self._following(moments)))
        if not (total := faint + sizes[self.lost].sum()):
            return 0.0
        return float(min(total, np.linalg.norm(sizes) * math.sqrt(self._room)))

    def _missing_variance(self, weights: np.ndarray) -> float:
        """What dropped terms add to the variance: with random signs, in step if the kept ones are, or by their `reach`."""
        measured, clear = self._missing
        scattered = float((np.abs(weights) ** 2 * measured).sum())
        terms = (weights * self.values)[self._kept].real
        # For random signs, the square of the sum is the sum of squares. Opposite points repeat a term.
        chance = (1 if self.first.data.d == 2 else 2) * (terms**2).sum()
        most = np.abs(weights * self.values)[self._kept].sum() ** 2
        in_step = max(terms.sum() ** 2 - chance, 0) / (most - chance) if most > 1.01 * chance else 1
        together = float((np.abs(weights) * np.sqrt(clear)).sum()) ** 2
        likely = scattered + in_step**2 * max(together - scattered, 0)
        return max(likely, (self.reach(weights) / _SIGMAS_IN_REACH) ** 2)

    def linear(self, weights: np.ndarray) -> float:
        """The standard error of Re Σ weights · y."""
        return math.sqrt(self._shot_variance(weights) + self._missing_variance(weights))

    def purity(self) -> float:
        """The purity's standard error, with its biases: noise adds to a sum of squares, and dropped points are missing."""
        seen = float((np.abs(self.values) ** 2).sum()) / self._size
        missing = min(float(self._missing[1].sum()) / self._size, max(1 - seen, 0))
        offset = float(self._point_variances.sum()) / self._size - missing
        # What the dropped points may hide counts as far as the kept ones leave the purity unexplained.
        hidden = (self._hidden_limit() + np.count_nonzero(self.lost)) / self._size
        reach = min(hidden, max(1 - seen, 0))
        offset = max(abs(offset), reach / _SIGMAS_IN_REACH)
        return math.sqrt(self._shot_variance(2 * self.values.conj() / self._size) + offset**2)

    def _hidden_limit(self) -> float:
        """Σ|y|² over the hidden points, if they are alike and their squares scatter as much as they may."""
        if not (count := np.count_nonzero(self._hidden)):
            return 0.0
        noise = self._faint_noise[self._hidden[self._faint]]
        excess = np.mean(np.abs(self.squares[self._hidden]) ** 2 / noise) - 1
        return float(np.sqrt(noise * (max(excess, 0) + math.sqrt(2 / count))).sum())

    def scatter(self, quantity: Callable[[np.ndarray], float], target: np.ndarray) -> float:
        """The standard error of a quantity that is far from linear, and grows as the amplitudes near the `target` ones.

        It is taken over maps with independent noise of each point's size, and one whose dropped points are in step.
        """
        centre = self.values
        rng, value = np.random.default_rng(0), quantity(centre)
        sizes = np.sqrt(self._point_variances + self._missing[0])
        errors = [
            # Only the Hermitian part counts, which is half of this noise's variance.
            quantity(centre + sizes * rng.standard_normal((*sizes.shape, 2)).view(complex)[..., 0]) - value
            for _ in range(next(count for size, count in _DRAWS if self._size <= size))
        ]
        weights = target.conj() / self._size
        whole = float((weights * target).real[self._dropped].sum())
        share = min(self.reach(weights) / max(whole, 1e-30), 1)
        bias = quantity(centre + share * target * self._dropped) - value
        # Independent noise knows nothing of batches or of rare events, and the overlap with the target does.
        linear = self._shot_variance(weights)
        return math.sqrt(max(float(np.mean(np.square(errors))), (bias / _SIGMAS_IN_REACH) ** 2 + linear))


@dataclass(frozen=True, eq=False)
class PooledNoise(AmplitudeNoise):
    """The noise in amplitudes that were pooled from several runs, whose records each add their own."""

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
            sources += [(each, (outer * weight * slope).astype(complex)) for each, slope in parts]
        return sources

    @property
    def _square_slopes(self) -> list[tuple[BellRecord, np.ndarray | float]]:
        return [
            (run.data.record, weight * run.gain / max(run.data.record.shots, 1))
            for weight, run in zip(self.pooled.weights, self.pooled.runs, strict=True)
        ]
