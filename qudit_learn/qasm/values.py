"""Values that are known while the file is read: numbers, durations and wires, and arithmetic on them."""

import cmath
import math
import operator
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import ParameterExpression

from ..circuits.delays import SECONDS
from ..errors import InputError
from .problems import Notes, unsupported

MAX_INTEGER_BITS = 4096


@dataclass(frozen=True)
class Duration:
    length: float
    unit: str


@dataclass(frozen=True)
class Wires:
    bits: Sequence[Any]
    quantum: bool
    single: bool = False  # one wire, as against a register of one


class Bits(int):
    """An unsigned integer that knows its width."""

    width: int

    @classmethod
    def of(cls, value: int, width: int) -> "Bits":
        bits = cls(value % 2**width)
        bits.width = width
        return bits


@dataclass(eq=False)
class Variable:
    value: Any
    convert: Callable[[Any], Any] | None = None  # to its type; None if it cannot be assigned
    depth: int = 0  # how many conditions on measured bits enclose its declaration
    stale: bool = False  # it was set from bits that have been overwritten since


Scope = ChainMap[str, Variable]

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow,
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt,
    ">=": operator.ge, "&": operator.and_, "|": operator.or_, "^": operator.xor, "<<": operator.lshift,
    ">>": operator.rshift, "%": operator.mod,
}  # fmt: skip


def whole(value: Any, what: str) -> int:
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    real(value, what)
    raise InputError(f"{what} must be a whole number, not {value}.")


def real(value: Any, what: str) -> float:
    if isinstance(value, int | float):
        if not math.isfinite(value):
            raise InputError(f"{what} is NaN or infinite. Correct it.")
        return float(value)
    if isinstance(value, complex | Duration | list) or (isinstance(value, Wires) and value.quantum):
        raise InputError(f"{what} must be a real number.")
    raise unsupported(f"{what} that depends on a measurement", "Write an `if` for each outcome.")


def as_angle(value: Any) -> Any:
    """A loop that a measurement can end keeps its variable as a parameter."""
    return value if isinstance(value, ParameterExpression) else real(value, "an angle")


def _too_large() -> InputError:
    return InputError(f"an integer is past the limit of {MAX_INTEGER_BITS:,} bits. Use a smaller one.")


def calculate(symbol: str, left: Any, right: Any, notes: Notes | None) -> Any:
    """Without `notes`, integers divide as real numbers do, which is the rule of version 2."""
    if isinstance(left, Duration) or isinstance(right, Duration):
        return _with_durations(symbol, left, right)
    if isinstance(left, list) or isinstance(right, list):
        raise unsupported("arithmetic on a whole array", "Work on its elements.")
    if not (isinstance(left, int) and isinstance(right, int)):
        if symbol == "^":
            raise InputError("^ is the exclusive or of integers in OpenQASM 3. For a power, write **.")
        return math.fmod(left, right) if symbol == "%" else _OPERATORS[symbol](left, right)
    if symbol == "%" or (symbol == "/" and notes):
        quotient = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
        if notes and symbol == "/" and left % right:
            message = f"{left}/{right} divides integers, which gives {quotient} in OpenQASM 3."
            notes.add(
                "division", f"{message} For {left / right:g}, as in OpenQASM 2, write {left}.0/{right}."
            )
        if notes and symbol == "%" and left - quotient * right != left % right:
            notes.add("remainder", f"{left} % {right} is read as {left - quotient * right}, as in C.")
        return quotient if symbol == "/" else left - quotient * right
    growth = {"**": (abs(left).bit_length() - 1) * right, "<<": right}.get(symbol, 0)
    if growth > MAX_INTEGER_BITS:
        raise _too_large()
    result = _OPERATORS[symbol](left, right)
    if isinstance(result, int) and result.bit_length() > MAX_INTEGER_BITS:
        raise _too_large()
    if isinstance(left, Bits) and (symbol in ("<<", ">>") or (symbol in "&|^" and isinstance(right, Bits))):
        return Bits.of(result, left.width if symbol in ("<<", ">>") else max(left.width, right.width))  # type: ignore[attr-defined]
    return result


def _with_durations(symbol: str, left: Any, right: Any) -> Any:
    if not isinstance(left, Duration) and symbol == "*":
        left, right = right, left
    if isinstance(left, Duration) and not isinstance(right, Duration) and symbol in ("*", "/"):
        return Duration(_OPERATORS[symbol](left.length, real(right, "a factor")), left.unit)
    if not (isinstance(left, Duration) and isinstance(right, Duration)) or symbol in ("*", "**", "%"):
        raise InputError(f"{symbol} does not apply to these durations. Check the units.")
    if left.unit != right.unit and "dt" in (left.unit, right.unit):
        raise unsupported("mixing dt with seconds", "Give both durations in one unit.")
    scale = 1 if left.unit == right.unit else SECONDS[right.unit] / SECONDS[left.unit]
    result = _OPERATORS[symbol](left.length, right.length * scale)
    return Duration(result, left.unit) if symbol in ("+", "-") else result


def _rotated(bits: Bits, places: int) -> Bits:
    places %= bits.width
    return Bits.of(bits << places | bits >> (bits.width - places), bits.width)


def _real_or_complex(name: str) -> Callable[[Any], Any]:
    return lambda value: getattr(cmath if isinstance(value, complex) else math, name)(value)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": math.sin, "cos": math.cos, "tan": math.tan,
    "arcsin": math.asin, "arccos": math.acos, "arctan": math.atan,
    "asin": math.asin, "acos": math.acos, "atan": math.atan,
    "exp": _real_or_complex("exp"), "sqrt": _real_or_complex("sqrt"), "log": math.log, "ln": math.log,
    "ceiling": lambda value: float(math.ceil(value)), "floor": lambda value: float(math.floor(value)),
    "abs": abs, "real": lambda value: value.real, "imag": lambda value: value.imag,
    "mod": lambda left, right: calculate("%", left, right, None),
    "pow_": lambda left, right: calculate("**", left, right, None),
    "popcount": lambda bits: bits.bit_count(),
    "rotl": _rotated, "rotr": lambda bits, places: _rotated(bits, -places),
}  # fmt: skip
