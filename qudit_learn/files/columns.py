"""What a table's other columns mean. One that could change the answer is used or refused."""

import re
from decimal import Decimal

import numpy as np

from ..errors import InputError
from .metadata import is_label
from .quoting import listed, shown
from .tables import Table

COUNT_NAMES = ("count", "counts", "frequency", "shots")
_SHARES = re.compile(
    r"(rel|relative)?(p|probs?|probability|freq|frequency|fraction|share|percent(age)?)?\(?%?\)?"
)
_TOTALS = ("shots", "total", "totalshots", "nshots", "numshots")
_LABELS = re.compile(
    r"(shot|row)(id|index|no|number)?|index|id|(time|timestamp|date|datetime|t)([(\[].*|[mnuµ]s)?"
    r"|notes?|comments?|remarks?"
)
_UNNAMED = re.compile(r"(unnamed:\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.])\d{3}")


def whole_number(line: int, cell: str, what: str, delimiter: str) -> int:
    if re.fullmatch(r"\+?\d{1,18}", cell):
        return int(cell)
    grouped = re.fullmatch(r"[1-9]\d{0,2}([,.'’ \u202f])\d{3}(\1\d{3}){0,4}", cell)
    if grouped:
        could_be_decimal = not grouped[2] and (grouped[1] == "." or (grouped[1] == "," and delimiter != ","))
        if could_be_decimal:
            raise InputError(
                f"line {line}: the {what} {cell!r} could use {grouped[1]!r} for thousands or for decimals. "
                "Save the column as plain whole numbers."
            )
        return int(cell.replace(grouped[1], ""))
    if re.fullmatch(r"\+?\d{1,18}([.,]\d{0,18})?([eE][+-]?\d{1,2})?", cell):
        value = Decimal(cell.replace(",", "."))
        if value == value.to_integral_value() and value < 10**18:
            return int(value)
    raise InputError(f"line {line}: the {what} must be a whole number, zero or more, not {shown(cell)}.")


def only_column(header: list[str], names: tuple[str, ...]) -> str | None:
    if len(found := [name for name in header if name in names]) > 1:
        raise InputError(f"the columns {listed(found)} could hold the same thing. Keep only one.")
    return next(iter(found), None)


def real_numbers(table: Table, names: list[str], what: str) -> list[list[float]]:
    """By column. 1.234 has decimals only if another cell shows that mark to be a decimal point."""
    columns = [table.column(name) for name in names]
    decimal = re.compile(r"\+?\d*([.,])\d+([eE][+-]?\d{1,2})?")
    cells = [cell for column in columns for _, cell in column]
    marks = {
        found[1] for cell in cells if (found := decimal.fullmatch(cell)) and not _GROUPED.fullmatch(cell)
    }
    if len(marks) > 1:
        raise InputError(f"the {what}s use both a point and a comma for decimals. Use one of them.")

    def number(line: int, cell: str) -> float:
        if (found := decimal.fullmatch(cell)) and found[1] in marks:
            return float(cell.replace(",", "."))
        if re.fullmatch(r"\+?\d{1,18}[eE][+-]?\d{1,2}", cell):
            return float(cell)
        if not re.match(r"\+?\d", cell):
            raise InputError(
                f"line {line}: the {what} must be a number, zero or more, not {shown(cell)}. Correct or remove that row."
            )
        return whole_number(line, cell, what, table.delimiter)

    return [[number(*each) for each in column] for column in columns]


def _counts(table: Table, name: str) -> list[int]:
    column = table.column(name)
    read: dict[str, int] = {}
    for line, cell in column:
        if cell not in read:
            read[cell] = whole_number(line, cell, "count", table.delimiter)
    return [read[cell] for _, cell in column]


def _is_row_number(cells: list[str], counted: bool) -> bool:
    """The index that pandas and R write. Beside a count column, it may have been sorted or filtered."""
    if counted:
        return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
    return any(cells == list(map(str, range(start, start + len(cells)))) for start in (0, 1))


def unexplained(table: Table, known: list[str], counted: bool = False) -> list[str]:
    """The columns that are neither known, nor empty, nor a mere label. An unnamed one is refused here."""
    names, used = [], set(known)
    for position, name in enumerate(table.header):
        if name in used or _LABELS.fullmatch(name):
            continue
        cells = [row[position] for _, row in table.rows]
        if not any(cells):
            continue
        if _UNNAMED.fullmatch(name):
            if position or not _is_row_number(cells, counted):
                raise InputError(
                    f"column {position + 1} has values but no name, and might hold counts. Name it, or remove it."
                )
        elif re.fullmatch(r"[ab]\d*", name):
            raise InputError(
                f"the column {shown(name)} belongs to no qudit that n allows. Give the file's own n, "
                "and choose a subsystem with qudits=."
            )
        elif len(set(cells)) > 1 or not is_label(name, cells[0]):
            names.append(name)
    return names


def _restates(table: Table, name: str, weights: list[int]) -> bool:
    """Whether a column gives the same counts again, or their total, or their shares as rounded."""
    total = sum(weights)
    try:
        values = _counts(table, name)
        if values == weights or (name in _TOTALS and set(values) == {total}):
            return True
    except InputError:
        pass
    if not total or not _SHARES.fullmatch(name):
        return False
    cells = [cell.rstrip("% ").replace(",", ".") for _, cell in table.column(name)]
    try:
        shares = np.array(cells, dtype=float)
    except ValueError:
        return False
    places = max((len(cell.partition(".")[2]) for cell in cells if "e" not in cell.lower()), default=9)
    exact = np.array(weights, dtype=float) / total
    return any(
        np.allclose(shares, scale * exact, rtol=5e-3, atol=min(0.51 * 10.0 ** -min(places, 9), scale / 19))
        for scale in (1, 100)
    )


def _check_shots_column(table: Table, weights: list[int], outcome: list[str]) -> None:
    """Alone, `shots` may also be the run's total on every row, or the number of each shot."""
    if len(weights) == 1 or set(weights) == {1}:
        return
    rows = zip(*([cell for _, cell in table.column(name)] for name in outcome), strict=True)
    numbered = weights[0] <= 1 and weights == list(range(weights[0], weights[0] + len(weights)))
    if len(set(weights)) == 1 or numbered or len(set(rows)) < len(weights):
        raise InputError(
            "the column 'shots' may hold a total or a shot's number, and not each row's count. "
            "Name it 'count' if it holds counts, or remove it."
        )


def row_weights(table: Table, outcome: list[str], also: tuple[str, ...] = ()) -> list[int]:
    """How many shots each row stands for. `outcome` names the columns that hold the outcome, and `also` other used ones."""
    names = [name for name in COUNT_NAMES if name in table.header]
    others = unexplained(table, [*outcome, *names, *also], counted=bool(names))
    problems = []
    for name in names or [""]:
        try:
            weights = _counts(table, name) if name else [1] * len(table.rows)
            if not all(_restates(table, other, weights) for other in names if other != name):
                raise InputError(f"the columns {listed(names)} disagree. Keep only the one with the counts.")
            for other in others:
                if not _restates(table, other, weights):
                    raise InputError(
                        f"the column {shown(other)} is unknown, or does not match the counts, and could change "
                        "the result. Name it 'count' if it holds the counts, or remove it."
                    )
            if name == "shots":
                _check_shots_column(table, weights, outcome)
            return weights
        except InputError as error:
            problems.append(error)
    raise problems[0]
