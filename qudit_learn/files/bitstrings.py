"""Outcomes as people write them → rows of bits, and those → qudit levels."""

import re
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._limits import qubits_per_qudit
from ..errors import InputError
from .quoting import shown


def plain_levels(bits: np.ndarray, d: int) -> np.ndarray:
    """a and b, with the axes (2, row, qudit), where each qudit has m bits of a and then m bits of b."""
    m = qubits_per_qudit(d)
    return (bits.reshape(len(bits), -1, 2, m) @ (1 << np.arange(m))).transpose(2, 0, 1)


def reversed_levels(levels: np.ndarray, d: int) -> np.ndarray:
    """What `plain_levels` would have given for the same rows of bits, read backwards."""
    m, swapped = qubits_per_qudit(d), levels[::-1, :, ::-1]
    return sum(((swapped >> k & 1) << (m - 1 - k) for k in range(m)), np.zeros_like(swapped))


def bits_from_integers(outcomes: list[int], width: int) -> np.ndarray:
    """Rows of bits, clbit 0 first, for outcomes of any width."""
    size = (width + 7) // 8
    packed = np.frombuffer(b"".join(outcome.to_bytes(size, "little") for outcome in outcomes), dtype=np.uint8)
    return np.unpackbits(packed.reshape(-1, size), axis=1, count=width, bitorder="little").view(bool)


def parse_outcome(key: Any, width: int, low_bits: bool = False) -> int:
    """Read one key of a Qiskit counts mapping: binary, spaced binary, hexadecimal, or an int.

    With `low_bits`, any bits past the first `width` are known to belong to other registers.
    """
    if isinstance(key, str):
        text = re.sub(r"[\s_]", "", key).lower()
        if re.fullmatch("[01]+", text):
            if len(text) < width or (len(text) > width and not low_bits):
                raise _wrong_width(key, f"has {len(text):,}", width)
            return int(text[-width:], 2)
        if not re.fullmatch("0x[0-9a-f]+|0b[01]+", text):
            raise InputError(f"The outcome {shown(key)} is neither a bitstring nor hexadecimal like '0x1f'.")
        outcome = int(text, 0)
    else:
        whole = isinstance(key, Integral) or (isinstance(key, Real) and float(key).is_integer())
        if isinstance(key, bool) or not whole or key < 0:
            raise InputError(
                f"An outcome must be a bitstring, or a whole number of at least 0, not {shown(key)}."
            )
        outcome = int(key)
    if outcome.bit_length() > width and not low_bits:
        raise _wrong_width(key if isinstance(key, str) else outcome, f"needs {outcome.bit_length():,}", width)
    return outcome & ((1 << width) - 1)


def _wrong_width(key: Any, found: str, width: int) -> InputError:
    return InputError(
        f"The outcome {shown(key)} {found} bits, but d and n call for {width}. "
        "Check both, and pass only the Bell measurement's register."
    )


def check_bit_order(value: Any) -> bool:
    """Whether each bitstring is to be read backwards."""
    if not isinstance(value, str) or value not in ("qiskit", "reversed"):
        raise InputError(
            "bit_order must be 'qiskit', with bit 0 last, or 'reversed', with bit 0 first as Braket and Cirq "
            f"print it, not {shown(value)}."
        )
    return value == "reversed"
