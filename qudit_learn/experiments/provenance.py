"""What ran, where, and at what cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..records.folder import Origin
from ..records.rounds import Round


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """Where a result came from.

    Attributes:
        origin: The backend's `name`, and whether it was `simulated` (None if that is not known).
        seed: Passing this as `seed=` repeats everything that ran locally.
        folder: The run folder, if there is one.
        rounds: The number of waits on the backend.
        shots, discarded: Shots on the state, and those of them that left the encoding.
        copies: Copies of ρ or ρ* consumed.
    """

    origin: Origin
    seed: int | None
    folder: Path | None
    rounds: int
    shots: int
    discarded: int
    copies: int

    @classmethod
    def of(
        cls, rounds: Sequence[Round[Any]], origin: Origin, seed: int | None, folder: Path | None
    ) -> "Provenance":
        shots = [measured.data.shots + measured.data.discarded for measured in rounds]
        return cls(
            origin=origin,
            seed=seed,
            folder=folder,
            rounds=len(rounds),
            shots=sum(shots),
            discarded=sum(measured.data.discarded for measured in rounds),
            copies=2 * sum(shots),
        )

    def caveats(self) -> list[str]:
        notes = []
        if self.discarded:
            share = self.discarded / self.shots
            notes.append(f"{self.discarded:,} shots ({share:.1%}) left the encoding and were discarded.")
        return notes

    def to_dict(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name != "origin"}
        folder = self.folder and str(self.folder)
        return {"backend": self.origin.name, "simulated": self.origin.simulated} | fields | {"folder": folder}
