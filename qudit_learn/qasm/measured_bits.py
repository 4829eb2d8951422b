"""Expressions on measured bits, which become Qiskit's classical expressions."""

from typing import Any

from qiskit import ClassicalRegister
from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr, types

from .problems import unsupported

_BUILDERS = {
    "==": expr.equal, "!=": expr.not_equal, "<": expr.less, "<=": expr.less_equal, ">": expr.greater,
    ">=": expr.greater_equal, "&": expr.bit_and, "|": expr.bit_or, "^": expr.bit_xor,
}  # fmt: skip
_FIX = "Compare the bits with whole numbers from 0 up."


def is_measured(value: Any) -> bool:
    return isinstance(value, expr.Expr)


def width_of(value: Any) -> int:
    if is_measured(value):
        return getattr(value.type, "width", 1)
    if not isinstance(value, int) or value < 0:
        raise unsupported("combining measured bits with a negative or fractional number", _FIX)
    return max(1, value.bit_length())


def as_bool(value: Any) -> Any:
    if not is_measured(value):
        return expr.lift(bool(value))
    return value if value.type == types.Bool() else expr.not_equal(value, 0)


def as_uint(value: Any, width: int) -> Any:
    if not is_measured(value):
        return expr.lift(int(value) % 2**width, types.Uint(width))
    return value if value.type == types.Uint(width) else expr.cast(value, types.Uint(width))


def bit_of(value: Any, position: int) -> Any:
    """Aer cannot index an expression, but it can mask one."""
    if isinstance(value, expr.Value):
        return expr.lift(bool(value.value >> position & 1))
    if isinstance(value, expr.Var) and isinstance(value.var, ClassicalRegister):
        return expr.lift(value.var[position])
    width = width_of(value)
    return as_bool(expr.bit_and(as_uint(value, width), as_uint(1 << position, width)))


def negated(value: Any, symbol: str) -> Any:
    if symbol == "-":
        raise unsupported("the negative of measured bits", _FIX)
    return (
        expr.bit_not(value)
        if symbol == "~" and value.type != types.Bool()
        else expr.logic_not(as_bool(value))
    )


def combined(symbol: str, left: Any, right: Any) -> Any:
    if symbol in ("&&", "||"):
        return (expr.logic_and if symbol == "&&" else expr.logic_or)(as_bool(left), as_bool(right))
    if symbol not in _BUILDERS:
        raise unsupported(f"{symbol} on measured bits", _FIX)
    if symbol in ("==", "!=") and not is_measured(left):
        left, right = right, left
    widths = width_of(left), width_of(right)
    single = (
        all(side.type == types.Bool() for side in (left, right) if is_measured(side)) and max(widths) == 1
    )
    if single and symbol in ("==", "!=") and not is_measured(right):
        return left if bool(right) == (symbol == "==") else expr.logic_not(left)
    if single and symbol in ("==", "!=", "&", "|", "^"):
        return _BUILDERS[symbol](as_bool(left), as_bool(right))
    width = max(widths)
    return _BUILDERS[symbol](as_uint(left, width), as_uint(right, width))


def as_condition(value: Any) -> Any:
    """In Qiskit's plain form where there is one, because every backend runs that."""
    node = as_bool(value)
    if isinstance(node, expr.Var):
        return node.var, True
    if (
        isinstance(node, expr.Unary)
        and isinstance(node.operand, expr.Var)
        and node.operand.type == types.Bool()
    ):
        return node.operand.var, False
    if isinstance(node, expr.Binary) and node.op == expr.Binary.Op.EQUAL:  # noqa: SIM102
        if isinstance(node.left, expr.Var) and isinstance(node.right, expr.Value):
            return node.left.var, node.right.value
    return node


def bits_in(value: Any) -> list[Clbit]:
    sources = [node.var for node in expr.iter_vars(value)]
    return [
        bit for source in sources for bit in (source if isinstance(source, ClassicalRegister) else [source])
    ]
