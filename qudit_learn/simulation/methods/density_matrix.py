"""A few qubits as a density matrix, which serves every shot of a setting and takes any channel exactly.

Aer has this method too, but spends ten times as long on building and applying its noise model as on the circuit.
"""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from ..._feedback import Advance
from ...requests.bindings import Bindings
from .fused_gates import IDLE, Gate, factors, misread
from .method import Load, Method, members_of
from .weighted_draws import draw

_RESET = np.outer([1, 0, 0, 0], [1, 0, 0, 1])
_IDENTITY = np.eye(4)
# From a qubit's (ket, bra) index to the means of I, X, Y and Z, and from those of I and Z to its outcomes.
_TO_PAULIS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1j, -1j, 0], [1, 0, 0, -1]])
_TO_OUTCOMES = np.array([[1, 1], [1, -1]]) / 2
_SECONDS_PER_ENTRY = 4e-9


def _superoperator(matrix: np.ndarray) -> np.ndarray:
    if len(matrix) == 2:
        return (matrix[:, None, :, None] * matrix.conj()[:, None]).reshape(4, 4)
    tensor = matrix.reshape(2, 2, 2, 2)
    return np.einsum("abcd,efgh->bfaedhcg", tensor, tensor.conj()).reshape(16, 16)


def _product(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """np.kron, at a fifth of its cost."""
    return (high[:, None, :, None] * low[:, None]).reshape(16, 16)


def _on_paulis(step: Gate) -> Gate:
    """The channel as a real matrix, which takes a quarter of the arithmetic."""
    if step.matrix is None:
        return step
    basis = _TO_PAULIS if len(step.qubits) == 1 else _product(_TO_PAULIS, _TO_PAULIS)
    return Gate(step.qubits, (basis @ step.matrix @ basis.conj().T).real / 2 ** len(step.qubits))


class _Fusion:
    """Gathers channels that follow one another on the same one or two qubits into one matrix."""

    def __init__(self) -> None:
        self._steps: list[Gate] = []
        self._waiting: dict[int, np.ndarray] = {}
        self._latest: dict[int, int] = {}

    def add(self, on: tuple[int, ...], matrix: np.ndarray) -> None:
        before = [self._waiting.pop(qubit, _IDENTITY) for qubit in on]
        if len(on) == 1:
            self._waiting[on[0]] = matrix @ before[0]
            return
        matrix, index = matrix @ _product(*before), self._latest.get(on[0], -1)
        if index != self._latest.get(on[1]):
            self._add(Gate(on, matrix))
            return
        earlier = self._steps[index]
        if earlier.qubits != on:
            matrix = matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
        self._steps[index] = Gate(earlier.qubits, matrix @ earlier.matrix)

    def add_symbolic(self, gate: Gate) -> None:
        self._flush(gate.qubits[0])
        self._add(gate)

    def finish(self) -> list[Gate]:
        for qubit in list(self._waiting):
            self._flush(qubit)
        return self._steps

    def _flush(self, qubit: int) -> None:
        if qubit in self._waiting:
            self._add(Gate((qubit,), self._waiting.pop(qubit)))

    def _add(self, gate: Gate) -> None:
        self._latest.update(dict.fromkeys(gate.qubits, len(self._steps)))
        self._steps.append(gate)


class DensityMatrix(Method):
    """Samples a noisy circuit from its density matrix. `noise` has an entry for each step, which may be None.

    For a measurement that is the chances to misread a 0 and a 1. Otherwise it is the channel that follows, as a
    matrix on each qubit's (ket, bra) index, with the step's first qubit the highest.
    """

    def __init__(
        self, circuit: QuantumCircuit, num_bits: int, noise: Sequence[np.ndarray | None], load: Load
    ) -> None:
        self._width, self._names = circuit.num_qubits, [parameter.name for parameter in circuit.parameters]
        position, readouts = {qubit: index for index, qubit in enumerate(circuit.qubits)}, {}
        fusion = _Fusion()
        for step, channel in zip(circuit.data, noise, strict=True):
            on = tuple(position[qubit] for qubit in step.qubits)
            if step.name == "measure":
                readouts[step.clbits[0]] = on[0], channel
                continue
            if step.name == "reset":
                fusion.add(on, _RESET)
            elif step.name not in ("barrier", *IDLE):
                for gate in factors(step, on):
                    if gate.matrix is None:
                        fusion.add_symbolic(gate)
                    else:
                        fusion.add(gate.qubits, _superoperator(gate.matrix))
            if channel is not None:
                fusion.add(on, channel)
        # Every setting shares the steps that no parameter comes before, which is most of a deep preparation.
        self._common, self._own, varied = list[Gate](), list[Gate](), set[int]()
        for gate in map(_on_paulis, fusion.finish()):
            if gate.matrix is None or not varied.isdisjoint(gate.qubits):
                varied.update(gate.qubits)
                self._own.append(gate)
            else:
                self._common.append(gate)
        measured, flips = zip(*(readouts[bit] for bit in circuit.clbits[:num_bits]), strict=True)
        self._measured, self._flips = np.array(measured), np.array(flips)
        own = len(self._own) + 1
        self.seconds = (len(self._common) + load.groups * own) * 4**self._width * _SECONDS_PER_ENTRY

    def _evolved(self, rho: np.ndarray, steps: Sequence[Gate], phases: dict[Gate, complex]) -> np.ndarray:
        """`rho` is held as its real coefficients of I, X, Y and Z, with an axis for each qubit."""
        for step in steps:
            matrix = step.matrix
            if matrix is None:
                cos, sin = phases[step].real, phases[step].imag
                matrix = np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
            order = [*step.qubits, *(qubit for qubit in range(self._width) if qubit not in step.qubits)]
            rho = (matrix @ rho.transpose(order).reshape(len(matrix), -1)).reshape(rho.shape)
            rho = rho.transpose(np.argsort(order))
        return rho

    def _probabilities(self, rho: np.ndarray) -> np.ndarray:
        """The chance of each outcome, indexed with qubit 0 as the highest bit."""
        chances = rho[(slice(None, None, 3),) * self._width]
        for _ in range(self._width):  # each takes the leading axis, and leaves it at the end
            chances = chances.reshape(2, -1).T @ _TO_OUTCOMES
        return np.maximum(chances.ravel(), 0)

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        group, values = bindings.grouped(self._names)
        phases = {
            step: np.exp(1j * step.angles(self._names, values)) for step in self._own if step.matrix is None
        }
        bits = np.zeros((bindings.shots, len(self._measured)), dtype=bool)
        start = np.zeros((4,) * self._width)
        start[(slice(None, None, 3),) * self._width] = 1
        common = self._evolved(start, self._common, {})
        for index, shots in enumerate(members_of(group)):
            rho = self._evolved(common, self._own, {step: each[index] for step, each in phases.items()})
            outcomes = draw(np.cumsum(self._probabilities(rho)), len(shots), rng)
            bits[shots] = outcomes[:, None] >> self._width - 1 - self._measured & 1
            advance(len(shots))
        return misread(bits.T, self._flips, rng).T
