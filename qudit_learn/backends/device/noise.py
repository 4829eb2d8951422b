"""Aer with a device's noise, built for one tile's qubits only."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveProbabilities
from qiskit_aer.noise import NoiseModel

from ..._feedback import Advance
from ...errors import BackendError, InputError
from ..ideal import draw
from ..simulator import MAX_STATEVECTOR_QUBITS, Simulation, is_dynamic
from .chip import Chip

_MAX_DENSITY_QUBITS = 13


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


def check_simulable(width: int) -> None:
    if width > MAX_STATEVECTOR_QUBITS:
        raise InputError(
            f"Simulating noise on {width} qubits is past the limit of {MAX_STATEVECTOR_QUBITS}. "
            "Rehearse with a smaller d or n, or see the cost with a dry run."
        )


@lru_cache(maxsize=64)
def _noise_model(chip: Chip, qubits: tuple[int, ...]) -> NoiseModel:
    """Building one takes longer than most simulations with it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no QubitProperties")
        return NoiseModel.from_backend(_Patch(chip.restricted(qubits)))


class NoisyTile:
    def __init__(self, chip: Chip, qubits: list[int]) -> None:
        self._chip, self._qubits = chip, qubits
        self._readout = -np.expm1(-chip.readout[qubits])
        self._model = _noise_model(chip, tuple(qubits))

    def sample(
        self, circuit: QuantumCircuit, num_bits: int, shots: int, rng: np.random.Generator, advance: Advance
    ) -> np.ndarray:
        """One density matrix serves every shot of a static circuit, but costs as much as 2^width shots."""
        width, dynamic = circuit.num_qubits, is_dynamic(circuit)
        if dynamic:  # waiting for a measurement takes far longer than any gate
            circuit = self._chip.with_idle_time(circuit, self._qubits)
        if dynamic or width > _MAX_DENSITY_QUBITS or (width > 6 and 2**width > 4 * shots):
            simulator = AerSimulator(method="statevector", noise_model=self._model)
            return Simulation(simulator, circuit, num_bits, stepwise=True).sample(shots, rng, advance)
        probabilities, measured = self._final_probabilities(circuit, num_bits)
        bits = (draw(np.cumsum(probabilities), shots, rng)[:, None] >> np.arange(num_bits) & 1).astype(bool)
        advance(shots)
        return bits ^ (rng.random(bits.shape) < self._readout[measured])

    def _final_probabilities(self, circuit: QuantumCircuit, num_bits: int) -> tuple[np.ndarray, list[int]]:
        """Drawing from these, and flipping bits for readout error, is several times faster than Aer's sampler."""
        gates, source = circuit.copy_empty_like(), {}
        for step in circuit.data:
            if step.name == "measure":
                source[step.clbits[0]] = circuit.find_bit(step.qubits[0]).index
            else:
                gates._append(step)
        measured = [source[bit] for bit in circuit.clbits[:num_bits]]
        gates.append(SaveProbabilities(num_bits), measured)
        result = AerSimulator(method="density_matrix", noise_model=self._model).run(gates, shots=1).result()
        if not result.success:
            raise BackendError(f"Aer failed: {result.status}")
        return np.maximum(result.data(0)["probabilities"], 0), measured
