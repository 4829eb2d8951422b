"""Delimited text as spreadsheets save it."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from .._limits import MAX_DATA_FILE_BYTES
from ..errors import InputError
from .metadata import Entry, in_titles, plain_name
from .quoting import shown
from .text import PathLike, read_text

HeaderTest = Callable[[list[str]], bool]

_DELIMITERS = ",;\t| "
_TITLE_ROWS = 200
_HEAD = 2**22  # characters in which the header must lie
# A comment or a code fence, but not a spreadsheet's error value such as #N/A, #DIV/0! or ####.
_REMARK = re.compile(r"```|#(?!#*$|[A-Z/0]+[!?]?$)")


@dataclass(frozen=True)
class Table:
    """`rows` pairs each line number with its cells, one for each name in `header`.

    `conventions` are those that its titles and remarks state.
    """

    header: list[str]
    rows: list[tuple[int, list[str]]]
    delimiter: str
    conventions: tuple[Entry, ...] = ()

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.header):
            positions.setdefault(name, []).append(position)
        return positions

    def column(self, name: str) -> list[tuple[int, str]]:
        position, *more = self._positions[name]
        if more:
            raise InputError(f"the header has two columns named {shown(name)}. Remove or rename one.")
        return [(line, cells[position]) for line, cells in self.rows]

    def constants(self, *names: str) -> Iterator[Entry]:
        """Those of these columns that it has, with each distinct value."""
        for name in (name for name in names if name in self.header):
            for cell in dict.fromkeys(cell for _, cell in self.column(name) if cell):
                yield f"the column {shown(name)}", name, cell


@contextmanager
def naming_file(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def file_text(path: PathLike) -> Iterator[str]:
    try:
        text = read_text(path, MAX_DATA_FILE_BYTES)
        with naming_file(path):
            yield text
    except MemoryError:
        raise InputError(f"{path} is too large for the memory available. Split it into parts.") from None


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    # Spreadsheet users protect leading zeros as ="0011" or '0011.
    return [cell.strip().removeprefix("=").strip("\"'").strip() for cell in cells]


def _names(cells: list[str]) -> list[str]:
    return list(map(plain_name, cells))


def _find_header(text: str, tests: Sequence[HeaderTest]) -> tuple[int, str, list[str]] | None:
    """The header's line, its delimiter and its names, by the first of the tests that any line passes."""
    lines = text[:_HEAD].split("\n", _TITLE_ROWS)[:_TITLE_ROWS]
    for is_header in tests:
        for start, line in enumerate(lines):
            for mark in _DELIMITERS:
                if is_header(names := _names(split_line(line, mark))):
                    return start, mark, names
    return None


def survey(path: Path, tests: Sequence[HeaderTest]) -> tuple[list[str], int]:
    """The header, if any, and the number of rows with a digit below it, without holding the file in memory."""
    marks = bytes.maketrans(b"123456789\r", b"000000000\n")
    rest = bytes(set(range(256)) - set(b"0123456789\r\n"))
    with path.open("rb") as stream:
        # Names and digits are ASCII, which every encoding holds as it is, but for zero bytes.
        head = stream.read(_HEAD).replace(b"\0", b"").decode("ascii", errors="ignore")
        head = re.sub(r"\r+\n?", "\n", head)
        if (found := _find_header(head, tests)) is None:
            return [], 0
        start, _, header = found
        rows = -sum(bool(re.search(r"\d", line)) for line in head.split("\n", start + 1)[: start + 1])
        stream.seek(0)
        last = b""
        while chunk := stream.read(_HEAD):
            kept = np.frombuffer(last + chunk.translate(marks, rest), dtype=np.uint8)
            rows += int(np.count_nonzero(kept[:-1] > kept[1:]))  # a digit, and then a line's end
            last = kept[-1:].tobytes()
    return header, rows + (last == b"0")


def read_table(text: str, tests: Sequence[HeaderTest], wanted: str) -> Table:
    """Find the header below any title rows, and the delimiter that goes with it."""
    if (found := _find_header(text, tests)) is None:
        raise InputError(f"no header row was found. Add one that names the columns: {wanted}.")
    start, delimiter, header = found
    lines = text.split("\n")
    rows, remarks = [], list(enumerate(lines[:start], 1))
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = split_line(line, delimiter)
        if not any(cells) or (cells[0][:1].isalpha() and _names(cells) == header):
            continue
        if _REMARK.match(cells[0]):
            remarks.append((number, line))
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"line {number} has more cells than the header. Quote any value that contains {delimiter!r}."
            )
        rows.append((number, cells + [""] * (len(header) - len(cells))))
    if not rows:
        raise InputError("there are no rows below the header.")
    return Table(header, rows, delimiter, tuple(in_titles(remarks)))
