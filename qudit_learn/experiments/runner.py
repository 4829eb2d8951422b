"""Running a protocol on a backend, one round at a time."""

import uuid
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from .._feedback import notice
from .._limits import Seed, resolve_seed
from ..backends.base import Backend, Prepared, Request, Turn
from ..backends.setbacks import JobsLost, Setback
from ..errors import BackendError, InputError
from ..records.conditions import MIN_SURVIVAL, survival_warning
from ..records.files import PathLike
from ..records.folder import Manifest, RunFolder, check_unused
from ..records.ledger import all_attempts
from ..records.rounds import Round
from ..results.forecast import Forecast
from ..results.pending import Pending, resume_command
from ..results.provenance import Provenance
from ..states.state import name_of, stored_form
from .arguments import Confirm
from .protocol import Protocol, States


@dataclass(eq=False, kw_only=True)
class Run:
    """A run in progress. `stored` says whether its folder exists yet."""

    protocol: Protocol
    states: States
    backend: Backend
    manifest: Manifest
    folder: RunFolder | None
    rounds: list[Round[Any]]
    confirm: Confirm | None = None
    stored: bool = False
    _agreed: bool = False

    def _generator(self, stream: int) -> np.random.Generator:
        """Each round has streams of its own, so that a resumed run draws what an unbroken one would."""
        return np.random.default_rng(
            np.random.SeedSequence(self.manifest.seed, spawn_key=(len(self.rounds), stream))
        )

    def _next_request(self) -> Request | None:
        request = self.protocol.next_request(self.states, self.rounds, self._generator(0))
        return (
            None if request is None else replace(request, draw_seed=int(self._generator(2).integers(2**62)))
        )

    def _next_round(self) -> Prepared | None:
        if self.folder and self.stored:
            recovered = self.backend.recover(self.folder, len(self.rounds), self._next_request)
            if recovered:
                return recovered
        request = self._next_request()
        return None if request is None else self.backend.prepare(request)

    def _with_later_rounds(self, prepared: Prepared) -> list[Prepared]:
        """This round and, at the start of a run, stand-ins for the later ones."""
        later = [] if self.rounds else self.protocol.later_requests(self.states)
        return [prepared, *map(self.backend.prepare, later)]

    def _forecast(self, rounds: list[Prepared]) -> Forecast:
        backend, costs = self.backend, tuple(each.cost for each in rounds if each.cost)
        caveats = backend.caveats(sum(cost.reserved_seconds or 0 for cost in costs))
        if costs and costs[0].survival is not None and costs[0].survival < MIN_SURVIVAL and not self.rounds:
            caveats.append(survival_warning(costs[0].survival))
        if rounds[0].lost:
            caveats.append(f"{rounds[0].lost} Going on sends it again, and may pay for it twice.")
        budget = backend.profile.max_qpu_seconds if backend.profile and backend.is_device else None
        return Forecast(origin=backend.origin, rounds=costs, max_qpu_seconds=budget, caveats=tuple(caveats))

    def dry_run(self, *, encode: bool = True) -> Forecast:
        self.backend.forecast_only = True
        first = self._next_round()
        assert first is not None
        rounds = self._with_later_rounds(first)
        for prepared in rounds if encode else ():
            prepared.check()
        return self._forecast(rounds)

    def _approve(self, prepared: Prepared) -> float:
        """Check a real device's round and ask for consent. Returns the time to keep for later rounds."""
        if not self.backend.costs_qpu_time or prepared.cost is None:
            return 0
        if prepared.lost and self.confirm is None:
            raise JobsLost(
                f"{prepared.lost} It is sent again only if you agree, as it may be paid for twice."
            )
        rounds = self._with_later_rounds(prepared)
        forecast = self._forecast(rounds)
        self.backend.check_budget(self.folder if self.stored else None, forecast.reserved_seconds or 0)
        for each in rounds:
            each.check()
        if self.confirm is None or self._agreed:
            for caveat in forecast.caveats:
                notice(caveat)
        elif not self.confirm(forecast):
            raise InputError("The submission was not confirmed, and nothing new was sent.")
        self._agreed = True
        return sum(cost.reserved_seconds or 0 for cost in forecast.rounds[1:])

    def _create_folder(self, stack: ExitStack) -> None:
        assert self.folder is not None
        stack.enter_context(self.folder.locked())
        check_unused(self.folder.path)
        for role, state in self.states.items():
            suffix, contents = stored_form(state, runs_circuits=self.backend.runs_circuits).serialise()
            self.folder.write_bytes(role + suffix, contents)
            self.manifest.states[role] = {"file": role + suffix, "name": name_of(state)}
        self.stored = True
        self.save_manifest()
        if self.backend.costs_qpu_time:
            notice(f"The run is stored in {self.folder.path}.")

    def save_manifest(self) -> None:
        """A real device's profile gains its instance only once the device has been looked up."""
        if self.folder and self.stored:
            if self.backend.profile:
                self.manifest.profile = self.backend.profile.model_dump()
            self.folder.write_manifest(self.manifest)

    def _advice(self, error: BaseException) -> str:
        assert self.folder is not None
        path = self.folder.path
        flag, keyword = (f" {error.flag}", f", {error.keyword}") if isinstance(error, Setback) else ("", "")
        how = f"{resume_command(path)}{flag}"
        if self.manifest.profile is None:
            how = f"ql.resume({str(path)!r}, backend=…), with the same backend object"
        elif keyword:
            how += f"\nIn Python: ql.resume({str(path)!r}{keyword})"
        so_far = f"\nFor the {len(self.rounds)} finished round(s) alone, use analyze." if self.rounds else ""
        return f"Nothing that was measured is lost. Continue with: {how}{so_far}"

    def finish(self, wait: bool) -> Any:
        with ExitStack() as stack:
            try:
                complete = self._collect(wait, stack)
            except (BackendError, InputError, KeyboardInterrupt) as error:
                if not (self.folder and self.stored):
                    raise
                if isinstance(error, KeyboardInterrupt):
                    notice(f"Interrupted. {self._advice(error)}")
                else:
                    error.args = (f"{error}\n{self._advice(error)}",)
                raise
            finally:
                with suppress(BackendError, InputError):  # a result, or the first error, matters more
                    self.backend.close(self.folder if self.stored else None)
            self.manifest.rounds, self.manifest.complete = len(self.rounds), complete
            self.save_manifest()
        if self.folder and not complete:
            return Pending(self.folder.path, tuple(a.id for a in all_attempts(self.folder) if a.id))
        path = self.folder.path if self.folder else None
        return self.protocol.result(
            self.rounds,
            Provenance.of(
                self.rounds, self.manifest.origin, self.manifest.seed, path, partner="partner" in self.states
            ),
        )

    def _collect(self, wait: bool, stack: ExitStack) -> bool:
        if self.folder and self.stored:
            self.backend.reopen(self.folder)
            self.save_manifest()
        while prepared := self._next_round():
            reserve = self._approve(prepared)
            if self.folder and not self.stored:  # only now, so that refused input leaves nothing behind
                self._create_folder(stack)
            turn = Turn(
                rng=self._generator(1), index=len(self.rounds), folder=self.folder, wait=wait, reserve=reserve
            )
            measured = prepared.run(turn)
            if measured is None:
                return False
            if self.folder:
                self.folder.write_round(len(self.rounds), measured)
            self.rounds.append(measured)
        return True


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
    started = _start(protocol, states, backend, seed=seed, out=out, confirm=confirm)
    return started.dry_run() if dry_run else started.finish(wait)


def estimate(protocol: Protocol, states: States, backend: Backend) -> Forecast:
    """A dry run that stops before encoding the jobs."""
    return _start(protocol, states, backend, seed=0, out=None, confirm=None).dry_run(encode=False)


def _start(
    protocol: Protocol,
    states: States,
    backend: Backend,
    *,
    seed: Seed,
    out: PathLike | None,
    confirm: Confirm | None,
) -> Run:
    manifest = Manifest(
        task=protocol.task,
        settings=protocol.model_dump(mode="json"),
        seed=resolve_seed(seed),
        origin=backend.origin,
    )
    if out is None and backend.costs_qpu_time:
        out = Path("runs", f"{backend.origin.name}-{datetime.now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}")
    folder = None if out is None else RunFolder(check_unused(out))
    return Run(
        protocol=protocol,
        states=states,
        backend=backend,
        manifest=manifest,
        folder=folder,
        rounds=[],
        confirm=confirm,
    )
