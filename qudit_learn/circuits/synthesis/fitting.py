"""Fit the one-qubit gates of a circuit by Levenberg–Marquardt, on the columns that matter and up to a phase."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from qudit_learn.circuits.synthesis.line_circuit import LineCircuit
from qudit_learn.circuits.synthesis.short_circuit import TOLERANCE

EXACT = 1e-20


@dataclass(frozen=True, eq=False)
class Fit:
    """`cost` is the mean of |V·ψ − target·ψ|² over input states ψ, and `worst` its largest value."""

    circuit: LineCircuit
    cost: float
    worst: float


class Target:
    """What a circuit should do to some basis states. `steps` counts the work of all fits to it."""

    def __init__(self, columns: np.ndarray, inputs: Sequence[int]) -> None:
        self.columns, self.inputs = columns, list(inputs)
        size, self.count = columns.shape
        self.width = size.bit_length() - 1
        self.steps = 0
        self._order = np.array(self.inputs + [k for k in range(size) if k not in self.inputs])
        self._identity = np.eye(size, self.count, dtype=complex)
        bits = np.arange(size) >> np.arange(self.width)[:, None] & 1
        self._rows = np.argsort(bits, axis=1, kind="stable").reshape(self.width, 2, -1)
        self._signs = (1 - 2 * bits)[:, :, None]
        # Many weak gates make a strong one, so a weak gate must not pass for the identity.
        strength = np.linalg.norm(self._residual(np.eye(size)[:, self._order]), 2) ** 2
        self.tolerance = float(np.clip(1e-3 * strength, 1e-14, 0.99 * TOLERANCE))

    def _residual(self, matrix: np.ndarray) -> np.ndarray:
        undone = matrix.conj().T @ self.columns
        trace = undone.trace()
        return undone * (abs(trace) / trace if abs(trace) > 1e-12 else 1) - self._identity

    def _evaluate(self, circuit: LineCircuit, gates: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        self.steps += 1
        products = circuit.products(gates, self._order)
        residual = self._residual(products[-1])
        return np.vdot(residual, residual).real / self.count, products, residual

    def _slopes(self, products: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """i·P†σP for σ = X and Y after each gate, for Z at the end of each qubit, and for the phase.

        P is the product so far. A Z anywhere else passes through the next CZ, and adds nothing.
        """
        size, count, gates = len(self.columns), self.count, len(rows)
        halves = products.reshape(-1, size)[rows]
        raising = halves[:, 0].conj().swapaxes(1, 2) @ halves[:, 1]
        up, down = raising[:, :, :count], raising[:, :count].conj().swapaxes(1, 2)
        slopes = np.empty((2 * gates + self.width + 1, size, count), dtype=complex)
        np.add(up, down, out=slopes[:gates])
        slopes[:gates] *= 1j
        np.subtract(up, down, out=slopes[gates : 2 * gates])
        slopes[2 * gates : -1] = 1j * products[-1].conj().T @ (self._signs * products[-1, :, :count])
        slopes[-1] = 1j * self._identity
        return slopes.reshape(len(slopes), -1).view(float)

    def fit(self, circuit: LineCircuit, *, stall: float = 0.8, most: int = 150) -> Fit:
        """Stop when four steps leave more than `stall` of the cost, or after `most` steps."""
        qubits, gates = circuit.qubits, circuit.gates
        after = np.maximum((np.arange(len(qubits)) - self.width) // 2 + 1, 0)
        rows = self._rows[qubits] + len(self.columns) * after[:, None, None]
        last = [len(qubits) - 1 - qubits[::-1].index(qubit) for qubit in range(self.width)]
        cost, products, residual = self._evaluate(circuit, gates)
        history, caution = [cost], 1.0
        while cost > EXACT and len(history) <= most:
            if len(history) > 5 and cost > stall * history[-5]:
                break
            slopes = self._slopes(products, rows)
            curvature, gradient = slopes @ slopes.T, slopes @ residual.ravel().view(float)
            diagonal = curvature.diagonal().copy()
            for _ in range(6):
                np.fill_diagonal(curvature, diagonal + caution * self.count * cost + 1e-11)
                moved = _turned(gates, dposv(curvature.T, gradient, lower=1)[1], last)
                trial = self._evaluate(circuit, moved)
                if trial[0] < cost:
                    gates, (cost, products, residual), caution = moved, trial, caution / 2.5
                    break
                caution *= 6
            else:
                break
            history.append(cost)
        worst = np.linalg.norm(residual, 2) ** 2 if cost < TOLERANCE else cost * self.count
        return Fit(LineCircuit(circuit.width, circuit.bonds, gates), float(cost), float(worst))

    def is_met(self, fit: Fit) -> bool:
        return fit.worst <= self.tolerance


def _turned(gates: np.ndarray, step: np.ndarray, last: list[int]) -> np.ndarray:
    """Each gate, followed by 1 + i(xX + yY + zZ) made unitary."""
    count = len(gates)
    a, b = np.ones(count, dtype=complex), step[count : 2 * count] + 1j * step[:count]
    a[last] += 1j * step[2 * count : -1]
    turns = np.array([[a, b], [-b.conj(), a.conj()]]) / np.hypot(abs(a), abs(b))
    return turns.transpose(2, 0, 1) @ gates
