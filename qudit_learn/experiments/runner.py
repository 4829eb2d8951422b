"""Running a protocol on a backend, one round at a time."""

import uuid
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from .._feedback import notice
from .._limits import Seed, qubits_per_qudit, resolve_seed
from ..backends.base import Backend, Prepared, Turn
from ..backends.profile import make_profile
from ..backends.resolve import resolve_backend
from ..errors import BackendError, InputError
from ..records.files import PathLike
from ..records.folder import Manifest, RunFolder, check_unused
from ..records.ledger import all_attempts
from ..records.rounds import Round
from ..states import State
from ..states.signal_source import SignalSource
from ..states.signals import signal_state
from ..states.state import named
from .forecast import Forecast
from .protocol import Protocol, States
from .provenance import Provenance
from .stored import load, stored_protocol

Confirm = Callable[[Forecast], bool]


@dataclass(frozen=True)
class Pending:
    """A run whose jobs are in IBM's queue. Finish it with `ql.resume(pending.folder)`."""

    folder: Path
    job_ids: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"pending": True, "folder": str(self.folder), "job_ids": list(self.job_ids)}

    def __str__(self) -> str:
        return f"Sent: {', '.join(self.job_ids)}. Collect the result with: qudit-learn resume {self.folder}"


@dataclass(eq=False)
class _Run:
    protocol: Protocol
    states: States
    backend: Backend
    manifest: Manifest
    folder: RunFolder | None
    rounds: list[Round[Any]]
    confirm: Confirm | None = None
    stored: bool = False

    def generator(self, stream: int) -> np.random.Generator:
        """Each round has streams of its own, so that a resumed run draws what an unbroken one would."""
        return np.random.default_rng(
            np.random.SeedSequence(self.manifest.seed, spawn_key=(len(self.rounds), stream))
        )

    def next_round(self) -> Prepared | None:
        if self.folder and self.stored and (recovered := self.backend.recover(self.folder, len(self.rounds))):
            return recovered
        request = self.protocol.next_request(self.states, self.rounds, self.generator(0))
        return None if request is None else self.backend.prepare(request)

    def forecast(self, prepared: Prepared) -> Forecast:
        """This round's cost and, at the start of a run, what the later ones are likely to need."""
        later = [] if self.rounds else self.protocol.later_requests(self.states)
        costs = [prepared.cost, *(self.backend.prepare(request).cost for request in later)]
        budget = (
            self.backend.profile.max_qpu_seconds if self.backend.profile and self.backend.is_device else None
        )
        return Forecast(origin=self.backend.origin, rounds=tuple(filter(None, costs)), max_qpu_seconds=budget)

    def approve(self, prepared: Prepared) -> None:
        if self.backend.origin.simulated is not False or prepared.cost is None:
            return
        forecast = self.forecast(prepared)
        self.backend.check_budget(self.folder if self.stored else None, forecast.qpu_seconds or 0)
        if self.confirm and not self.confirm(forecast):
            raise InputError("The submission was not confirmed, and nothing new was sent.")
        self.confirm = None

    def create_folder(self, stack: ExitStack) -> None:
        assert self.folder is not None
        stack.enter_context(self.folder.locked())
        check_unused(self.folder.path)
        for role, state in self.states.items():
            suffix, contents = state._stored_form(
                runs_circuits=self.backend.origin.name != "ideal"
            ).serialise()
            self.folder.write_bytes(role + suffix, contents)
            self.manifest.states[role] = {"file": role + suffix, "name": state._name}
        self.folder.write_manifest(self.manifest)
        self.stored = True
        if self.backend.origin.simulated is False:
            notice(f"The run is stored in {self.folder.path}.")

    def finish(self, wait: bool) -> Any:
        with ExitStack() as stack:
            stack.callback(self.backend.close)
            try:
                complete = self._collect(wait, stack)
            except (BackendError, InputError, KeyboardInterrupt) as error:
                if not (self.folder and self.stored):
                    raise
                advice = f"Nothing is lost. Continue with: qudit-learn resume {self.folder.path}"
                if isinstance(error, KeyboardInterrupt):
                    notice(f"Interrupted. {advice}")
                else:
                    error.args = (f"{error}\n{advice}",)
                raise
            if self.folder and not complete:
                return Pending(self.folder.path, tuple(a.id for a in all_attempts(self.folder) if a.id))
            if self.folder:
                self.manifest.rounds, self.manifest.complete = len(self.rounds), True
                self.folder.write_manifest(self.manifest)
        path = self.folder.path if self.folder else None
        return self.protocol.result(
            self.rounds, Provenance.of(self.rounds, self.manifest.origin, self.manifest.seed, path)
        )

    def _collect(self, wait: bool, stack: ExitStack) -> bool:
        while prepared := self.next_round():
            self.approve(prepared)
            if self.folder and not self.stored:  # only now, so that refused input leaves nothing behind
                self.create_folder(stack)
            measured = prepared.run(Turn(self.generator(1), len(self.rounds), self.folder, wait))
            if measured is None:
                return False
            if self.folder:
                self.folder.write_round(len(self.rounds), measured)
            self.rounds.append(measured)
        return True


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Separate the keywords of `run` from those of the backend."""
    control: dict[str, Any] = {
        name: options[name] for name in ("wait", "dry_run", "confirm") if name in options
    }
    return control, {name: value for name, value in options.items() if name not in control}


def run(
    protocol: Protocol,
    states: States,
    backend: Backend,
    seed: Seed,
    out: PathLike | None,
    *,
    wait: bool = True,
    dry_run: bool = False,
    confirm: Confirm | None = None,
) -> Any:
    """The protocol's result, a `Pending` if told not to wait, or a `Forecast` for a dry run."""
    manifest = Manifest(
        task=protocol.task,
        settings=protocol.model_dump(mode="json"),
        seed=resolve_seed(seed),
        origin=backend.origin,
        profile=backend.profile.model_dump() if backend.profile else None,
    )
    if out is None and backend.origin.simulated is False:
        out = Path("runs", f"{backend.origin.name}-{datetime.now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}")
    folder = None if out is None else RunFolder(check_unused(out))
    started = _Run(protocol, states, backend, manifest, folder, [], confirm)
    if dry_run:
        backend.forecast_only = True
        first = started.next_round()
        assert first is not None
        return started.forecast(first)
    return started.finish(wait)


