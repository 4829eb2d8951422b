"""A few qubits with no noise, for a few settings at once. Starting Aer for each would take longer than the gates."""

import numpy as np

from ..._feedback import Advance
from ...requests.bindings import Bindings
from .fused_gates import GateList
from .method import Method
from .weighted_draws import draw_from_rows


def applied(matrix: np.ndarray, qubits: tuple[int, ...], states: np.ndarray) -> np.ndarray:
    """A gate on one or two qubits, on `states` by (amplitude, column) in Qiskit's order."""
    if len(qubits) == 1:
        return (matrix @ states.reshape(-1, 2, states.shape[1] << qubits[0])).reshape(states.shape)
    (low, high), tensor = sorted(qubits), matrix.reshape(2, 2, 2, 2)
    view = states.reshape(-1, 2, 1 << high - low - 1, 2, states.shape[1] << low).transpose(1, 3, 0, 2, 4)
    tensor = tensor if qubits[0] == low else tensor.transpose(1, 0, 3, 2)
    done = (tensor.reshape(4, 4) @ view.reshape(4, -1)).reshape(view.shape)
    return done.transpose(2, 0, 3, 1, 4).reshape(states.shape)


class SmallStatevector(Method):
    def __init__(self, gates: GateList) -> None:
        self._gates = gates

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        names, (group, values) = self._gates.names, bindings.grouped(self._gates.names)
        states = np.eye(2**self._gates.width, 1, dtype=complex)  # one column, until a parameter acts
        for gate in self._gates.flat:
            if gate.matrix is not None:
                states = applied(gate.matrix, gate.qubits, states)
            else:
                phases = np.exp(1j * np.outer([0, 1], gate.angles(names, values)))[:, None]
                states = (states.reshape(-1, 2, 1 << gate.qubits[0], states.shape[1]) * phases).reshape(
                    len(states), -1
                )
        outcomes = draw_from_rows(np.abs(states.T) ** 2, group % states.shape[1], rng)
        advance(bindings.shots)
        return (outcomes[:, None] >> np.array(self._gates.measured) & 1).astype(bool)
