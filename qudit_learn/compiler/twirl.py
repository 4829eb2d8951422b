"""How much of a circuit is twirled. docs/methods/calibration.md says why."""

from enum import StrEnum

from qiskit import QuantumCircuit

from ..circuits.assembly import BOUNDARY
from ..records.rounds import is_data
from ..requests.request import Request


class Twirl(StrEnum):
    """The measurement includes its readout."""

    NOTHING = "nothing"
    MEASUREMENT = "measurement"
    EVERYTHING = "everything"

    @classmethod
    def of(cls, request: Request, enabled: bool) -> "Twirl":
        """Only a twirled preparation is sure to be conjugated, noise included, in the second copy."""
        return cls.NOTHING if not enabled else cls.EVERYTHING if request.needs_conjugate else cls.MEASUREMENT

    def for_role(self, role: str) -> "Twirl":
        """Only the data have a preparation that is the user's."""
        return Twirl.EVERYTHING if self is Twirl.MEASUREMENT and not is_data(role) else self

    def covers(self, circuit: QuantumCircuit) -> list[bool]:
        """For each step. Every part of a circuit has a boundary of its own."""
        measuring, covered = set(), []
        for step in circuit.data:
            if step.name == "barrier" and step.label == BOUNDARY:
                measuring.update(step.qubits)
            ours = self is Twirl.MEASUREMENT and not measuring.isdisjoint(step.qubits)
            covered.append(ours or self is Twirl.EVERYTHING)
        return covered
