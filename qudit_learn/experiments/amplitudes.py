"""The result of `learn`."""

from __future__ import annotations

import csv
import io
import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import Displayed, Summary, bound_text, complex_text
from .._feedback import notice
from .._limits import check_array, check_integer, check_square
from ..errors import InputError
from ..estimators.reconstruction import Estimate, Reconstruction, nearest_density_matrix
from ..estimators.squares import Estimates
from ..phase_space.points import Point, Points
from ..records import BellRecord
from ..records.files import PathLike, exported
from ..states import State, exact_amplitudes
from ..states.state import check_state
from .provenance import Provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Amplitudes(Displayed):
    """Estimates of y(q, p) = Tr(D(q, p) ρ).

    Every array is read-only, and is indexed [q_0 … q_{n−1}, p_0 … p_{n−1}] or has one entry per chosen point.

    Attributes:
        values: The estimates, 0 below Algorithm 1's threshold.
        error_bound: Bounds on |values − y| (up to sign, unless `signed`) that all hold together with
            probability 1 − `delta`.
        squares: Estimates of y², with no threshold, and calibrated if mitigation is on.
        squares_error_bound: Bounds on |squares − y²|, under the same probability.
        raw_squares: `squares` before calibration.
        damping: The factor that calibration found and divided by, or None without calibration.
        flagged: Points damped too far to recover. Their value is 0, with a bound of 1.
        unresolved: Points whose sign was sought and stayed open. Their bound covers both signs.
        epsilon: The precision reached, at the points that are neither flagged nor unresolved.
        signed: Whether signs were measured.
        protocol: "conjugate", "single_copy", or "partner" if another state stood in for ρ*.
        record: The first round's Bell outcomes, or None for single copies.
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
    _points: Points | None = None

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def points(self) -> list[Point] | None:
        """The chosen points, or None for a full map."""
        return None if self._points is None else self._points.to_list()

    @property
    def copies(self) -> int:
        """Every copy of ρ or ρ* consumed."""
        return self.provenance.copies

    @property
    def shots(self) -> int:
        """Shots on the state over all rounds, discarded ones included."""
        return self.provenance.shots

    @property
    def discarded(self) -> int:
        """Shots that left the encoding."""
        return self.provenance.discarded

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences that belong beside these numbers."""
        notes = ["Each amplitude is known only up to its sign."] * (not self.signed)
        if self.damping is not None:
            notes.append(
                "The bounds cover neither noise in the state's own preparation nor calibration's model error."
            )
        elif self.provenance.tiles:
            notes.append(
                "Calibration was off, so the bounds cover shot noise only, and not the device's noise."
            )
        if self.protocol == "partner":
            notes.append(
                "A partner stood in for ρ*, so the values are roots of y·y′, where y′ belongs to its conjugate."
            )
        if unresolved := np.count_nonzero(self.unresolved):
            notes.append(f"The sign of {unresolved:,} point(s) is unresolved. Their bounds cover both signs.")
        if flagged := np.count_nonzero(self.flagged):
            notes.append(
                f"{flagged:,} point(s) were damped too far to recover. They are flagged, with a bound of 1."
            )
        return (*notes, *self.provenance._caveats())

    def __getitem__(self, point: Any) -> complex:
        """y(q, p) for any integers q and p, with the sign that D(q, p) picks up outside 0 … d−1."""
        wanted = Points.parse([point], self.d, self.n)
        if self._points is None:
            return complex((self.values[wanted.index] * wanted.signs)[0])
        for target, adjust in ((wanted, np.asarray), (-wanted, np.conj)):
            for position in np.flatnonzero(self._points.matches(target))[:1]:
                return complex(adjust(self.values[position] * self._points.signs[position] * target.signs[0]))
        raise InputError(
            f"{point} is not among the points of this result. Add it to points=, or use ql.analyze."
        )

    __iter__ = None  # indexing by points must not be mistaken for a sequence

    def _reconstruction(self, *, needs_signs: bool = True, warn: bool = True) -> Reconstruction:
        if self._points is not None or (needs_signs and not self.signed):
            raise InputError(
                "This needs the full map with its signs. Learn again with signs=True and no points."
            )
        # With its sign open, a point is best taken as 0.
        dropped = np.where(self.unresolved, np.abs(self.values), 0)
        values = np.where(self.unresolved, 0, self.values) if needs_signs else self.values
        found = Reconstruction(values, self.error_bound - dropped * (1 if needs_signs else 2))
        if warn and not found.reliable:
            notice(
                f"This reconstruction is unreliable: points below the threshold, flagged or with an open sign may hold "
                f"up to {found.hidden / (found.seen + found.hidden):.0%} of Tr ρ². Use a smaller epsilon, or "
                "protocol='single_copy', which has no threshold."
            )
        return found

    @property
    def reliable(self) -> bool:
        """Whether the points set to 0 can hold at most a tenth of Tr ρ². If not, the methods below give a notice."""
        return self._reconstruction(needs_signs=self.signed, warn=False).reliable

    def density_matrix(self) -> np.ndarray:
        """The physical state nearest to d^{−n} Σ y D†, in the Frobenius norm.

        Raises:
            InputError: the result has chosen points only, or no signs. The same goes for the methods below.
        """
        return nearest_density_matrix(self._reconstruction().linear)

    @property
    def density_error_bound(self) -> float:
        """A bound on the Frobenius distance between `density_matrix()` and ρ."""
        return self._reconstruction(warn=False).distance

    def expectation(self, operator: Any) -> Estimate:
        """Tr(Oρ), for any d^n × d^n matrix or Qiskit operator."""
        return self._reconstruction().expectation(check_square("The operator", operator, self.d**self.n))

    def fidelity(self, target: Any) -> Estimate:
        """(Tr√(√σ ρ √σ))², where σ is a `State`, a vector or a density matrix. Only a pure σ gets a tight bound."""
        if not isinstance(target, State):
            make = State.from_vector if check_array("target", target).ndim == 1 else State.from_density_matrix
            target = make(target, self.d, self.n)
        if (target.d, target.n) != (self.d, self.n):
            raise InputError(
                f"The target has d = {target.d}, n = {target.n}, not d = {self.d}, n = {self.n}."
            )
        return self._reconstruction().fidelity(target._source.factor())

    def purity(self) -> Estimate:
        """Tr ρ² = d^{−n} Σ|y|². It needs no signs."""
        return self._reconstruction(needs_signs=False).purity()

    def wigner(self) -> Estimates:
        """The discrete Wigner function, with the conventions of `phase_space.wigner_function`."""
        return self._reconstruction().wigner()

    def _summary(self, top: int = 8, exact: np.ndarray | None = None) -> Summary:
        """The largest amplitudes. `exact` adds a column from a full map."""
        rows = [["q", "p", "y(q,p)", "|y|", "bound", *["exact"] * (exact is not None), ""]]
        for row in self.largest(top):
            value, known = complex(row["re"], row["im"]), self.signed and not row["unresolved"]
            estimate = "0" if not value else complex_text(value) if known else f"±({complex_text(value)})"
            q, p = np.atleast_1d(row["q"]), np.atleast_1d(row["p"])
            truth = [] if exact is None else [complex_text(exact[*q, *p])]
            remark = "flagged" if row["flagged"] else "unresolved" * row["unresolved"]
            place = [",".join(map(str, index)) for index in (q, p)]
            rows.append(
                [*place, estimate, f"{abs(value):.4f}", bound_text(row["error_bound"]), *truth, remark]
            )
        lines = [
            f"d = {self.d}, n = {self.n}, {self.provenance.origin}",
            f"{self.shots:,} shots, {self.copies:,} copies, {self.discarded:,} shots discarded",
            f"ε = {self.epsilon:.3g}; all bounds hold together with probability {1 - self.delta:.10g}",
            *self.provenance._time_lines(),
        ]
        return Summary(
            lines, rows, [f"The {top} largest of {self.values.size:,} points."] * (top < self.values.size)
        )

    def _points_at(self, flat: np.ndarray) -> Points:
        return Points.from_flat(flat, self.d, self.n) if self._points is None else self._points[flat]

    def _rows(self, flat: np.ndarray) -> list[dict[str, Any]]:
        points = self._points_at(flat)
        q, p = (array[:, 0] if self.n == 1 else array for array in (points.q, points.p))
        values, squares = self.values.flat[flat], self.squares.flat[flat]
        columns = {
            "q": q,
            "p": p,
            "re": values.real,
            "im": values.imag,
            "error_bound": self.error_bound.flat[flat],
            "square_re": squares.real,
            "square_im": squares.imag,
            "raw_square_re": self.raw_squares.flat[flat].real,
            "raw_square_im": self.raw_squares.flat[flat].imag,
            "flagged": self.flagged.flat[flat],
            "unresolved": self.unresolved.flat[flat],
        }
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def largest(self, count: int = 10) -> list[dict[str, Any]]:
        """The rows of `to_dict` for the largest amplitudes, largest first."""
        weight = -np.round(np.abs(self.squares) + np.abs(self.values), 12).ravel()
        count = min(check_integer("count", count, 1), len(weight))
        leaders = np.sort(np.argpartition(weight, count - 1)[:count])
        return self._rows(leaders[np.argsort(weight[leaders], kind="stable")])

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON values, with one entry in "amplitudes" for each point."""
        summary = {name: getattr(self, name) for name in ("d", "n", "epsilon", "delta", "signed", "protocol")}
        rows = self._rows(np.arange(self.values.size))
        return summary | self.provenance.to_dict() | {"caveats": list(self.caveats), "amplitudes": rows}

    def to_json(self, path: PathLike | None = None) -> str:
        """Return `to_dict` as JSON text, and write it to `path` if one is given."""
        return exported(json.dumps(self.to_dict(), allow_nan=False) + "\n", path)

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return one CSV row for each point, and write them to `path` if one is given."""
        rows = self._rows(np.arange(self.values.size))
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        coordinates = ["q", "p"] if self.n == 1 else [f"{name}{k}" for name in "qp" for k in range(self.n)]
        writer.writerow(coordinates + list(rows[0])[2:])
        cells = (list(row.values()) for row in rows)
        writer.writerows(cells if self.n == 1 else ([*q, *p, *rest] for q, p, *rest in cells))
        return exported(buffer.getvalue(), path)

    @property
    def _title(self) -> str:
        return f"d = {self.d}{f', n = {self.n}' * (self.n > 1)}, ε = {self.epsilon:.2g}\n{self.provenance.origin}"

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

        exact = exact_amplitudes(check_state("state", state, self), points=self._points)
        return plot_against_exact(
            self.values, self.error_bound, exact, signed=self.signed, title=self._title, ax=ax
        )

    def plot_wigner(self, *, centred: bool = True, ax: Any = None) -> Figure:
        """Draw `wigner()`."""
        from ..plots import plot_wigner

        return plot_wigner(self.wigner().values, centred=centred, title=self._title, ax=ax)

    def plot_damping(self, *, centred: bool = True, ax: Any = None) -> Figure:
        """Draw what calibration found.

        Raises:
            InputError: the run was not calibrated, or has chosen points only.
        """
        from ..plots import plot_damping

        if self.damping is None or self._points is not None:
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
            f"delta={self.delta:g}, signed={self.signed}, copies={self.copies})"
        )
