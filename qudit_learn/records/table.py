"""Delimited text as spreadsheets save it."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass

from ..errors import InputError

_DELIMITERS = ",;\t| "
# A comment or a code fence, but not a spreadsheet's error value such as #N/A, #DIV/0! or ####.
_REMARK = re.compile(r"```|#(?!#*$|[A-Z/0]+[!?]?$)")


@dataclass(frozen=True)
class Table:
    """`rows` pairs each line number with its cells, one for each name in `header`."""

    header: list[str]
    rows: list[tuple[int, list[str]]]
    delimiter: str

    def column(self, name: str) -> list[tuple[int, str]]:
        if self.header.count(name) > 1:
            raise InputError(f"the header has two columns named {name!r}. Remove or rename one.")
        position = self.header.index(name)
        return [(line, cells[position]) for line, cells in self.rows]


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    # Spreadsheet users protect leading zeros as ="0011" or '0011.
    return [cell.strip().removeprefix("=").strip("\"'").strip() for cell in cells]


def _names(cells: list[str]) -> list[str]:
    return [re.sub(r"[\s_#-]", "", cell).lower() for cell in cells]


def read_table(text: str, is_header: Callable[[list[str]], bool], wanted: str) -> Table:
    """Find the header below any title rows, and the delimiter that goes with it."""
    lines = text.split("\n")
    candidates = ((start, mark) for start in range(min(len(lines), 200)) for mark in _DELIMITERS)
    found = next(
        ((at, mark) for at, mark in candidates if is_header(_names(split_line(lines[at], mark)))), None
    )
    if found is None:
        raise InputError(f"no header row was found. Add one that names the columns: {wanted}.")
    start, delimiter = found
    header = _names(split_line(lines[start], delimiter))
    rows = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = split_line(line, delimiter)
        if not any(cells) or _REMARK.match(cells[0]) or (cells[0][:1].isalpha() and _names(cells) == header):
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"line {number} has more cells than the header. Quote any value that contains {delimiter!r}."
            )
        rows.append((number, cells + [""] * (len(header) - len(cells))))
    if not rows:
        raise InputError("there are no rows below the header.")
    return Table(header, rows, delimiter)