def resume(
    folder: PathLike,
    *,
    backend: Any = None,
    max_qpu_seconds: float | None = None,
    wait: bool = True,
    confirm: Confirm | None = None,
) -> Any:
    """Finish a run: fetch the jobs that it sent, send those that are missing or failed, and return its result.

    Args:
        folder: The run folder. A finished run is simply loaded.
        backend: Needed only if the run was started with a backend object that no name can rebuild.
        max_qpu_seconds: A new budget for the whole run.
        wait, confirm: As for `learn`.

    Raises:
        InputError: the folder is no run, another process is working on it, or the budget is used up.
        BackendError: a job failed, or the service could not be reached. Resume again later.
    """
    stored = RunFolder(folder)
    if stored.read_manifest().complete:
        return load(folder)
    with stored.locked():
        manifest = stored.read_manifest()
        if backend is None and manifest.profile is None:
            raise InputError(
                f"This run used a backend object, {manifest.origin.name}. Pass it again as backend=."
            )
        options = dict(manifest.profile or {})
        if max_qpu_seconds is not None:
            options["max_qpu_seconds"] = max_qpu_seconds
        resolved = (
            resolve_backend(make_profile(options)) if backend is None else resolve_backend(backend, options)
        )
        if resolved.origin.name != manifest.origin.name:
            raise InputError(
                f"This run is on {manifest.origin.name}, and cannot go on with {resolved.origin.name}."
            )
        if manifest.profile and resolved.profile:
            manifest.profile = resolved.profile.model_dump()
            stored.write_manifest(manifest)
        protocol = stored_protocol(stored, manifest)
        states = {}
        for role, entry in manifest.states.items():
            with stored.reading(entry["file"]) as path:
                states[role] = stored_state(path, protocol.d, protocol.n, entry["name"])
        return _Run(
            protocol, states, resolved, manifest, stored, stored.read_rounds(manifest), confirm, True
        ).finish(wait)


def stored_state(path: Path, d: int, n: int, name: str) -> State:
    """Read back a state that was serialised, with its system on the first qubits."""
    if path.suffix == ".json":
        return signal_state(SignalSource.from_json(path.read_bytes(), d, n), name)
    qubits = range(n * qubits_per_qudit(d)) if path.suffix == ".qpy" else None
    return named(State.load(path, d, n, qubits=qubits), name)
