"""Running a protocol on a backend, one round at a time."""

import uuid
from collections.abc import Collection
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._feedback import notice
from .._fixable_errors import FixableError, JobsLost, OverBudget, TooManyTiles, as_flags, as_keywords
from .._limits import Seed, resolve_seed
from .._switches import check_switch
from ..backends.base import Backend, PaidBackend, Prepared, Turn, Unfinished
from ..errors import BackendError, InputError
from ..files.text import PathLike
from ..records.folder import Manifest, RunFolder, check_unused, new_run_id
from ..records.folder.ledger import all_attempts
from ..records.rounds import Round
from ..requests.cost import RoundCost
from ..requests.request import Request
from ..results.forecast import Confirm, Forecast
from ..results.pending import Pending, resume_command
from ..results.provenance import Provenance
from ..states.from_folder import short_form_bytes
from ..states.state import name_of, short_form_of, stored_form
from .protocol import Protocol, States
from .sizing import explain, fit_to_budget, has_budget, later_costs


@dataclass(eq=False)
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
    sizing: str | None = None
    _agreed: bool = False
    _told: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not (self.confirm is None or callable(self.confirm)):
            raise InputError(
                "confirm must be a function that takes the Forecast and returns True or False. To send with no "
                "question, leave it out."
            )

    @property
    def _paid(self) -> PaidBackend | None:
        return self.backend if isinstance(self.backend, PaidBackend) else None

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
        if self._paid and self.folder and self.stored:
            recovered = self._paid.recover(self.folder, len(self.rounds), self._next_request)
            if recovered:
                return recovered
        request = self._next_request()
        return None if request is None else self.backend.prepare(request)

    @cached_property
    def _stand_ins(self) -> list[Request]:
        return self.protocol.later_requests(self.states)

    def _later_requests(self) -> list[Request]:
        return (
            self._stand_ins[len(self.rounds) :] if self.protocol.rounds_are_fixed or not self.rounds else []
        )

    def _costs(self, prepared: Prepared) -> tuple[RoundCost, ...]:
        later = later_costs(self.protocol, self._later_requests(), self.states, self.backend)
        return tuple(filter(None, [prepared.cost, *later]))

    def _check(self, prepared: Prepared) -> None:
        """Before anything is paid for, that the later rounds will encode too."""
        later = [] if self.stored else self._later_requests()
        for each in (prepared, *map(self.backend.prepare, later)):
            each.check()

    def _forecast(self, prepared: Prepared, costs: tuple[RoundCost, ...]) -> Forecast:
        backend, paid = self.backend, self._paid
        caveats = paid.caveats(sum(cost.reserved_seconds or 0 for cost in costs)) if paid else []
        if costs and costs[0].survival is not None and not self.rounds:
            caveats += self.protocol.on_survival(costs[0].survival)
        if prepared.lost:
            caveats.append(f"{prepared.lost} Going on sends it again, and may pay for it twice.")
        return Forecast(
            origin=backend.origin,
            rounds=costs,
            max_qpu_seconds=backend.options.max_qpu_seconds if backend.is_device else None,
            caveats=tuple(caveats),
            sizing=self.sizing,
            protocol=self.protocol.likely_protocol,
            payer=paid.payer() if paid else None,
        )

    def dry_run(self) -> Forecast:
        first = self._next_round()
        assert first is not None
        self._check(first)
        return self._forecast(first, self._costs(first))

    def _approve(self, prepared: Prepared) -> float:
        """Check a real device's round and ask for consent. Returns the time to keep for later rounds."""
        if not self._paid or prepared.cost is None:
            return 0
        if prepared.lost and self.confirm is None:
            raise JobsLost(
                f"{prepared.lost} It is sent again only if you agree, as it may be paid for twice.",
                confirm=True,
            )
        costs = self._costs(prepared)
        self._paid.check_budget(
            self.folder if self.stored else None, sum(cost.reserved_seconds or 0 for cost in costs)
        )
        self._check(prepared)
        forecast = self._forecast(prepared, costs)
        if self.confirm is None or self._agreed:
            for caveat in (each for each in forecast.caveats if each not in self._told):
                notice(caveat)
        elif isinstance(answer := self.confirm(forecast), str):  # "no" would count as consent
            raise InputError("confirm must return True or False, not text. Nothing new was sent.")
        elif not answer:
            raise InputError("The submission was not confirmed, and nothing new was sent.")
        self._agreed, self._told = True, (*self._told, *forecast.caveats)
        return sum(cost.reserved_seconds or 0 for cost in forecast.rounds[1:])

    def _create_folder(self, stack: ExitStack) -> None:
        assert self.folder is not None
        stack.enter_context(self.folder.locked())
        check_unused(self.folder.path)
        for role, state in self.states.items():
            suffix, contents = stored_form(state, runs_circuits=self.backend.runs_circuits).serialise()
            self.folder.write_bytes(role + suffix, contents)
            self.manifest.states[role] = {"file": role + suffix, "name": name_of(state)}
            # A search may end otherwise on another computer, or in a later release.
            if (self.backend.is_device or self.backend.may_be_noisy) and (short := short_form_of(state)):
                self.folder.write_bytes(f"{role}.short.qpy", short_form_bytes(short))
                self.manifest.states[role]["short"] = {"file": f"{role}.short.qpy", "error": short.error}
        self.stored = True
        self.save_manifest()
        if self._paid:
            notice(f"The run is stored in {self.folder.path}. It spends the time of {self._paid.payer()}.")

    def save_manifest(self) -> None:
        """A real device's profile gains its instance only once the device has been looked up."""
        if self.folder and self.stored:
            if self.backend.options.backend:  # it has a name, by which another process can rebuild it
                self.manifest.profile = self.backend.options.model_dump()
            self.folder.write_manifest(self.manifest)

    def _advice(self, error: BaseException) -> str:
        assert self.folder is not None
        path = self.folder.path
        changes = error.changes if isinstance(error, FixableError) else {}
        keywords = f", {as_keywords(changes)}" if changes else ""
        lines = ["Nothing that was measured is lost."]
        if self.rounds:
            lines.append(f"For the {len(self.rounds)} finished round(s) alone, use analyze.")
        if self.manifest.profile is None:
            lines.append(
                f"Continue with ql.resume({str(path)!r}, backend=…{keywords}), on the same backend object."
            )
        else:
            lines += [f"In Python, continue with ql.resume({str(path)!r}{keywords}), or else run:"]
            lines += [resume_command(path, *as_flags(changes))]
        return "\n".join(lines)

    def finish(self, wait: bool) -> Any:
        wait = check_switch("wait", wait)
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
                    if isinstance(error, FixableError):  # the call itself must not be made again
                        error.changes = {}
                raise
            finally:
                with suppress(BackendError, InputError):  # a result, or the first error, matters more
                    if self._paid and self.folder and self.stored:
                        self._paid.close(self.folder)
            self.manifest.rounds, self.manifest.complete = len(self.rounds), complete
            self.save_manifest()
        if self.folder and not complete:
            return Pending(self.folder.path, tuple(a.id for a in all_attempts(self.folder) if a.id))
        result = self.protocol.result(self.rounds, Provenance.of_run(self.rounds, self.manifest, self.folder))
        return self.protocol.beside_states(result, self.states)

    def _collect(self, wait: bool, stack: ExitStack) -> bool:
        if self.folder and self.stored:
            self.backend.reopen(self.folder)
            self.save_manifest()
        while prepared := self._next_round():
            prepared.load()
            reserve = self._approve(prepared)
            if self.folder and not self.stored:  # only now, so that refused input leaves nothing behind
                self._create_folder(stack)
            turn = Turn(
                rng=self._generator(1), index=len(self.rounds), folder=self.folder, wait=wait, reserve=reserve
            )
            measured = prepared.run(turn)
            if measured is Unfinished.QUEUED:
                return False
            if measured is Unfinished.PILOTED:
                continue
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
    free: Collection[str] = (),
) -> Any:
    """The protocol's result, a `Pending` if told not to wait, or a `Forecast` for a dry run.

    `free` names the sizes that the user left out. If its main one is among them, the run is fitted to the budget.
    """
    if out is None and isinstance(backend, PaidBackend):
        out = Path("runs", f"{backend.origin.name}-{datetime.now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}")
    folder = None if out is None else RunFolder(check_unused(out))
    seed, sizing, started = resolve_seed(seed), None, None
    try:
        if has_budget(backend) and next(iter(protocol.size()), None) in free:
            protocol, sizing = fit_to_budget(protocol, states, backend, free)
        else:
            protocol = protocol.adapted_to(backend, states)
        settings = protocol.model_dump(mode="json")
        manifest = Manifest(
            run_id=new_run_id(), task=protocol.task, settings=settings, seed=seed, origin=backend.origin
        )
        started = Run(protocol, states, backend, manifest, folder, [], confirm=confirm, sizing=sizing)
        if dry_run:
            return started.dry_run()
        if sizing:
            notice(sizing)
        return started.finish(wait)
    except (OverBudget, TooManyTiles) as refusal:
        if not (started and started.stored):
            explain(refusal, protocol, states, backend, free)
        raise
