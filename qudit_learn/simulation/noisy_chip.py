"""Simulating one part under a device's recorded noise. docs/methods/simulated_noise.md has the model."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit_aer import AerSimulator

from .._feedback import Advance
from ..circuits.components import is_dynamic
from ..compiler.lattice.chip import Chip
from ..compiler.twirl import Twirl
from ..errors import InputError
from ..requests.bindings import bind
from .methods.aer import MAX_STATEVECTOR_QUBITS, Simulation
from .methods.density_matrix import DensityMatrix
from .methods.method import ByGroup, Load, Method
from .methods.method_choice import by_part, is_unitary, pauli_method
from .noise.aer_model import with_noise_model
from .noise.channels import channel, misreading, pauli_errors
from .noise.static_zz import with_waits_and_zz

_DENSITY_QUBITS = 6  # up to here a density matrix is as quick as anything, and keeps relaxation exact
# For many shots, and for circuits with resets, whose alternative is one shot at a time.
_MAX_DENSITY_QUBITS = 10
_SHOTS_PER_STATEVECTOR = 4  # roughly, since shots with the same errors share one


def _suits_density_matrix(width: int, load: Load) -> bool:
    if load.drawn or width > _MAX_DENSITY_QUBITS:
        return False
    # One density matrix costs as much as 2^width statevectors, and each setting needs its own.
    return width <= _DENSITY_QUBITS or load.groups * 2**width <= load.shots / _SHOTS_PER_STATEVECTOR


def noisy_method(
    chip: Chip, qubits: list[int], circuit: QuantumCircuit, num_bits: int, load: Load, twirl: Twirl
) -> Method:
    """Choose how to simulate a circuit that is compiled for these qubits of the chip, under their noise."""
    width = circuit.num_qubits
    wide = is_unitary(circuit) and not _suits_density_matrix(width, load)
    circuit = with_waits_and_zz(circuit, chip, qubits, twirl, wide=wide)

    def choose(part: QuantumCircuit, bits: int, sites: list[int]) -> Method:
        def noise(step: CircuitInstruction, on: tuple[int, ...]) -> np.ndarray | None:
            physical = tuple(qubits[sites[site]] for site in on)
            if step.name == "measure":
                return misreading(chip, physical[0], twirled=twirl is not Twirl.NOTHING)
            return pauli_errors(chip, step, physical)

        return pauli_method(part, bits, noise, load)

    if wide:
        return by_part(circuit, num_bits, choose)
    if is_dynamic(circuit) or width > _MAX_DENSITY_QUBITS:
        return _shot_by_shot(chip, qubits, circuit, num_bits, load, twirl)
    place = dict(zip(circuit.qubits, qubits, strict=True))
    channels = [
        misreading(chip, place[step.qubits[0]], twirled=twirled)
        if step.name == "measure"
        else channel(chip, step, tuple(place[qubit] for qubit in step.qubits), twirled=twirled)
        for step, twirled in zip(circuit.data, twirl.covers(circuit), strict=True)
    ]
    return DensityMatrix(circuit, num_bits, channels, load)


def _shot_by_shot(
    chip: Chip, qubits: list[int], circuit: QuantumCircuit, num_bits: int, load: Load, twirl: Twirl
) -> Method:
    if len(qubits) > MAX_STATEVECTOR_QUBITS:
        raise InputError(
            f"Simulating mid-circuit measurements or resets with noise on {len(qubits)} qubits is past the limit of "
            f"{MAX_STATEVECTOR_QUBITS}. Rehearse with a smaller d or n, or see the cost with a dry run."
        )
    circuit, model = with_noise_model(circuit, chip, qubits, twirl)
    simulator = AerSimulator(method="statevector", noise_model=model)

    def run(values: dict[str, float], shots: int, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        return Simulation(simulator, bind(circuit, values), num_bits, stepwise=True).sample(
            shots, rng, advance
        )

    seconds = Simulation(simulator, circuit, num_bits, stepwise=True).seconds(load.shots, load.groups)
    return ByGroup(run, [parameter.name for parameter in circuit.parameters], seconds)
