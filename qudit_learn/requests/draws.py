"""Signals with no ancillas: each shot prepares a product of eigenstates, drawn classically."""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from .._limits import qubits_per_qudit
from ..circuits.eigenstates import template
from ..phase_space.bases import rotate
from ..states.signal_source import SignalSource
from .bindings import Column

PREFIX = "draw"


class Draws:
    """One copy's preparation, with one of the `signals` for each setting, or the same one for all.

    With `blank`, the same circuit and eigenstates make the maximally mixed state.
    """

    def __init__(self, signals: Sequence[SignalSource], copy: int, *, blank: bool = False) -> None:
        self._signals, self._blank = signals, blank
        d, n = signals[0].d, signals[0].n
        m, bases = qubits_per_qudit(d), np.array([signal.eigenbasis for signal in signals])
        self.circuit = QuantumCircuit(n * m)
        self._tables: list[dict[str, np.ndarray]] = []
        for k in range(n):
            eigenstates = rotate(bases[:, k : k + 1], np.eye(d), d).conj().swapaxes(1, 2)
            form = template(eigenstates.reshape(-1, d))
            angles: list[float | Parameter] = []
            self._tables.append({})
            for index, column in enumerate(form.angles.T):
                if np.allclose(np.exp(1j * column), np.exp(1j * column[0]), rtol=0, atol=1e-9):
                    angles.append(float(column[0]))
                else:
                    angles.append(Parameter(name := f"{PREFIX}{copy}_{k}_{index}"))
                    self._tables[k][name] = column
            self.circuit.compose(form.build(angles), range(k * m, (k + 1) * m), inplace=True)

    def columns(self, counts: np.ndarray, rng: np.random.Generator) -> dict[str, Column]:
        """Fresh draws for `counts[k]` shots of setting k, one setting after another."""
        d, n = self._signals[0].d, self._signals[0].n
        counts = counts if len(self._signals) > 1 else counts.sum(keepdims=True)
        rows = []
        for setting, (signal, shots) in enumerate(zip(self._signals, counts.tolist(), strict=True)):
            levels = (
                rng.integers(d, size=(shots, n))
                if self._blank
                else signal.measure(signal.eigenbasis, shots, rng)
            )
            rows.append((setting * d + levels).astype(np.int32).T)
        indices = np.hstack(rows)
        return {
            name: Column(table, index)
            for tables, index in zip(self._tables, indices, strict=True)
            for name, table in tables.items()
        }
