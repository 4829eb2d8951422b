"""The result of `reconstruct`, of `fit_state`, and of a result's `fit`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import Summary
from ..errors import InputError
from ..estimators.batch_checks import drift_findings, scatter_factor
from ..estimators.consistency import Checks
from ..estimators.estimate import Estimate, Estimates
from ..estimators.fit.fitted_state import FittedState, likelihood_of, most_likely
from ..estimators.fit.likelihood import Likelihood
from ..phase_space import amplitudes_from_density, wigner_function
from ..phase_space.operator_forms import as_matrix
from ..phase_space.wigner import check_mode
from ..records.rounds import Rounds
from ..states.state import as_state, source_of
from .provenance import Provenance, title_of
from .run_result import RunResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_EIGENVALUES = 6
_QUICKLY_CHECKED = 64  # past this dimension, repr does not wait for the goodness of fit
_LEAST_MODE_D = 8  # a smaller grid holds little more than the vacuum


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateFit(RunResult):
    """The state of greatest likelihood.

    Its intervals are statistical, not proven: each should hold by itself with probability 1 − `delta`. They allow for
    every state that the data allow, of any rank unless one was given.
    """

    d: int
    n: int
    delta: float
    provenance: Provenance
    _fitted: FittedState
    _notes: tuple[str, ...] = ()
    _meant: Callable[[], Any] | None = None  # makes the default target of `fidelity`

    @property
    def rank(self) -> int:
        """The number of eigenvalues that were fitted. Any others are equal, and are 0 unless the data call for more."""
        return self._fitted.choice.best.rank

    @property
    def protocol(self) -> str:
        """Either "conjugate", if any copies were measured in pairs, or "single_copy"."""
        return "conjugate" if self._fitted.has_pairs else "single_copy"

    @property
    def p_value(self) -> float:
        """The chance of counts that fit this badly, if the state and the model of the measurement are right."""
        return self._fitted.p_value

    @property
    def consistent(self) -> bool:
        """False if the data contradict the model, or an estimate that needs no model contradicts the fit."""
        return self._fitted.consistent

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """y(q, p) of the fitted state, as a full map."""
        values = amplitudes_from_density(self._fitted.density, self.d, self.n)
        values.flags.writeable = False
        return values

    @property
    def _limits(self) -> list[str]:
        run = self.provenance
        return [*self._fitted.limits, *self._notes, *run.conditions.on_bounds(), *run._caveats()]

    @property
    def caveats(self) -> tuple[str, ...]:
        statistical = (
            "The intervals are statistical, and not proven bounds. The confidence level applies "
            "to each one by itself, and not to all together."
        )
        return (*self._limits, statistical)

    def fit(self, *, rank: int | None = None) -> StateFit:
        """The same data fitted again, with another rank."""
        return replace(self, _fitted=self._fitted.refitted(rank))

    def density_matrix(self) -> np.ndarray:
        """The fitted ρ."""
        return self._fitted.density.copy()

    def _qualified(self, estimate: Estimate) -> Estimate:
        return replace(estimate, caveats=(*estimate.caveats, *self._limits))

    def expectation(self, operator: Any) -> Estimate:
        """Tr(Oρ), for a `QuditOperator`, a Pauli label, a Qiskit operator or any d^n × d^n matrix."""
        return self._qualified(self._fitted.expectation(as_matrix(operator, self.d, self.n)))

    def fidelity(self, target: Any = None) -> Estimate:
        """(Tr√(√σ ρ √σ))², where σ is a `State`, or anything that makes one. A mixed σ gets a wider interval.

        After `reconstruct`, σ is by default the state that was meant. It may be another fit, of separate data, and
        the errors then include those of both.
        """
        if isinstance(target, StateFit):
            return self._fidelity_to_fit(target)
        if target is None and self._meant is None:
            raise InputError("This fit does not know which state was meant. Give a target.")
        target = self._meant() if target is None and self._meant else target
        return self._qualified(self._fitted.fidelity(target_factor(target, self.d, self.n)))

    def _fidelity_to_fit(self, other: StateFit) -> Estimate:
        if other.d**other.n != self.d**self.n:
            raise InputError(
                f"The other fit has d = {other.d}, n = {other.n}, not d = {self.d}, n = {self.n}."
            )
        mine, theirs = self.density_matrix(), other.density_matrix()
        each = [self.fidelity(theirs), replace(other, d=self.d, n=self.n).fidelity(mine)]
        return self._fitted.fidelity_between(other._fitted, each)

    def purity(self) -> Estimate:
        """Tr ρ²."""
        return self._qualified(self._fitted.purity())

    def wigner(self) -> Estimates:
        """The discrete Wigner function, with the conventions of `phase_space.wigner_function`.

        Its intervals all follow from one, on the Bures angle to the true state, and so hold together.
        """
        values = wigner_function(self._fitted.density, self.d, self.n)
        bound = (
            self._fitted.mean_bound / len(values) ** self.n
        )  # each is the mean of an operator of norm 1/side^n
        notes = (*self._limits, "The intervals are statistical, and not proven bounds.")
        return Estimates(values, np.broadcast_to(bound, values.shape), notes, self.consistent)

    @cached_property
    def _fidelity_to_meant(self) -> Estimate | None:
        with suppress(InputError):  # the fit does not depend on the stored state
            return self.fidelity()
        return None

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return np.maximum(np.linalg.eigvalsh(self._fitted.density)[::-1], 0)

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain JSON values, with the real and imaginary parts of its density matrix."""
        density, purity = self._fitted.density, self.purity()
        summary = self._named("d", "n", "delta", "rank", "p_value", "protocol")
        found: dict[str, Any] = {
            "consistent": self.consistent,
            "identified": self._fitted.unidentified is None,
            "purity": purity.value,
            "purity_error_bound": purity.error_bound,
            "purity_std_error": purity.std_error,
            "caveats": list(self.caveats),
            "eigenvalues": self._spectrum.tolist(),
            "density_matrix": {"re": density.real.tolist(), "im": density.imag.tolist()},
        }
        if fidelity := self._fidelity_to_meant:
            found |= {
                "fidelity": fidelity.value,
                "fidelity_error_bound": fidelity.error_bound,
                "fidelity_std_error": fidelity.std_error,
                "fidelity_consistent": fidelity.consistent,
            }
        return summary | self.provenance.to_dict() | found

    def _summary(self) -> Summary:
        largest = ", ".join(f"{weight:.4f}" for weight in self._spectrum[:_SHOWN_EIGENVALUES])
        fidelity = self._fidelity_to_meant
        return Summary(
            [
                f"d = {self.d}, n = {self.n}, {self.provenance.origin}",
                f"Fitted with rank {self.rank} to {self.copies:,} copies; goodness of fit p = {self.p_value:.2g}",
                *([] if self.consistent else ["The data contradict the model, so the intervals do not hold"]),
                f"Protocol: {self.protocol}",
                *([f"Fidelity with the state that was meant: {fidelity}"] if fidelity else []),
                f"Purity {self.purity()}, as a {1 - self.delta:.10g} interval",
                f"Largest eigenvalues: {largest}",
                *self.provenance._device_lines(),
            ]
        )

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the density matrix's real and imaginary parts and its spectrum, on up to three axes."""
        from ..plots.density import plot_density

        return plot_density(self._fitted.density, self._spectrum, title=self._title(", "), ax=ax)

    def plot_wigner(self, *, centred: bool = True, quadratures: bool | None = None, ax: Any = None) -> Figure:
        """Draw the fitted state's Wigner function.

        Args:
            centred: Put the origin of the discrete grid in the middle.
            quadratures: Read one qudit as a mode on `phase_space.grid_positions`, and draw W(x, p) with ħ = 1.
                False draws `wigner()`. By default it is on for one qudit with d ≥ 8.
        """
        from ..plots.maps import plot_mode_wigner, plot_wigner

        density, title = self._fitted.density, self._title("\n")
        if quadratures or (quadratures is None and self.n == 1 and self.d >= _LEAST_MODE_D):
            check_mode(self.d, self.n)
            return plot_mode_wigner(density, title=title, ax=ax)
        return plot_wigner(wigner_function(density, self.d, self.n), centred=centred, title=title, ax=ax)

    def _title(self, separator: str) -> str:
        title = f"Fitted state: d = {self.d}, n = {self.n}, rank {self.rank}{separator}{title_of(self.provenance)}"
        title += "" if self.consistent else "\nThe data contradict the model"
        return f"{title}\nThe data cannot identify the state" if self._fitted.unidentified else title

    def __repr__(self) -> str:
        quick = self.d**self.n <= _QUICKLY_CHECKED or self._fitted.checked
        verdict = ", consistent=False" * (not self.consistent) if quick else ", unchecked"
        return f"StateFit(d={self.d}, n={self.n}, rank={self.rank}, copies={self.copies}{verdict})"


