"""How much of a circuit is twirled. docs/methods/calibration.md says why."""

from enum import StrEnum

from qiskit import QuantumCircuit

from ..circuits.assembly import BOUNDARY
from ..records.rounds import is_data
from ..requests.request import Request


class Twirl(StrEnum):
    """Which part of a circuit gets random Pauli frames. The measurement includes its readout."""

    NOTHING = "nothing"
    MEASUREMENT = "measurement"
    EVERYTHING = "everything"

    @classmethod
    def of(cls, request: Request, enabled: bool) -> "Twirl":
        """Only a twirled preparation has noise that the second copy conjugates, and that folding scales evenly."""
        whole = request.needs_conjugate or request.scales_noise
        return cls.NOTHING if not enabled else cls.EVERYTHING if whole else cls.MEASUREMENT

    def for_role(self, role: str) -> "Twirl":
        """The twirl of one role. Only the user's preparations are ever spared, so ours are twirled whole."""
        return Twirl.EVERYTHING if self is Twirl.MEASUREMENT and not is_data(role) else self

    def covers(self, circuit: QuantumCircuit) -> list[bool]:
        """Whether each step is twirled. Every part of a circuit has its own boundary before the measurement."""
        measuring, covered = set(), []
        for step in circuit.data:
            if step.name == "barrier" and step.label == BOUNDARY:
                measuring.update(step.qubits)
            ours = self is Twirl.MEASUREMENT and not measuring.isdisjoint(step.qubits)
            covered.append(ours or self is Twirl.EVERYTHING)
        return covered
