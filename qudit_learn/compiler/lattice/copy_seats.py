"""Where a run's copies sit on the chip. They keep those qubits, and their gates, in every round."""

import itertools
from dataclasses import dataclass, field

from qiskit import QuantumCircuit

from .chip import Chip
from .transpiling import links_of


@dataclass(frozen=True)
class Seat:
    """One tile: the physical qubit of each wire of each copy, and the `spare` ones that its measurement has used."""

    copies: list[list[int]]
    spare: list[int] = field(default_factory=list)

    @property
    def qubits(self) -> set[int]:
        return set(self.spare).union(*self.copies)


@dataclass(frozen=True, eq=False)
class Seating:
    """A run's circuit for each copy, and its seat on each tile. `copies` are routed, with the system's wires first.

    If `charged` gates were added to interleave two copies, one circuit holds both, as a group's "data" does.
    `chosen` means that the user chose the qubits. `moved` tells why they are not those of earlier jobs.
    `alike` tells whether the second copy is the very state of the first, where that is known. If it is not,
    `twins` may hold circuits that stand in for `copies`, on the same seats, and prepare that state twice.
    """

    copies: list[QuantumCircuit]
    seats: list[Seat]
    charged: int | None = None
    chosen: bool = False
    moved: str | None = None
    alike: bool | None = None
    twins: list[QuantumCircuit] = field(default_factory=list)

    def fault(self, seat: Seat, chip: Chip) -> str | None:
        """Name a qubit or coupler of this seat that has stopped working, if there is one."""
        for circuit, qubits in zip((*self.copies, *self.twins), itertools.cycle(seat.copies)):
            for qubit in (each for each in qubits if not chip.graph.has_node(each)):
                return f"Qubit {qubit}"
            for i, j in (
                link for link in links_of(circuit) if not chip.graph.has_edge(*(qubits[k] for k in link))
            ):
                return f"The coupler between qubits {qubits[i]} and {qubits[j]}"
        return None
