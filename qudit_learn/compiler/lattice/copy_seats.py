"""Where a run's copies sit on the chip. They keep those qubits, and their gates, in every round."""

import io
import itertools
from dataclasses import dataclass, field
from typing import Any

from qiskit import QuantumCircuit, qpy

from ..._feedback import notice
from ...backends.base import Request, SignalsRequest
from ...records.folder import RunFolder
from .chip import Chip
from .transpiling import links_of

_FILE = "placement.qpy"


@dataclass(frozen=True)
class Seat:
    """One tile: the physical qubit of each wire of each copy, and the `spare` ones that its measurement has used."""

    copies: list[list[int]]
    spare: list[int] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Seating:
    """`copies` are routed, with the system on their first wires.

    If `charged` gates were added to interleave two copies, one circuit holds both, as a task's "data" does.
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
        """What of this tile has stopped working."""
        for circuit, qubits in zip((*self.copies, *self.twins), itertools.cycle(seat.copies)):
            for qubit in (each for each in qubits if not chip.graph.has_node(each)):
                return f"Qubit {qubit}"
            for i, j in (
                link for link in links_of(circuit) if not chip.graph.has_edge(*(qubits[k] for k in link))
            ):
                return f"The coupler between qubits {qubits[i]} and {qubits[j]}"
        return None


class Usher:
    """Remembers a run's seating, from its first round or from its folder."""

    def __init__(self) -> None:
        self._seating: Seating | None = None
        self._saved: Seating | None = None

    def seating_for(self, request: Request) -> Seating | None:
        keeps = request.follow_up and not (request.probe or isinstance(request, SignalsRequest))
        return self._seating if keeps else None

    def note(self, request: Request, seating: Seating) -> None:
        if not request.probe:
            self._seating = seating

    def forget(self) -> None:
        self._seating = None

    def commit(self, seating: Seating, folder: RunFolder | None) -> None:
        """Before a round is measured."""
        if seating.moved and seating.moved != (self._saved and self._saved.moved):
            notice(seating.moved)
        if folder is not None and seating is not self._saved:
            circuits, buffer = [circuit.copy() for circuit in (*seating.copies, *seating.twins)], io.BytesIO()
            facts: dict[str, Any] = {
                name: value for name, value in vars(seating).items() if name not in ("copies", "twins")
            }
            circuits[0].metadata = facts | {"seats": [vars(seat) for seat in seating.seats]}
            qpy.dump(circuits, buffer)
            folder.write_bytes(_FILE, buffer.getvalue())
        self._saved = self._seating = seating

    def load(self, folder: RunFolder) -> None:
        """Only when a round has to be compiled, so that fetching paid jobs does not depend on it."""
        if self._saved is None and (folder.path / _FILE).exists():
            with folder.reading(_FILE) as path, path.open("rb") as stream:
                circuits = qpy.load(stream)
                facts = circuits[0].metadata
                seats = [Seat(**seat) for seat in facts["seats"]]
                count = len(seats[0].copies)
                self._saved = self._seating = Seating(
                    circuits[:count], twins=circuits[count:], **facts | {"seats": seats}
                )
