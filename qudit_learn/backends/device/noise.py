"""Aer with a device's noise, built for one tile's qubits only."""

import warnings
from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from ...errors import InputError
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


class NoisyTile:
    def __init__(self, chip: Chip, qubits: Sequence[int]) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*no QubitProperties")
            self._model = NoiseModel.from_backend(_Patch(chip.restricted(qubits)))

    def simulation(self, circuit: QuantumCircuit, num_bits: int, shots: int) -> Simulation:
        """One density matrix serves every shot of a static circuit, but costs as much as 2^width shots."""
        width = circuit.num_qubits
        exact = (
            not is_dynamic(circuit) and width <= _MAX_DENSITY_QUBITS and (width <= 6 or 2**width < 4 * shots)
        )
        method = "density_matrix" if exact else "statevector"
        return Simulation(AerSimulator(method=method, noise_model=self._model), circuit, num_bits, not exact)
