"""The noise that follows one step on a chip: exactly, and as its average over Pauli frames."""

import math
from functools import lru_cache, reduce

import numpy as np
from qiskit.circuit import CircuitInstruction

from ...compiler.lattice.chip import Chip
from ...compiler.lattice.timing import delay_seconds
from ..methods.fused_gates import STATIC_ZZ

# For each entry of two qubits' density matrix, ZZ of its ket less ZZ of its bra, halved.
_ZZ_GAP = (np.kron([1, 1, -1, -1], [1, 1, -1, -1]) - np.kron([1, -1, 1, -1], [1, -1, 1, -1])) / 2


def misreading(chip: Chip, qubit: int, *, twirled: bool) -> np.ndarray:
    """The chances to misread a 0 and a 1."""
    return np.full(2, chip.misreading[qubit].mean()) if twirled else chip.misreading[qubit]


def survival(chip: Chip, qubit: int, seconds: float) -> tuple[float, float]:
    """The share of an excitation, and of a coherence, that is left after these seconds."""
    return math.exp(-seconds * chip.relaxation[qubit]), math.exp(-seconds * chip.dephasing[qubit])


def _relaxation_errors(chip: Chip, qubit: int, seconds: float) -> np.ndarray:
    population, coherence = survival(chip, qubit, seconds)
    flip = (1 - population) / 4
    phase = max(0.0, (1 - coherence) / 2 - flip)
    return np.array([1 - 2 * flip - phase, flip, phase, flip])


def _relaxation(chip: Chip, qubit: int, seconds: float, twirled: bool) -> np.ndarray:
    population, coherence = survival(chip, qubit, seconds)
    up, down = ((1 - population) / 2,) * 2 if twirled else (0, 1 - population)
    matrix = np.diag([1 - up, coherence, coherence, 1 - down])
    matrix[0, 3], matrix[3, 0] = down, up
    return matrix


def depolarised_share(chip: Chip, name: str, on: tuple[int, ...]) -> float:
    """The chance that a gate depolarises. As in Aer's model, that makes up the error that relaxation leaves."""
    size, seconds = 2 ** len(on), chip.recorded(name, on, "duration")
    relaxed = math.prod(_relaxation_errors(chip, qubit, seconds)[0] for qubit in on)
    wanted = 1 - chip.error(name, on) * (size + 1) / size
    return float(np.clip((relaxed - wanted) / max(relaxed - size**-2, 1e-12), 0, 1))


@lru_cache(maxsize=4096)
def _gate_errors(chip: Chip, name: str, on: tuple[int, ...]) -> np.ndarray | None:
    seconds, share = chip.recorded(name, on, "duration"), depolarised_share(chip, name, on)
    errors = reduce(np.kron, [_relaxation_errors(chip, qubit, seconds) for qubit in reversed(on)])
    errors = (1 - share) * errors + share / len(errors)
    return errors if errors[0] < 1 else None


@lru_cache(maxsize=4096)
def _gate_channel(chip: Chip, name: str, on: tuple[int, ...], twirled: bool) -> np.ndarray | None:
    if _gate_errors(chip, name, on) is None:
        return None
    seconds, share = chip.recorded(name, on, "duration"), depolarised_share(chip, name, on)
    relaxation = reduce(np.kron, [_relaxation(chip, qubit, seconds, twirled) for qubit in on])
    forgetting = reduce(np.kron, [np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2] * len(on))
    return relaxation @ ((1 - share) * np.eye(len(relaxation)) + share * forgetting)


def pauli_errors(chip: Chip, step: CircuitInstruction, on: tuple[int, ...]) -> np.ndarray | None:
    """The chance of each Pauli error after a twirled step, in the form of `fused_gates.Noise`."""
    if step.name == "delay":
        return _relaxation_errors(chip, on[0], delay_seconds(step, chip))
    if step.name == STATIC_ZZ:
        errors, chance = np.zeros(4 ** len(on)), step.params[1]
        errors[[0, 0b10 if len(on) == 1 else 0b1010]] = 1 - chance, chance
        return errors
    return _gate_errors(chip, step.name, on)


def channel(chip: Chip, step: CircuitInstruction, on: tuple[int, ...], *, twirled: bool) -> np.ndarray | None:
    """The channel that follows a step, in the form that `DensityMatrix` takes."""
    if step.name == "delay":
        return _relaxation(chip, on[0], delay_seconds(step, chip), twirled)
    if step.name == STATIC_ZZ:
        angle, chance = step.params
        return np.diag(1 - 2 * chance * np.abs(_ZZ_GAP) if twirled else np.exp(-1j * angle * _ZZ_GAP))
    return None if step.name == "barrier" else _gate_channel(chip, step.name, on, twirled)
