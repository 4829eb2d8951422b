"""The magic −log₂(Q/P²), from the fourth moment Q and the purity P of one state, with the bias that may be left in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..estimate import Estimate
from .error_propagation import Linearised
from .fourth_moment import MAX_TABLED_D, fourth_moment
from .log_intervals import Interval, in_bits
from .multi_pair_errors import burst_rate
from .pairs import Pairs

_QUDIT_MODEL_ERROR = 0.15  # of what calibration adds to the logarithm of Q
_NEARLY_PURE, _LEAST_PURITY = 0.8, 0.5
_FAR = 4  # standard errors
_MOMENT = "Q = Σ|y|²·Tr(ρDρD†)/dⁿ, summed over all displacements D"


@dataclass(frozen=True, eq=False)
class Magic:
    """A magic, as `measured` with statistical errors, and its bias. If `doubtful`, the standard error takes that in."""

    measured: Estimate
    bias: float = 0.0
    doubtful: bool = False
    notes: tuple[str, ...] = ()

    @property
    def estimate(self) -> Estimate:
        found = self.measured
        return replace(
            found,
            error_bound=found.error_bound + self.bias,
            std_error=math.hypot(found.std_error, self.doubtful * self.bias / 2),
            lower_bound=None if found.lower_bound is None else max(found.lower_bound - self.bias, 0),
            caveats=(*self.notes, *found.caveats),
        )


def mean_magic(runs: Sequence[Magic], shots: Sequence[int], sigmas: float) -> Magic:
    """The mean magic of runs that all resolve it, weighted by shots. Only the statistical errors average down."""
    weights = np.array(shots) / sum(shots)
    values, errors, bounds, biases = np.array(
        [[run.measured.value, run.measured.std_error, run.measured.error_bound, run.bias] for run in runs]
    ).T
    error = float(np.linalg.norm(weights * errors))
    bound = sigmas * error + float(weights @ (bounds - sigmas * errors))
    mean = Estimate(float(weights @ values), bound, std_error=error)
    return Magic(mean, float(weights @ biases), any(run.doubtful for run in runs))


def _entropy(purity: float) -> float:
    return 0.0 - math.log2(min(max(purity, 1e-9), 1))


def mixing_bias(magic: float, purity: float) -> float:
    """How far −log₂(Q/P²) may lie from the magic of the state's leading eigenvector.

    Mixing shrinks 1 − Q/P² by (2 − 1/P)² on one qubit, and to first order by no more on any state. The cap at the
    entropy, and the second-order term, were found from dense calculations.
    """
    entropy, shrinkage = _entropy(purity), max(2 - 2 ** _entropy(purity), 0) ** 2
    deficit = 1 - 2**-magic
    hidden = -math.log2(1 - deficit / shrinkage) - magic if deficit < shrinkage else math.inf
    return min(max(hidden, min(magic, entropy**2)), entropy)


class MagicEstimator:
    """The magic of one run, from its conjugate pairs and the purity that its plain ones give."""

    def __init__(self, pairs: Pairs, sigmas: float, *, noiseless: bool) -> None:
        self._pairs, self._sigmas, self._noiseless = pairs, sigmas, noiseless
        self._raw = fourth_moment(pairs.data)

    def _interval(self, moment: Linearised | None) -> Interval:
        if moment is None:
            return Interval(Linearised(0), 1.0)
        data = self._pairs.data
        rest = 2 * self._sigmas**2 / data.shots + 4 * data.failure_probability * abs(moment.value)
        return Interval(moment, self._sigmas * moment.error + rest)

    def _ratio(self, moment: Linearised | None, purity: Interval) -> tuple[Estimate, float]:
        """−log₂(Q/P²), and the top of its interval, or its lower bound if the shots do not resolve it."""
        found = in_bits([(1, self._interval(moment)), (-2, purity)], 0, self._sigmas)
        if found.lower_bound is not None:
            return found, found.lower_bound
        return found, max(found.value.real, 0) + self._sigmas * found.std_error

    def _within_levels(self, purity: Interval) -> tuple[Interval, float]:
        """The most and the least purity that the state can have without what leaked, which plain pairs cannot discard.

        It has the most if what leaked adds nothing to Tr ρ², and the least if that leaked coherently.
        """
        kept, whole = self._pairs.within_levels, purity.mean
        most = whole.times(kept, -1)
        most = replace(most, value=min(most.value, max(whole.value, 1)))
        width = purity.width / kept.value + self._sigmas * (most.error - whole.error / kept.value)
        return Interval(most, width), min(1 - (1 - whole.value) / kept.value, most.value)

    def raw(self, purity: Interval | None) -> Magic:
        """The uncorrected magic −log₂ Q. Q is at most Σ|y|⁴/dⁿ, and in dense calculations at least P times that."""
        found = in_bits([(1, self._interval(self._raw))], 0, self._sigmas)
        size = found.value.real if found.lower_bound is None else found.lower_bound
        bias = min(_entropy(self._within_levels(purity)[1]), max(size, 0)) if purity else 0.0
        note = f"This raw value counts all noise and mixing as magic. It is −log₂ Q, where {_MOMENT}."
        if bias:
            note += (
                f" That is Σ|y|⁴/dⁿ only for a pure state. Here the two logarithms may differ by {bias:.2g} bits, "
                "which the bound includes."
            )
        return Magic(found, bias, notes=(note,))

    def _stated(self, found: Estimate, size: float, purity: float, more: float, doubtful: bool) -> Magic:
        """The magic `found`, with its bias and its caveats. `more` is the bias that has other causes than mixing."""
        bias, notes = mixing_bias(size, purity) + more, []
        if bias > 1e-9:
            errors = "The bound includes that bias, and the standard error " + (
                "includes half of it." if doubtful else "does not."
            )
            notes.append(
                f"The magic is corrected for a measured purity of P = {purity:.2f}. It is −log₂(Q/P²), where {_MOMENT}. "
                "Only for a pure state is Q equal to Σ|y|⁴/dⁿ. The value may differ from the magic of the state's "
                f"leading eigenvector by a bias of {bias:.2g} bits. {errors}"
            )
        if purity < _LEAST_PURITY:
            notes.append(
                f"The measured purity is only {purity:.2f}. Magic is defined here for a nearly pure state, so this "
                "value may say little about it."
            )
        return Magic(found, bias, doubtful, tuple(notes))

    def _with_own_purity(self, mixed: bool) -> Magic:
        """The magic with P from the chance P/dⁿ of outcome 0. That P has Q's noise and discards, but is less precise."""
        data = self._pairs.data
        if data.n * math.log(data.d) >= math.log(max(data.shots, 1)):
            return Magic(Estimate(math.nan, math.inf, lower_bound=0.0))
        size = float(data.d**data.n)
        hits = np.asarray(~(data.a.any(axis=1) | data.b.any(axis=1)))
        purity = Linearised.mean("pairs", size * hits, data.batches, size)
        width = self._sigmas * purity.error + self._sigmas**2 * purity.step / 2
        found, top = self._ratio(self._raw, Interval(purity, width))
        return self._stated(found, top, purity.value, 0.0, mixed)

    def corrected(self, purity: Interval, uncalibrated: Interval) -> Magic:
        """The magic corrected by the plain pairs' purity of all qudits, which is given calibrated and uncalibrated."""
        pairs, d, raw = self._pairs, self._pairs.data.d, self._raw
        if d == 2:  # both kinds of pair share one measurement, whose noise cancels as the state's own does
            found, top = self._ratio(raw, uncalibrated)
            return self._stated(found, top, uncalibrated.mean.value, 0.0, purity.mean.value < _NEARLY_PURE)
        moment = (
            fourth_moment(pairs.data, pairs.references) if pairs.references and d <= MAX_TABLED_D else None
        )
        most, least = self._within_levels(purity if moment else uncalibrated)
        found, top = self._ratio(moment or raw, most)
        # No magic is below 0, so neither leakage nor the measurement's noise can have added more than all of it.
        known = (moment is not None or self._noiseless) and least > 0
        added = min(2 * math.log2(most.mean.value / least), top) if known else top
        model = 0.0
        if moment and raw and min(moment.value, raw.value) > 0:
            # An error on several qudits at once is undone for each of them, in both of the shots that Q compares.
            model = _QUDIT_MODEL_ERROR * abs(math.log2(moment.value / raw.value))
            model += 2 * burst_rate(pairs.references, 2) / math.log(2)
        mixed = self._within_levels(purity)[0].mean.value < _NEARLY_PURE
        magic = self._stated(
            found, top, most.mean.value, added + model, mixed or added > _FAR * found.std_error
        )
        if moment is None and not self._noiseless:
            note = "The noise of the qudits' Bell measurement was not calibrated, and counts as magic."
            magic = replace(magic, notes=(note, *magic.notes))
        if not added and found.lower_bound is None:
            return magic
        return min(magic, self._with_own_purity(mixed), key=lambda each: each.estimate.error_bound)
