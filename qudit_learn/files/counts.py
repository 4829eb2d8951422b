"""Counts that users gathered themselves, as JSON or CSV."""

import re

import numpy as np

from .._feedback import notice
from .._limits import (
    MAX_SHOTS,
    check_integer,
    check_shots,
    qubits_per_qudit,
)
from ..errors import InputError
from .bitstrings import bits_from_integers, parse_outcome, plain_levels, reversed_levels
from .columns import COUNT_NAMES, row_weights, whole_number
from .counts_json import json_outcomes
from .metadata import check_agrees
from .qiskit_results import weighted_bits
from .quoting import shown
from .registers import without_preparations
from .tables import Table, file_text, read_table
from .text import PathLike

_OUTCOME_NAMES = ("bitstring", "bitstrings", "bits", "outcome", "outcomes", "memory")
_BARE_SHOT = re.compile(r"\s*([01]+|0x[0-9a-fA-F]+)[ \t]*(\n|$)")


WeightedLevels = tuple[np.ndarray, np.ndarray]  # a and b with the axes (2, row, qudit), and each row's shots


def read_levels(path: PathLike, d: int, n: int, backwards: bool = False) -> tuple[WeightedLevels, bool]:
    """Read counts, per-shot memory or a saved result in JSON, or CSV with the columns `bitstring` or `a,b`.

    It also says whether the levels came from bitstrings alone, which have an order.

    Raises:
        InputError: the file is malformed or ambiguous. The message gives the line.
    """
    with file_text(path) as text:
        if text.lstrip().startswith(("{", "[")):
            forms = json_outcomes(text, 2 * n * qubits_per_qudit(d), _options(d, n, backwards))
            return _agreed([_from_outcomes(form, d, n, backwards) for form in forms]), True
        if len(text) > MAX_SHOTS and text.count("\n") > MAX_SHOTS + 200:
            raise InputError(f"it has more rows than the limit of {MAX_SHOTS:,} shots. Use fewer shots.")
        # With no header, a space might part a from b, or an outcome from its count.
        if _BARE_SHOT.match(text) and not re.search(r"[^\s0-9a-fA-Fx]|\S[ \t]+\S", text):
            return _from_outcomes(text.split(), d, n, backwards), True
        return _from_table(text, d, n, backwards)


def _options(d: int, n: int, backwards: bool) -> dict[str, object]:
    """What the file must agree with, if it states them."""
    return {"d": d, "n": n, "bit_order": "reversed" if backwards else "qiskit"}


def _from_outcomes(outcomes: object, d: int, n: int, backwards: bool) -> WeightedLevels:
    bits, weights = weighted_bits(outcomes, 2 * n * qubits_per_qudit(d), n)
    return plain_levels(bits[:, ::-1] if backwards else bits, d), weights


