"""The result of `reconstruct`, of `fit_state`, and of a result's `fit`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import Displayed, Summary
from .._feedback import notice, progress
from .._limits import check_integer
from ..errors import InputError
from ..estimators.amplitudes.linear_inversion import is_hermitian
from ..estimators.batch_checks import drift_findings, scatter_factor, scatter_note
from ..estimators.consistency import Checks
from ..estimators.estimate import Estimate
from ..estimators.fit.flat_transforms import space_of
from ..estimators.fit.likelihood import Likelihood
from ..estimators.fit.linear_checks import differs, disagreements
from ..estimators.fit.rank_search import Choice, Search
from ..estimators.fit.rival_states import why_unidentified
from ..estimators.fit.terms import BellCounts, term_of
from ..estimators.fit.uncertainty import MAX_RATIO_SIZE, Uncertainty, root_fidelity
from ..estimators.squares import Estimates
from ..phase_space import amplitudes_from_density, wigner_function
from ..phase_space.operator_forms import as_matrix
from ..phase_space.wigner import check_mode
from ..records.rounds import Rounds
from .provenance import Provenance
from .state_quantities import target_factor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MIN_P_VALUE = 1e-3
_SHOWN_EIGENVALUES = 6
_QUICKLY_CHECKED = 64  # past this dimension, repr does not wait for the goodness of fit
_LEAST_MODE_D = 8  # a smaller grid holds little more than the vacuum


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateFit(Displayed):
    """The state of greatest likelihood.

    Its intervals are statistical, not proven: each should hold by itself with probability 1 − `delta`. They allow for
    every state that the data allow, of any rank unless one was given.
    """

    d: int
    n: int
    delta: float
    provenance: Provenance
    _likelihood: Likelihood
    _choice: Choice
    _findings: tuple[str, ...]
    _given_rank: int | None = None
    _notes: tuple[str, ...] = ()
    _meant: Callable[[], Any] | None = None
    _widening: float = 1.0  # the likelihood takes shots as independent, and batches may scatter by more

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self._likelihood, self._choice, self._given_rank, self.delta)

    @cached_property
    def _unidentified(self) -> str | None:
        return why_unidentified(self._likelihood, self._choice.best)

    @property
    def _systematic(self) -> float:
        """Pairs see a state between those of the two copies, and calibration is not exact."""
        return self.provenance.conditions.mismatch / 2 + self._likelihood.model_error

    @property
    def _likely_causes(self) -> str:
        pairs = " the second copy may not be ρ*," * (self.protocol == "conjugate")
        return f"The rank may be too low,{pairs} or the measurement has noise that the model lacks."

    def _disagreement(self, finding: str) -> str:
        return f"An unbiased estimate from the same data disagrees with the fit: {finding}. {self._likely_causes}"

    @cached_property
    def _disagreements(self) -> list[str]:
        density, linear = self._choice.best.density, self._uncertainty.linear
        return [
            self._disagreement(each)
            for each in disagreements(self._likelihood, density, linear, 2 * self._systematic)
        ]

    @property
    def rank(self) -> int:
        """The number of eigenvalues that were fitted. Any others are equal, and are 0 unless the data call for more."""
        return self._choice.best.rank

    @property
    def protocol(self) -> str:
        """Either "conjugate", if any copies were measured in pairs, or "single_copy"."""
        return (
            "conjugate"
            if any(isinstance(term, BellCounts) for term in self._likelihood.terms)
            else "single_copy"
        )

    @property
    def copies(self) -> int:
        """Every copy of ρ or ρ* consumed. A pair counts as two."""
        return self.provenance.copies

    @property
    def p_value(self) -> float:
        """The chance of counts that fit this badly, if the state and the model of the measurement are right."""
        return self._uncertainty.repeats.p_value

    @property
    def consistent(self) -> bool:
        """False if the data contradict the model, or an estimate that needs no model contradicts the fit."""
        return not (self._findings or self._disagreements) and self.p_value >= MIN_P_VALUE

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """y(q, p) of the fitted state, as a full map."""
        values = amplitudes_from_density(self._choice.best.density, self.d, self.n)
        values.flags.writeable = False
        return values

    @property
    def _doubts(self) -> list[str]:
        doubts = []
        if self._unidentified:
            doubts.append(
                f"The data cannot identify the state: {self._unidentified}. This is one of those that fit, and the "
                "intervals cover all states that agree with what was measured. Add single copies in more bases."
            )
        if not self._choice.best.converged:
            doubts.append("The optimiser has not converged, so a better state may exist. Try a lower rank.")
        return doubts

    @property
    def _limits(self) -> list[str]:
        notes = [*self._findings, *self._doubts]
        if self.p_value < MIN_P_VALUE:
            point, gap = self._uncertainty.repeats.worst_point()
            notes.append(
                f"The data contradict the fit (p = {self.p_value:.1g}), so its intervals do not hold. They differ most at "
                f"(q, p) = {point}, by {gap:.3f} in a mean. {self._likely_causes}"
            )
        notes += self._disagreements
        notes += scatter_note(self._widening, "The errors and intervals are widened by that factor.")
        if self._given_rank not in (None, self.d**self.n):
            notes.append(
                f"The intervals assume that the state has rank {self._given_rank}, as was given. Leave rank out for "
                "intervals that allow for any admixture."
            )
        if not self._uncertainty.affordable:
            notes.append(
                f"Past dimension {MAX_RATIO_SIZE}, the intervals come from the single copies alone, and can be very "
                "wide. For narrower ones, fit a few qudits, or give a rank that you are prepared to assume."
            )
        return [*notes, *self._notes, *self.provenance.conditions.on_bounds(), *self.provenance._caveats()]

    @property
    def caveats(self) -> tuple[str, ...]:
        return (
            *self._limits,
            (
                "The intervals are statistical, and not proven bounds. The confidence level applies "
                "to each one by itself, and not to all together."
            ),
        )

    def fit(self, *, rank: int | None = None) -> StateFit:
        """The same data fitted again, with another rank."""
        again = fit_likelihood(
            self._likelihood, self.provenance, rank=rank, delta=self.delta, findings=self._findings
        )
        return replace(
            again, d=self.d, n=self.n, _meant=self._meant, _notes=self._notes, _widening=self._widening
        )

    def density_matrix(self) -> np.ndarray:
        """The fitted ρ."""
        return self._choice.best.density.copy()

    def _estimate(
        self,
        quantity: Callable[[np.ndarray], complex],
        value: complex,
        bound: float,
        widest: float,
        slope: float,
        own: Sequence[str] = (),
    ) -> Estimate:
        """`slope` is how fast the quantity can follow the state, and `own` are findings about it alone."""
        bound = min(bound, widest)
        error = bound / math.sqrt(3) if self._unidentified else self._uncertainty.std_error(quantity, bound)
        error, bound = error * self._widening, min(bound * self._widening + slope * self._systematic, widest)
        return Estimate(
            value, float(bound), (*own, *self._limits), self.consistent and not own, float(min(error, bound))
        )

    def _mean(self, matrix: np.ndarray, name: str, slope: float) -> tuple[float, list[str]]:
        """The bound on Tr(Oρ), from its real and imaginary parts, and whether the single copies alone disagree."""
        found, bounds, own = self._uncertainty, [], []
        for turn in (1,) if is_hermitian(matrix) else (1, -1j):
            part = (matrix * turn + (matrix * turn).conj().T) / 2
            linear, value = found.linear.mean(part), np.vdot(self._choice.best.density, part).real
            bounds.append(found.unbiased(linear, value) if self._unidentified else found.mean(part, linear))
            if differs(linear, value, found.scatter(part) + slope * self._systematic):
                alone = f"{linear.value:.4f} ± {linear.error:.4f} by the single copies alone"
                own.append(
                    self._disagreement(
                        f"{name if turn == 1 else 'its imaginary part'} is {value:.4f} in the fit, and {alone}"
                    )
                )
        return math.hypot(*bounds), own

    def expectation(self, operator: Any) -> Estimate:
        """Tr(Oρ), for a `QuditOperator`, a Pauli label, a Qiskit operator or any d^n × d^n matrix."""
        matrix = as_matrix(operator, self.d, self.n)
        value = complex(np.vdot(self._choice.best.density, matrix))
        widest = float(np.linalg.norm(matrix - value * np.eye(len(matrix)), 2))
        bound, own = self._mean(matrix, "this expectation", widest)
        return self._estimate(
            lambda density: complex(np.vdot(density, matrix)),
            value.real if is_hermitian(matrix) else value,
            bound,
            widest,
            widest,
            own,
        )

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
        factor = target_factor(target, self.d, self.n)
        root = root_fidelity(self._choice.best.density, factor)
        if factor.shape[1] == 1:
            bound, own = self._mean(factor @ factor.conj().T, "this fidelity", 1)
        else:
            bound, own = _fidelity_range(root, self._angle), []
        return self._estimate(
            lambda density: root_fidelity(density, factor) ** 2,
            root**2,
            bound,
            max(root**2, 1 - root**2),
            1,
            own,
        )

    @property
    def _angle(self) -> float:
        """The Bures angle within which the true state lies."""
        return math.pi / 2 if self._unidentified else min(self._uncertainty.angle, math.pi / 2)

    def _fidelity_to_fit(self, other: StateFit) -> Estimate:
        """Angles obey the triangle inequality, so those of the two fits add."""
        if other.d**other.n != self.d**self.n:
            raise InputError(
                f"The other fit has d = {other.d}, n = {other.n}, not d = {self.d}, n = {self.n}."
            )
        mine, theirs = self.density_matrix(), other.density_matrix()
        each = [self.fidelity(theirs), replace(other, d=self.d, n=self.n).fidelity(mine)]
        value = each[0].value.real
        bound = _fidelity_range(value**0.5, self._angle * self._widening + other._angle * other._widening)
        bound += self._systematic + other._systematic
        bound = min(max(bound, math.hypot(*(one.error_bound for one in each))), max(value, 1 - value))
        notes = tuple(dict.fromkeys(note for one in each for note in one.caveats))
        error = min(math.hypot(*(one.std_error for one in each)), bound)
        return Estimate(value, bound, notes, all(one.consistent for one in each), error)

    def purity(self) -> Estimate:
        """Tr ρ²."""
        value = min(float(np.linalg.norm(self._choice.best.density) ** 2), 1.0)
        widest = max(1 - value, value - self.d**-self.n)
        return self._estimate(
            lambda density: np.vdot(density, density).real,
            value,
            math.inf if self._unidentified else self._uncertainty.purity,
            widest,
            2,
        )

    def wigner(self) -> Estimates:
        """The discrete Wigner function, with the conventions of `phase_space.wigner_function`.

        Its intervals all follow from one, on the Bures angle to the true state, and so hold together.
        """
        values = wigner_function(self._choice.best.density, self.d, self.n)
        # Each value is the mean of an operator of norm 1/side^n, and the trace distance is at most sin(angle).
        bound = 2 * min(math.sin(self._angle) * self._widening + self._systematic, 1) / len(values) ** self.n
        notes = (*self._limits, "The intervals are statistical, and not proven bounds.")
        return Estimates(values, np.broadcast_to(bound, values.shape), notes, self.consistent)

    @cached_property
    def _fidelity_to_meant(self) -> Estimate | None:
        with suppress(InputError):  # the fit does not depend on the stored state
            return self.fidelity()
        return None

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return np.maximum(np.linalg.eigvalsh(self._choice.best.density)[::-1], 0)

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain JSON values, with the real and imaginary parts of its density matrix."""
        density, purity = self._choice.best.density, self.purity()
        summary = {"d": self.d, "n": self.n, "delta": self.delta, "rank": self.rank, "p_value": self.p_value}
        found: dict[str, Any] = {
            "consistent": self.consistent,
            "identified": self._unidentified is None,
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
        return summary | {"protocol": self.protocol} | self.provenance.to_dict() | found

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

        return plot_density(self._choice.best.density, self._spectrum, title=self._title(", "), ax=ax)

    def plot_wigner(self, *, centred: bool = True, quadratures: bool | None = None, ax: Any = None) -> Figure:
        """Draw the fitted state's Wigner function.

        Args:
            centred: Put the origin of the discrete grid in the middle.
            quadratures: Read one qudit as a mode on `phase_space.grid_positions`, and draw W(x, p) with ħ = 1.
                False draws `wigner()`. By default it is on for one qudit with d ≥ 8.
        """
        from ..plots.maps import plot_mode_wigner, plot_wigner

        density, title = self._choice.best.density, self._title("\n")
        if quadratures or (quadratures is None and self.n == 1 and self.d >= _LEAST_MODE_D):
            check_mode(self.d, self.n)
            return plot_mode_wigner(density, title=title, ax=ax)
        return plot_wigner(wigner_function(density, self.d, self.n), centred=centred, title=title, ax=ax)

    def _title(self, separator: str) -> str:
        title = (
            f"Fitted state: d = {self.d}, n = {self.n}, rank {self.rank}{separator}{self.provenance.origin}"
        )
        title += "" if self.consistent else "\nThe data contradict the model"
        return f"{title}\nThe data cannot identify the state" if self._unidentified else title

    def __repr__(self) -> str:
        quick = self.d**self.n <= _QUICKLY_CHECKED or self._findings or "_disagreements" in vars(self)
        verdict = ", consistent=False" * (not self.consistent) if quick else ", unchecked"
        return f"StateFit(d={self.d}, n={self.n}, rank={self.rank}, copies={self.copies}{verdict})"


def _fidelity_range(root: float, angle: float) -> float:
    """How far a fidelity of root² can move if one state turns by this Bures angle."""
    ends = np.clip(math.acos(min(root, 1)) + np.array([-angle, angle]), 0, np.pi / 2)
    return float(np.abs(np.cos(ends) ** 2 - root**2).max())


def check_rank(rank: Any, size: int) -> int | None:
    return None if rank is None else check_integer("rank", rank, 1, size)


def fit_likelihood(
    likelihood: Likelihood,
    provenance: Provenance,
    *,
    rank: int | None,
    delta: float,
    findings: Sequence[str] = (),
) -> StateFit:
    space, search = likelihood.space, Search(likelihood)
    rank = check_rank(rank, space.size)
    if not likelihood.shots:
        raise InputError(
            "There are no shots to fit: the counts are empty, or every shot was discarded for a level "
            "from d up. Check d."
        )
    with progress("Fitting the state"):
        choice = search.any_rank() if rank is None else search.with_rank(rank)
    fit = StateFit(
        d=space.d,
        n=space.n,
        delta=delta,
        provenance=provenance,
        _likelihood=likelihood,
        _choice=choice,
        _findings=tuple(findings),
        _given_rank=rank,
    )
    for doubt in (*findings, *fit._doubts):  # now, since a script may go straight on to the density matrix
        notice(doubt)
    return fit


def likelihood_of(rounds: Rounds) -> Likelihood:
    """A round may read the same qubits as qudits of another size."""
    spaces = [space_of(measured.data.d, measured.data.n) for measured in rounds]
    return Likelihood(spaces[-1], list(map(term_of, spaces, rounds)))


def run_findings(rounds: Rounds, provenance: Provenance) -> tuple[str, ...]:
    """Whether one run's tiles agree with each other, and its early shots with its late ones."""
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
    """`findings` are failed checks of the same rounds, if those have been made."""
    likelihood = likelihood_of(rounds)
    if findings is None:
        findings = run_findings(rounds, provenance)
    fit = fit_likelihood(likelihood, provenance, rank=rank, delta=delta, findings=findings)
    return replace(fit, _widening=scatter_factor(rounds, None))
