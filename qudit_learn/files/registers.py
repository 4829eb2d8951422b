"""Telling the Bell measurement's register from those that a preparation wrote."""

import re
from typing import Any

from .._feedback import notice
from ..errors import InputError
from .quoting import listed, shown

# The names that `bell_circuit` gives to its measurement's register, and to those of the two copies.
_OUTCOME = "outcome"
_COPIES = ("first_", "second_")


def are_own(names: list[Any]) -> bool:
    return names.count(_OUTCOME) == 1 and all(
        name == _OUTCOME or (isinstance(name, str) and name.startswith(_COPIES)) for name in names
    )


def outcome_register(names: list[Any]) -> Any:
    if len(names) == 1:
        return names[0]
    if not are_own(names):
        raise InputError(
            f"The result has the registers {listed(names) or 'none'}, and does not say which hold the Bell "
            "measurement. Give that register's bits or counts alone, such as result[0].data.NAME."
        )
    return _OUTCOME


def check_register(bits: Any, width: int) -> None:
    if bits != width:
        raise InputError(
            f"The measured register has {shown(bits)} bits, but d and n call for {width}. "
            "Check both, and pass only the Bell measurement's register."
        )


def starts_with_outcome(sizes: Any, width: int) -> bool:
    """Whether Qiskit's `creg_sizes` are those of `bell_circuit`, whose outcome is on the lowest clbits."""
    if not isinstance(sizes, list) or not all(isinstance(s, list | tuple) and len(s) == 2 for s in sizes):
        return False
    if not are_own([name for name, _ in sizes]) or sizes[0][0] != _OUTCOME:
        return False
    check_register(sizes[0][1], width)
    return True


def _own_shape(sizes: list[int]) -> bool:
    """Qiskit prints the last register first: one copy's registers, the same of the other, then the outcome."""
    half = len(sizes) // 2
    return half > 0 and sizes[:half] == sizes[half:-1] and sizes[-1] % 2 == 0


def without_preparations(keys: list[Any], width: int, n: int) -> list[Any]:
    """Drop the copies' registers from keys that have no names, where the spacing leaves no doubt."""
    text = "\n".join(key for key in keys if isinstance(key, str))
    if " " not in text:
        return keys
    patterns = set(text.replace("1", "0").split("\n"))
    shapes = {tuple(map(len, each.split())) if re.fullmatch("[0 ]+", each) else () for each in patterns}
    own = sorted(shape for shape in shapes if _own_shape(list(shape)))
    if not own:
        return keys
    sizes = own[0]
    total, last, even = sum(sizes), sizes[-1], len(set(sizes)) == 1
    if total == width and even and len(sizes) == n:  # a register for each qudit
        return keys
    if last != width:
        raise InputError(
            f"The outcomes are spaced like those of bell_circuit, with {last:,} bits in the last register, but "
            f"d and n call for {width}. Check both. If all {total:,} bits are the outcome, remove the spaces."
        )
    if len(shapes) > 1 or not all(isinstance(key, str) and key.strip() for key in keys):
        raise InputError("The outcomes differ in their registers. Give the counts of one circuit.")
    if even:
        raise InputError(
            f"The outcomes have {len(sizes):,} registers of {width} bits, which may be mid-circuit measurements "
            f"or n = {n * len(sizes):,} qudits. Correct n, or give Qiskit's own result, which names them, or "
            "keep only the last group of each outcome."
        )
    notice(
        f"The last {width} bits of each outcome were read. The {len(sizes) - 1:,} registers before them are "
        "spaced like bell_circuit's mid-circuit measurements, and were left out."
    )
    return [key.split()[-1] for key in keys]
