"""A file of settings and their counts, as the arguments of `fit_state`."""

import json
import re
from collections import defaultdict
from typing import Any

from ..errors import InputError
from .columns import unexplained, whole_number
from .lab_counts import POLARISATIONS
from .quoting import listed, shown
from .tables import Table, file_text, read_table
from .text import PathLike

_SETTINGS = (
    "setting",
    "settings",
    "basis",
    "bases",
    "label",
    "labels",
    "projector",
    "projection",
    "measurement",
    "pauli",
    "effects",
)
_COUNTS = ("count", "counts", "coincidence", "coincidences")
_OUTCOMES = ("outcome", "bitstring", "bits")
_EXPOSURE = re.compile(
    r"(exposure|duration|efficiency|seconds|integration|(exposure|integration)?time|t)([(\[].*|[mnuµ]?s)?"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.])\d{3}")


def _only(header: list[str], names: tuple[str, ...]) -> str | None:
    if len(found := [name for name in header if name in names]) > 1:
        raise InputError(f"the columns {listed(found)} could hold the same thing. Keep only one.")
    return next(iter(found), None)


def _numbers(table: Table, names: list[str], what: str) -> list[list[float]]:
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
        if not re.match(r"\+?\d", cell):
            raise InputError(f"line {line}: the {what} must be a number, zero or more, not {shown(cell)}.")
        return whole_number(line, cell, what, table.delimiter)

    return [[number(*each) for each in column] for column in columns]


def _exposure_column(table: Table) -> str | None:
    """A time that is a date or a clock's reading is a mere label."""
    names = [
        name
        for name in table.header
        if _EXPOSURE.fullmatch(name)
        and any(cell and not re.search(r"\d[:/-]\d", cell) for _, cell in table.column(name))
    ]
    name = _only(table.header, tuple(names))
    if name and re.fullmatch(r"t(ime)?([(\[].*|[mnuµ]?s)?", name) and len(table.rows) > 2:
        (times,) = _numbers(table, [name], "time")
        if times == sorted(set(times)):
            raise InputError(
                f"the column {shown(name)} rises from row to row, so it may say when each was measured and not for how "
                "long. Name it 'exposure', or remove it."
            )
    return name


def _is_polarisation(labels: list[Any]) -> bool:
    return bool(re.match(f"\\s*[{POLARISATIONS}]", str(labels[0]).upper())) if labels else False


def _from_table(text: str) -> dict[str, Any]:
    def is_header(names: list[str]) -> bool:
        return bool(set(names) & set(_SETTINGS)) and any(
            name in _COUNTS or re.fullmatch("[01]+", name) for name in names
        )

    table = read_table(text, [is_header], "setting and counts, and for Pauli settings outcome")
    setting, count, outcome = (_only(table.header, names) for names in (_SETTINGS, _COUNTS, _OUTCOMES))
    assert setting is not None
    labels, wide = (
        [cell for _, cell in table.column(setting)],
        [name for name in table.header if re.fullmatch("[01]+", name)],
    )
    photons = _is_polarisation(labels)
    exposure = _exposure_column(table) if photons else None
    values = [count] if count and (photons or outcome) else wide
    if not values or (photons and not count):
        raise InputError(
            "Pauli settings need the columns outcome and counts, or a column for each outcome. Polarisation settings "
            "need one column of counts."
        )
    used = [setting, *values, *filter(None, [exposure, None if photons or values is wide else outcome])]
    for name in unexplained(table, used, counted=True):
        raise InputError(
            f"the column {shown(name)} is unknown, and could change the result. Remove it, or apply it to the counts."
        )
    columns = _numbers(table, values, "count")
    if photons:
        return {
            "effects": labels,
            "counts": columns[0],
            "exposure": exposure and _numbers(table, [exposure], "exposure")[0],
        }
    counts: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for name, column in zip(values, columns, strict=True):
        keys = [name] * len(labels) if values is wide else [cell for _, cell in table.column(str(outcome))]
        for label, key, value in zip(labels, keys, column, strict=True):
            bits = key.replace(" ", "")  # a spreadsheet drops leading zeros
            counts[label][bits.zfill(len(re.sub(r"[\s,]", "", label))) if bits.isdecimal() else key] += value
    return {"bases": list(counts), "counts": list(counts.values())}


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(
            f"the key {shown(next(key for key in keys if keys.count(key) > 1))} stands twice. Add its counts up."
        )
    return found


def _from_json(text: str) -> dict[str, Any]:
    try:
        content = json.loads(text, object_pairs_hook=_no_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}.") from None
    if (
        isinstance(content, list)
        and content
        and all(isinstance(row, dict) and row.keys() == content[0].keys() for row in content)
    ):
        content = {key: [row[key] for row in content] for key in content[0]}
    if not isinstance(content, dict) or not content:
        raise InputError(
            'expected {"XZ": {"00": 812, …}, …}, {"HV": 77, …}, or lists under "settings" and "counts".'
        )
    named = {key.lower(): value for key, value in content.items()}
    setting, count = _only(list(named), _SETTINGS), _only(list(named), _COUNTS)
    if count is None:
        named, setting, count = (
            {"settings": list(content), "counts": list(content.values())},
            "settings",
            "counts",
        )
    elif setting is None and isinstance(named[count], dict):
        named, setting = (
            named | {"settings": list(named[count]), count: list(named[count].values())},
            "settings",
        )
    if not isinstance(labels := named.pop(setting, None), list):
        raise InputError('it has no list of "settings". Give a label for each entry of "counts".')
    found = {"effects" if _is_polarisation(labels) else "bases": labels, "counts": named.pop(count)}
    for key, value in named.items():
        if key in ("exposure", "readout"):
            found[key] = value
        elif isinstance(value, list | dict):
            raise InputError(
                f"the key {shown(key)} is unknown, and could change the result. Remove it, or apply it to the counts."
            )
    return found


def read_settings(path: PathLike) -> dict[str, Any]:
    with file_text(path) as text:
        is_json = str(path).lower().endswith(".json") or re.match(r"\s*(\{|\[\s*\{)", text)
        return _from_json(text) if is_json else _from_table(text)
