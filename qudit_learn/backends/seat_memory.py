"""Keeping a run's copies on the same qubits from round to round, and across a resume."""

import io
from typing import Any

from qiskit import qpy

from .._feedback import notice
from ..compiler.lattice.chip_program import ChipProgram
from ..compiler.lattice.copy_seats import Seat, Seating
from ..compiler.lattice.stages import Lattice
from ..records.folder import RunFolder
from ..requests.request import Request

_FILE = "placement.qpy"  # it stores the field names of `Seating` and `Seat`, so those must stay


class SeatMemory:
    """Remembers a run's seating, from its first round or from its folder."""

    def __init__(self) -> None:
        self._seating: Seating | None = None
        self._saved: Seating | None = None

    def compile(self, request: Request, target: Lattice) -> ChipProgram:
        keeps = request.follow_up and request.pinned and not request.probe
        program = target.compile(request, self._seating if keeps else None)
        self.note(request, program.seating)
        return program

    def note(self, request: Request, seating: Seating) -> None:
        if not request.probe:
            self._seating = seating

    def forget(self) -> None:
        self._seating = None

    def commit(self, seating: Seating, folder: RunFolder | None) -> None:
        """Save the seating before a round is measured, and tell the user if the copies have moved."""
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
        """Read the saved seating. Call it only to compile a round, so that fetching paid jobs never depends on it."""
        if self._saved is None and (folder.path / _FILE).exists():
            with folder.reading(_FILE) as path, path.open("rb") as stream:
                circuits = qpy.load(stream)
                facts = circuits[0].metadata
                seats = [Seat(**seat) for seat in facts["seats"]]
                count = len(seats[0].copies)
                self._saved = self._seating = Seating(
                    circuits[:count], twins=circuits[count:], **facts | {"seats": seats}
                )
