"""Purities with no noise, from the analyses of one experiment at several noise factors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._limits import qubits_per_qudit
from ..estimate import Estimate
from ..mitigation.extrapolation import FASTEST, MAX_RATE, Extrapolation, expected_rate, extrapolate, on_depth
from .error_propagation import Linearised
from .log_intervals import Interval
from .run_analysis import RunAnalysis, subsystem_name
from .swap_purity import SWAPS

_NEAR = 5  # standard errors from o, within which a purity shows no decay of its own
_OUTSIDE = (
    "An extrapolated purity lies clearly outside the range that any state could give, so the noise does not grow as "
    "the extrapolation assumes. Look at plot_extrapolation, and use at_noise for what was measured."
)


def _purity_rate(survival: float | None, d: int, n: int, size: Any) -> Any:
    """A rough γ for the purity of `size` qudits, which has the noise of two copies."""
    m = qubits_per_qudit(d)
    return 2 * expected_rate(survival, n * m, size * m)


def on_purity_depth(survival: float, d: int, n: int) -> str:
    """Whether the circuit is too deep for the purity of every subsystem, of the large ones, or of none."""
    rates = _purity_rate(survival, d, n, np.arange(1, n + 1))
    if (most := int(np.count_nonzero(rates < MAX_RATE))) in (0, n):
        return on_depth(float(rates[-1 if most else 0]))
    return (
        "Warning: by the device's record, the circuit is too deep to extrapolate the purity of more than "
        f"{most} of its {n} qudits. That of a larger subsystem may be NaN."
    )


def _split(found: Linearised, factor: float) -> tuple[Linearised, Linearised]:
    """The noise of one factor's own shots, under names of their own, and calibration's, which all factors share."""
    both = found.parts, found.by_batch
    own = [{f"{name} at {factor}": x for name, x in each.items() if name.startswith(SWAPS)} for each in both]
    shared = [{name: x for name, x in each.items() if not name.startswith(SWAPS)} for each in both]
    return Linearised(found.value, own[0], own[1], found.step), Linearised(0, shared[0], shared[1])


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtrapolatedAnalysis(RunAnalysis):
    """Only its purities, and what follows from them, are meant. `at` has the analysis at each rising factor."""

    at: Mapping[float, RunAnalysis]
    _fits: dict[frozenset[int], Extrapolation] = field(default_factory=dict)

    def is_lost(self, qudits: Sequence[int]) -> bool:
        return any(each.is_lost(qudits) for each in self.at.values())

    def _fastest_rate(self) -> float:
        """Twice the most that the whole state's γ can be. An error that moves a part of a pure state mixes the whole."""
        whole = self.fit(range(self.n))
        if not whole.fixed or np.isnan(whole.values):
            return FASTEST
        growth = (whole.values + 2 * whole.std_errors - whole.offset) / (whole.points[0] - whole.offset)
        return float(np.clip(2 * np.log(max(growth, 1)) / whole.factors[0], 0.1, FASTEST))

    def _extrapolated(
        self, size: int, points: np.ndarray, errors: np.ndarray, shared: np.ndarray
    ) -> Extrapolation:
        """A maximally mixed part, as of a GHZ state, has no decay to see. The whole state's limits what is allowed."""
        least, factors = 0.5 ** (size * qubits_per_qudit(self.d)), np.array(list(self.at), dtype=float)
        flat = size < self.n and (np.abs(points - least) < _NEAR * errors).all()
        scale = self._fastest_rate() / FASTEST if flat else 1  # only γλ enters, so this scales the allowed γ
        expected = _purity_rate(self.survival, self.d, self.n, size)
        fit = extrapolate(
            (scale * factors).tolist(),
            points,
            errors,
            least,
            shared=shared,
            expected=expected,
            ranges=(least, 1),
        )
        return replace(fit, factors=factors, rate=fit.rate * scale)

    def purity(self, qudits: Sequence[int], *, raw: bool = False) -> Interval:
        """Subsystems keep the covariance of their shots. The extrapolation's own error is independent for each."""
        found = [each.purity(qudits, raw=raw) for each in self.at.values()]
        own, shared = zip(*map(_split, (x for x, _ in found), self.at), strict=True)
        rows = [(x.value, x.error, y.error) for x, y in zip(own, shared, strict=True)]
        fit = self._extrapolated(len(qudits), *np.array(rows).T)
        if np.isnan(fit.values) or self.is_lost(qudits):
            self._fits[frozenset(qudits)] = replace(fit, values=np.array(np.nan), std_errors=np.array(np.inf))
            return Interval(Linearised(math.nan, {"gone": np.array([math.inf])}), math.inf)
        weights = fit.weights
        total = sum(((x + y) * w for x, y, w in zip(own, shared, weights, strict=True)), Linearised(0))
        beyond = np.sqrt([max(float(fit.std_errors) ** 2 - total.error**2, 0)])
        total = replace(total + Linearised(0, {f"fit of {sorted(qudits)}": beyond}), value=float(fit.values))
        self._fits[frozenset(qudits)] = replace(fit, std_errors=np.array(total.error))
        rare = np.abs(weights) @ [width - self.sigmas * x.error for x, width in found]
        return Interval(total, self.sigmas * total.error + float(rare))

    def fit(self, qudits: Sequence[int]) -> Extrapolation:
        if frozenset(qudits) not in self._fits:
            self.purity(qudits)
        return self._fits[frozenset(qudits)]

    def notes(self, subsystems: Sequence[Sequence[int]]) -> list[str]:
        """The caveats of these subsystems' purities."""
        fits = list(map(self.fit, subsystems))
        together = replace(
            fits[0], values=np.array([x.values for x in fits]), fixed=np.array([x.fixed for x in fits])
        )
        return together.notes([f"the purity of {subsystem_name(each)}" for each in subsystems])

    def _out_of_range(
        self, subsystems: Sequence[Sequence[int]], found: Sequence[Interval]
    ) -> tuple[str, ...]:
        return (_OUTSIDE,) if super()._out_of_range(subsystems, found) else ()

    def _checked(
        self, estimate: Estimate, subsystems: Sequence[Sequence[int]], purities: Sequence[Interval]
    ) -> Estimate:
        if any(math.isnan(x.value) for x, _ in purities):  # and so there is no lower bound either
            estimate = Estimate(math.nan, math.inf, std_error=math.inf)
        estimate = replace(estimate, caveats=(*estimate.caveats, *self.notes(subsystems)))
        return super()._checked(estimate, subsystems, purities)

    @cached_property
    def findings(self) -> tuple[str, ...]:
        """Each factor's own findings, or else an extrapolated purity that is out of range."""
        own = tuple(dict.fromkeys(note for each in self.at.values() for note in each.findings))
        if own or self.plain is None:
            return own
        return self._out_of_range(self._watched, list(map(self._remembered, self._watched)))
