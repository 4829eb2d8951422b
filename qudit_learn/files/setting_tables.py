"""A file of settings and their counts, as the arguments of `fit_state`."""

import json
import re
from collections import defaultdict
from typing import Any

from ..errors import InputError
from .columns import only_column, real_numbers, unexplained
from .exposures import EXPOSURE, check_equal_times, read_exposures
from .lab_counts import POLARISATIONS
from .metadata import in_keys, is_convention, plain_name, stated
from .quoting import shown
from .tables import file_text, read_table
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
_OPTIONS = ("bit_order", "right_circular", "d", "n")


def _is_polarisation(labels: list[Any]) -> bool:
    """By most of them, as one may be mistyped."""
    return 2 * sum(bool(re.match(f"\\s*[{POLARISATIONS}]", str(each).upper())) for each in labels) > len(
        labels
    )


def _check_labels(column: list[tuple[int, str]]) -> None:
    letters = POLARISATIONS if _is_polarisation([cell for _, cell in column]) else "XYZI"
    for line, cell in column:
        if not re.fullmatch(rf"[{letters}][{letters}\s,]*", cell.upper()):
            raise InputError(
                f"line {line}: the setting {shown(cell)} is not made of the letters {', '.join(letters.rstrip('I'))}. "
                "Correct it, or remove the row if it holds units or totals."
            )


def _from_table(text: str) -> dict[str, Any]:
    def is_header(names: list[str]) -> bool:
        return bool(set(names) & set(_SETTINGS)) and any(
            name in _COUNTS or re.fullmatch("[01]+", name) for name in names
        )

    table = read_table(text, [is_header], "setting and counts, and for Pauli settings outcome")
    setting, count, outcome = (only_column(table.header, names) for names in (_SETTINGS, _COUNTS, _OUTCOMES))
    assert setting is not None
    labels, wide = (
        [cell for _, cell in table.column(setting)],
        [name for name in table.header if re.fullmatch("[01]+", name)],
    )
    photons = _is_polarisation(labels)
    _check_labels(table.column(setting))
    exposure, times = read_exposures(table) if photons else (None, None)
    conventions = ["bitorder", "rightcircular"]
    options = stated([*table.conventions, *table.constants(*conventions)], _OPTIONS)
    values = [count] if count and (photons or outcome) else wide
    if not values or (photons and not count):
        raise InputError(
            "Pauli settings need the columns outcome and counts, or a column for each outcome. Polarisation settings "
            "need one column of counts."
        )
    used = [
        setting,
        *values,
        *conventions,
        *filter(None, [exposure, None if photons or values is wide else outcome]),
    ]
    for name in unexplained(table, used, counted=True):
        raise InputError(
            f"the column {shown(name)} is unknown, and could change the result. Remove it, or apply it to the counts."
        )
    columns = real_numbers(table, values, "count")
    if photons:
        return {"effects": labels, "counts": columns[0], "exposure": times, **options}
    if values is not wide:
        check_equal_times(table, labels)
    counts: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for name, column in zip(values, columns, strict=True):
        keys = [name] * len(labels) if values is wide else [cell for _, cell in table.column(str(outcome))]
        for label, key, value in zip(labels, keys, column, strict=True):
            bits = key.replace(" ", "")  # a spreadsheet drops leading zeros
            counts[label][bits.zfill(len(re.sub(r"[\s,]", "", label))) if bits.isdecimal() else key] += value
    return {"bases": list(counts), "counts": list(counts.values()), **options}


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
    keys = _no_repeats([(plain_name(key), key) for key in content] if _has_counts(content) else [])
    setting, count = only_column(list(keys), _SETTINGS), only_column(list(keys), _COUNTS)
    labels: Any
    if count is None:  # every key is a setting, but for the options
        rest = {key: content.pop(key) for key in list(content) if _is_beside_settings(key)}
        labels, counts = list(content), list(content.values())
    else:
        rest = dict(content)
        labels, counts = setting and rest.pop(keys[setting]), rest.pop(keys[count])
        if setting is None and isinstance(counts, dict):
            labels, counts = list(counts), list(counts.values())
    if not isinstance(labels, list):
        raise InputError('it has no list of "settings". Give a label for each entry of "counts".')
    found = {"effects" if _is_polarisation(labels) else "bases": labels, "counts": _unquoted(counts)}
    for key, value in list(rest.items()):
        if plain_name(key) in ("exposure", "readout") and isinstance(value, list):
            found[plain_name(key)] = _unquoted(rest.pop(key))
        elif EXPOSURE.fullmatch(plain_name(key)) and not isinstance(value, list | dict):
            del rest[key]  # the same for every setting, and so part of the fitted rate
    return found | stated(in_keys(rest), _OPTIONS)


def _has_counts(content: dict[str, Any]) -> bool:
    return any(plain_name(key) in _COUNTS for key in content)


def _is_beside_settings(key: str) -> bool:
    """A mistyped setting must not be taken for a label, so only these are."""
    return is_convention(name := plain_name(key)) or name in ("exposure", "readout", "metadata")


def _unquoted(values: Any) -> Any:
    """A list of numbers, or of dictionaries of them. "1.234" could be over a thousand, and stays text."""

    def number(value: Any) -> Any:
        plain = isinstance(value, str) and re.fullmatch(
            r"\d{1,18}(\.(\d{1,2}|\d{4,18}))?([eE][+-]?\d{1,2})?", value
        )
        return float(value) if plain else value

    if not isinstance(values, list):
        return values
    return [
        {k: number(v) for k, v in each.items()} if isinstance(each, dict) else number(each) for each in values
    ]


def read_settings(path: PathLike) -> dict[str, Any]:
    with file_text(path) as text:
        is_json = str(path).lower().endswith(".json") or re.match(r"\s*(\{|\[\s*\{)", text)
        return _from_json(text) if is_json else _from_table(text)
