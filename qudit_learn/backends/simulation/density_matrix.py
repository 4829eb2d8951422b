"""A few qubits as a density matrix, which serves every shot of a setting and takes any channel exactly.

Aer has this method too, but spends ten times as long on building and applying its noise model as on the circuit.
"""

from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from ..._feedback import Advance
from ..bindings import Bindings
from ..ideal import draw
from .fused_gates import Gate
from .method import Load, Method, members_of

# The noise after a step, as a matrix on each qubit's (ket, bra) index, with the step's first qubit the highest.
Channel = Callable[[CircuitInstruction, tuple[int, ...]], np.ndarray]

_RESET = np.outer([1, 0, 0, 0], [1, 0, 0, 1])
_SECONDS_PER_ENTRY = 1e-8


def _superoperator(step: CircuitInstruction) -> np.ndarray:
    if step.name in ("reset", "delay"):
        return _RESET if step.name == "reset" else np.eye(4)
    matrix = step.matrix
    if len(matrix) == 2:
        return (matrix[:, None, :, None] * matrix.conj()[:, None]).reshape(4, 4)
    tensor = matrix.reshape(2, 2, 2, 2)
    return np.einsum("abcd,efgh->bfaedhcg", tensor, tensor.conj()).reshape(16, 16)


class DensityMatrix(Method):
    """`flips` is each qubit's readout error. Parameters are in rz only."""

    def __init__(
        self, circuit: QuantumCircuit, num_bits: int, channel: Channel, flips: np.ndarray, load: Load
    ) -> None:
        self._width, self._names = circuit.num_qubits, [parameter.name for parameter in circuit.parameters]
        self._steps: list[Gate] = []
        position, source = {qubit: index for index, qubit in enumerate(circuit.qubits)}, {}
        waiting: dict[int, np.ndarray] = {}  # each qubit's latest run of constant gates, as one matrix
        for step in circuit.data:
            on = tuple(position[qubit] for qubit in step.qubits)
            if step.name == "measure":
                source[step.clbits[0]] = on[0]
            elif step.is_parameterized():
                self._steps += [Gate(on, waiting.pop(on[0], np.eye(4))), Gate(on, None, angle=step.params[0])]
            elif step.name != "barrier":
                before = [waiting.pop(qubit, np.eye(4)) for qubit in on]
                matrix = channel(step, on) @ _superoperator(step)
                if len(on) == 1:
                    waiting[on[0]] = matrix @ before[0]
                else:
                    self._steps.append(Gate(on, matrix @ np.kron(*before)))
        self._steps += [Gate((qubit,), matrix) for qubit, matrix in waiting.items()]
        self._measured = np.array([source[bit] for bit in circuit.clbits[:num_bits]])
        self._flips = flips[self._measured]
        self.seconds = load.groups * len(self._steps) * 4**self._width * _SECONDS_PER_ENTRY

    def _probabilities(self, phases: dict[Gate, complex]) -> np.ndarray:
        """Indexed with qubit 0 as the highest bit."""
        rho = np.zeros((4,) * self._width, dtype=complex)
        rho.flat[0] = 1
        for step in self._steps:
            matrix = step.matrix
            if matrix is None:
                matrix = np.diag([1, np.conj(phases[step]), phases[step], 1])
            order = [*step.qubits, *(qubit for qubit in range(self._width) if qubit not in step.qubits)]
            rho = (matrix @ rho.transpose(order).reshape(len(matrix), -1)).reshape(rho.shape)
            rho = rho.transpose(np.argsort(order))
        return np.maximum(rho[(slice(None, None, 3),) * self._width].real.ravel(), 0)

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        group, values = bindings.grouped(self._names)
        phases = {
            step: np.exp(1j * step.angles(self._names, values)) for step in self._steps if step.matrix is None
        }
        bits = np.zeros((bindings.shots, len(self._measured)), dtype=bool)
        for index, shots in enumerate(members_of(group)):
            probabilities = self._probabilities({step: each[index] for step, each in phases.items()})
            outcomes = draw(np.cumsum(probabilities), len(shots), rng)
            bits[shots] = outcomes[:, None] >> self._width - 1 - self._measured & 1
            advance(len(shots))
        return bits ^ (rng.random(bits.shape, dtype=np.float32) < self._flips)
