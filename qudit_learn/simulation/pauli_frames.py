"""Random Pauli gates around a circuit's gates and before its readout, for noise that we cannot see."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, Clbit, Gate, Qubit
from qiskit.circuit.controlflow import condition_resources
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Pauli, pauli_basis
from scipy.stats import qmc

from ..circuits.assembly import REGISTER
from ..circuits.noisy_gates import labelled
from ..compiler.twirl import Twirl
from .sampler_facts import backend_of, noisy_gates_of

STRATA = 16  # the Paulis on two qubits: among this many frames, each gate meets each of its own equally often
FRAME = "twirling frame"  # a label, so that Aer attaches no error
_GENERIC_ANGLE = 0.7371  # stands for an angle that is not bound yet


@lru_cache(maxsize=4096)
def _passing(name: str, angles: tuple[float, ...]) -> list[tuple[str, str]]:
    """Each Pauli that the gate turns into a Pauli, with its image, qubit 0 first. For a Clifford gate, all."""
    gate = get_standard_gate_name_mapping()[name].base_class(*angles)
    basis, unitary = pauli_basis(gate.num_qubits), gate.to_matrix()
    paulis, labels = basis.to_matrix(array=True), basis.to_labels()
    overlaps = np.abs(np.einsum("aij,bji->ab", unitary @ paulis @ unitary.conj().T, paulis)) / len(unitary)
    return [(labels[a][::-1], labels[b][::-1]) for a, b in np.argwhere(overlaps > 1 - 1e-12)]


def _native_paulis(sampler: Any) -> dict[str, list[Gate]]:
    target = getattr(backend_of(sampler), "target", None)
    standard = get_standard_gate_name_mapping()
    basis = None if target is None else [name for name in target.operation_names if name in standard]
    gates: dict[str, list[Gate]] = {"I": []}
    for letter in "XYZ":
        circuit = QuantumCircuit(1)
        circuit.append(Pauli(letter).to_instruction(), [0])
        native = transpile(circuit, basis_gates=basis, optimization_level=1)
        gates[letter] = [labelled(step.operation, FRAME) for step in native.data]
    return gates


def _final_readouts(circuit: QuantumCircuit) -> dict[int, int]:
    """The outcome bit of each step that measures a qubit which nothing uses, into a bit which nothing reads."""
    register = next(register for register in circuit.cregs if register.name == REGISTER)
    places = {bit: place for place, bit in enumerate(register)}
    used: set[Qubit | Clbit] = set()
    found = {}
    for index, step in reversed(list(enumerate(circuit.data))):
        if step.name == "measure" and step.clbits[0] in places and used.isdisjoint(step.qubits + step.clbits):
            found[index] = places[step.clbits[0]]
        if step.name in ("if_else", "while_loop"):
            used.update(condition_resources(step.operation.condition).clbits)
        elif step.name in ("store", "switch_case"):
            used.update(circuit.clbits)
        if step.name != "barrier":
            used.update(step.qubits + step.clbits)
    return found


class Frames:
    """Framed copies of one circuit. Gates inside control flow, and readouts that steer it, get none."""

    def __init__(self, sampler: Any, circuit: QuantumCircuit, twirl: Twirl) -> None:
        self._paulis, noisy, covered = _native_paulis(sampler), noisy_gates_of(sampler), twirl.covers(circuit)
        self._readouts = {index: bit for index, bit in _final_readouts(circuit).items() if covered[index]}
        self._choices = {index: [("I", "I"), ("X", "I")] for index in self._readouts}
        for index, step in enumerate(circuit.data):
            wanted = len(step.qubits) == 2 or (len(step.qubits) == 1 and noisy.carries(step))
            if covered[index] and wanted and step.is_standard_gate():
                angles = [angle if isinstance(angle, float) else _GENERIC_ANGLE for angle in step.params]
                self._choices[index] = _passing(step.name, tuple(angles))
        self._num_bits = next(len(register) for register in circuit.cregs if register.name == REGISTER)
        self._circuit = circuit

    def draw(
        self, count: int, rng: np.random.Generator, *, mirrored: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Frames, and the bits to flip back for each. A Latin hypercube cancels all errors' first order.

        With `mirrored`, each frame is followed by the same one with every readout flipped the other way.
        """
        sizes, readouts = np.array([len(each) for each in self._choices.values()]), len(self._readouts)
        picks = np.zeros((count, 0), dtype=int)
        if len(sizes):
            picks = (qmc.LatinHypercube(len(sizes), rng=rng).random(count) * sizes).astype(int)
        if mirrored:
            picks = np.repeat(picks, 2, axis=0)
            picks[1::2, :readouts] ^= 1
        flips = np.zeros((len(picks), self._num_bits), dtype=bool)
        flips[:, list(self._readouts.values())] = picks[:, :readouts]
        return picks, flips

    @cached_property
    def _versions(self) -> list[list[list[CircuitInstruction]]]:
        """For each step, the gates that stand for it under each of its choices."""
        return [
            [
                [*self._gates(before, step), step, *self._gates(after, step)]
                for before, after in self._choices.get(index, [])
            ]
            or [[step]]
            for index, step in enumerate(self._circuit.data)
        ]

    def circuit(self, frame: np.ndarray) -> QuantumCircuit:
        circuit = self._circuit.copy_empty_like()
        picks = dict(zip(self._choices, frame.tolist(), strict=True))
        for index, versions in enumerate(self._versions):
            for step in versions[picks.get(index, 0)]:
                circuit._append(step)
        return circuit

    def _gates(self, letters: str, step: CircuitInstruction) -> list[CircuitInstruction]:
        pairs = zip(letters, step.qubits, strict=True)
        return [CircuitInstruction(gate, [qubit]) for letter, qubit in pairs for gate in self._paulis[letter]]
