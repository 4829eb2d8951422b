"""One parametrised circuit that prepares any of a list of states of one qudit."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit

from .._limits import is_power_of_two, qubits_per_qudit

_ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class Template:
    """`build` makes the circuit from one angle for each column of `angles`, whose rows are the states."""

    build: Callable[[Sequence[Any]], QuantumCircuit]
    angles: np.ndarray


def template(vectors: np.ndarray) -> Template:
    """The cheapest form that serves every row. For d = 2^m > 4, each must be an eigenstate of a displacement."""
    d = vectors.shape[1]
    m = qubits_per_qudit(d)
    padded = np.pad(vectors, ((0, 0), (0, 2**m - d)))
    if (np.abs(vectors).max(axis=1) > 1 - _ZERO).all():
        return _levels(np.abs(vectors).argmax(axis=1), m)
    if m == 2:
        return _schmidt(padded)
    return _chirps(padded, m) if is_power_of_two(d) else _multiplexed(padded, m)


def _levels(levels: np.ndarray, m: int) -> Template:
    def build(angles: Sequence[Any]) -> QuantumCircuit:
        circuit = QuantumCircuit(m)
        for qubit, angle in enumerate(angles):
            circuit.rx(angle, qubit)
        return circuit

    return Template(build, np.pi * (levels[:, None] >> np.arange(m) & 1))


def _euler_angles(unitaries: np.ndarray) -> list[np.ndarray]:
    special = unitaries / np.sqrt(np.linalg.det(unitaries))[:, None, None]
    plus, minus = np.angle(special[:, 1, 1]), np.angle(special[:, 1, 0])
    return [2 * np.arctan2(np.abs(special[:, 1, 0]), np.abs(special[:, 0, 0])), plus + minus, plus - minus]


def _schmidt(vectors: np.ndarray) -> Template:
    """Any state of two qubits needs one CNOT."""

    def build(angles: Sequence[Any]) -> QuantumCircuit:
        circuit = QuantumCircuit(2)
        circuit.ry(angles[0], 0)
        circuit.cx(0, 1)
        circuit.u(*angles[1:4], 0)
        circuit.u(*angles[4:], 1)
        return circuit

    high, weights, low = np.linalg.svd(vectors.reshape(-1, 2, 2))
    balance = 2 * np.arctan2(weights[:, 1], weights[:, 0])
    return Template(
        build, np.column_stack([balance, *_euler_angles(low.swapaxes(1, 2)), *_euler_angles(high)])
    )


def _chirps(vectors: np.ndarray, m: int) -> Template:
    """Some low bits are fixed. The others are in equal superposition, with a phase that is quadratic in them."""
    rows, first = np.arange(len(vectors)), (np.abs(vectors) > _ZERO).argmax(axis=1)

    def relative(mask: int) -> np.ndarray:
        return vectors[rows, first ^ mask] / vectors[rows, first]

    singles = [relative(1 << bit) for bit in range(m)]
    free = [np.abs(single) > _ZERO for single in singles]
    turns = [np.where(free[bit], np.pi / 2, np.pi * (first >> bit & 1)) for bit in range(m)]
    phases = [np.angle(single) * is_free for single, is_free in zip(singles, free, strict=True)]
    couplings = {
        (i, k): np.angle(relative(1 << i | 1 << k) * (singles[i] * singles[k]).conj()) * (free[i] & free[k])
        for i, k in itertools.combinations(range(m), 2)
    }
    couplings = {pair: angles for pair, angles in couplings.items() if np.abs(angles).max() > _ZERO}

    def build(angles: Sequence[Any]) -> QuantumCircuit:
        circuit = QuantumCircuit(m)
        for bit in range(m):
            circuit.u(angles[bit], angles[m + bit], 0, bit)
        for pair, angle in zip(couplings, angles[2 * m :], strict=True):
            circuit.cp(angle, *pair)
        return circuit

    return Template(build, np.column_stack([*turns, *phases, *couplings.values()]))


def _multiplexed(vectors: np.ndarray, m: int) -> Template:
    """Any state: from the top qubit down, a turn about y and one about z, each set by the qubits above."""
    columns: list[np.ndarray] = []
    sizes, phases = np.abs(vectors), np.angle(vectors)
    for target in range(m):
        count = 2 ** (m - 1 - target)
        gray = np.arange(count) ^ np.arange(count) >> 1
        signs = scipy.linalg.hadamard(count)[:, gray] / count
        turns = 2 * np.arctan2(sizes[:, 1::2], sizes[:, ::2]) @ signs
        twists = (phases[:, 1::2] - phases[:, ::2]) @ signs
        columns = [*turns.T, *twists.T[::-1], *columns]
        sizes, phases = np.hypot(sizes[:, ::2], sizes[:, 1::2]), (phases[:, ::2] + phases[:, 1::2]) / 2

    def build(angles: Sequence[Any]) -> QuantumCircuit:
        circuit, remaining = QuantumCircuit(m), iter(angles)
        for target in reversed(range(m)):
            # Out along a Gray code with the y turns, and back along it with the z turns.
            controls = [target + (step & -step).bit_length() for step in range(1, 2 ** (m - 1 - target))]
            for rotate, path in ((circuit.ry, controls), (circuit.rz, controls[::-1])):
                rotate(next(remaining), target)
                for control in path:
                    circuit.cx(control, target)
                    rotate(next(remaining), target)
        return circuit

    return Template(build, np.column_stack(columns))
