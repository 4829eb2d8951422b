"""Runs that are already on disk: loading, analysing and resuming them. Only resuming imports Qiskit."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, overload

from .._feedback import notice
from .._limits import check_fraction, check_qudits
from ..backends.base import Backend
from ..backends.profile import make_profile
from ..backends.resolve import resolve_backend
from ..errors import BackendError, InputError
from ..records import BellRecord, read_counts
from ..records.bell import conditions_of
from ..records.conditions import Conditions
from ..records.files import PathLike, as_path
from ..records.folder import Manifest, Origin, RunFolder
from ..records.migration import migrate
from ..records.rounds import Round, select_qudits
from ..records.usage import reported_usage
from ..results.amplitudes import Amplitudes
from ..results.challenge import Challenge
from ..results.detection import Detection
from ..results.pending import Pending, resume_command
from ..results.provenance import Provenance
from ..results.shadow import Shadow
from ..results.state_fit import StateFit
from ..states import State
from ..states.stored import stored_state
from .arguments import Confirm, stored_points
from .challenge import HiddenSignals
from .detect.protocols import PairSearch, SingleCopySearch
from .learn.protocols import AmplitudeProtocol, Learning, SingleCopyLearning
from .protocol import Protocol
from .reconstruct import Reconstructing
from .runner import Run
from .sample import BellSampling
from .shadow import Shadowing

Analysis = Amplitudes | Challenge | Detection | Shadow | StateFit
Result = Analysis | BellRecord

_PROTOCOLS: dict[str, type[Protocol]] = {
    kind.task: kind
    for kind in (
        Learning,
        SingleCopyLearning,
        BellSampling,
        Shadowing,
        PairSearch,
        SingleCopySearch,
        HiddenSignals,
        Reconstructing,
    )
}


def stored_protocol(folder: RunFolder, manifest: Manifest, **changes: Any) -> Protocol:
    with folder.reading("run.json"):
        return _PROTOCOLS[manifest.task](**manifest.settings | changes)


def for_analysis(manifest: Manifest) -> Manifest:
    """Bare Bell samples are analysed as a run that learned no signs."""
    if manifest.task != BellSampling.task:
        return manifest
    settings = {name: value for name, value in manifest.settings.items() if name in ("d", "n")}
    settings["own_partner"] = "partner" not in manifest.states
    return manifest.model_copy(update={"task": Learning.task, "settings": settings})


def _unfinished(folder: RunFolder, so_far: str) -> InputError:
    return InputError(
        f"The run in {folder.path} is not finished{so_far}. Continue with: {resume_command(folder.path)}"
    )


def _result(folder: RunFolder, manifest: Manifest, qudits: list[int] | None = None, **changes: Any) -> Any:
    if not (rounds := folder.read_rounds(manifest)):
        raise _unfinished(folder, ", and no round has arrived yet")
    provenance = Provenance.of(
        rounds,
        manifest.origin,
        manifest.seed,
        folder.path,
        complete=manifest.complete,
        partner="partner" in manifest.states,
    )
    if qudits is not None:
        rounds = [select_qudits(measured, qudits) for measured in rounds]
    return stored_protocol(folder, manifest, **changes).result(rounds, provenance)


def load(folder: PathLike) -> Result:
    """Recompute the result of a finished run from the outcomes in its folder.

    Raises:
        InputError: the folder is not a run, is damaged or unfinished, or comes from a later release.

    Examples:
        >>> result = ql.learn(ql.states.random_state(3, seed=1), shots=5000, seed=1, out="run")
        >>> ql.load("run").to_dict() == result.to_dict()
        True
    """
    run = RunFolder(folder)
    manifest = run.read_manifest()
    if not manifest.complete and run.read_rounds(manifest):
        raise _unfinished(run, ", though analyze gives what its rounds so far support")
    return _result(run, manifest)


class _StoredStates(Mapping[str, State]):
    """Read only when a round has to be compiled, so that fetching paid jobs does not depend on them."""

    def __init__(self, folder: RunFolder, manifest: Manifest, protocol: Protocol) -> None:
        self._folder, self._entries, self._protocol = folder, manifest.states, protocol
        self._read: dict[str, State] = {}

    def __getitem__(self, role: str) -> State:
        if role not in self._read:
            entry = self._entries[role]
            with self._folder.reading(entry["file"]) as path:
                self._read[role] = stored_state(path, self._protocol.d, self._protocol.n, entry["name"])
        return self._read[role]

    def __contains__(self, role: object) -> bool:
        return role in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


def _backend_of(manifest: Manifest, backend: Any, changes: dict[str, Any]) -> Backend:
    if backend is None and manifest.profile is None:
        raise InputError(
            f"This run used a backend object, {manifest.origin.name}. Pass it again as backend=."
        )
    options = (manifest.profile or {}) | {name: value for name, value in changes.items() if value is not None}
    resolved = (
        resolve_backend(make_profile(options)) if backend is None else resolve_backend(backend, options)
    )
    if resolved.origin.name != manifest.origin.name:
        raise InputError(
            f"This run is on {manifest.origin.name}, and cannot go on with {resolved.origin.name}."
        )
    return resolved


def _read_charges(folder: RunFolder, manifest: Manifest, backend: Any) -> None:
    try:
        with folder.locked():
            resolved = _backend_of(manifest, backend, {})
            migrate(folder, manifest)
            resolved.reopen(folder)
            resolved.close(folder)
    except (BackendError, InputError) as error:
        notice(f"The QPU time stays an estimate. {error}")


class ResumeOptions(TypedDict, total=False):
    backend: Any
    max_qpu_seconds: float | None
    session: bool | None
    max_executions_per_job: int | None
    confirm: Confirm | None


@overload
def resume(folder: PathLike, *, wait: Literal[True] = ..., **options: Unpack[ResumeOptions]) -> Result: ...
@overload
def resume(folder: PathLike, *, wait: bool, **options: Unpack[ResumeOptions]) -> Result | Pending: ...
def resume(
    folder: PathLike,
    *,
    backend: Any = None,
    max_qpu_seconds: float | None = None,
    session: bool | None = None,
    max_executions_per_job: int | None = None,
    wait: bool = True,
    confirm: Confirm | None = None,
) -> Result | Pending:
    """Finish a run: fetch the jobs that it sent, send those that are missing or failed, and return its result.

    Args:
        folder: The run folder. A finished run is loaded, after reading any charge that was still pending.
        backend: Needed only if the run was started with a backend object that no name can rebuild.
        max_qpu_seconds: A new budget for the whole run.
        session: Whether the rest of the run holds the device in a session.
        max_executions_per_job: Splits the jobs that are still to be sent. One with draws that ran too long is split anyway.
        wait, confirm: As for `learn`. A job that the service has lost is sent again only if `confirm` agrees.

    Raises:
        InputError: the folder is no run, another process is working on it, or the budget is used up.
        BackendError: a job failed, or the service could not be reached. Resume again later.

    Examples:
        >>> _ = ql.bell_sample(ql.states.random_state(3, seed=1), shots=100, out="run")
        >>> ql.resume("run").shots
        100
    """
    stored = RunFolder(folder)
    if (manifest := stored.read_manifest()).complete:
        if reported_usage(stored)[1] == "estimated":
            _read_charges(stored, manifest, backend)
        return load(folder)
    with stored.locked():
        manifest = stored.read_manifest()
        changes = {
            "max_qpu_seconds": max_qpu_seconds,
            "session": session,
            "max_executions_per_job": max_executions_per_job,
        }
        resolved = _backend_of(manifest, backend, changes)
        protocol = stored_protocol(stored, manifest)
        migrate(stored, manifest)
        return Run(
            protocol=protocol,
            states=_StoredStates(stored, manifest, protocol),
            backend=resolved,
            manifest=manifest,
            folder=stored,
            rounds=stored.read_rounds(manifest),
            confirm=confirm,
            stored=True,
        ).finish(wait)


class AnalyzeOptions(TypedDict, total=False):
    points: Any
    delta: float | None
    qudits: Iterable[int] | None


@overload
def analyze(
    source: BellRecord, d: int | None = ..., n: int | None = ..., **options: Unpack[AnalyzeOptions]
) -> Amplitudes: ...
@overload
def analyze(
    source: PathLike, d: int | None = ..., n: int | None = ..., **options: Unpack[AnalyzeOptions]
) -> Analysis: ...
@overload
def analyze(source: object, d: int, n: int | None = ..., **options: Unpack[AnalyzeOptions]) -> Analysis: ...
def analyze(
    source: Any,
    d: int | None = None,
    n: int | None = None,
    *,
    points: Any = None,
    delta: float | None = None,
    qudits: Iterable[int] | None = None,
) -> Analysis:
    """Amplitudes from a run folder, a counts file or a `BellRecord`. Another task's run loads as it is.

    An unfinished run gives what its finished rounds support, with a caveat that says so.

    Args:
        source: Counts and records must come from ρ⊗ρ*, and give amplitudes up to sign. Whatever
            `BellRecord.from_counts` reads will do, such as a Sampler's result.
        d, n: Counts need d, and n unless it is 1.
        points, delta: By default those of the run, or else the full map and 0.05.
        qudits: Only this subsystem, numbered from 0 in this order, and by default its full map. Signs are known
            where the run's single-copy bases cover them.

    Raises:
        InputError: the source is malformed or ambiguous, or disagrees with d or n.

    Examples:
        >>> record = ql.bell_sample(ql.State.from_vector([1, 0]), shots=1000, seed=1)
        >>> abs(ql.analyze(record)[0, 1])
        1.0
    """
    changes: dict[str, Any] = {} if delta is None else {"delta": check_fraction("delta", delta)}
    if isinstance(source, BellRecord):
        record = source
    elif not isinstance(source, str | os.PathLike):
        if d is None:
            raise InputError(
                f"Expected a path or a BellRecord, not this {type(source).__name__}. For counts or a Sampler's "
                "result, give d: 4 bits may be d = 3 or d = 4."
            )
        record = BellRecord.from_counts(source, d, 1 if n is None else n)
        record = replace(record, conditions=Conditions(origin=Origin(name="counts")))
    else:
        path = as_path(source)
        path = path.parent if path.name == "run.json" else path
        if path.is_dir():
            folder = RunFolder(path)
            manifest = for_analysis(folder.read_manifest())
            protocol = stored_protocol(folder, manifest)
            _check_dimensions(protocol, d, n)
            if not isinstance(protocol, AmplitudeProtocol) and (
                changes or points is not None or qudits is not None
            ):
                raise InputError(
                    f"A {manifest.task} run cannot take points, delta or qudits. Leave them out."
                )
            if qudits is not None:
                chosen = check_qudits(qudits, protocol.n)
                changes |= {"n": len(chosen), "points": stored_points(points, protocol.d, len(chosen))}
                return _result(folder, manifest, chosen, **changes)
            if points is not None:
                changes["points"] = stored_points(points, protocol.d, protocol.n)
            return _result(folder, manifest, **changes)
        if d is None and path.exists():
            raise InputError(f"{path} does not say what d is: 4 bits may be d = 3 or d = 4. Give d (-d).")
        record = read_counts(path, 2 if d is None else d, 1 if n is None else n)
        record = replace(record, conditions=Conditions(origin=Origin(name=f"counts in {path.name}")))
    _check_dimensions(record, d, n)
    record = record if qudits is None else record.select(qudits)
    rounds = [Round({"data": record})]
    conditions, chosen_points = conditions_of(record), stored_points(points, record.d, record.n)
    protocol = Learning(
        d=record.d, n=record.n, points=chosen_points, own_partner=not conditions.partner, **changes
    )
    provenance = Provenance.of(rounds, conditions.origin, None, None)
    provenance = replace(
        provenance, conditions=conditions, survival=conditions.survival, noise_scale=conditions.noise_scale
    )
    return protocol.result(rounds, provenance)


def _check_dimensions(source: Protocol | BellRecord, d: int | None, n: int | None) -> None:
    if d not in (None, source.d) or n not in (None, source.n):
        raise InputError(f"These outcomes have d = {source.d}, n = {source.n}. Leave d and n out.")
