"""What ran, where, and at what cost."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..estimators.mitigation.calibration import references_of
from ..records.basis_record import BasisRecord
from ..records.conditions import Conditions
from ..records.decoder import Decoder
from ..records.folder import Manifest, Origin, RunFolder
from ..records.folder.usage import converted_from_units, reported_usage
from ..records.rounds import Round
from .exports import Exportable, json_safe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUNS_DISAGREE = "The runs disagree, so the bounds do not hold"


def tiles_figure(tiles: Any, lattice: dict[str, Any] | None, conditions: Conditions, ax: Any) -> "Figure":
    from ..plots.canvas import on_preparation
    from ..plots.tiles import plot_tiles

    origin = conditions.origin
    if not lattice:
        raise InputError(f"{origin.name} has no lattice to draw tiles on. Use a device, such as fake_fez.")
    return plot_tiles(tiles, lattice, title=f"{origin}{on_preparation(conditions)}", ax=ax)


def _listed(qubits: Sequence[int]) -> str:
    """A long list is cut short, since the report and `Provenance.qubits` have it in full."""
    if len(qubits) <= 12:
        return str(list(qubits))
    return f"{str(list(qubits[:6]))[:-1]}, and {len(qubits) - 6} more]"


def _missed_leakage(measured: Round[Any]) -> bool:
    return "decoder" in measured.info and Decoder.model_validate(measured.info["decoder"]).misses_leakage


def by_run(names: Sequence[str], notes: Sequence[Sequence[str]]) -> list[str]:
    """Every run's sentences, once each. One that does not hold for all runs starts with the names of its own."""
    found = []
    for note in dict.fromkeys(note for own in notes for note in own):
        owners = [name for name, own in zip(names, notes, strict=True) if note in own]
        found.append(note if len(owners) == len(names) else f"In {' and '.join(owners)}: {note}")
    return found


@dataclass(frozen=True, kw_only=True)
class _PooledConditions(Conditions):
    names: tuple[str, ...]
    each: tuple[Conditions, ...]

    @property
    def assumptions(self) -> list[str]:
        own = (assumption for run in self.each for assumption in run.assumptions)
        return list(dict.fromkeys(["every run had the same state", *own]))

    @property
    def tags(self) -> list[str]:
        return list(dict.fromkeys(["pooled", *(tag for run in self.each for tag in run.tags)]))

    def on_bounds(self) -> list[str]:
        return by_run(self.names, [run.on_bounds() for run in self.each])

    def on_outcomes(self) -> list[str]:
        return by_run(self.names, [run.on_outcomes() for run in self.each])