def target_factor(target: Any, d: int, n: int) -> np.ndarray:
    """A matrix A with σ = A A†, for the target of a fidelity."""
    target = as_state(target, d, n)
    if (target.d, target.n) != (d, n):
        raise InputError(f"The target has d = {target.d}, n = {target.n}, not d = {d}, n = {n}.")
    return source_of(target).factor()


def fit_likelihood(
    likelihood: Likelihood,
    provenance: Provenance,
    *,
    rank: int | None,
    delta: float,
    findings: Sequence[str] = (),
    widening: float = 1.0,
) -> StateFit:
    space, choice = likelihood.space, most_likely(likelihood, rank)
    fitted = FittedState(
        likelihood, *choice, delta, tuple(findings), provenance.conditions.mismatch, widening
    )
    return StateFit(d=space.d, n=space.n, delta=delta, provenance=provenance, _fitted=fitted.announced())


def run_findings(rounds: Rounds, provenance: Provenance) -> tuple[str, ...]:
    """A sentence for each disagreement between one run's tiles, or between its early and its late shots."""
    tiles = Checks(rounds, None).between_tiles() if len(provenance.tiles) > 1 else ()
    return (*tiles, *drift_findings(rounds, None))


def fit_rounds(
    rounds: Rounds,
    provenance: Provenance,
    *,
    rank: int | None,
    delta: float,
    findings: Sequence[str] | None = None,
) -> StateFit:
    """Fit a state to a run's rounds. They are checked here, unless the `findings` of those checks are given."""
    likelihood, widening = likelihood_of(rounds), scatter_factor(rounds, None)
    findings = run_findings(rounds, provenance) if findings is None else findings
    return fit_likelihood(
        likelihood, provenance, rank=rank, delta=delta, findings=findings, widening=widening
    )
