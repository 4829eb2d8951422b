"""Working out the expressions of an OpenQASM 3 syntax tree."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from openqasm3 import ast
from qiskit.circuit import ParameterExpression

from .._limits import MAX_GATES
from ..circuits.flattening import check_gate_count
from ..errors import InputError
from . import measured_bits
from .circuit_builder import CircuitBuilder
from .measured_bits import is_measured
from .problems import Notes, unsupported
from .values import FUNCTIONS, MAX_INTEGER_BITS, Bits, Duration, Scope, Wires, calculate, real, whole

Call = Callable[[ast.FunctionCall, Scope], Any]


class Evaluator:
    def __init__(self, output: CircuitBuilder, notes: Notes, call: Call, whole_division: bool) -> None:
        self._output, self._notes, self._call = output, notes, call
        self._division_notes = notes if whole_division else None
        self.subroutines: dict[str, ast.SubroutineDefinition] = {}

    def value(self, node: Any, scope: Scope) -> Any:
        """As `find`, but with bits read as a classical expression."""
        found = self.find(node, scope)
        return self._output.read(found) if isinstance(found, Wires) else found

    def pure_value(self, node: Any, scope: Scope) -> Any:
        """For a place that a measurement may skip or repeat."""
        before = self._output.count
        value = self.value(node, scope)
        if self._output.count != before:
            raise unsupported(
                "a quantum subroutine inside this condition", "Assign its result to a bit first."
            )
        return value

    def integer(self, node: Any, scope: Scope, what: str) -> int:
        return whole(self.value(node, scope), what)

    def qubits(self, node: Any, scope: Scope) -> Wires:
        found = self.find(node, scope)
        if not (isinstance(found, Wires) and found.quantum):
            raise InputError("an operand is not a qubit. Check its declaration.")
        return found

    def find(self, node: Any, scope: Scope) -> Any:
        match node:
            case ast.Identifier():
                return self._named(node.name, scope)
            case ast.IndexedIdentifier():
                found = self._named(node.name.name, scope)
                for index in node.indices:
                    found = self._indexed(found, index, scope)
                return found
            case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BooleanLiteral():
                return node.value
            case ast.BinaryExpression():
                return self._binary(node, scope)
            case ast.UnaryExpression():
                return self._unary(node.op.name, self.value(node.expression, scope))
            case ast.IndexExpression():
                return self._indexed(self.find(node.collection, scope), node.index, scope)
            case ast.ImaginaryLiteral():
                return complex(0, node.value)
            case ast.BitstringLiteral():
                return Bits.of(node.value, node.width)
            case ast.DurationLiteral():
                return Duration(node.value, node.unit.name)
            case ast.ArrayLiteral() | ast.DiscreteSet():
                return [self.value(item, scope) for item in node.values]
            case ast.Cast():
                return self.converter(node.type, scope)(self.value(node.argument, scope))
            case ast.FunctionCall():
                return self._function(node, scope)
            case ast.Concatenation():
                joined = _joined(self.find(node.lhs, scope), self.find(node.rhs, scope))
                self._output.handle(8 * len(joined.bits))
                return joined
            case ast.SizeOf():
                array = self.find(node.target, scope)
                for _ in range(self.integer(node.index, scope, "a dimension") if node.index else 0):
                    array = array[0]
                return len(array.bits if isinstance(array, Wires) else array)
            case ast.QuantumMeasurement():
                qubits = self.qubits(node.qubit, scope)
                bits = self._output.declare("outcome", None if qubits.single else len(qubits.bits), False)
                self._output.measure(qubits, bits)
                return bits
            case ast.DurationOf():
                raise unsupported("durationof", "Give a fixed length, such as 200ns.")
        raise unsupported(f"an expression of the kind {type(node).__name__}", "Write it another way.")

    def _named(self, name: str, scope: Scope) -> Any:
        if name[0] == "$":
            return self._output.physical(int(name[1:]))
        if (variable := scope.get(name)) is None:
            raise InputError(f"{name!r} is not declared. Declare it before this line.")
        if variable.stale:
            raise unsupported(
                f"reading {name!r} after the bits it was set from may have changed", "Use a bit."
            )
        if variable.value is None:
            raise InputError(f"{name!r} has no value yet. Assign it one.")
        if isinstance(variable.value, InputError):
            raise variable.value
        return variable.value

    def _unary(self, symbol: str, value: Any) -> Any:
        if is_measured(value):
            return measured_bits.negated(value, symbol)
        if symbol == "-":
            return calculate("*", value, -1, None)
        if symbol == "!" or isinstance(value, bool):
            return not real(value, "a condition")
        return Bits.of(~value, value.width) if isinstance(value, Bits) else ~value

    def _binary(self, node: ast.BinaryExpression, scope: Scope) -> Any:
        symbol, left = node.op.name, self.value(node.lhs, scope)
        if symbol not in ("&&", "||"):
            return self.combine(symbol, left, self.value(node.rhs, scope))
        if is_measured(left):
            return measured_bits.combined(symbol, left, self.pure_value(node.rhs, scope))
        if bool(real(left, "a condition")) == (symbol == "||"):
            return bool(left)
        right = self.value(node.rhs, scope)
        return measured_bits.as_bool(right) if is_measured(right) else bool(real(right, "a condition"))

    def combine(self, symbol: str, left: Any, right: Any) -> Any:
        if is_measured(left) or is_measured(right):
            return measured_bits.combined(symbol, left, right)
        if symbol not in ("+", "-", "*", "/") and ParameterExpression in (
            *type(left).__mro__,
            *type(right).__mro__,
        ):
            raise unsupported(
                f"{symbol} on the variable of a loop that a measurement can end", "Write it out."
            )
        return calculate(symbol, left, right, self._division_notes)

    def _function(self, node: ast.FunctionCall, scope: Scope) -> Any:
        name = node.name.name
        if name in self.subroutines:
            return self._call(node, scope)
        if name not in FUNCTIONS:
            self._named(name, scope)
            raise InputError(f"{name!r} is not a function. Define it with def.")
        arguments = [self.value(argument, scope) for argument in node.arguments]
        if not all(isinstance(argument, int | float | complex) for argument in arguments):
            raise unsupported(
                f"{name} of a value that is not a known number", "Write an `if` for each outcome."
            )
        return FUNCTIONS[name](*arguments)

    def span(self, node: ast.RangeDefinition, scope: Scope, size: int | None = None) -> range:
        """Both ends are included. With a `size`, an end may be left out or counted from the back."""
        step = self.integer(node.step, scope, "a step") if node.step else 1
        if not step or (size is None and not (node.start and node.end)):
            raise InputError("a range needs both ends, and a step other than 0.")
        defaults = (0, (size or 0) - 1) if step > 0 else ((size or 0) - 1, 0)
        start, end = (
            default if bound is None else self.integer(bound, scope, "the end of a range")
            for bound, default in zip((node.start, node.end), defaults, strict=True)
        )
        if size is not None:
            start, end = (bound + size if bound < 0 else bound for bound in (start, end))
        return range(start, end + (1 if step > 0 else -1), step)

    def sequence(self, node: Any, scope: Scope) -> Sequence[Any]:
        """What a for loop runs over."""
        if isinstance(node, ast.RangeDefinition):
            span = self.span(node, scope)
            check_gate_count(len(span[: MAX_GATES + 1]))
            return span
        found = self.find(node, scope)
        if isinstance(found, Bits):
            return [bool(found >> k & 1) for k in range(found.width)]
        if isinstance(found, Wires) and not found.quantum:
            return [self._output.read(Wires([bit], False, single=True)) for bit in found.bits]
        if not isinstance(found, list):
            raise InputError(
                "a for loop runs over a range, a set, an array or bits. Check what follows `in`."
            )
        return list(found)

    def positions(self, index: Any, scope: Scope, size: int) -> int | Sequence[int]:
        if isinstance(index, ast.RangeDefinition):
            span = self.span(index, scope, size)
            return range(size)[
                span.start : span.stop if span.stop >= 0 else None if span.step < 0 else 0 : span.step
            ]
        items = index.values if isinstance(index, ast.DiscreteSet) else [index]
        chosen = [self.integer(item, scope, "an index") for item in items]
        for position in chosen:
            if not -size <= position < size:
                raise InputError(f"the index {position} is outside a size of {size}. Indices start at 0.")
        return [k % size for k in chosen] if isinstance(index, ast.DiscreteSet) else chosen[0] % size

    def _indexed(self, found: Any, indices: Any, scope: Scope) -> Any:
        if not isinstance(indices, list):
            indices = [indices]
        if isinstance(found, list):
            at = self.positions(indices[0], scope, len(found))
            picked = [found[k] for k in ([at] if isinstance(at, int) else at)]
            if indices[1:]:
                picked = [self._indexed(row, indices[1:], scope) for row in picked]
            return picked[0] if isinstance(at, int) else picked
        if indices[1:]:
            raise InputError("a register takes one index. For several wires, write them as {0, 2}.")
        if isinstance(found, Wires):
            at = self.positions(indices[0], scope, len(found.bits))
            if isinstance(at, int):
                return Wires([found.bits[at]], found.quantum, single=True)
            self._output.handle(len(at))
            return Wires([found.bits[k] for k in at], found.quantum)
        if isinstance(found, int):
            at = self.positions(indices[0], scope, getattr(found, "width", 64))
            if isinstance(at, int):
                return bool(found >> at & 1)
            return Bits.of(sum((found >> k & 1) << place for place, k in enumerate(at)), len(at))
        if is_measured(found):
            width = measured_bits.width_of(found)
            if isinstance(at := self.positions(indices[0], scope, width), int):
                return measured_bits.bit_of(found, at)
        raise unsupported("indexing this value", "Index a register, an array or an integer.")

    def converter(self, kind: Any, scope: Scope) -> Callable[[Any], Any]:
        """The function that gives a value the type `kind`."""
        if isinstance(kind, ast.ArrayType | ast.ArrayReferenceType):
            element = self.converter(kind.base_type, scope)

            def each(value: Any) -> Any:
                return [each(item) for item in value] if isinstance(value, list) else element(value)

            return each
        size = self.integer(kind.size, scope, "a width") if getattr(kind, "size", None) else None
        if size is not None and not 0 < size <= MAX_INTEGER_BITS:
            raise unsupported(f"a width of {size}", f"Use 1 to {MAX_INTEGER_BITS:,} bits.")
        return lambda value: self._converted(value, kind, size)

    def _converted(self, value: Any, kind: Any, size: int | None) -> Any:
        if isinstance(kind, ast.BoolType) or (isinstance(kind, ast.BitType) and size is None):
            return measured_bits.as_bool(value) if is_measured(value) else bool(real(value, "a condition"))
        if isinstance(kind, ast.IntType | ast.UintType | ast.BitType):
            return self._as_integer(value, isinstance(kind, ast.IntType), size)
        if isinstance(kind, ast.FloatType):
            return real(value, "a float")
        if isinstance(kind, ast.AngleType):
            turns = real(value, "an angle") / math.tau
            if not 0 <= turns < 1:
                self._notes.add(
                    "angle", "an angle variable is wrapped into [0, 2π). A float would keep its value."
                )
            return math.tau * (round(turns * 2**size) % 2**size / 2**size if size else turns % 1)
        if isinstance(kind, ast.DurationType) and not isinstance(value, Duration):
            raise InputError("a duration needs a unit, as in 200ns.")
        return value if isinstance(kind, ast.DurationType) else complex(value)

    def _as_integer(self, value: Any, signed: bool, size: int | None) -> Any:
        if is_measured(value):
            if signed and size is not None and size <= measured_bits.width_of(value):
                self._notes.add(
                    "signed", f"measured bits cast to int[{size}] are read without a sign, as uint."
                )
            return measured_bits.as_uint(value, min(size or MAX_INTEGER_BITS, measured_bits.width_of(value)))
        number = int(value) if isinstance(value, int) else int(real(value, "an integer"))
        if not signed:
            return Bits.of(number, size or 64)
        return (number + 2 ** (size - 1)) % 2**size - 2 ** (size - 1) if size else number


def _joined(left: Any, right: Any) -> Wires:
    if not (isinstance(left, Wires) and isinstance(right, Wires) and left.quantum == right.quantum):
        raise unsupported("++ on anything but two registers of one kind", "Index them one by one.")
    bits = [*left.bits, *right.bits]
    if len(set(bits)) < len(bits):
        raise InputError("++ joins registers that share a wire. Name each wire once.")
    return Wires(bits, left.quantum)
