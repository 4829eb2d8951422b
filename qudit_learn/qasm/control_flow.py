"""Branches and loops: unrolled where the file decides them, and kept where a measurement does."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from openqasm3 import ast

from .circuit_builder import CircuitBuilder
from .expressions import Evaluator
from .measured_bits import as_condition, is_measured
from .problems import unsupported
from .values import Scope, Variable, real, whole

Run = Callable[[Sequence[Any], Scope], None]

_CHANGES_COURSE = (
    ast.ClassicalAssignment, ast.BreakStatement, ast.ContinueStatement, ast.ReturnStatement, ast.EndStatement,
    ast.WhileLoop,
)  # fmt: skip


class Jump(Exception):
    """break, continue, return or end, where the file alone decides it."""

    def __init__(self, kind: str, value: Any = None) -> None:
        self.kind, self.value = kind, value


@dataclass
class _Loop:
    node: Any
    depth: int
    kept: bool  # as a loop of the circuit


def _nodes(node: Any) -> Iterator[ast.QASMNode]:
    if isinstance(node, list | tuple):
        for item in node:
            yield from _nodes(item)
    elif isinstance(node, ast.QASMNode):
        yield node
        yield from _nodes(list(vars(node).values()))


def _passes_are_alike(loop: ast.ForInLoop, subroutines: Container[str]) -> bool:
    """Whether each pass has as many operations as the first, so that a dry run can multiply."""
    deciding: list[Any] = []
    for node in _nodes(loop.block):
        if isinstance(node, _CHANGES_COURSE) or (
            isinstance(node, ast.FunctionCall) and node.name.name in subroutines
        ):
            return False
        if isinstance(node, ast.RangeDefinition | ast.QuantumGateModifier | ast.ClassicalDeclaration):
            deciding.append(node)
        deciding += [getattr(node, name, None) for name in ("condition", "set_declaration")]
        deciding += [node.target] if isinstance(node, ast.SwitchStatement) else []
    return not any(
        isinstance(node, ast.Identifier) and node.name == loop.identifier.name for node in _nodes(deciding)
    )


class Flow:
    def __init__(
        self, output: CircuitBuilder, evaluator: Evaluator, run: Run, measured_loops: set[int]
    ) -> None:
        """`measured_loops` are those that a measurement can leave. The dry run finds them."""
        self._output, self._evaluator, self._run = output, evaluator, run
        self._measured_loops = measured_loops
        self._alike: dict[int, bool] = {}
        self.loops: list[_Loop] = []

    def branch(
        self, condition: Any, then: Sequence[Any], otherwise: Callable[[], None] | None, scope: Scope
    ) -> None:
        if not is_measured(condition):
            if real(condition, "a condition"):
                self._run(then, scope.new_child())
            elif otherwise:
                otherwise()
            return
        with self._output.block(lambda: self._output.circuit.if_test(as_condition(condition))) as other:
            self._run(then, scope.new_child())
        if otherwise:
            with self._output.block(lambda: other):
                otherwise()

    def switch(self, node: ast.SwitchStatement, scope: Scope) -> None:
        target = self._evaluator.value(node.target, scope)

        def from_case(position: int) -> None:
            if position == len(node.cases):
                self._run(node.default.statements if node.default else [], scope.new_child())
                return
            labels, body = node.cases[position]
            tests = [self._evaluator.combine("==", target, self._evaluator.value(k, scope)) for k in labels]
            condition = tests[0]
            for test in tests[1:]:
                condition = self._evaluator.combine("|", condition, test)
            more = position + 1 < len(node.cases) or node.default
            self.branch(
                condition, body.statements, (lambda: from_case(position + 1)) if more else None, scope
            )

        from_case(0)

    def jump(self, kind: str) -> None:
        loop = self.loops[-1]
        if not loop.kept and loop.depth == self._output.depth:
            raise Jump(kind)
        if self._output.dry:
            self._measured_loops.add(id(loop.node))
        elif loop.kept:
            getattr(self._output.circuit, f"{kind}_loop")()
        else:
            raise unsupported(f"this {kind} after a measurement", "Use a while loop on the measured bit.")

    def _pass(self, node: Any, scope: Scope, kept: bool = False) -> bool:
        """Whether the loop goes on."""
        self.loops.append(_Loop(node, self._output.depth, kept))
        try:
            self._run(node.block, scope)
        except Jump as jump:
            if jump.kind not in ("break", "continue"):
                raise
            return jump.kind == "continue"
        finally:
            self.loops.pop()
        return True

    def while_loop(self, node: ast.WhileLoop, scope: Scope) -> None:
        while id(node) not in self._measured_loops:
            before = self._output.count
            if is_measured(condition := self._evaluator.value(node.while_condition, scope)):
                if self._output.count != before:
                    self._evaluator.pure_value(node.while_condition, scope)
                break
            if not real(condition, "a condition") or not self._pass(node, scope.new_child()):
                return
        self._output.overwrite()  # a later pass sees what the first one measured
        condition = self._evaluator.pure_value(node.while_condition, scope)
        if is_measured(condition) or real(condition, "a condition"):
            with self._output.block(lambda: self._output.circuit.while_loop(as_condition(condition))):
                self._pass(node, scope.new_child(), kept=True)

    def for_loop(self, node: ast.ForInLoop, scope: Scope) -> None:
        values, output = self._evaluator.sequence(node.set_declaration, scope), self._output
        convert, name = self._evaluator.converter(node.type, scope), node.identifier.name
        if id(node) in self._measured_loops and not output.dry:
            indices = values if isinstance(values, range) else [whole(k, "a loop's value") for k in values]
            output.overwrite()
            with output.block(lambda: output.circuit.for_loop(indices)) as parameter:
                self._pass(node, scope.new_child({name: Variable(parameter)}), kept=True)
            return
        if id(node) not in self._alike:
            self._alike[id(node)] = _passes_are_alike(node, self._evaluator.subroutines)
        for done, value in enumerate(values, 1):
            before, variable = output.count, Variable(convert(value), convert, output.depth)
            if is_measured(variable.value):
                output.watch(variable)
            if not self._pass(node, scope.new_child({name: variable})):
                return
            if output.dry and (self._alike[id(node)] or id(node) in self._measured_loops):
                output.spend(max(1, output.count - before) * (len(values) - done))
                return
