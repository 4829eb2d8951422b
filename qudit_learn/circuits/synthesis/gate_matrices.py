"""Qudit gates as matrices on the used levels, with the first qudit as the lowest digit."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...phase_space import fourier_matrix
from ..qudit_gates import QuditGate

ROUNDING = 3e-7  # in an entry of a matrix that was given to seven digits


def gate_matrix(gate: QuditGate, d: int) -> np.ndarray:
    name, value, levels = gate.name, gate.value, np.arange(d)
    if name == "unitary":
        return value
    if name == "phase":
        return np.diag(np.exp(1j * value))
    if name == "fourier":
        return fourier_matrix(d) if value == 1 else fourier_matrix(d).conj()
    if name == "x":
        return np.roll(np.eye(d, dtype=complex), value, axis=0)
    if name == "z":
        return np.diag(np.exp(2j * np.pi * value * levels / d))
    if name == "rotation":
        i, j, theta, phi = value
        matrix = np.eye(d, dtype=complex)
        matrix[[i, j], [i, j]] = np.cos(theta / 2)
        matrix[[i, j], [j, i]] = -1j * np.sin(theta / 2) * np.exp([-1j * phi, 1j * phi])
        return matrix
    second, first = np.divmod(np.arange(d * d), d)
    if name == "controlled_phase":
        return np.diag(np.exp(2j * np.pi * value * first * second / d))
    rows = second + d * first if name == "swap" else first + d * ((second + value * first) % d)
    return np.eye(d * d, dtype=complex)[:, rows]


def applied(gates: Iterable[QuditGate], columns: np.ndarray, qudits: Sequence[int], d: int) -> np.ndarray:
    """The gates, in turn, on a vector or on each column of a matrix whose rows count the levels of `qudits`."""
    tensor = columns.reshape((d,) * len(qudits) + (-1,))
    for gate in gates:
        axes = [len(qudits) - 1 - qudits.index(k) for k in reversed(gate.qudits)]
        moved = np.moveaxis(tensor, axes, range(len(axes)))
        moved = (gate_matrix(gate, d) @ moved.reshape(d ** len(axes), -1)).reshape(moved.shape)
        tensor = np.moveaxis(moved, range(len(axes)), axes)
    return tensor.reshape(columns.shape)


def joined(gates: Sequence[QuditGate], d: int) -> QuditGate:
    """One gate for them all, with its qudits in rising order."""
    qudits = tuple(sorted({k for gate in gates for k in gate.qudits}))
    if len(gates) == 1 and gates[0].qudits == qudits:
        return QuditGate("unitary", qudits, gate_matrix(gates[0], d))
    return QuditGate("unitary", qudits, applied(gates, np.eye(d ** len(qudits), dtype=complex), qudits, d))


def undone(gates: Sequence[QuditGate]) -> list[QuditGate]:
    return [gate.inverse() for gate in reversed(gates)]


def is_diagonal(matrix: np.ndarray) -> bool:
    return bool(np.abs(matrix - np.diag(matrix.diagonal())).max() <= ROUNDING)


def with_first_columns(columns: np.ndarray) -> np.ndarray:
    """A unitary that starts with these orthonormal columns."""
    whole = np.linalg.qr(columns.astype(complex), mode="complete")[0]
    whole[:, : columns.shape[1]] = columns
    return whole


def gate_key(gate: QuditGate) -> tuple[object, ...]:
    """Equal for gates that differ only in where they lie, with their qudits in the same order."""
    value = gate.value
    if isinstance(value, np.ndarray):
        value = (value.round(13) + 0j).tobytes()
    return gate.name, tuple(np.argsort(gate.qudits)), id(value) if gate.name == "circuit" else value
