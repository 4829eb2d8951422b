"""What a file says beside its data, in keys, title rows and columns of one value. It is used, refused, or a mere label."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from ..errors import InputError
from .quoting import shown

Entry = tuple[str, str, Any]  # where it stands, for a message; its plain name; its value

_BIT_ORDER = "Remove it, and say which end is bit 0 with bit_order (--bit-order)."
_SUBTRACT = "Subtract them from the counts if that is not done, and remove it."
_FIXES = {
    r"(bit|qubit|byte)s?order|endian|^(order|ordering|msb|lsb)|reverse": _BIT_ORDER,
    r"circular|handed|chirality": "Remove it, and give the sign of R with right_circular (--right-circular).",
    r"accidental|background|dark(count|rate|$)": _SUBTRACT,
}
_SUSPECT_NAMES = re.compile(
    r"convention|conjugat|partner|invert|flip|swap|correct|mitigat|normali[sz]|readout|weight"
)
_SUSPECT_WORDS = re.compile(
    r"(?i)(?!\d{4}-\d\d-\d\d)[\W\d].*|reversed?|(big|little)([ _-]?endian)?|[ml]sb([ _-]?first)?"
)
_LABELS = re.compile(
    r"(job|run|sample|session|task|experiment|qobj)?(id|no|number|name|index)?|(n|num|total)?shots|total|seed\w*|"
    r"\w*version|date\w*|(start|end|run|elapsed|execution|qpu)?time(stamp|taken)?|"
    r"created|year|notes?|comments?|remarks?|description|title|tags|status|"
    r"success|backend\w*|device|operator|authors?|source|state|target|(physical|measured)?qubits|layout|"
    r"wavelength\w*|temperature\w*|(pump)?power\w*|metadata|header"
)
# Among free text, only these names are sure to mean what they do here.
_CONVENTIONS = re.compile(r"(bit|qubit)order|endian(ness)?|rightcircular|accidentals?|background|darkcounts?")
_TITLE = re.compile(r"\W*(\w[\w -]{0,40}?)[\"' ]*[:=,;\t|][\s\"',;]*([^\s\"',;|]+)")


def plain_name(name: str) -> str:
    return re.sub(r"[\s_#-]", "", name).lower()


def is_convention(name: str) -> bool:
    return bool(_CONVENTIONS.fullmatch(name))


def _fix_for(name: str) -> str | None:
    return next((fix for pattern, fix in _FIXES.items() if re.search(pattern, name)), None)


def is_label(name: str, text: str) -> bool:
    """For text under a name that is not known, such as a device's."""
    return not (_fix_for(name) or _SUSPECT_NAMES.search(name) or _SUSPECT_WORDS.fullmatch(text))


def in_titles(lines: Iterable[tuple[int, str]]) -> Iterator[Entry]:
    """A title or a remark is free text, so only the names of known conventions count."""
    for number, line in lines:
        if (found := _TITLE.match(line)) and is_convention(name := plain_name(found[1])):
            yield f"line {number}: {shown(found[1])}", name, found[2]


def in_keys(content: dict[str, Any], *, free: bool = False) -> Iterator[Entry]:
    """All but the labels. Where keys are `free`, as under "metadata", only the names of known conventions count."""
    for key, value in content.items():
        name = plain_name(key)
        if name in ("metadata", "header") and isinstance(value, dict) and not free:
            yield from in_keys(value, free=True)
        elif value is not None and (is_convention(name) if free else not _is_label_key(name, value)):
            yield f"the key {shown(key)}", name, value


def _is_label_key(name: str, value: Any) -> bool:
    if _LABELS.fullmatch(name):
        return not ("time" in name and isinstance(value, list))  # those may be exposures
    return isinstance(value, str) and is_label(name, value)


def stated(entries: Iterable[Entry], options: tuple[str, ...]) -> dict[str, Any]:
    """The values that the file gives these options. Any other entry is refused."""
    found: dict[str, Any] = {}
    by_name = {plain_name(option): option for option in options}
    for where, name, value in entries:
        if option := by_name.get(name):
            value = value.strip().lower() if isinstance(value, str) else value
            if found.setdefault(option, value) != value:
                raise InputError(
                    f"{where} gives {option} a second, different value. Keep only the right one."
                )
        elif _fix_for(name) != _SUBTRACT or value not in (0, "0", "none"):
            fix = (
                _fix_for(name)
                or 'Apply it to the counts and remove it, or move a mere note under "metadata".'
            )
            raise InputError(f"{where} is not used here, and could change the result. {fix}")
    return found


def check_agrees(entries: Iterable[Entry], **given: Any) -> None:
    """For a reader whose options are settled before the file is opened."""
    for option, value in stated(entries, tuple(given)).items():
        if value not in (given[option], str(given[option])):
            raise InputError(
                f"it says that {option} is {shown(value)}, but is being read with {option}={given[option]!r}. "
                f"Give the right {option} ({flag_of(option)}), and correct the file if it is wrong."
            )


def flag_of(option: str) -> str:
    return f"-{option}" if len(option) == 1 else f"--{option.replace('_', '-')}"
