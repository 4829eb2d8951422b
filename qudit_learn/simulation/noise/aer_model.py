"""A chip's noise as a model for Aer, for circuits that must run shot by shot."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import IGate, RZZGate
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError, kraus_error, pauli_error

from ...compiler.lattice.chip import Chip
from ...compiler.lattice.timing import delay_seconds
from ...compiler.twirl import Twirl
from ..methods.fused_gates import STATIC_ZZ
from .channels import depolarised_share, misreading, pauli_errors, survival


@lru_cache(maxsize=4096)
def _paulis(chances: tuple[float, ...]) -> QuantumError:
    names = "IXZY" if len(chances) == 4 else [high + low for high in "IXZY" for low in "IXZY"]
    return pauli_error(list(zip(names, chances, strict=True)))


@lru_cache(maxsize=4096)
def _damping(population: float, coherence: float) -> QuantumError:
    dephased = max(population - coherence**2, 0) ** 0.5
    decay = np.array([[0, (1 - population) ** 0.5], [0, 0]])
    return kraus_error([np.diag([1, coherence]), np.diag([0, dephased]), decay])


def with_noise_model(
    circuit: QuantumCircuit, chip: Chip, qubits: Sequence[int], twirl: Twirl
) -> tuple[QuantumCircuit, NoiseModel]:
    """A circuit and its noise model. Errors go by label, as one gate may be twirled in one place and not another."""
    model, labels = NoiseModel(), dict[str, str]()

    def carrying(gate: Gate, error: QuantumError) -> Gate:
        if error.id not in labels:
            labels[error.id] = f"noise{len(labels)}"
            model.add_all_qubit_quantum_error(error, labels[error.id])
        gate = gate.to_mutable()
        gate.label = labels[error.id]
        return gate

    def add(out: QuantumCircuit, step: CircuitInstruction, on: tuple[int, ...], twirled: bool) -> None:
        if step.is_control_flow():
            blocks = [noisy(block, on, [twirled] * len(block.data)) for block in step.operation.blocks]
            out._append(step.replace(operation=step.operation.replace_blocks(blocks)))
            return
        if step.name in ("barrier", "measure", "store"):
            out._append(step)
            return
        gate, seconds = step.operation, chip.recorded(step.name, on, "duration")
        if step.name == STATIC_ZZ:
            gate = RZZGate(0 if twirled else step.params[0])
        elif step.name == "delay":
            gate, seconds = IGate(), delay_seconds(step, chip)
        elif step.name == "reset":
            out._append(step)
            gate = IGate()
        if twirled:
            chances = pauli_errors(chip, step, on)
        else:
            share = 0 if step.name == "delay" else depolarised_share(chip, step.name, on)
            chances = np.eye(4 ** len(on))[0] * (1 - share) + share / 4 ** len(on)
        if chances is not None and chances[0] < 1:
            gate = carrying(gate, _paulis(tuple(chances)))
        out._append(step.replace(operation=gate))
        for wire, qubit in () if twirled else zip(step.qubits, on, strict=True):
            if min(left := survival(chip, qubit, seconds)) < 1:
                out._append(CircuitInstruction(carrying(IGate(), _damping(*left)), [wire]))

    def noisy(block: QuantumCircuit, physical: Sequence[int], covered: list[bool]) -> QuantumCircuit:
        out, place = block.copy_empty_like(), dict(zip(block.qubits, physical, strict=True))
        for step, twirled in zip(block.data, covered, strict=True):
            add(out, step, tuple(place[qubit] for qubit in step.qubits), twirled)
        return out

    covered = twirl.covers(circuit)
    # Aer has one readout error for each qubit, so its last measurement decides.
    last = {
        step.qubits[0]: each
        for step, each in zip(circuit.data, covered, strict=True)
        if step.name == "measure"
    }
    for site, wire in enumerate(circuit.qubits):
        up, down = misreading(chip, qubits[site], twirled=last.get(wire, False))
        if up or down:
            model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [site])
    return noisy(circuit, qubits, covered), model