def _agreed(forms: list[WeightedLevels]) -> WeightedLevels:
    def ordered(levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        rows = np.repeat(np.hstack(list(levels)), weights, axis=0)
        return rows[np.lexsort(rows.T)]

    if any(not np.array_equal(ordered(*other), ordered(*forms[0])) for other in forms[1:]):
        raise InputError("the counts and the memory disagree. Keep only the right one.")
    return forms[0]


def _from_table(text: str, d: int, n: int, backwards: bool) -> tuple[WeightedLevels, bool]:
    def has_bits(names: list[str]) -> bool:
        return any(name in names for name in _OUTCOME_NAMES)

    def is_whole(names: list[str]) -> bool:
        has_levels = any({"a" + k, "b" + k} <= set(names) for k in ("", "0"))
        return has_levels or (has_bits(names) and any(name in names for name in COUNT_NAMES))

    # A title may also hold the word "outcome", so the surest kind of header is looked for first.
    table = read_table(
        text,
        [is_whole, lambda names: has_bits(names) and len(list(filter(None, names))) <= 2, has_bits],
        f"bitstring,count or {'a,b' if n == 1 else 'a0,a1,…,b0,b1,…'},count",
    )
    check_agrees([*table.conventions, *table.constants("bitorder")], **_options(d, n, backwards))
    header = set(table.header)
    suffixes = [""] if n == 1 and "a" in header else range(n)
    levels = [f"{letter}{k}" for letter in "ab" for k in suffixes]
    bits = [name for name in _OUTCOME_NAMES if name in header][:1]
    if missing := [name for name in levels if name not in header]:
        if not bits:
            raise InputError(f"the header has no column {missing[0]!r}, which n = {n} calls for. Check n.")
        levels = []
    weights = row_weights(table, levels + bits, also=("bitorder",))
    if not any(weights):
        raise InputError("the counts hold no shots.")
    check_shots(sum(weights), n)
    readings = [_levels(table, levels, d)] if levels else []
    readings += [_bitstring_levels(table, name, d, n) for name in bits]
    if backwards:
        if not bits:
            raise InputError(
                "it holds the levels a and b, and no bitstrings to reverse. Leave bit_order out."
            )
        readings[-1] = reversed_levels(readings[-1], d)
    if len(readings) > 1 and not np.array_equal(readings[0], readings[1]):
        raise InputError(f"the column {bits[0]!r} and the levels a and b disagree. Keep only the right one.")
    return (readings[0], np.array(weights)), not levels


def _distinct(table: Table, name: str) -> tuple[dict[str, int], np.ndarray]:
    """Each distinct cell with its first line, and which of them each row has."""
    column = table.column(name)
    lines: dict[str, int] = {}
    for line, cell in column:
        lines.setdefault(cell, line)
    places = {cell: place for place, cell in enumerate(lines)}
    return lines, np.array([places[cell] for _, cell in column])


def _bitstring_levels(table: Table, name: str, d: int, n: int) -> np.ndarray:
    width = 2 * n * qubits_per_qudit(d)
    lines, rows = _distinct(table, name)
    cut = _cut_to_15_digits([cell for _, cell in table.column(name)])
    outcomes, longest = [], 0
    for line, cell in zip(lines.values(), without_preparations(list(lines), width, n), strict=True):
        if re.fullmatch(r"\d([.,]\d+)?[eE]\+?\d+", cell) or (cut and len(cell) > 15):
            raise InputError(
                f"line {line}: a spreadsheet has rounded the bitstring to {shown(cell)}, and bits are lost. "
                "Export the counts again with that column as text."
            )
        cell = re.sub(r"^([01]+)[.,]0{1,2}$", r"\1", cell)
        longest = max(longest, width if cell.startswith(("0x", "0b")) else len(cell))
        # A key that still has a leading zero was not shortened, so its length must be right.
        restored = cell.zfill(width) if re.fullmatch("0|1[01]*", cell) else cell
        try:
            outcomes.append(parse_outcome(restored, width))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    if longest < width:
        notice(
            f"No bitstring has all {width} bits. Leading zeros were restored: check that d and n are right."
        )
    return plain_levels(bits_from_integers(outcomes, width), d)[:, rows]


def _cut_to_15_digits(cells: list[str]) -> bool:
    """Spreadsheets keep 15 digits of a number and turn the rest into zeros."""
    long = [cell for cell in cells if len(cell) > 15]
    return len(long) > 8 and all(cell[0] == "1" and not cell[15:].strip("0") for cell in long)


def _levels(table: Table, names: list[str], d: int) -> np.ndarray:
    """a and b, in an array of shape (2, rows, n)."""
    top = 2 ** qubits_per_qudit(d) - 1

    def column(name: str) -> np.ndarray:
        lines, rows = _distinct(table, name)
        levels = [
            check_integer(
                f"line {line}: for d = {d}, {name}", whole_number(line, cell, name, table.delimiter), 0, top
            )
            for cell, line in lines.items()
        ]
        return np.array(levels)[rows]

    return np.array([column(name) for name in names]).reshape(2, len(names) // 2, -1).transpose(0, 2, 1)
