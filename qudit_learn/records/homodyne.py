"""Outcomes of the Bell measurement on bosonic modes."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._limits import MAX_DATA_FILE_BYTES, MAX_EXACT_AMPLITUDES, check_array, check_positive
from ..errors import InputError
from .columns import COUNT_NAMES, unexplained
from .files import PathLike, check_file, write_text
from .table import Table, file_text, naming_file, read_table, survey
from .wording import shown

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_WEIGHTS = (*COUNT_NAMES, "weight", "weights", "probability")
_WANTED = "a,b or a0,a1,b0,b1"
_SHORTEST_PAIR = len("0,0\n")


def check_hbar(hbar: Any) -> float:
    return check_positive("hbar", hbar, "The usual conventions are 0.5, 1 and 2.")


def _quadratures(name: str, values: Any) -> np.ndarray:
    array = check_array(name, values)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not array.size or array.imag.any():
        raise InputError(f"{name} must be a real array of shape (shots, modes), with at least one shot.")
    real = array.real.copy()
    real.flags.writeable = False
    return real


@dataclass(frozen=True, eq=False, repr=False)
class HomodyneRecord:
    """a = x₁ + x₂ and b = p₁ − p₂ for each shot and mode, where ρ is system 1 and ρ* is system 2.

    Attributes:
        a, b: Real arrays of shape (shots, n).
        hbar: The units, by [x, p] = iħ. The outputs of a balanced beam splitter are a/√2 and b/√2: pass those
            as they are, with half of your ħ.

    Raises:
        InputError: `a` and `b` differ in shape, or are not real and finite.
    """

    a: np.ndarray
    b: np.ndarray
    hbar: float = 1.0

    def __post_init__(self) -> None:
        a, b = _quadratures("a", self.a), _quadratures("b", self.b)
        if a.shape != b.shape:
            raise InputError(f"a and b must have the same shape, not {a.shape} and {b.shape}.")
        self.__dict__.update(a=a, b=b, hbar=check_hbar(self.hbar))

    @classmethod
    def from_csv(cls, path: PathLike, *, hbar: float = 1.0) -> "HomodyneRecord":
        """Read one row for each shot, with the columns `a,b`, or `a0,a1,…,b0,b1,…` for several modes.

        Raises:
            InputError: the file is malformed or ambiguous. The message gives the line.
        """
        file = check_file(path, MAX_DATA_FILE_BYTES)
        with naming_file(path):
            if file.stat().st_size > _SHORTEST_PAIR * MAX_EXACT_AMPLITUDES:
                _check_size(*survey(file, [_is_header]))
        with file_text(path) as text:
            a, b = _columns(read_table(text, [_is_header], _WANTED))
        return cls(a, b, hbar)

    def to_csv(self, path: PathLike) -> None:
        """Write the file that `from_csv` reads. It does not hold ħ."""
        names = ["a", "b"] if self.n == 1 else [f"{name}{k}" for name in "ab" for k in range(self.n)]
        row = ",".join(["%r"] * len(names)) + "\n"
        values = tuple(np.hstack([self.a, self.b]).ravel().tolist())
        write_text(path, ",".join(names) + "\n" + row * self.shots % values)

    @property
    def n(self) -> int:
        """The number of modes."""
        return self.a.shape[1]

    @property
    def shots(self) -> int:
        return len(self.a)

    def __repr__(self) -> str:
        return f"HomodyneRecord(n={self.n}, shots={self.shots}, hbar={self.hbar:g})"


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
