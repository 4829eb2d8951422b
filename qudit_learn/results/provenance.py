"""What ran, where, and at what cost."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..records.basis import BasisRecord
from ..records.folder import Origin, RunFolder
from ..records.rounds import Round
from ..records.usage import reported_usage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tiles_figure(tiles: Any, lattice: dict[str, Any] | None, origin: Origin, ax: Any) -> "Figure":
    from ..plots.tiles import plot_tiles

    if not lattice:
        raise InputError(f"{origin.name} has no lattice to draw tiles on. Use a device, such as fake_fez.")
    return plot_tiles(tiles, lattice, title=str(origin), ax=ax)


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
        settings: Single-copy bases measured.
        tiles: On a device, the physical qubits of each copy of the first round's circuit.
        job_ids, qpu_seconds: On a real device, the jobs that gave the outcomes, and the time of all jobs sent.
        qpu_seconds_basis: "charged", or "estimated" while the service has not reported every charge.
        complete: False if the run has rounds still to come.
        noise_scale: The factor on a fake device's error rates.
    """

    origin: Origin
    seed: int | None
    folder: Path | None
    rounds: int
    shots: int
    discarded: int
    copies: int
    settings: int
    tiles: tuple[tuple[int, ...], ...]
    job_ids: tuple[str, ...]
    qpu_seconds: float | None
    qpu_seconds_basis: str | None = None
    complete: bool = True
    noise_scale: float = 1.0
    lattice: dict[str, Any] | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(
        cls,
        rounds: Sequence[Round[Any]],
        origin: Origin,
        seed: int | None,
        folder: Path | None,
        *,
        complete: bool = True,
    ) -> "Provenance":
        seconds, basis = (None, None) if folder is None else reported_usage(RunFolder(folder))
        first = rounds[0].info if rounds else {}
        return cls(
            origin=origin,
            seed=seed,
            folder=folder,
            rounds=len(rounds),
            shots=sum(measured.shots for measured in rounds),
            discarded=sum(measured.data.discarded for measured in rounds),
            copies=sum(measured.copies for measured in rounds),
            settings=sum(len(each.data.bases) for each in rounds if isinstance(each.data, BasisRecord)),
            tiles=tuple(map(tuple, first.get("tiles", [[]])[-1])),
            job_ids=tuple(name for measured in rounds for name in measured.info.get("job_ids", ())),
            qpu_seconds=seconds,
            qpu_seconds_basis=basis,
            complete=complete,
            noise_scale=first.get("noise_scale", 1.0),
            lattice=first.get("lattice"),
        )

    def plot_tiles(self, *, ax: Any = None) -> "Figure":
        """Draw the first round's tiles on the device.

        Raises:
            InputError: the run was not on a device.
        """
        return tiles_figure(self.tiles, self.lattice, self.origin, ax)

    def _time_lines(self) -> list[str]:
        return (
            []
            if self.qpu_seconds is None
            else [f"QPU time: {self.qpu_seconds:.1f} s, {self.qpu_seconds_basis}"]
        )

    def _caveats(self) -> list[str]:
        notes = []
        if not self.complete:
            notes.append(
                f"The run is unfinished: this uses its first {self.rounds} round(s). Resume it for the rest."
            )
        if self.qpu_seconds_basis == "estimated":
            notes.append(
                "The QPU time is an estimate until IBM reports every charge. Resume the run to read them."
            )
        if self.discarded:
            share = self.discarded / self.shots
            notes.append(f"{self.discarded:,} shots ({share:.1%}) left the encoding and were discarded.")
        if self.tiles and self.origin.simulated:
            crosstalk = (
                " Tiles are simulated separately, which ignores crosstalk."
                if len(self.tiles) > 1
                else " It leaves out crosstalk."
            )
            notes.append(f"The noise of {self.origin.name} is simulated: no real device was used.{crosstalk}")
        if self.noise_scale != 1:
            notes.append(f"Its recorded error rates were multiplied by {self.noise_scale:g}.")
        return notes

    def to_dict(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name not in ("origin", "lattice")}
        folder = None if self.folder is None else str(self.folder)
        lists = {"tiles": list(map(list, self.tiles)), "job_ids": list(self.job_ids)}
        return (
            {"backend": self.origin.name, "simulated": self.origin.simulated}
            | fields
            | lists
            | {"folder": folder}
        )
