"""A device's recorded noise, on the few qubits of one part. docs/hardware.md says how it is approximated."""

import math
import warnings
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from ..._feedback import Advance
from ...errors import InputError
from ..bindings import bind
from ..simulation.aer import MAX_STATEVECTOR_QUBITS, Simulation, is_dynamic
from ..simulation.density_matrix import DensityMatrix
from ..simulation.method import ByGroup, Load, Method
from ..simulation.method_choice import by_part, is_unitary, pauli_method
from ..twirl import Twirl
from .chip import Chip
from .schedule import delay_seconds, with_idle_time

_DENSITY_QUBITS = 6  # up to here a density matrix is as quick as anything, and keeps relaxation exact
# For many shots, and for circuits with resets, whose alternative is one shot at a time.
_MAX_DENSITY_QUBITS = 10
_SHOTS_PER_STATEVECTOR = 4  # roughly, since shots with the same errors share one


class _Patch(BackendV2):
    """Just enough of a backend for Aer to read a noise model from."""

    max_circuits = None

    def __init__(self, target: Target) -> None:
        super().__init__(name="patch")
        self._target = target

    @property
    def target(self) -> Target:
        return self._target

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        raise TypeError("A patch only describes noise.")


@lru_cache(maxsize=64)
def _noise_model(chip: Chip, qubits: tuple[int, ...]) -> NoiseModel:
    """Building one takes longer than most simulations with it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no QubitProperties")
        return NoiseModel.from_backend(_Patch(chip.restricted(qubits)))


def _survival(chip: Chip, qubit: int, seconds: float) -> tuple[float, float]:
    """What is left of an excitation, and of a coherence."""
    return math.exp(-seconds * chip.relaxation[qubit]), math.exp(-seconds * chip.dephasing[qubit])


def _twirled_relaxation(chip: Chip, qubit: int, seconds: float) -> np.ndarray:
    population, coherence = _survival(chip, qubit, seconds)
    flip = (1 - population) / 4
    phase = max(0.0, (1 - coherence) / 2 - flip)
    return np.array([1 - 2 * flip - phase, flip, phase, flip])


def _relaxation(chip: Chip, qubit: int, seconds: float) -> np.ndarray:
    population, coherence = _survival(chip, qubit, seconds)
    channel = np.diag([1, coherence, coherence, population])
    channel[0, 3] = 1 - population
    return channel


def _depolarised_share(chip: Chip, name: str, on: tuple[int, ...]) -> float:
    """As in Aer's model, a gate relaxes while it lasts, and depolarises for the rest of its recorded error."""
    size, seconds = 2 ** len(on), chip.recorded(name, on, "duration")
    relaxed = math.prod(_twirled_relaxation(chip, qubit, seconds)[0] for qubit in on)
    wanted = 1 - chip.recorded(name, on, "error") * (size + 1) / size
    return float(np.clip((relaxed - wanted) / max(relaxed - size**-2, 1e-12), 0, 1))


@lru_cache(maxsize=4096)
def _gate_errors(chip: Chip, name: str, on: tuple[int, ...]) -> np.ndarray | None:
    if name == "measure":
        return np.array([1 - chip.recorded(name, on, "error"), chip.recorded(name, on, "error")])
    seconds, share = chip.recorded(name, on, "duration"), _depolarised_share(chip, name, on)
    errors = reduce(np.kron, [_twirled_relaxation(chip, qubit, seconds) for qubit in reversed(on)])
    errors = (1 - share) * errors + share / len(errors)
    return errors if errors[0] < 1 else None


@lru_cache(maxsize=4096)
def _gate_channel(chip: Chip, name: str, on: tuple[int, ...]) -> np.ndarray:
    seconds, share = chip.recorded(name, on, "duration"), _depolarised_share(chip, name, on)
    relaxation = reduce(np.kron, [_relaxation(chip, qubit, seconds) for qubit in on])
    forgetting = reduce(np.kron, [np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2] * len(on))
    return relaxation @ ((1 - share) * np.eye(len(relaxation)) + share * forgetting)


def _suits_density_matrix(width: int, load: Load) -> bool:
    if load.drawn or width > _MAX_DENSITY_QUBITS:
        return False
    # One density matrix costs as much as 2^width statevectors, and each setting needs its own.
    return width <= _DENSITY_QUBITS or load.groups * 2**width <= load.shots / _SHOTS_PER_STATEVECTOR


def noisy_method(
    chip: Chip, qubits: list[int], circuit: QuantumCircuit, num_bits: int, load: Load, twirl: Twirl
) -> Method:
    """`circuit` is compiled for these qubits of the chip."""
    circuit, width = with_idle_time(circuit, chip, qubits), circuit.num_qubits

    def choose(part: QuantumCircuit, bits: int, sites: list[int]) -> Method:
        def noise(step: CircuitInstruction, on: tuple[int, ...]) -> np.ndarray | None:
            physical = tuple(qubits[sites[site]] for site in on)
            if step.name == "delay":
                return _twirled_relaxation(chip, physical[0], delay_seconds(step, chip))
            return _gate_errors(chip, step.name, physical)

        return pauli_method(part, bits, noise, load)

    def channel(step: CircuitInstruction, on: tuple[int, ...]) -> np.ndarray:
        if step.name == "delay":
            return _relaxation(chip, qubits[on[0]], delay_seconds(step, chip))
        return _gate_channel(chip, step.name, tuple(qubits[site] for site in on))

    if is_unitary(circuit) and not _suits_density_matrix(width, load):
        return by_part(circuit, num_bits, choose)
    if is_dynamic(circuit) or width > _MAX_DENSITY_QUBITS:
        return _shot_by_shot(chip, qubits, circuit, num_bits, load)
    return DensityMatrix(circuit, num_bits, channel, -np.expm1(-chip.readout[qubits]), load)


def _shot_by_shot(
    chip: Chip, qubits: list[int], circuit: QuantumCircuit, num_bits: int, load: Load
) -> Method:
    if len(qubits) > MAX_STATEVECTOR_QUBITS:
        raise InputError(
            f"Simulating mid-circuit measurements or resets with noise on {len(qubits)} qubits is past the limit of "
            f"{MAX_STATEVECTOR_QUBITS}. Rehearse with a smaller d or n, or see the cost with a dry run."
        )
    simulator = AerSimulator(method="statevector", noise_model=_noise_model(chip, tuple(qubits)))

    def run(values: dict[str, float], shots: int, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        return Simulation(simulator, bind(circuit, values), num_bits, stepwise=True).sample(
            shots, rng, advance
        )

    seconds = Simulation(simulator, circuit, num_bits, stepwise=True).seconds(load.shots, load.groups)
    return ByGroup(run, [parameter.name for parameter in circuit.parameters], seconds)
