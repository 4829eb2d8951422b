"""Qudit gates as circuits on the qubits that encode them."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, UnitaryGate

from .._limits import is_power_of_two, qubits_per_qudit
from ..errors import InputError
from ..phase_space.points import digits, half_turns
from .flattening import flatten
from .fourier import fourier, qft
from .mixtures import uniform_superposition

MAX_DENSE_QUBITS, MAX_DIAGONAL_QUBITS = 11, 18
_MAX_CASCADE_QUBITS = 3  # past this, adding through the Fourier gate is shorter


@dataclass(frozen=True, eq=False)
class QuditGate:
    """`value` is a power, (i, j, θ, φ) for a rotation, the angles of a phase, or a unitary's matrix.

    Synthesis also uses a phase on several qudits, a "swap", and a "circuit" on their qubits.
    """

    name: str
    qudits: tuple[int, ...]
    value: Any

    def _with(self, value: Any) -> "QuditGate":
        return QuditGate(self.name, self.qudits, value)

    def on(self, place: Callable[[int], int]) -> "QuditGate":
        return QuditGate(self.name, tuple(map(place, self.qudits)), self.value)

    def inverse(self) -> "QuditGate":
        if self.name == "rotation":
            i, j, theta, phi = self.value
            return self._with((i, j, -theta, phi))
        return self._with(self.value.conj().T if self.name == "unitary" else -self.value)

    def conjugate(self) -> "QuditGate":
        if self.name == "rotation":
            i, j, theta, phi = self.value
            return self._with((i, j, -theta, -phi))
        if self.name in ("x", "controlled_shift"):
            return self
        return self._with(self.value.conj() if self.name == "unitary" else -self.value)


def _check_width(width: int, most: int, d: int) -> None:
    if width > most:
        raise InputError(
            f"At d = {d} this gate is a matrix on {width} qubits, past the limit of {most}. Use a smaller d, a power "
            "of two, or gates on fewer qudits."
        )


def encoded_rows(d: int, count: int) -> np.ndarray:
    return digits(np.arange(d**count), d, count) @ (1 << qubits_per_qudit(d) * np.arange(count))


def _diagonal(entries: np.ndarray, d: int, count: int = 1) -> QuantumCircuit:
    circuit = QuantumCircuit(count * qubits_per_qudit(d))
    whole = np.ones(2**circuit.num_qubits, dtype=complex)
    whole[encoded_rows(d, count)] = entries
    circuit.append(DiagonalGate(whole.tolist()), circuit.qubits)
    return flatten(circuit)


def embedded(matrix: np.ndarray, d: int, count: int = 1) -> np.ndarray:
    """On the qubits, as the identity wherever a qudit is past its last level."""
    whole, rows = np.eye(2 ** (count * qubits_per_qudit(d)), dtype=complex), encoded_rows(d, count)
    whole[np.ix_(rows, rows)] = matrix
    return whole


def _dense(matrix: np.ndarray, d: int, count: int = 1) -> QuantumCircuit:
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return _diagonal(matrix.diagonal(), d, count)
    circuit = QuantumCircuit(count * qubits_per_qudit(d))
    circuit.append(UnitaryGate(embedded(matrix, d, count), check_input=False), circuit.qubits)
    return circuit


def _phases_are_exact(d: int) -> bool:
    """Whether ω^j, bit by bit, is 1 on every unused level."""
    return d == 3 or is_power_of_two(d)


def _clock(d: int, power: int, order: list[int], exact: bool) -> QuantumCircuit:
    """Bit k of the level is on qubit `order[k]`."""
    if exact and not _phases_are_exact(d):
        _check_width(len(order), MAX_DIAGONAL_QUBITS, d)
        return _diagonal(half_turns(2 * power * np.arange(d), d), d)
    circuit = QuantumCircuit(len(order))
    for bit, qubit in enumerate(order):
        if turns := power * 2**bit % d:
            circuit.p(2 * np.pi * turns / d, qubit)
    return circuit


def _controlled_phase(d: int, power: int, order: list[int], exact: bool) -> QuantumCircuit:
    """`order` is as for `_clock`, for the second qudit."""
    m = len(order)
    if exact and not _phases_are_exact(d):
        _check_width(2 * m, MAX_DIAGONAL_QUBITS, d)
        return _diagonal(half_turns(2 * power * np.outer(np.arange(d), np.arange(d)).ravel(), d), d, 2)
    circuit = QuantumCircuit(2 * m)
    for i, k in itertools.product(range(m), repeat=2):
        if 2 * (turns := power * 2 ** (i + k) % d) == d:
            circuit.cz(i, m + order[k])
        elif turns:
            circuit.cp(2 * np.pi * turns / d, i, m + order[k])
    return circuit


def _shift(d: int, power: int) -> QuantumCircuit:
    circuit = QuantumCircuit(m := qubits_per_qudit(d))
    if not is_power_of_two(d):
        _check_width(m, MAX_DENSE_QUBITS, d)
        return _dense(np.roll(np.eye(d), power, axis=0), d)
    if m > _MAX_CASCADE_QUBITS:
        forward, order = fourier(d)
        return forward.compose(_clock(d, power, order, True)).compose(forward.inverse())
    if power.bit_count() > (d - power).bit_count():
        return _shift(d, d - power).inverse()
    for low in (bit for bit in range(m) if power >> bit & 1):
        for top in range(m - 1, low, -1):
            circuit.mcx(list(range(low, top)), top)
        circuit.x(low)
    return circuit


def _controlled_shift(d: int, power: int, exact: bool) -> QuantumCircuit:
    circuit = QuantumCircuit(2 * (m := qubits_per_qudit(d)))
    if d == 2:
        circuit.cx(0, 1)
        return circuit
    forward, order = fourier(d)
    circuit.compose(forward, range(m, 2 * m), inplace=True)
    circuit.compose(_controlled_phase(d, power, order, exact), inplace=True)
    return circuit.compose(fourier(d, inverse=True)[0], range(m, 2 * m))


def _rotation(d: int, i: int, j: int, theta: float, phi: float) -> QuantumCircuit:
    """CNOTs leave the two levels one bit apart, and the other bits then control a turn of that one."""
    circuit, pivot = QuantumCircuit(m := qubits_per_qudit(d)), (i ^ j).bit_length() - 1
    if i >> pivot & 1:
        i, j, phi = j, i, -phi
    if m == 1:
        circuit.r(theta, phi, 0)
        return circuit
    others, around = [bit for bit in range(m) if bit != pivot], QuantumCircuit(m)
    for bit in others:
        if (i ^ j) >> bit & 1:
            around.cx(pivot, bit)
        if not i >> bit & 1:
            around.x(bit)
    around.rz(-phi, pivot)
    circuit.mcrx(theta, others, pivot)
    return around.compose(circuit).compose(around.inverse())


@lru_cache(maxsize=256)
def _power(name: str, d: int, power: int, exact: bool) -> QuantumCircuit:
    order = list(range(qubits_per_qudit(d)))
    if name == "fourier":
        return qft(d) if power == 1 else qft(d).inverse()
    if not power % d:
        return QuantumCircuit(len(order) * (1 + name.startswith("controlled")))
    if name == "x":
        return _shift(d, power % d)
    if name == "controlled_shift":
        return _controlled_shift(d, power % d, exact)
    return (_clock if name == "z" else _controlled_phase)(d, power % d, order, exact)


def on_qubits(gate: QuditGate, d: int, *, exact: bool) -> QuantumCircuit:
    """With the first qudit on the lowest qubits. Unless it is to be `exact`, it may act on levels that are never used."""
    if gate.name == "rotation":
        return _rotation(d, *gate.value)
    if gate.name == "phase":
        _check_width(qubits_per_qudit(d), MAX_DIAGONAL_QUBITS, d)
        return _diagonal(np.exp(1j * gate.value), d)
    if gate.name == "unitary":
        return _dense(gate.value, d, len(gate.qudits))
    return _power(gate.name, d, gate.value, exact)


def from_level_zero(gate: QuditGate, d: int) -> QuantumCircuit | None:
    """A shorter circuit, if there is one, for a gate whose last qudit is still in |0⟩."""
    circuit = QuantumCircuit((m := qubits_per_qudit(d)) * len(gate.qudits))
    if gate.name == "fourier":
        return uniform_superposition(d)
    if gate.name == "x":
        for bit in (bit for bit in range(m) if gate.value % d >> bit & 1):
            circuit.x(bit)
    elif gate.name == "controlled_shift" and gate.value % d == 1:
        circuit.cx(range(m), range(m, 2 * m))
    else:
        return None
    return circuit
