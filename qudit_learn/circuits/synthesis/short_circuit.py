"""A circuit that is made for a noisy chip, with how far it may be from the exact one."""

from dataclasses import dataclass

from qiskit import QuantumCircuit

TOLERANCE = 1e-5  # the most infidelity that one gate may have


@dataclass(frozen=True, eq=False)
class ShortCircuit:
    """It need be right only on the levels below d, and only up to a phase.

    `error` is the root of an infidelity. The errors of gates can add coherently, so those of a sequence add up.
    """

    circuit: QuantumCircuit
    error: float = 0.0

    @property
    def infidelity(self) -> float:
        return min(self.error**2, 1.0)
