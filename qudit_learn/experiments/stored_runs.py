"""Runs that are already on disk: loading and resuming them. Only resuming imports Qiskit."""

import importlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack, overload

from .._feedback import notice
from .._switches import checks_switches
from ..backends.base import Backend, PaidBackend
from ..backends.profile import make_profile
from ..backends.resolve import resolve_backend
from ..errors import BackendError, InputError
from ..files.text import PathLike
from ..records import BellRecord
from ..records.folder import Manifest, RunFolder
from ..records.folder.migration import migrate
from ..records.folder.usage import reported_usage
from ..records.rounds import Rounds, select_qudits
from ..results.amplitudes import Amplitudes
from ..results.challenge import Challenge
from ..results.detection import Detection
from ..results.expectations import Expectations
from ..results.forecast import Confirm
from ..results.pending import Pending, resume_command
from ..results.properties import Properties
from ..results.provenance import Provenance
from ..results.shadow import Shadow
from ..results.state_fit import StateFit
from ..states import State
from ..states.from_folder import stored_short_form, stored_state
from ..states.state import with_short_form
from .protocol import Protocol
from .runner import Run

Analysis = Amplitudes | Challenge | Detection | Expectations | Properties | Shadow | StateFit
Result = Analysis | BellRecord


@cache
def _protocols() -> dict[str, type[Protocol]]:
    """Every module beside this one is imported, so that a new task needs no line here."""
    for path in Path(__file__).parent.rglob("[!_]*.py"):
        importlib.import_module(
            ".".join(["", *path.relative_to(Path(__file__).parent).with_suffix("").parts]), __package__
        )
    return Protocol.by_task


def stored_protocol(folder: RunFolder, manifest: Manifest, **changes: Any) -> Protocol:
    with folder.reading("run.json"):
        return _protocols()[manifest.task](**manifest.settings | changes)


def _unfinished(folder: RunFolder, so_far: str) -> InputError:
    return InputError(
        f"The run in {folder.path} is not finished{so_far}. Continue with: {resume_command(folder.path)}"
    )


def stored_rounds(folder: RunFolder, manifest: Manifest) -> Rounds:
    if not (rounds := folder.read_rounds(manifest)):
        raise _unfinished(folder, ", and no round has arrived yet")
    return rounds


def stored_result(
    folder: RunFolder, manifest: Manifest, qudits: list[int] | None = None, **changes: Any
) -> Any:
    rounds = stored_rounds(folder, manifest)
    provenance = Provenance.of_run(rounds, manifest, folder)
    if qudits is not None:
        rounds = [select_qudits(measured, qudits) for measured in rounds]
    protocol = stored_protocol(folder, manifest, **changes)
    return protocol.beside_states(
        protocol.result(rounds, provenance), StoredStates(folder, manifest, protocol)
    )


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
    return stored_result(run, manifest)


class StoredStates(Mapping[str, State]):
    """Read only when a round has to be compiled, so that fetching paid jobs does not depend on them."""

    def __init__(self, folder: RunFolder, manifest: Manifest, protocol: Protocol) -> None:
        self._folder, self._entries, self._protocol = folder, manifest.states, protocol
        self._read: dict[str, State] = {}

    def __getitem__(self, role: str) -> State:
        if role not in self._read:
            entry = self._entries[role]
            with self._folder.reading(entry["file"]) as path:
                state = stored_state(path, self._protocol.d, self._protocol.n, entry["name"])
            self._read[role] = with_short_form(state, cache(lambda: self._short_form(entry.get("short"))))
        return self._read[role]

    def _short_form(self, entry: dict[str, Any] | None) -> Any:
        """A run goes on with the circuit that it began with, which may be the exact one."""
        if entry is None:
            return None
        with self._folder.reading(entry["file"]) as path:
            return stored_short_form(path, entry["error"])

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
            if isinstance(resolved, PaidBackend):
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
@checks_switches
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
        states, rounds = StoredStates(stored, manifest, protocol), stored.read_rounds(manifest)
        return Run(protocol, states, resolved, manifest, stored, rounds, confirm, stored=True).finish(wait)
