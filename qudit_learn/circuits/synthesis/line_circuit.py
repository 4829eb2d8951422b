"""CZ gates between neighbours, with any one-qubit gates around them, in the form that the search changes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from qiskit import QuantumCircuit


def random_gates(count: int, rng: np.random.Generator) -> np.ndarray:
    parts = rng.normal(size=(count, 4))
    a, b = (parts / np.linalg.norm(parts, axis=1, keepdims=True)).view(complex).T
    return np.stack([a, -b.conj(), b, a.conj()], axis=1).reshape(-1, 2, 2)


@dataclass(frozen=True, eq=False)
class LineCircuit:
    """Bond k is a CZ on qubits k and k + 1. `gates` has one for each qubit, then the two after each CZ."""

    width: int
    bonds: tuple[int, ...]
    gates: np.ndarray

    def __len__(self) -> int:
        return len(self.bonds)

    @classmethod
    def random(cls, width: int, bonds: tuple[int, ...], rng: np.random.Generator) -> Self:
        return cls(width, bonds, random_gates(width + 2 * len(bonds), rng))

    @cached_property
    def qubits(self) -> list[int]:
        """The qubit of each gate."""
        return [*range(self.width), *(bond + side for bond in self.bonds for side in (0, 1))]

    def products(self, gates: np.ndarray, order: Any = slice(None)) -> np.ndarray:
        """With these gates, the matrix after the first layer and after each bond. Its columns are in `order`."""
        width, size = self.width, 1 << self.width
        layer = gates[0]
        for gate in gates[1:width]:
            layer = (gate[:, None, :, None] * layer[:, None, :]).reshape(2 * len(layer), -1)
        low, high = gates[width::2], gates[width + 1 :: 2]
        blocks = (high[:, :, None, :, None] * low[:, None, :, None, :]).reshape(-1, 4, 4)
        blocks[:, :, 3] *= -1
        products = np.empty((len(self) + 1, size, size), dtype=complex)
        products[0] = layer[:, order]
        views = [products.reshape(len(products), -1, 4, size << bond) for bond in range(width - 1)]
        for k, bond in enumerate(self.bonds):
            np.matmul(blocks[k], views[bond][k], out=views[bond][k + 1])
        return products

    def matrix(self) -> np.ndarray:
        return self.products(self.gates)[-1]

    def _gate_before(self, k: int, qubit: int) -> int:
        return next(i for i in reversed(range(self.width + 2 * k)) if self.qubits[i] == qubit)

    def without(self, k: int) -> "LineCircuit":
        """Drop CZ number k, and fold its one-qubit gates into the ones before."""
        at, gates = self.width + 2 * k, self.gates.copy()
        for position in (at, at + 1):
            before = self._gate_before(k, self.qubits[position])
            gates[before] = gates[position] @ gates[before]
        bonds = self.bonds[:k] + self.bonds[k + 1 :]
        return LineCircuit(self.width, bonds, np.concatenate([gates[:at], gates[at + 2 :]]))

    def with_more(self, k: int, bond: int, frames: np.ndarray, count: int = 1) -> "LineCircuit":
        """Put `count` CZ gates before number k, in the bases that the two `frames` give. Two of them cancel."""
        at, gates = self.width + 2 * k, self.gates.copy()
        for side, frame in enumerate(frames):
            before = self._gate_before(k, bond + side)
            gates[before] = frame.conj().T @ gates[before]
        between = np.broadcast_to(np.eye(2), (2 * count - 2, 2, 2))
        bonds = self.bonds[:k] + (bond,) * count + self.bonds[k:]
        return LineCircuit(self.width, bonds, np.concatenate([gates[:at], between, frames, gates[at:]]))

    def conjugate(self) -> "LineCircuit":
        return LineCircuit(self.width, self.bonds, self.gates.conj())

    def transpose(self) -> "LineCircuit":
        # Read backwards, each gate follows the CZ that it preceded, and the last ones come first.
        latest, before = list(range(self.width)), []
        for k, bond in enumerate(self.bonds):
            before.append(latest[bond : bond + 2])
            latest[bond : bond + 2] = self.width + 2 * k, self.width + 2 * k + 1
        order = latest + [position for pair in reversed(before) for position in pair]
        return LineCircuit(self.width, self.bonds[::-1], self.gates[order].swapaxes(1, 2))

    def mirror(self) -> "LineCircuit":
        """The same circuit, from the other end of the line."""
        width = self.width
        order = [*reversed(range(width)), *(width + (k ^ 1) for k in range(2 * len(self)))]
        return LineCircuit(width, tuple(width - 2 - bond for bond in self.bonds), self.gates[order])

    def angles(self) -> np.ndarray:
        """The three angles of each gate, as Qiskit's `u` takes them."""
        a, b = (self.gates[:, :, 0] / np.sqrt(np.linalg.det(self.gates))[:, None]).T
        theta = 2 * np.arctan2(abs(b), abs(a))
        return np.stack([theta, np.angle(b) - np.angle(a), -np.angle(b) - np.angle(a)], axis=1)

    def to_qiskit(self) -> QuantumCircuit:
        circuit = QuantumCircuit(self.width)
        for position, (qubit, angles) in enumerate(zip(self.qubits, self.angles().tolist(), strict=True)):
            if position >= self.width and (position - self.width) % 2 == 0:
                circuit.cz(qubit, qubit + 1)
            circuit.u(*angles, qubit)
        return circuit

    def to_json(self, digits: int = 16) -> dict[str, Any]:
        return {"cz": list(self.bonds), "u": self.angles().round(digits).ravel().tolist()}

    @classmethod
    def from_json(cls, width: int, entry: dict[str, Any]) -> Self:
        """Raises ValueError, TypeError, KeyError or OverflowError if the entry is no such circuit."""
        bonds = tuple(entry["cz"])
        angles = np.array(entry["u"], dtype=float).reshape(width + 2 * len(bonds), 3)
        if not (abs(angles) < 100).all() or any(type(k) is not int or not 0 <= k < width - 1 for k in bonds):
            raise ValueError("This is no circuit on a line.")
        cos, sin = np.cos(angles[:, 0] / 2), np.sin(angles[:, 0] / 2)
        phi, lam = np.exp(1j * angles[:, 1:].T)
        gates = np.stack([cos, -lam * sin, phi * sin, phi * lam * cos], axis=1)
        return cls(width, bonds, gates.reshape(-1, 2, 2))