@dataclass(frozen=True, kw_only=True)
class Provenance(Exportable):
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
        qubits: The physical qubits that hold the state on the first tile, and then its partner's if there is one.
        job_ids, qpu_seconds: On a real device, the jobs that gave the outcomes, and the time of all jobs sent.
        qpu_seconds_basis: "charged", or "estimated" while the service has not reported every charge.
        complete: False if the run has rounds still to come.
        noise_scale: The factor on a fake device's error rates.
        survival: On a device, the share of the state that its record expects to survive the preparation.
        runs: For pooled runs, the provenance of each, with its seed, folder and qubits. The counts here are their sums.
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
    qubits: tuple[tuple[int, ...], ...] = ()
    qpu_seconds_basis: str | None = None
    complete: bool = True
    noise_scale: float = 1.0
    survival: float | None = None
    runs: tuple["Provenance", ...] = ()
    converted_usage: bool = field(default=False, repr=False)
    conditions: Conditions = field(repr=False, compare=False)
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
        partner: bool = False,
    ) -> "Provenance":
        seconds, basis = (None, None) if folder is None else reported_usage(RunFolder(folder))
        first = rounds[0].info if rounds else {}
        conditions = Conditions(
            origin=origin,
            calibrated=bool(rounds and references_of(rounds[0])),
            partner=partner,
            shots=sum(measured.shots for measured in rounds),
            discarded=sum(measured.discarded for measured in rounds),
            tiles=len(first.get("tiles", [[]])[-1]),
            noise_scale=first.get("noise_scale", 1.0),
            survival=first.get("survival"),
            twirl=first.get("twirl"),
            charged_gates=max((measured.info.get("charged_gates", 0) for measured in rounds), default=0),
            mismatch=max((measured.info.get("mismatch", 0) for measured in rounds), default=0),
            synthesis_error=first.get("synthesis_error", 0),
            extrapolated="noise_factors" in first,
            noise_factor=first.get("noise_factor"),
            moved=next(filter(None, (measured.info.get("moved") for measured in reversed(rounds))), None),
            missed_leakage=any(map(_missed_leakage, rounds)),
        )
        return cls(
            conditions=conditions,
            survival=conditions.survival,
            origin=origin,
            seed=seed,
            folder=folder,
            rounds=len(rounds),
            shots=conditions.shots,
            discarded=conditions.discarded,
            copies=sum(measured.copies for measured in rounds),
            settings=sum(len(each.data.bases) for each in rounds if isinstance(each.data, BasisRecord)),
            tiles=tuple(map(tuple, first.get("tiles", [[]])[-1])),
            qubits=tuple(
                map(tuple, max((each.info.get("qubits", ()) for each in rounds), key=len, default=()))
            ),
            job_ids=tuple(name for measured in rounds for name in measured.info.get("job_ids", ())),
            qpu_seconds=seconds,
            qpu_seconds_basis=basis,
            converted_usage=folder is not None and converted_from_units(RunFolder(folder)),
            complete=complete,
            noise_scale=conditions.noise_scale,
            lattice=first.get("lattice"),
        )

    @classmethod
    def of_run(
        cls, rounds: Sequence[Round[Any]], manifest: Manifest, folder: RunFolder | None
    ) -> "Provenance":
        path, partner = folder.path if folder else None, "partner" in manifest.states
        return cls.of(
            rounds, manifest.origin, manifest.seed, path, complete=manifest.complete, partner=partner
        )

    @classmethod
    def of_runs(cls, runs: Sequence["Provenance"]) -> "Provenance":
        """The provenance of pooled runs, which must be all simulated or all real. Its survival is their lowest."""
        (simulated,) = {run.origin.simulated for run in runs}
        name = " + ".join(dict.fromkeys(run.origin.name for run in runs))
        origin = Origin(name=name, simulated=simulated, noiseless=all(run.origin.noiseless for run in runs))
        each = tuple(run.conditions for run in runs)
        conditions = _PooledConditions(
            origin=origin,
            names=tuple(str(run.folder) for run in runs),
            each=each,
            calibrated=any(own.calibrated for own in each),
            partner=each[0].partner,
            extrapolated=each[0].extrapolated,
            noise_factor=each[0].noise_factor,
            shots=sum(own.shots for own in each),
            discarded=sum(own.discarded for own in each),
            mismatch=max(own.mismatch for own in each),
            survival=min((own.survival for own in each if own.survival is not None), default=None),
        )
        times = [run.qpu_seconds for run in runs if run.qpu_seconds is not None]
        estimated = any(run.qpu_seconds_basis == "estimated" for run in runs)
        counts: dict[str, Any] = {
            name: sum(getattr(run, name) for run in runs)
            for name in ("rounds", "shots", "discarded", "copies", "settings")
        }
        return cls(
            origin=origin,
            conditions=conditions,
            runs=tuple(runs),
            seed=None,
            folder=None,
            tiles=(),
            job_ids=tuple(name for run in runs for name in run.job_ids),
            qpu_seconds=sum(times) if times else None,
            qpu_seconds_basis=("estimated" if estimated else "charged") if times else None,
            complete=all(run.complete for run in runs),
            noise_scale=max(run.noise_scale for run in runs),
            survival=conditions.survival,
            **counts,
        )

    @property
    def _names(self) -> list[str]:
        return [str(run.folder) for run in self.runs]

    def with_leaked(self, count: int) -> "Provenance":
        """Count these shots as discarded, with no caveat: the result that discarded them words its own."""
        return replace(self, discarded=count, conditions=replace(self.conditions, discarded=0))

    def plot_tiles(self, *, ax: Any = None) -> "Figure":
        """Draw the first round's tiles on the device.

        Raises:
            InputError: the run was not on a device.
        """
        if self.runs:
            raise InputError("Each pooled run has its own tiles. Use provenance.runs[0].plot_tiles().")
        return tiles_figure(self.tiles, self.lattice, self.conditions, ax)

    def _device_lines(self) -> list[str]:
        lines = [f"Pooled from {len(self.runs)} runs: {', '.join(self._names)}"] if self.runs else []
        if self.qubits:
            partner = f", and the second copy on {_listed(self.qubits[1])}" if len(self.qubits) > 1 else ""
            tiles = f". That is the first of {len(self.tiles)} tiles, which are averaged" * (
                len(self.tiles) > 1
            )
            lines.append(f"The state is on qubits {_listed(self.qubits[0])}{partner}{tiles}")
        if self.qpu_seconds is not None:
            lines.append(f"QPU time: {self.qpu_seconds:.1f} s, {self.qpu_seconds_basis}")
        return lines

    def _caveats(self) -> list[str]:
        notes = []
        if self.runs:
            if self.origin.simulated and len({run.seed for run in self.runs}) < len(self.runs):
                notes.append(
                    "Some of these simulations share a seed, so their shots may not be independent, and the errors "
                    "may be too small. Give each its own seed."
                )
            return notes + by_run(self._names, [run._caveats() for run in self.runs])
        if not self.complete:
            notes.append(
                f"The run is unfinished: this uses its first {self.rounds} round(s). Resume it for the rest."
            )
        if self.qpu_seconds_basis == "estimated":
            notes.append(
                "The QPU time is an estimate until IBM reports every charge. Resume the run to read them."
            )
        if self.converted_usage:
            notes.append("IBM reported the charge in resource units alone. The QPU time takes each as 60 s.")
        return notes + self.conditions.on_outcomes()

    def _promise(self, subject: str, delta: float) -> str:
        """A sentence that the bounds named in `subject` hold, with every assumption on which that rests."""
        *others, last = "the shots are independent", *self.conditions.assumptions
        given = f"{', '.join(others)} and {last}" if others else last
        return f"{subject} hold together with probability {1 - delta:.10g}, if {given}"

    def to_dict(self) -> dict[str, Any]:
        hidden = ("origin", "conditions", "lattice", "converted_usage", "runs")
        found: dict[str, Any] = {"backend": self.origin.name, "simulated": self.origin.simulated}
        found |= {name: json_safe(value) for name, value in vars(self).items() if name not in hidden}
        found["folder"] = None if self.folder is None else str(self.folder)
        return found | ({"runs": [run.to_dict() for run in self.runs]} if self.runs else {})


def title_of(provenance: Provenance) -> str:
    """For every plot: the origin, and then any lines on the preparation's noise."""
    from ..plots.canvas import on_preparation

    return f"{provenance.origin}{on_preparation(provenance.conditions)}"
