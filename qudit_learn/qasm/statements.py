"""Running the statements of an OpenQASM 3 syntax tree, to build its circuit."""

import math
from collections import ChainMap
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from .._limits import MAX_NESTING, MAX_QUBITS
from ..errors import InputError
from .circuit_builder import CircuitBuilder
from .control_flow import Flow, Jump
from .expressions import Evaluator
from .gate_calls import Gates
from .measured_bits import is_measured
from .problems import LocatedError, Notes, located, unsupported
from .unitary_pragma import unitary_of
from .values import CONSTANTS, Scope, Variable, Wires

_MAX_STEPS = 200_000  # statements that the dry run goes through, beyond the file's own
_PULSES = (ast.CalibrationDefinition, ast.CalibrationStatement)


class Interpreter:
    def __init__(self, notes: Notes, measured_loops: set[int], *, whole_division: bool, dry: bool) -> None:
        self._notes = notes
        self._output = CircuitBuilder(dry)
        self._top: Scope = ChainMap({}, {name: Variable(value) for name, value in CONSTANTS.items()})
        self._evaluator = Evaluator(self._output, notes, self._call, whole_division)
        self._gates = Gates(self._output, self._evaluator, notes, self._top)
        self._flow = Flow(self._output, self._evaluator, self._run, measured_loops)
        self._calls: list[int] = []  # the depth of conditions at which each running subroutine began

    def build(self, tree: ast.Program) -> QuantumCircuit:
        with suppress(Jump):  # `end`
            self._run(tree.statements, self._top)
        return self._output.finished()

    def _run(self, statements: Sequence[Any], scope: Scope) -> None:
        if self._output.dry and (self._flow.loops or self._calls):
            self._output.effort += len(statements) or 1
            if self._output.effort > _MAX_STEPS:
                raise InputError(
                    f"the program expands past the limit of {_MAX_STEPS:,} statements in subroutines and in "
                    "loops whose passes differ. Shorten it, and check that each loop ends."
                )
        for node in statements:
            line = self._notes.line = node.span.start_line if node.span else self._notes.line
            try:
                self._statement(node, scope)
            except LocatedError:
                raise
            except InputError as error:
                raise located(line, error) from error
            except RecursionError:
                raise located(line, unsupported("nesting this deep", "Flatten the code.")) from None
            except (
                ArithmeticError,
                AttributeError,
                LookupError,
                QiskitError,
                TypeError,
                ValueError,
            ) as error:
                message = f"this statement cannot be worked out ({error}). Check its values and their types."
                raise located(line, message) from error

    def _statement(self, node: Any, scope: Scope) -> None:
        output, evaluator = self._output, self._evaluator
        match node:
            case ast.QuantumGate() if node.name.name in evaluator.subroutines:
                raise InputError(f"{node.name.name!r} is a subroutine. Pass its qubits inside the brackets.")
            case ast.QuantumGate() | ast.QuantumPhase():
                self._gates.call(node, scope)
            case ast.QuantumMeasurementStatement() if node.target:
                self._assign(node.target, "=", node.measure, scope)
            case ast.QuantumMeasurementStatement():
                evaluator.find(node.measure, scope)
            case ast.QuantumReset():
                output.reset(evaluator.qubits(node.qubits, scope).bits)
            case ast.QuantumBarrier():
                output.barrier(self._qubits(node.qubits, scope))
            case ast.DelayInstruction():
                output.delay(evaluator.value(node.duration, scope), self._qubits(node.qubits, scope))
            case ast.QuantumGateDefinition():
                self._gates.define(node)
            case ast.ClassicalAssignment():
                self._assign(node.lvalue, node.op.name, node.rvalue, scope)
            case ast.ExpressionStatement():
                evaluator.find(node.expression, scope)
            case ast.BranchingStatement():
                otherwise = (
                    (lambda: self._run(node.else_block, scope.new_child())) if node.else_block else None
                )
                self._flow.branch(evaluator.value(node.condition, scope), node.if_block, otherwise, scope)
            case ast.SwitchStatement():
                self._flow.switch(node, scope)
            case ast.ForInLoop():
                self._flow.for_loop(node, scope)
            case ast.WhileLoop():
                self._flow.while_loop(node, scope)
            case ast.BreakStatement() | ast.ContinueStatement():
                self._flow.jump("break" if isinstance(node, ast.BreakStatement) else "continue")
            case ast.ReturnStatement() | ast.EndStatement():
                self._leave(node, scope)
            case ast.Box() | ast.CompoundStatement():
                self._run(node.body if isinstance(node, ast.Box) else node.statements, scope.new_child())
            case ast.Pragma():
                self._pragma(node.command, scope)
            case _:
                self._declaration(node, scope)

    def _qubits(self, operands: Sequence[Any], scope: Scope) -> Sequence[Any]:
        if not operands:
            return self._output.circuit.qubits
        groups = [self._evaluator.qubits(operand, scope).bits for operand in operands]
        self._output.handle(sum(map(len, groups)))
        return groups[0] if len(groups) == 1 else [bit for group in groups for bit in group]

    def _pragma(self, command: str, scope: Scope) -> None:
        words = command.replace("(", " ").split()
        if words[:1] != ["braket"]:
            self._notes.add("pragma", "a pragma is ignored. If it changes the state, write it as gates.")
        elif words[1:2] == ["unitary"]:
            self._unitary(command, scope)
        elif words[1:2] not in (["result"], ["verbatim"]):
            raise unsupported(f"#pragma {' '.join(words[:2])}", "Give noise to the backend.")

    def _unitary(self, command: str, scope: Scope) -> None:
        gate, operands = unitary_of(command)
        qubits = list(self._qubits(operands, scope)) if operands else []
        if not len(qubits) == len(set(qubits)) == gate.num_qubits:
            raise InputError(
                f"the pragma's matrix acts on {gate.num_qubits} qubit(s). Name each of them once."
            )
        self._output.spend(4 ** (gate.num_qubits - 1))
        if not self._output.dry:
            self._output.apply([(gate, tuple(range(len(qubits))))], qubits[::-1])

    def _leave(self, node: Any, scope: Scope) -> None:
        kind = "return" if isinstance(node, ast.ReturnStatement) else "end"
        if self._output.depth > (self._calls[-1] if kind == "return" else 0):
            raise unsupported(f"{kind} under a condition on measured bits", "Put the rest under an else.")
        given = getattr(node, "expression", None)
        raise Jump(kind, self._evaluator.value(given, scope) if given else None)

    def _declaration(self, node: Any, scope: Scope) -> None:
        evaluator = self._evaluator
        match node:
            case ast.QubitDeclaration():
                size = evaluator.integer(node.size, scope, "a register's size") if node.size else None
                _bind(scope, node.qubit.name, Variable(self._output.declare(node.qubit.name, size, True)))
            case ast.IODeclaration() if node.io_identifier.name == "input":
                name = node.identifier.name
                raise unsupported(
                    f"the unbound input {name!r}", f"Give it a value, as in const float {name} = 0.5;"
                )
            case ast.ConstantDeclaration():
                value = evaluator.converter(node.type, scope)(evaluator.value(node.init_expression, scope))
                _bind(scope, node.identifier.name, self._variable(value, None))
            case ast.ClassicalDeclaration() | ast.IODeclaration():
                self._declare(node.identifier, node.type, getattr(node, "init_expression", None), scope)
            case ast.AliasStatement():
                if not isinstance(wires := evaluator.find(node.value, scope), Wires):
                    raise unsupported("an alias of anything but qubits or bits", "Declare a variable.")
                _bind(scope, node.target.name, Variable(wires))
            case ast.SubroutineDefinition():
                _bind(scope, node.name.name, Variable(None))
                evaluator.subroutines[node.name.name] = node
            case ast.ExternDeclaration():
                problem = unsupported(f"the extern function {node.name.name!r}", "Define it with def.")
                _bind(scope, node.name.name, Variable(problem))
            case _ if isinstance(node, _PULSES):
                raise unsupported("pulse-level code (cal, defcal)", "Define the gate with `gate` instead.")
            case _ if type(node).__name__ not in ("Include", "CalibrationGrammarDeclaration", "QuantumNop"):
                raise unsupported(f"a statement of the kind {type(node).__name__}", "Write it another way.")

    def _variable(self, value: Any, convert: Any) -> Variable:
        variable = Variable(value, convert, self._output.depth)
        if is_measured(value):
            self._output.watch(variable)
        _check_array(value)
        return variable

    def _declare(self, identifier: ast.Identifier, kind: Any, initial: Any, scope: Scope) -> None:
        evaluator, name = self._evaluator, identifier.name
        if isinstance(kind, ast.StretchType):
            problem = unsupported("a stretch", "Give it a fixed length, such as delay[200ns].")
            _bind(scope, name, Variable(problem))
        elif isinstance(kind, ast.BitType):
            size = evaluator.integer(kind.size, scope, "a register's size") if kind.size else None
            wires = self._output.declare(name, size, False)
            if isinstance(initial, ast.QuantumMeasurement):
                self._output.measure(evaluator.qubits(initial.qubit, scope), wires)
            elif initial and (
                is_measured(value := evaluator.value(initial, scope)) or value or self._output.depth
            ):
                self._output.store(wires, value)
            _bind(scope, name, Variable(wires))
        else:
            convert = evaluator.converter(kind, scope)
            value = convert(evaluator.value(initial, scope)) if initial else None
            if isinstance(kind, ast.ArrayType) and not initial:
                sizes = [evaluator.integer(size, scope, "an array's size") for size in kind.dimensions]
                if min(sizes) < 1 or math.prod(sizes) > MAX_QUBITS:
                    raise unsupported("an array of this size", f"Give it 1 to {MAX_QUBITS:,} entries.")
                self._output.handle(8 * math.prod(sizes))
                value = convert(_zeros(sizes))
            _bind(scope, name, self._variable(value, convert))

    def _assign(self, target: Any, symbol: str, source: Any, scope: Scope) -> None:
        evaluator = self._evaluator
        name = target.name if isinstance(target, ast.Identifier) else target.name.name
        if name not in scope:
            raise InputError(f"{name!r} is not declared. Declare it before this line.")
        variable = scope[name]
        wires = evaluator.find(target, scope) if isinstance(variable.value, Wires) else None
        if variable.convert is None and (wires is None or wires.quantum):
            raise InputError(f"{name!r} cannot be assigned to. Declare a variable or a bit for the result.")
        if wires and symbol == "=" and isinstance(source, ast.QuantumMeasurement):
            self._output.measure(evaluator.qubits(source.qubit, scope), wires)
            return
        value = evaluator.value(source, scope)
        if symbol != "=":
            value = evaluator.combine(symbol[:-1], evaluator.value(target, scope), value)
        if wires:
            self._output.store(wires, value)
            return
        if variable.depth != self._output.depth:
            raise unsupported(f"assigning to {name!r} under a condition on measured bits", "Make it a bit.")
        assert variable.convert
        if isinstance(target, ast.IndexedIdentifier):
            indices = [
                item for index in target.indices for item in (index if isinstance(index, list) else [index])
            ]
            self._assign_part(variable, indices, value, scope)
            return
        variable.value, variable.stale = variable.convert(value), False
        _check_array(variable.value)
        if is_measured(variable.value):
            self._output.watch(variable)

    def _assign_part(self, variable: Variable, indices: list[Any], value: Any, scope: Scope) -> None:
        holder, convert = variable.value, variable.convert
        assert convert
        for level, index in enumerate(indices, 1):
            size = len(holder) if isinstance(holder, list) else getattr(holder, "width", 64)
            at, last = self._evaluator.positions(index, scope, size), level == len(indices)
            if is_measured(value) or not isinstance(at, int):
                break
            if isinstance(holder, list) and not last:
                holder = holder[at]
            elif isinstance(holder, list):
                holder[at] = convert(value)
                return
            elif isinstance(holder, int) and len(indices) == 1:
                variable.value = convert(holder & ~(1 << at) | bool(value) << at)
                return
            else:
                break
        raise unsupported(
            "this assignment to a part of a variable", "Assign known values, one element at a time."
        )

    def _call(self, node: ast.FunctionCall, scope: Scope) -> Any:
        evaluator = self._evaluator
        definition = evaluator.subroutines[node.name.name]
        if len(node.arguments) != len(definition.arguments):
            raise InputError(
                f"{node.name.name!r} takes {len(definition.arguments)} argument(s). Give each one."
            )
        if len(self._calls) >= MAX_NESTING:
            raise InputError(f"subroutines nest deeper than the limit of {MAX_NESTING}. Inline some of them.")
        inner = self._top.new_child()
        for wanted, given in zip(definition.arguments, node.arguments, strict=True):
            _bind(inner, wanted.name.name, self._argument(wanted, given, scope))
        self._calls.append(self._output.depth)
        line, result = self._notes.line, None
        try:
            self._run(definition.body, inner)
        except Jump as jump:
            if jump.kind != "return":
                raise
            result = jump.value
        finally:
            self._calls.pop()
        self._notes.line = line
        if definition.return_type is None:
            return None
        return evaluator.converter(definition.return_type, self._top)(result)

    def _argument(self, wanted: Any, given: Any, scope: Scope) -> Variable:
        evaluator = self._evaluator
        if isinstance(wanted, ast.QuantumArgument):
            qubits = evaluator.qubits(given, scope)
            size = evaluator.integer(wanted.size, self._top, "a register's size") if wanted.size else 1
            if len(qubits.bits) != size:
                raise InputError(f"{wanted.name.name!r} takes {size} qubit(s), not {len(qubits.bits)}.")
            return Variable(Wires(qubits.bits, True, single=not wanted.size))
        convert, value = evaluator.converter(wanted.type, self._top), evaluator.value(given, scope)
        if not isinstance(wanted.type, ast.ArrayReferenceType):
            return self._variable(convert(value), convert)
        if wanted.access != ast.AccessControl.mutable:
            return Variable(value)
        if not isinstance(given, ast.Identifier):
            raise unsupported("a part of an array as a mutable argument", "Pass the whole array.")
        return scope[given.name]


def _bind(scope: Scope, name: str, variable: Variable) -> None:
    if name in scope.maps[0]:
        raise InputError(f"{name!r} is declared twice. Rename one.")
    scope[name] = variable


def _zeros(sizes: list[int]) -> Any:
    return [_zeros(sizes[1:]) for _ in range(sizes[0])] if sizes else 0


def _check_array(value: Any) -> None:
    for item in value if isinstance(value, list) else ():
        if is_measured(item):
            raise unsupported("an array of measured values", "Use a register of bits.")
        _check_array(item)
