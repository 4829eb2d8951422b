"""Tables of homodyne outcomes, with one row for each shot."""

import math
import re

import numpy as np

from .._limits import MAX_DATA_FILE_BYTES, MAX_EXACT_AMPLITUDES
from ..errors import InputError
from .columns import COUNT_NAMES, unexplained
from .quoting import shown
from .tables import Table, file_text, naming_file, read_table, survey
from .text import PathLike, check_file

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_WEIGHTS = (*COUNT_NAMES, "weight", "weights", "probability")
_WANTED = "a,b or a0,a1,b0,b1"
_SHORTEST_PAIR = len("0,0\n")


def read_quadratures(path: PathLike) -> list[np.ndarray]:
    """a and b, each of shape (shots, modes)."""
    file = check_file(path, MAX_DATA_FILE_BYTES)
    with naming_file(path):
        if file.stat().st_size > _SHORTEST_PAIR * MAX_EXACT_AMPLITUDES:
            _check_size(*survey(file, [_is_header]))
    with file_text(path) as text:
        return _columns(read_table(text, [_is_header], _WANTED))


def _is_header(names: list[str]) -> bool:
    return any({"a" + k, "b" + k} <= set(names) for k in ("", "0", "1"))


def _check_size(header: list[str], shots: int) -> None:
    if not header:
        raise InputError(f"no header row was found. Add one that names the columns: {_WANTED}.")
    values = shots * sum(bool(re.fullmatch(r"a\d*", name)) for name in header)
    if values > MAX_EXACT_AMPLITUDES:
        raise InputError(
            f"shots × modes is {values:,}, past the limit of {MAX_EXACT_AMPLITUDES:,}. Split it into parts."
        )


def _columns(table: Table) -> list[np.ndarray]:
    if weights := [name for name in table.header if name in _WEIGHTS]:
        raise InputError(f"the column {weights[0]!r} suggests binned data. Give one row for each shot.")
    a, b = (
        sorted(
            (name[1:] for name in table.header if re.fullmatch(letter + r"\d*", name)),
            key=lambda k: (len(k), k),
        )
        for letter in "ab"
    )
    if a != b:
        raise InputError("every mode needs both an a column and a b column. Check the header.")
    if "" in a and len(a) > 1:
        raise InputError("the header has a and b beside numbered columns. Number every mode, or remove some.")
    if others := unexplained(table, [letter + mode for letter in "ab" for mode in a]):
        raise InputError(
            f"the column {shown(others[0])} is unknown, and might hold weights or settings. "
            "Give one row for each shot, and remove that column."
        )
    cells = [table.column(letter + mode) for letter in "ab" for mode in a]
    marked = {
        mark: next((line for column in cells for line, text in column if mark in text), 0) for mark in ".,"
    }
    if all(marked.values()):
        raise InputError(
            f"line {marked['.']} has a point in a number, and line {marked[',']} a comma. Use one decimal mark, "
            "and no thousands separators."
        )
    return np.hsplit(np.array([[_number(*cell) for cell in column] for column in cells]).T, 2)


def _number(line: int, text: str) -> float:
    text = text.replace("−", "-")
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        raise InputError(f"line {line} has {shown(text)} where a number belongs. Correct or remove that row.")
    return value
