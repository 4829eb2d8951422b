"""The exact state of a flattened circuit, averaged over mid-circuit outcomes.

Aer samples measurements, and Qiskit's own classes refuse them, so neither gives this average.
"""

import math
import operator
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CASE_DEFAULT
from qiskit.circuit.classical import expr, types

from .._limits import MAX_EXACT_AMPLITUDES
from ..errors import InputError
from .sources import significant_columns

_NEGLIGIBLE = 1e-15
_MAX_BRANCHES = 4096
_MAX_ITERATIONS = 10_000
_OPERATORS = {
    "BIT_AND": operator.and_, "BIT_OR": operator.or_, "BIT_XOR": operator.xor, "BIT_NOT": operator.invert,
    "LOGIC_AND": operator.and_, "LOGIC_OR": operator.or_, "LOGIC_NOT": operator.not_,
    "EQUAL": operator.eq, "NOT_EQUAL": operator.ne, "LESS": operator.lt, "LESS_EQUAL": operator.le,
    "GREATER": operator.gt, "GREATER_EQUAL": operator.ge, "SHIFT_LEFT": operator.lshift,
    "SHIFT_RIGHT": operator.rshift, "ADD": operator.add, "SUB": operator.sub, "MUL": operator.mul,
}  # fmt: skip


@dataclass(frozen=True)
class _Branch:
    """One value of the classical memory, and a factor of the unnormalised state that goes with it."""

    memory: dict[Any, int]
    factor: np.ndarray
    jump: str = ""


def reduced_factor(circuit: QuantumCircuit, size: int) -> np.ndarray:
    """A factor of the state of the first `size` qubits."""
    _check_size(2**circuit.num_qubits, 1)
    start = np.zeros((2**circuit.num_qubits, 1), dtype=complex)
    start[0] = np.exp(1j * float(circuit.global_phase))
    branches = _run(circuit, {qubit: k for k, qubit in enumerate(circuit.qubits)}, [_Branch({}, start)])
    whole = np.hstack([branch.factor for branch in branches])
    return _compress(whole.reshape(-1, 2**size, whole.shape[1]).transpose(1, 0, 2).reshape(2**size, -1))


def _check_size(amplitudes: int, branches: int) -> None:
    if amplitudes > MAX_EXACT_AMPLITUDES or branches > _MAX_BRANCHES:
        raise InputError(
            f"The exact state of this circuit is past the limit of 2^{int(math.log2(MAX_EXACT_AMPLITUDES))} "
            f"amplitudes and {_MAX_BRANCHES} mid-circuit outcomes. Sample it on the 'aer' backend instead."
        )


def _compress(factor: np.ndarray) -> np.ndarray:
    if factor.shape[1] == 1:
        return factor
    vectors, singular_values, _ = np.linalg.svd(factor, full_matrices=False)
    return significant_columns(vectors, singular_values**2)


def _apply(matrix: np.ndarray, qubits: list[int], factor: np.ndarray) -> np.ndarray:
    width = len(factor).bit_length() - 1
    axes, front = [width - 1 - qubit for qubit in reversed(qubits)], range(len(qubits))
    tensor = np.moveaxis(factor.reshape((2,) * width + (-1,)), axes, front)
    tensor = (matrix @ tensor.reshape(len(matrix), -1)).reshape(tensor.shape)
    return np.moveaxis(tensor, front, axes).reshape(factor.shape)


def _merge(branches: list[_Branch]) -> list[_Branch]:
    groups = defaultdict(list)
    for branch in branches:
        if np.vdot(branch.factor, branch.factor).real > _NEGLIGIBLE:
            groups[frozenset(item for item in branch.memory.items() if item[1]), branch.jump].append(branch)
    merged = [
        replace(group[0], factor=_compress(np.hstack([branch.factor for branch in group])))
        if group[1:]
        else group[0]
        for group in groups.values()
    ]
    _check_size(sum(branch.factor.size for branch in merged), len(merged))
    return merged


def _run(circuit: QuantumCircuit, wires: dict[Any, Any], branches: list[_Branch]) -> list[_Branch]:
    """`wires` maps this circuit's qubits to positions and, inside a block, its clbits to the outer ones."""
    for step in circuit.data:
        if step.name in ("barrier", "delay"):
            continue
        results = [
            result
            for branch in branches
            for result in ([branch] if branch.jump else _step(step, wires, branch))
        ]
        branches = results if step.is_standard_gate() else _merge(results)
    return branches


