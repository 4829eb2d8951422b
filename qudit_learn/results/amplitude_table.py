"""Amplitudes as rows: for a terminal, for JSON and for CSV."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._display import Rows, bound_text, complex_text
from ..estimators.estimate import DISTRUST
from ..phase_space.points import Points

Row = dict[str, Any]


class DistrustedEntry(complex):
    """An amplitude of a result that is not consistent. It says so wherever it is printed."""

    def __repr__(self) -> str:
        return format(self, "")

    def __format__(self, spec: str) -> str:
        return f"{complex(self.real, self.imag):{spec}} {DISTRUST}"


@dataclass(frozen=True, eq=False)
class AmplitudeTable:
    """Each of the `columns` has one entry for each `chosen` point, or else for each point of the map."""

    d: int
    n: int
    chosen: Points | None
    columns: dict[str, np.ndarray]
    consistent: bool = True

    def rows(self, flat: np.ndarray | None = None) -> list[Row]:
        """The rows at these flat indices, or all. Each says if it is not to be trusted, since it may be shown alone."""
        rows = self._cells(flat)
        return rows if self.consistent else [row | {"consistent": False} for row in rows]

    def _cells(self, flat: np.ndarray | None = None) -> list[Row]:
        flat = np.arange(self.columns["re"].size) if flat is None else flat
        points = Points.from_flat(flat, self.d, self.n) if self.chosen is None else self.chosen[flat]
        q, p = (array[:, 0] if self.n == 1 else array for array in (points.q, points.p))
        columns = {"q": q, "p": p} | {name: column.flat[flat] for name, column in self.columns.items()}
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def heaviest(self, weights: np.ndarray, count: int) -> list[Row]:
        order = -np.round(weights, 12).ravel()
        count = min(count, len(order))
        leaders = np.sort(np.argpartition(order, count - 1)[:count])
        return self.rows(leaders[np.argsort(order[leaders], kind="stable")])

    def spreadsheet(self) -> tuple[list[str], Iterable[Iterable[Any]]]:
        """A header and rows, with a column for each qudit's q and p."""
        cells = (row.values() for row in self._cells())
        if self.n == 1:
            return ["q", "p", *self.columns], cells
        coordinates = [f"{name}{k}" for name in "qp" for k in range(self.n)]
        return [*coordinates, *self.columns], ([*q, *p, *rest] for q, p, *rest in cells)


def as_text(rows: list[Row], *, signed: bool, exact: np.ndarray | None) -> Rows:
    """The rows as a table to print. `exact` is a full map of true values, which get a column of their own."""
    lines = [["q", "p", "y(q,p)", "|y|", "bound", *([] if exact is None else ["exact"]), ""]]
    for row in rows:
        value, q, p = complex(row["re"], row["im"]), np.atleast_1d(row["q"]), np.atleast_1d(row["p"])
        if not value:
            estimate = "0"
        elif signed and not row["unresolved"]:
            estimate = complex_text(value)
        else:
            estimate = f"±({complex_text(value)})"
        truth = [] if exact is None else [complex_text(exact[*q, *p])]
        place = [",".join(map(str, index)) for index in (q, p)]
        bound = bound_text(row["error_bound"])
        lines.append([*place, estimate, f"{abs(value):.4f}", bound, *truth, _remark(row, signed)])
    return lines


def _remark(row: Row, signed: bool) -> str:
    if not row.get("consistent", True):
        return "not to be trusted"
    if row["flagged"]:
        return "flagged"
    return "unresolved" if signed and row["unresolved"] else ""
