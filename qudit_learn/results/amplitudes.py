"""The result of `learn`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import Summary
from .._feedback import notice
from .._limits import check_integer
from ..errors import InputError
from ..estimators.amplitudes.chosen_expectation import chosen_expectation
from ..estimators.amplitudes.linear_inversion import Reconstruction, nearest_density_matrix
from ..estimators.amplitudes.pooled_means import PooledMeans
from ..estimators.amplitudes.standard_errors import AmplitudeNoise, PooledNoise
from ..estimators.amplitudes.usable_amplitudes import unreliability, usable_amplitudes
from ..estimators.batch_checks import scatter_factor, scatter_note
from ..estimators.estimate import Estimate, Estimates
from ..estimators.mitigation.calibration import typical_model_error
from ..files.text import PathLike
from ..phase_space.operator_forms import as_matrix, as_operator
from ..phase_space.points import Point, Points
from ..phase_space.wigner import check_mode
from ..records import BellRecord
from ..records.rounds import Rounds
from ..states import State, exact_amplitudes
from ..states.state import check_state
from .amplitude_table import AmplitudeTable, DistrustedEntry, as_text
from .provenance import Provenance, title_of
from .run_result import RunResult
from .state_fit import StateFit, fit_rounds, target_factor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ONE = 1.00005  # the least that does not print as 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Amplitudes(RunResult):
    """Estimates of y(q, p) = Tr(D(q, p) ρ).

    Every array is read-only, and is indexed [q_0 … q_{n−1}, p_0 … p_{n−1}] or has one entry per chosen point.

    Attributes:
        values: The estimates. Those that are too small to tell from zero are 0.
        error_bound: Bounds on |values − y| (up to sign, unless `signed`) that all hold together with
            probability 1 − `delta`.
        squares: Estimates of y², with no threshold, and calibrated if mitigation is on.
        squares_error_bound: Bounds on |squares − y²|, under the same probability.
        raw_squares: `squares` before calibration.
        damping: The factor that calibration found and divided by, or None without calibration.
        flagged: Points damped too far to recover. Their value is 0, with a bound of 1.
        unresolved: Points whose sign is not known. If signs were sought, their bound covers both.
        epsilon: The precision reached, at the points that are neither flagged nor unresolved.
        signed: Whether signs were measured.
        protocol: "conjugate", "single_copy", or "partner" if another state stood in for ρ*.
        record: The first round's Bell outcomes, or None for single copies and for pooled runs.
        provenance: What ran, and where.
    """

    d: int
    n: int
    values: np.ndarray
    error_bound: np.ndarray
    squares: np.ndarray
    squares_error_bound: np.ndarray
    raw_squares: np.ndarray
    damping: np.ndarray | None
    flagged: np.ndarray
    unresolved: np.ndarray
    epsilon: float
    delta: float
    signed: bool
    protocol: str
    provenance: Provenance
    record: BellRecord | None = None
    chosen: Points | None = None
    measured: Rounds = ()
    findings: tuple[str, ...] = ()
    asked_epsilon: float | None = None
    pooled: PooledMeans | None = None

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def points(self) -> list[Point] | None:
        """The chosen points, or None for a full map."""
        return None if self.chosen is None else self.chosen.to_list()

    @property
    def shots(self) -> int:
        """Shots on the state over all rounds, discarded ones included."""
        return self.provenance.shots

    @property
    def discarded(self) -> int:
        """Shots that left the encoding."""
        return self.provenance.discarded

    @property
    def consistent(self) -> bool:
        """False if the data contradict what the bounds assume. The first `caveats` then say where."""
        return not self.findings

    @cached_property
    def _scatter_factor(self) -> float:
        return scatter_factor(self.measured, self.chosen)

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences that belong beside these numbers."""
        notes = list(self.findings)
        if not self.signed:
            notes.append("Each amplitude is known only up to its sign.")
        notes += self.provenance.conditions.on_bounds()
        notes += scatter_note(
            self._scatter_factor,
            "The errors of expectations, fidelities and purities include that. The bounds of single amplitudes "
            "do not, and may be too narrow by that factor.",
        )
        if self.signed and (unresolved := np.count_nonzero(self.unresolved)):
            notes.append(
                f"The sign of {unresolved:,} amplitude(s) is unresolved, since the shots were too few "
                "to settle it. Their bounds cover both signs."
            )
        if flagged := np.count_nonzero(self.flagged):
            notes.append(
                f"At {flagged:,} point(s), noise left too little signal to recover the amplitude. They are "
                "flagged, and reported as 0 with a bound of 1."
            )
        if self.damping is not None and (largest := np.abs(self.values).max()) > _ONE:
            notes.append(
                f"Calibration has raised an amplitude to |y| = {largest:.4f}, though no state has one past 1."
            )
        if self.damping is not None and self.protocol != "single_copy":
            model_error = typical_model_error(self.damping)
            if model_error > self.squares_error_bound.min():
                notes.append(
                    f"With this much noise, calibration's model error is typically {model_error:.2g} in y² "
                    "at the worst point. That is more than some of the bounds, so a few may miss, and "
                    "more shots will not help."
                )
        if self.asked_epsilon and self.epsilon > self.asked_epsilon * _ONE:
            notes.append(
                f"ε = {self.asked_epsilon:g} was asked for, but noise allowed only {self.epsilon:.3g}. Ask "
                "for a smaller ε than you need, or use better qubits."
            )
        return (*notes, *self.provenance._caveats())

    def _qualified(self, estimate: Estimate) -> Estimate:
        notes = [*self.caveats, *estimate.caveats]
        if self.consistent and not estimate.consistent:  # its own finding comes first
            notes = [*estimate.caveats, *self.caveats]
        if (
            self.chosen is None
            and not (found := self._reconstruction(needs_signs=self.signed, warn=False)).reliable
        ):
            notes.append(unreliability(found))
        return replace(estimate, caveats=tuple(notes), consistent=self.consistent and estimate.consistent)

    def __getitem__(self, point: Any) -> complex:
        """y(q, p) for any integers q and p, with the sign that D(q, p) picks up outside 0 … d−1."""
        wanted, entry = Points.parse([point], self.d, self.n), complex if self.consistent else DistrustedEntry
        if self.chosen is None:
            return entry((self.values[wanted.index] * wanted.signs)[0])
        for target, adjust in ((wanted, np.asarray), (-wanted, np.conj)):
            for position in np.flatnonzero(self.chosen.matches(target))[:1]:
                return entry(adjust(self.values[position] * self.chosen.signs[position] * target.signs[0]))
        raise InputError(
            f"{point} is not among the points of this result. Add it to points=, or use ql.analyze."
        )

    __iter__ = None  # indexing by points must not be mistaken for a sequence

    def _usable(self, *, needs_signs: bool = True) -> tuple[np.ndarray, np.ndarray]:
        known = self.values, self.error_bound, self.unresolved & self.signed
        return usable_amplitudes(*known, self._scatter_factor, needs_signs=needs_signs)

    def _noise(self, *, needs_signs: bool = True) -> AmplitudeNoise:
        values, _ = self._usable(needs_signs=needs_signs)
        unmeasured = (self.protocol == "single_copy") & (self.error_bound >= 1)
        lost = (self.flagged | unmeasured) & (self.values == 0)
        known = self.measured[0], self.chosen, values, self.squares, self.damping, lost
        return AmplitudeNoise(*known) if self.pooled is None else PooledNoise(*known, self.pooled)

    def _reconstruction(self, *, needs_signs: bool = True, warn: bool = True) -> Reconstruction:
        if self.chosen is not None or (needs_signs and not self.signed):
            raise InputError(
                "This needs the full map with its signs. Learn again with signs=True and no points."
            )
        found = Reconstruction(*self._usable(needs_signs=needs_signs))
        if warn and not found.reliable:
            notice(unreliability(found))
        if warn and self.findings:
            notice(self.findings[0])
        return found

    @property
    def reliable(self) -> bool:
        """Whether the data are consistent, and the points set to 0 can hold at most a tenth of Tr ρ²."""
        return self.consistent and self._reconstruction(needs_signs=self.signed, warn=False).reliable

    def fit(self, *, rank: int | None = None) -> StateFit:
        """The state of greatest likelihood, from all of the run's rounds. It has no threshold.

        Raises:
            InputError: the dimension is past 1,024, or the rank is out of range.
        """
        return fit_rounds(self.measured, self.provenance, rank=rank, delta=self.delta, findings=self.findings)

    def density_matrix(self) -> np.ndarray:
        """The physical state nearest to d^{−n} Σ y D†, in the Frobenius norm.

        Raises:
            InputError: the result has chosen points only, or no signs. The same goes for `fidelity` and `wigner`.
        """
        return nearest_density_matrix(self._reconstruction().linear)

    @property
    def density_error_bound(self) -> float:
        """A bound on the Frobenius distance between `density_matrix()` and ρ."""
        return self._reconstruction(warn=False).distance

    def expectation(self, operator: Any) -> Estimate:
        """Tr(Oρ), for a `QuditOperator`, a Pauli label, a Qiskit operator or any d^n × d^n matrix.

        Chosen points will do, at any width, if they or their negatives include every displacement in O.

        Raises:
            InputError: the result has no signs, or lacks some points, which the error names.
        """
        if self.chosen is None:
            matrix = as_matrix(operator, self.d, self.n)
            return self._qualified(self._reconstruction().expectation(matrix, self._noise()))
        if not self.signed:
            raise InputError("This needs the signs of the amplitudes. Learn again with signs=True.")
        terms = as_operator(operator, self.d, self.n)
        if self.findings:
            notice(self.findings[0])
        return self._qualified(chosen_expectation(terms, self.chosen, self._usable()[1], self._noise()))

    def fidelity(self, target: Any) -> Estimate:
        """(Tr√(√σ ρ √σ))², where σ is a `State`, or anything that makes one. Only a pure σ gets a tight bound."""
        factor = target_factor(target, self.d, self.n)
        return self._qualified(self._reconstruction().fidelity(factor, self._noise()))

    def purity(self) -> Estimate:
        """Tr ρ² = d^{−n} Σ|y|². It needs no signs."""
        return self._qualified(self._reconstruction(needs_signs=False).purity(self._noise(needs_signs=False)))

    def wigner(self) -> Estimates:
        """The discrete Wigner function, with the conventions of `phase_space.wigner_function`."""
        return replace(self._reconstruction().wigner(), caveats=self.caveats, consistent=self.consistent)

    def _summary(self) -> Summary:
        return amplitude_summary(self)

    @property
    def _table(self) -> AmplitudeTable:
        columns = {
            "re": self.values.real,
            "im": self.values.imag,
            "error_bound": self.error_bound,
            "square_re": self.squares.real,
            "square_im": self.squares.imag,
            "raw_square_re": self.raw_squares.real,
            "raw_square_im": self.raw_squares.imag,
            "flagged": self.flagged,
            "unresolved": self.unresolved,
        }
        return AmplitudeTable(self.d, self.n, self.chosen, columns, self.consistent)

    def largest(self, count: int = 10) -> list[dict[str, Any]]:
        """The rows of `to_dict` for the largest amplitudes, largest first."""
        return self._table.heaviest(
            np.abs(self.squares) + np.abs(self.values), check_integer("count", count, 1)
        )

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON values, with one entry in "amplitudes" for each point."""
        summary = self._named("d", "n", "epsilon", "delta", "signed", "protocol", "consistent")
        return summary | self._run_facts() | {"amplitudes": self._table.rows()}

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return one CSV row for each point, and write them to `path` if one is given.

        Each row ends with its `conditions` in a few words, and the first with the `caveats` in full.
        """
        return self._csv(*self._table.spreadsheet(), path, self.consistent, *["unsigned"] * (not self.signed))

    @property
    def _title(self) -> str:
        size = f"d = {self.d}" if self.n == 1 else f"d = {self.d}, n = {self.n}"
        title = f"{size}, ε = {self.epsilon:.2g}\n{title_of(self.provenance)}"
        return title if self.consistent else f"{title}\nThe data contradict the model"

    def plot(self, *, centred: bool = True, ax: Any = None) -> Figure:
        """Draw the magnitude and phase over phase space, or the magnitudes of the chosen points.

        Args:
            centred: Put the origin in the middle, rather than count from 0 to d−1.
            ax: One Matplotlib axes, for the magnitude alone, or two.
        """
        from ..plots.phase_map import plot_amplitudes, plot_chosen_points

        title = self._title
        if self.points is not None:
            return plot_chosen_points(
                list(map(str, self.points)), self.values, self.error_bound, title=title, ax=ax
            )
        return plot_amplitudes(
            self.values, signed=self.signed and ~self.unresolved, centred=centred, title=title, ax=ax
        )

    def plot_against(self, state: State, *, ax: Any = None) -> Figure:
        """Draw each estimate, with its bound, against the exact amplitude of `state`."""
        from ..plots import plot_against_exact

        exact = exact_amplitudes(check_state("state", state, self), points=self.chosen)
        return plot_against_exact(
            self.values, self.error_bound, exact, signed=self.signed, title=self._title, ax=ax
        )

    def plot_wigner(self, *, centred: bool = True, quadratures: bool = False, ax: Any = None) -> Figure:
        """Draw `wigner()`.

        Args:
            centred: Put the origin of the discrete grid in the middle.
            quadratures: Read one qudit as a mode on `phase_space.grid_positions`, and draw W(x, p) with ħ = 1.
        """
        from ..plots.maps import plot_mode_wigner, plot_wigner

        if quadratures:
            check_mode(self.d, self.n)
            return plot_mode_wigner(self._reconstruction().linear, title=self._title, ax=ax)
        return plot_wigner(self.wigner().values, centred=centred, title=self._title, ax=ax)

    def plot_damping(self, *, centred: bool = True, ax: Any = None) -> Figure:
        """Draw what calibration found.

        Raises:
            InputError: the run was not calibrated, or has chosen points only.
        """
        from ..plots import plot_damping

        if self.damping is None or self.chosen is not None:
            raise InputError(
                "This needs a calibrated full map. Learn on a device, with mitigate on and no points."
            )
        return plot_damping(self.damping, self.flagged, centred=centred, title=self._title, ax=ax)

    def plot_tiles(self, *, ax: Any = None) -> Figure:
        """Draw the first round's tiles on the device."""
        return self.provenance.plot_tiles(ax=ax)

    def __repr__(self) -> str:
        return (
            f"Amplitudes(d={self.d}, n={self.n}, points={self.values.size}, epsilon={self.epsilon:.3g}, "
            f"delta={self.delta:g}, signed={self.signed}, copies={self.copies}"
            f"{'' if self.consistent else ', consistent=False'})"
        )


def amplitude_summary(result: Amplitudes, top: int = 8, exact: np.ndarray | None = None) -> Summary:
    """The `top` largest amplitudes, beside their `exact` values if a map of those is given."""
    promise = "the data contradict the model, so the bounds do not hold"
    if result.consistent:
        promise = result.provenance._promise(
            "all bounds" if result.signed else "up to sign, all bounds", result.delta
        )
    lines = [
        f"d = {result.d}, n = {result.n}, {result.provenance.origin}",
        f"{result.shots:,} shots, {result.copies:,} copies, {result.discarded:,} shots discarded",
        f"ε = {result.epsilon:.3g}; {promise}",
        *result.provenance._device_lines(),
    ]
    remarks = [f"The {top} largest of {result.values.size:,} points."] if top < result.values.size else []
    return Summary(lines, as_text(result.largest(top), signed=result.signed, exact=exact), remarks)
