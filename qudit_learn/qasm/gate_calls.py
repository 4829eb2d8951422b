"""Defining and calling gates in OpenQASM 3."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Barrier

from ..circuits.flattening import check_depth, check_gate_count
from ..errors import InputError
from . import modifiers
from .circuit_builder import CircuitBuilder, delay_of
from .expressions import Evaluator
from .problems import LocatedError, Notes, located, unsupported
from .standard_gates import LIBRARY, StandardGate, Step
from .values import Scope, Variable, Wires, as_angle, real

_MOST_CONTROLS = 1000
_DISPUTED_PHASE = ("U", "u2", "u3")


@dataclass(frozen=True)
class _Defined:
    angles: int
    qubits: int
    node: ast.QuantumGateDefinition
    known: dict[str, "StandardGate | _Defined"]  # the gates it calls, as they stood when it was defined
    size: int
    depth: int
    disputed: bool


def _parts(node: Any) -> tuple[str, list[Any]]:
    return (
        ("gphase", [node.argument])
        if isinstance(node, ast.QuantumPhase)
        else (node.name.name, node.arguments)
    )


class Gates:
    def __init__(self, output: CircuitBuilder, evaluator: Evaluator, notes: Notes, top: Scope) -> None:
        self._output, self._evaluator, self._notes, self._top = output, evaluator, notes, top
        self._gates: dict[str, StandardGate | _Defined] = dict(LIBRARY)
        self._expanded: dict[tuple[int, tuple[Any, ...]], list[Step]] = {}

    def _find(self, name: str) -> StandardGate | _Defined:
        if name not in self._gates:
            raise InputError(f"the gate {name!r} is not defined. Define it before this line.")
        return self._gates[name]

    def define(self, node: ast.QuantumGateDefinition) -> None:
        names = [item.name for item in (*node.arguments, *node.qubits)]
        if isinstance(self._gates.get(node.name.name), _Defined) or len(set(names)) < len(names):
            raise InputError(
                f"the gate {node.name.name!r} or one of its arguments is defined twice. Rename one."
            )
        known: dict[str, StandardGate | _Defined] = {}
        size = self._survey(node.body, self._top.new_child({name: Variable(None) for name in names}), known)
        depth = 1 + max((getattr(gate, "depth", 0) for gate in known.values()), default=0)
        check_depth(depth)
        disputed = any(getattr(gate, "disputed", name in _DISPUTED_PHASE) for name, gate in known.items())
        self._gates[node.name.name] = _Defined(
            len(node.arguments), len(node.qubits), node, known, max(size, 1), depth, disputed
        )

    def _survey(self, body: list[Any], scope: Scope, known: dict[str, StandardGate | _Defined]) -> int:
        """Note the gates that `body` calls, and give its size as far as that is clear before a call."""
        size = 0
        for node in body:
            if isinstance(node, ast.ForInLoop):
                passes = 1
                with suppress(InputError):
                    passes = len(self._evaluator.sequence(node.set_declaration, scope))
                inner = scope.new_child({node.identifier.name: Variable(None)})
                size += passes * max(1, self._survey(node.block, inner, known))
            elif isinstance(node, ast.Box):
                size += self._survey(node.body, scope, known)
            elif isinstance(node, ast.QuantumGate | ast.QuantumPhase):
                with self._at(node):
                    gate = known[_parts(node)[0]] = self._find(_parts(node)[0])
                applied = []
                with suppress(InputError):
                    applied = self._modifiers(node, scope)
                size += self._size(gate, applied)
            elif not isinstance(node, ast.QuantumBarrier | ast.DelayInstruction):
                with self._at(node):
                    raise unsupported("this statement in a gate's definition", "Use a subroutine (def).")
        return size

    @contextmanager
    def _at(self, node: Any) -> Iterator[None]:
        outer = self._notes.line
        self._notes.line = node.span.start_line if node.span else outer
        try:
            yield
        except LocatedError:
            raise
        except InputError as error:
            raise located(self._notes.line, error) from error
        finally:
            self._notes.line = outer

    def _modifiers(self, node: Any, scope: Scope) -> list[tuple[str, Any]]:
        """Innermost first."""
        found: list[tuple[str, Any]] = []
        for modifier in reversed(node.modifiers):
            kind, given = modifier.modifier.name, modifier.argument
            if kind == "pow":
                found.append((kind, real(self._evaluator.value(given, scope), "a power")))
                continue
            count = self._evaluator.integer(given, scope, "a number of controls") if given else 1
            if not 1 <= count <= _MOST_CONTROLS:
                raise unsupported(f"a gate with {count} controls", f"Use 1 to {_MOST_CONTROLS:,}.")
            found.append((kind, count))
        return found

    @staticmethod
    def _size(gate: StandardGate | _Defined, applied: list[tuple[str, Any]]) -> int:
        """No more than the gates it expands to."""
        size, width = getattr(gate, "size", 1), gate.qubits
        for kind, amount in applied:
            if kind == "pow":
                size *= modifiers.repeats(amount, width) or 1
            elif kind != "inv":
                size, width = size * amount, width + amount
        return size

    def call(self, node: Any, scope: Scope) -> None:
        gate = self._find(_parts(node)[0])
        angles, applied, operands = self._arguments(node, gate, scope)
        sizes = {len(operand.bits) for operand in operands if not operand.single}
        if len(sizes) > 1:
            raise InputError(f"a gate is given registers of the sizes {sorted(sizes)}. Make them equal.")
        rounds = sizes.pop() if sizes else 1
        self._output.spend(rounds * self._size(gate, applied))
        if self._output.dry:
            return
        steps = self._steps(_parts(node)[0], gate, angles, applied)
        self._output.spend(rounds * max(0, len(steps) - self._size(gate, applied)))
        for k in range(rounds):
            self._output.apply(steps, _distinct([wires.bits[0 if wires.single else k] for wires in operands]))

    def _arguments(
        self, node: Any, gate: StandardGate | _Defined, scope: Scope
    ) -> tuple[tuple[Any, ...], list[tuple[str, Any]], list[Wires]]:
        name, given = _parts(node)
        if getattr(node, "duration", None):
            raise unsupported("a gate with a duration", "Remove the duration, or add a delay.")
        applied = self._modifiers(node, scope)
        operands = [self._evaluator.qubits(operand, scope) for operand in node.qubits]
        width = gate.qubits + sum(amount for kind, amount in applied if kind.endswith("ctrl"))
        if name == "gphase":  # it may name the qubits whose phase it is
            operands = operands[:width]
        if (len(given), len(operands)) != (gate.angles, width):
            raise InputError(
                f"{name!r} takes {gate.angles} angle(s) and {width} qubit(s), not {len(given)} and {len(operands)}."
            )
        for angle in given:
            if isinstance(angle, ast.BinaryExpression) and angle.op.name == "^":
                self._notes.add("xor", "^ is the exclusive or in OpenQASM 3. For a power, write **.")
        return tuple(as_angle(self._evaluator.value(angle, scope)) for angle in given), applied, operands

    def _steps(
        self,
        name: str,
        gate: StandardGate | _Defined,
        angles: tuple[Any, ...],
        applied: list[tuple[str, Any]],
    ) -> list[Step]:
        steps = gate.steps(angles) if isinstance(gate, StandardGate) else self._expand(gate, angles)
        if not applied:
            return steps
        width = gate.qubits
        if any(
            kind.endswith("ctrl") or (kind == "pow" and modifiers.repeats(k, width) is None)
            for kind, k in applied
        ):
            steps = [step for step in steps if step[0].name not in ("barrier", "delay")]
        for kind, amount in applied:
            if getattr(gate, "disputed", name in _DISPUTED_PHASE) and (kind.endswith("ctrl") or amount % 1):
                self._notes.add(
                    "phase",
                    "this modifier makes the global phase of U, u2 or u3 matter, on which tools differ. It is "
                    "read as in Qiskit and Braket, where U(θ, φ, λ) has the top left entry cos(θ/2).",
                )
            if kind == "inv":
                steps = modifiers.inverse(steps)
            elif kind == "pow":
                steps = modifiers.power(steps, amount, width, self._notes)
            else:
                steps, width = modifiers.controlled(steps, amount, kind == "negctrl"), width + amount
        return steps

    def _expand(self, gate: _Defined, angles: tuple[Any, ...]) -> list[Step]:
        if (key := (id(gate), angles)) in self._expanded:
            return self._expanded[key]
        # Arguments are bound by position.
        names = {item.name: Variable(angle) for item, angle in zip(gate.node.arguments, angles, strict=True)}
        names |= {item.name: Variable(Wires([k], True, True)) for k, item in enumerate(gate.node.qubits)}
        self._expanded[key] = self._body(gate.node.body, gate, self._top.new_child(names))
        return self._expanded[key]

    def _body(self, body: list[Any], outer: _Defined, scope: Scope) -> list[Step]:
        steps: list[Step] = []
        for node in body:
            with self._at(node):
                steps += self._in_body(node, outer, scope)
            check_gate_count(len(steps))
        return steps

    def _in_body(self, node: Any, outer: _Defined, scope: Scope) -> list[Step]:
        if isinstance(node, ast.Box):
            return self._body(node.body, outer, scope)
        if isinstance(node, ast.ForInLoop):
            steps: list[Step] = []
            convert = self._evaluator.converter(node.type, scope)
            for value in self._evaluator.sequence(node.set_declaration, scope):
                inner = scope.new_child({node.identifier.name: Variable(convert(value))})
                steps += self._body(node.block, outer, inner)
                check_gate_count(len(steps))
            return steps
        if isinstance(node, ast.QuantumBarrier | ast.DelayInstruction):
            on = _own([self._evaluator.qubits(item, scope) for item in node.qubits]) or list(
                range(outer.qubits)
            )
            if isinstance(node, ast.QuantumBarrier):
                return [(Barrier(len(on)), tuple(on))]
            return [(delay_of(self._evaluator.value(node.duration, scope)), (k,)) for k in on]
        name = _parts(node)[0]
        angles, applied, operands = self._arguments(node, outer.known[name], scope)
        on = _own(operands)
        steps = self._steps(name, outer.known[name], angles, applied)
        return [(gate, tuple(on[k] for k in inner)) for gate, inner in steps]


def _own(operands: list[Wires]) -> list[int]:
    if not all(wires.single and isinstance(wires.bits[0], int) for wires in operands):
        raise InputError("a gate's definition may act only on its own qubits. Pass the qubit as an argument.")
    return _distinct([wires.bits[0] for wires in operands])


def _distinct(qubits: list[Any]) -> list[Any]:
    if len(set(qubits)) < len(qubits):
        raise InputError("a gate is given the same qubit twice. Give each once.")
    return qubits
