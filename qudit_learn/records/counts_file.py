"""Counts that users gathered themselves, as JSON or CSV."""

import json
import re
from collections import Counter
from decimal import Decimal
from typing import Any

import numpy as np

from .._feedback import notice
from .._limits import MAX_DATA_FILE_BYTES, check_dimensions, check_integer, check_shots, qubits_per_qudit
from ..errors import InputError
from .bell import BellRecord, keep_encoded
from .decoder import parse_outcome
from .files import PathLike, read_text
from .table import Table, read_table

_OUTCOME_NAMES = ("bitstring", "bitstrings", "bits", "outcome")
_COUNT_NAMES = ("count", "counts", "shots", "frequency")


def read_counts(path: PathLike, d: int, n: int = 1) -> BellRecord:
    """Read Qiskit count JSON, or CSV with the columns `bitstring,count` or `a,b` and an optional `count`.

    Raises:
        InputError: the file is malformed or ambiguous. The message gives the line.
    """
    d, n = check_dimensions(d, n)
    text = read_text(path, MAX_DATA_FILE_BYTES)
    try:
        if text.lstrip().startswith(("{", "[")):
            return BellRecord.from_counts(_json_counts(text), d, n)
        levels = [["a"], ["b"]] if n == 1 else [[f"{name}{k}" for k in range(n)] for name in "ab"]
        table = read_table(
            text,
            lambda names: {*levels[0], *levels[1]} <= set(names) or (len(names) > 1 and _has_outcomes(names)),
            f"bitstring,count or {','.join(levels[0] + levels[1])},count",
        )
        if _has_outcomes(table.header) and levels[0][0] not in table.header:
            return BellRecord.from_counts(_bitstring_counts(table, 2 * n * qubits_per_qudit(d)), d, n)
        return _level_record(table, levels, d, n)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _has_outcomes(names: list[str]) -> bool:
    return any(name in names for name in _OUTCOME_NAMES) and any(name in names for name in _COUNT_NAMES)


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    repeated = [key for key, times in Counter(key for key, _ in pairs).items() if times > 1]
    if repeated:
        raise InputError(f"the key {repeated[0]!r} appears twice. Add its counts together.")
    return dict(pairs)


def _json_counts(text: str) -> dict[str, Any]:
    try:
        counts = json.loads(text, object_pairs_hook=_refuse_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON: {error.msg}.") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply, or holds an enormous number.") from None
    if isinstance(counts, list) and len(counts) == 1:
        counts = counts[0]
    if isinstance(counts, dict) and isinstance(counts.get("counts"), dict):
        counts = counts["counts"]
    if not isinstance(counts, dict):
        raise InputError('expected the counts of one circuit, such as {"0110": 12}.')
    return {
        key: int(n) if isinstance(n, str) and re.fullmatch(r"\d{1,18}", n) else n for key, n in counts.items()
    }


def _whole_number(line: int, cell: str, what: str, delimiter: str) -> int:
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
        if value == value.to_integral_value():
            return int(value)
    raise InputError(f"line {line}: the {what} must be a whole number, zero or more, not {cell[:40]!r}.")


def _weights(table: Table, known: list[str]) -> list[int]:
    names = [name for name in _COUNT_NAMES if name in table.header]
    if names:
        return [_whole_number(line, cell, "count", table.delimiter) for line, cell in table.column(names[0])]
    others = [name for name in table.header if name and name not in (*known, "shot", "index", "id")]
    if others:  # taking each row as one shot would silently drop a count column under another name
        raise InputError(
            f"the column {others[0]!r} is unknown. Name it 'count' if it holds counts, or remove it."
        )
    return [1] * len(table.rows)


def _bitstring_counts(table: Table, width: int) -> Counter[int]:
    name = next(name for name in _OUTCOME_NAMES if name in table.header)
    counts: Counter[int] = Counter()
    longest = 0
    cut = _cut_to_15_digits([cell for _, cell in table.column(name)])
    for (line, cell), weight in zip(table.column(name), _weights(table, [name]), strict=True):
        if re.fullmatch(r"\d([.,]\d+)?[eE]\+?\d+", cell) or (cut and len(cell) > 15):
            raise InputError(
                f"line {line}: a spreadsheet has rounded the bitstring to {cell!r}, and bits are lost. "
                "Export the counts again with that column as text."
            )
        cell = re.sub(r"^([01]+)[.,]0{1,2}$", r"\1", cell)
        longest = max(longest, width if cell.startswith(("0x", "0b")) else len(cell))
        # A key that still has a leading zero was not shortened, so its length must be right.
        restored = cell.zfill(width) if re.fullmatch("0|1[01]*", cell) else cell
        try:
            counts[parse_outcome(restored, width)] += weight
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    if longest < width:
        notice(
            f"No bitstring has all {width} bits. Leading zeros were restored: check that d and n are right."
        )
    return counts


def _cut_to_15_digits(cells: list[str]) -> bool:
    """Spreadsheets keep 15 digits of a number and turn the rest into zeros."""
    long = [cell for cell in cells if len(cell) > 15]
    return len(long) > 8 and all(cell[0] == "1" and not cell[15:].strip("0") for cell in long)


def _level_record(table: Table, levels: list[list[str]], d: int, n: int) -> BellRecord:
    top = 2 ** qubits_per_qudit(d) - 1

    def column(name: str) -> list[int]:
        return [
            check_integer(
                f"line {line}: for d = {d}, {name}", _whole_number(line, cell, name, table.delimiter), 0, top
            )
            for line, cell in table.column(name)
        ]

    weights = _weights(table, levels[0] + levels[1])
    if not any(weights):
        raise InputError("the counts hold no shots.")
    check_shots(sum(weights), n)
    a, b = (np.array([column(name) for name in names]).T for names in levels)
    return keep_encoded(d, a, b, np.array(weights))