def _step(step: Any, wires: dict[Any, Any], branch: _Branch) -> list[_Branch]:
    operation, qubits = step.operation, [wires[qubit] for qubit in step.qubits]
    if step.is_control_flow():
        return _control_flow(step, wires, branch)
    if step.name in ("break_loop", "continue_loop"):
        return [replace(branch, jump=step.name)]
    if step.name == "store":
        return [replace(branch, memory=branch.memory | _stored(operation, wires, branch.memory))]
    if step.name not in ("measure", "reset"):
        return [replace(branch, factor=_apply(operation.to_matrix(), qubits, branch.factor))]
    results = []
    for outcome in (0, 1):
        kraus = np.zeros((2, 2))
        kraus[outcome if step.clbits else 0, outcome] = 1
        written = {wires.get(bit, bit): outcome for bit in step.clbits}
        results.append(_Branch(branch.memory | written, _apply(kraus, qubits, branch.factor)))
    return results


def _control_flow(step: Any, wires: dict[Any, Any], branch: _Branch) -> list[_Branch]:
    operation = step.operation
    outer = [wires.get(bit, bit) for bit in (*step.qubits, *step.clbits)]

    def enter(block: QuantumCircuit, branches: list[_Branch]) -> list[_Branch]:
        return _run(block, wires | dict(zip([*block.qubits, *block.clbits], outer, strict=True)), branches)

    if step.name == "if_else":
        chosen = operation.params[0 if _value(operation.condition, wires, branch.memory) else 1]
        return [branch] if chosen is None else enter(chosen, [branch])
    if step.name == "switch_case":
        cases = operation.cases()
        chosen = cases.get(_value(operation.target, wires, branch.memory), cases.get(CASE_DEFAULT))
        return [branch] if chosen is None else enter(chosen, [branch])

    counted = step.name == "for_loop"
    values, parameter, body = (
        operation.params if counted else (range(_MAX_ITERATIONS), None, operation.blocks[0])
    )
    looping, finished = [branch], []
    for value in values:
        goes_on = [counted or _value(operation.condition, wires, each.memory) for each in looping]
        finished += [each for each, flag in zip(looping, goes_on, strict=True) if not flag]
        looping = [each for each, flag in zip(looping, goes_on, strict=True) if flag]
        if not looping:
            break
        bound = body if parameter is None else body.assign_parameters({parameter: value}, strict=False)
        results = enter(bound, looping)
        finished += [replace(each, jump="") for each in results if each.jump == "break_loop"]
        looping = _merge([replace(each, jump="") for each in results if each.jump != "break_loop"])
    if looping and not counted:
        raise InputError(f"A while loop has not ended after {_MAX_ITERATIONS:,} passes. Check its condition.")
    return finished + looping


def _stored(store: Any, wires: dict[Any, Any], memory: dict[Any, int]) -> dict[Any, int]:
    value, target = _value(store.rvalue, wires, memory), store.lvalue
    if isinstance(target, expr.Index):
        position, target = _value(target.index, wires, memory), target.target
        value = _value(target, wires, memory) & ~(1 << position) | value << position
    if isinstance(target.var, ClassicalRegister):
        return {wires.get(bit, bit): value >> k & 1 for k, bit in enumerate(target.var)}
    return {wires.get(target.var, target.var): value}


def _value(node: Any, wires: dict[Any, Any], memory: dict[Any, int]) -> int:
    """The value of a condition, a classical expression, a register or a bit."""

    def of(child: Any) -> int:
        return _value(child, wires, memory)

    match node:
        case (target, expected):
            return of(target) == int(expected)
        case expr.Var():
            return of(node.var)
        case expr.Value():
            return node.value
        case expr.Index():
            return of(node.target) >> of(node.index) & 1
        case expr.Cast():
            result = of(node.operand)
        case expr.Unary() if node.op.name in _OPERATORS:
            result = _OPERATORS[node.op.name](of(node.operand))  # type: ignore[operator]
            result &= 1 if node.type == types.Bool() else -1
        case expr.Binary() if node.op.name in _OPERATORS:
            result = _OPERATORS[node.op.name](of(node.left), of(node.right))  # type: ignore[operator]
        case expr.Expr():
            raise InputError(
                f"The classical expression {node} has no exact simulation. Use the 'aer' backend."
            )
        case _ if isinstance(node, ClassicalRegister):
            return sum(of(bit) << k for k, bit in enumerate(node))
        case _:
            return memory.get(wires.get(node, node), 0)
    if isinstance(node.type, types.Uint):
        return int(result) % 2**node.type.width
    return int(bool(result)) if node.type == types.Bool() else result
