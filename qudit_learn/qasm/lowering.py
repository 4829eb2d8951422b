"""Rewriting assignments to bits and nested conditions, which Aer and devices cannot run, in plain terms."""

from collections.abc import Iterator
from contextlib import nullcontext
from itertools import groupby
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Clbit, Qubit
from qiskit.circuit.classical import expr

from ..circuits.delays import steps
from .measured_bits import as_bool, as_condition, bit_of, bits_in
from .problems import SCRATCH


def _is_plain(step: Any) -> bool:
    return not step.is_control_flow() and step.name != "store"


def _needs_lowering(step: Any) -> bool:
    blocks = step.operation.blocks if step.is_control_flow() else ()
    return step.name == "store" or not all(_is_plain(inner) for block in blocks for inner in block.data)


def lowered(circuit: QuantumCircuit) -> QuantumCircuit:
    """`circuit` comes from Qiskit's builders, so its blocks hold the circuit's own wires."""
    if not any(map(_needs_lowering, circuit.data)):
        return circuit
    lowering = _Lowering(circuit)
    lowering.add(circuit, None)
    return lowering.out


def _both(guard: Any, condition: Any) -> Any:
    return condition if guard is None else expr.logic_and(guard, condition)


def _as_expression(condition: Any) -> Any:
    if not isinstance(condition, tuple):
        return condition
    source, value = condition
    if isinstance(source, Clbit):
        return expr.lift(source) if value else expr.logic_not(source)
    return expr.equal(source, value)


def _written(block: QuantumCircuit) -> Iterator[Clbit]:
    for step in steps(block):
        yield from (
            bits_in(step.operation.lvalue) if step.name == "store" else step.clbits * (step.name == "measure")
        )


class _Lowering:
    def __init__(self, circuit: QuantumCircuit) -> None:
        self.out = circuit.copy_empty_like()
        self._scratch: Qubit | None = None

    def _under(self, guard: Any) -> Any:
        return nullcontext() if guard is None else self.out.if_test(as_condition(guard))

    def add(self, block: QuantumCircuit, guard: Any) -> None:
        """`guard` is the condition for all of `block`, which writes none of the bits that it reads."""
        for plain, group in groupby(block.data, _is_plain):
            with self._under(guard if plain else None):
                for step in group:
                    if step.name in ("break_loop", "continue_loop"):
                        getattr(self.out, step.name)()  # the builder gives it the wires of its loop
                    elif plain:
                        self.out.append(step.operation, step.qubits, step.clbits)
                    else:
                        self._add_step(step, guard)

    def _add_step(self, step: Any, guard: Any) -> None:
        operation = step.operation
        if step.name == "store":
            self._store(operation, guard)
        elif step.name == "if_else":
            condition = _as_expression(operation.condition)
            if not set(bits_in(condition)).isdisjoint(
                bit for block in operation.blocks for bit in _written(block)
            ):
                condition = self._copy(condition)
            for block, taken in zip(operation.blocks, (condition, expr.logic_not(condition)), strict=False):
                self.add(block, _both(guard, taken))
        elif step.name == "while_loop":
            with self.out.while_loop(as_condition(_both(guard, _as_expression(operation.condition)))):
                self.add(operation.blocks[0], None)
        else:
            values, parameter, body = operation.params
            with self._under(guard), self.out.for_loop(values, parameter):
                self.add(body, None)

    def _store(self, store: Any, guard: Any) -> None:
        targets, value = bits_in(store.lvalue), store.rvalue
        if not isinstance(store.lvalue.var, ClassicalRegister):
            values = [value]
        else:
            values = [bit_of(value, k) for k in range(len(targets))]
        if targets[1:] and not set(targets).isdisjoint(bits_in(value)):
            values = [self._copy(each) for each in values]
        for target, each in zip(targets, values, strict=True):
            self._set(target, each, guard)

    def _copy(self, value: Any) -> Any:
        self.out.add_bits([bit := Clbit()])
        self._set(bit, value, None)
        return expr.lift(bit)

    def _set(self, target: Clbit, value: Any, guard: Any) -> None:
        """A measurement is the only way to write a bit, so the value passes through a spare qubit."""
        if self._scratch is None:
            self._scratch = Qubit()
            self.out.add_bits([self._scratch])
            self.out.metadata[SCRATCH] = True
        self.out.reset(self._scratch)
        if not isinstance(value, expr.Value) or value.value:
            with self._under(None if isinstance(value, expr.Value) else as_bool(value)):
                self.out.x(self._scratch)
        with self._under(guard):
            self.out.measure(self._scratch, target)
