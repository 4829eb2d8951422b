"""A table's column of exposures. One that is named `time` may also say when each row was measured."""

import re
from functools import reduce

from .._feedback import notice
from ..errors import InputError
from .columns import only_column, real_numbers
from .quoting import shown
from .tables import Table

_UNIT = r"([(\[].*|[mnuµ]?s|sec|seconds|min)?"
_TIME = re.compile(f"t(ime)?{_UNIT}")
EXPOSURE = re.compile(
    rf"((exposure|integration|acquisition|counting|live)(time)?|duration|efficiency|seconds|t|time){_UNIT}"
)
_COLONS = re.compile(r"\d{1,4}(:[0-5]\d){1,2}([.,]\d{1,9})?")
_DATE = re.compile(
    r"\d[/.-]\d\d?[/.-]\d|\d[ -][a-z]{3,9}\.?[ -]\d|:\d\d ?([ap]\.?m\b|z$|utc$)", re.IGNORECASE
)
_CLOCK = re.compile(r"(0?[1-9]|1\d|2[0-3]):\d\d:\d\d([.,]\d+)?")
_UNIX_TIME = 10**9


def _says_when(table: Table, name: str) -> bool:
    """Dates, or times of day that never repeat."""
    cells = [cell for _, cell in table.column(name) if cell]
    return all(map(_DATE.search, cells)) or (
        len(set(cells)) == len(cells) and all(map(_CLOCK.fullmatch, cells))
    )


def _in_doubt(name: str, sign: str) -> InputError:
    return InputError(
        f"the column {shown(name)} {sign}, so it may say when each was measured and not for how long. Name it "
        "'exposure' if it says how long, or 'timestamp' if it says when."
    )


def _sexagesimal(column: list[tuple[int, str]]) -> list[float]:
    """Only ratios matter, so m:ss and h:mm read alike, as long as all cells have one form."""
    for line, cell in column:
        if not _COLONS.fullmatch(cell) or cell.count(":") != column[0][1].count(":"):
            raise InputError(
                f"line {line}: the exposure {shown(cell)} is not in the form of the others. Give them all as m:ss, all "
                "as h:mm:ss, or all as plain numbers."
            )
    parts = (map(float, cell.replace(",", ".").split(":")) for _, cell in column)
    return [reduce(lambda total, part: 60 * total + part, each) for each in parts]


def read_exposures(table: Table) -> tuple[str | None, list[float] | None]:
    """The column's name and its values, if there is one."""
    names = [
        name
        for name in table.header
        if EXPOSURE.fullmatch(name)
        and any(cell for _, cell in table.column(name))
        and not (_TIME.fullmatch(name) and _says_when(table, name))
    ]
    if (name := only_column(table.header, tuple(names))) is None:
        return None, None
    column = table.column(name)
    colons = any(":" in cell for _, cell in column)
    times = _sexagesimal(column) if colons else real_numbers(table, [name], "exposure")[0]
    if _TIME.fullmatch(name) and len(set(times)) > 1:
        if colons:
            raise _in_doubt(name, f"has readings such as {shown(column[0][1])}, on line {column[0][0]}")
        if len(times) > 2 and times == sorted(set(times)):
            raise _in_doubt(name, "rises from row to row")
        if min(times) >= _UNIX_TIME and max(times) < 1.1 * min(times):
            raise _in_doubt(name, "looks like a computer's clock")
        notice(
            f"The column {shown(name)} is read as how long each setting was counted. Name it 'exposure' to confirm "
            "that, or 'timestamp' if it says when."
        )
    if 0 in times:
        raise InputError(f"line {column[times.index(0)][0]}: the exposure is 0. Correct or remove that row.")
    return name, times


def check_equal_times(table: Table, labels: list[str]) -> None:
    """The outcomes of one Pauli setting are compared with each other, so they must have been counted for equally long."""
    for name in filter(_TIME.fullmatch, table.header):
        column = table.column(name)
        readings = [(len(cell.partition(".")[0]), cell) for _, cell in column]
        if _says_when(table, name) or readings == sorted(set(readings)):  # a clock
            continue
        first: dict[str, str] = {}
        for label, (line, cell) in zip(labels, column, strict=True):
            if first.setdefault(label, cell) != cell and cell:
                raise InputError(
                    f"line {line}: the column {shown(name)} differs between the outcomes of {shown(label)}. If it says "
                    "how long each was counted, give them to fit_state as effects with their exposure. If it says when, "
                    "name it 'timestamp'."
                )
