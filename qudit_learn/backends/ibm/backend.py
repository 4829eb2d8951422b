"""The backend for a real device: it compiles a round for today's calibration, writes it down, and has it sent."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from ...errors import BackendError
from ...records.folder import Origin, RunFolder
from ...records.ledger import JobPlan, Ledger, all_attempts, read_ledgers
from ...records.rounds import Round
from ..base import Backend, Prepared, Request, Turn
from ..device.chip import Chip
from ..device.compiler import Compiler
from ..device.jobs import allowance
from ..device.payload import Payload
from ..device.program import Program, job_costs
from ..profile import Profile
from .account import Account
from .budget import share_out
from .courier import Courier, describe_jobs
from .meter import Meter
from .sessions import Sessions


class IBMDevice(Backend):
    is_device = True

    def __init__(self, profile: Profile, device: Any = None, mode: Any = None) -> None:
        """`mode` is a `Batch` or `Session` that the user opened, and will close."""
        self._account = Account(profile, device)
        name = self._account.device.name if profile.backend == "ibm" else self._account.profile.backend
        self.origin = Origin(name=name, simulated=False)
        self._sessions = Sessions(self._account, mode)
        self._courier, self._meter = Courier(self._account), Meter(self._account, self._sessions)
        self._calibration: Any = None

    @property
    def profile(self) -> Profile:  # type: ignore[override]
        return self._account.profile

    def _current_compiler(self) -> Compiler:
        """The same object for as long as the device's calibration stays the same."""
        calibration, device = self._account.calibration(), self._account.device
        if not calibration:
            raise BackendError(
                f"{device.name} has no calibration at present. Wait, or choose another device."
            )
        if calibration != self._calibration:
            self._account.call(f"read the calibration of {device.name}", device.refresh)
            chip = self._account.call(f"read the calibration of {device.name}", lambda: Chip(device))
            self._compiler, self._calibration = Compiler(chip, self.profile, for_ibm=True), calibration
        return self._compiler

    def prepare(self, request: Request) -> Prepared:
        return self._prepare(request, None, [])

    def expected_damping(self, request: Request) -> float:
        return self._current_compiler().compile(request).cost.signal_left

    def _prepare(self, request: Request, ledger: Ledger | None, unsent: list[JobPlan]) -> Prepared:
        """With a `ledger`, only its `unsent` jobs are to be made anew."""

        def compile_with(
            compiler: Compiler, request: Request
        ) -> tuple[Program, list[JobPlan], list[JobPlan]]:
            program = compiler.compile(request)
            return program, *_jobs_to_send(program, compiler, ledger, unsent)

        program, jobs, replaced = compile_with(self._current_compiler(), request)

        @cache
        def checked() -> Payload:
            return Payload(program, jobs)

        def check() -> None:
            checked()

        def run(turn: Turn) -> Round[Any] | None:
            nonlocal program, jobs, replaced
            assert turn.folder is not None
            if (compiler := self._current_compiler()).chip is not program.chip:  # it drifted while we asked
                program, jobs, replaced = compile_with(compiler, replace(request, follow_up=True))
                checked.cache_clear()
            left = self._meter.left_for(turn.folder, sum(map(allowance, jobs)))
            stored = Ledger(index=turn.index, purpose=request.purpose)
            if ledger is not None:  # read again, for the charges that have arrived since
                stored = read_ledgers(turn.folder)[-1]
                _retire(
                    stored, [k for k, job in enumerate(ledger.jobs) if any(job is old for old in replaced)]
                )
            self._send(turn.folder, stored, checked(), jobs, share_out(jobs, left, turn.reserve), left)
            return self._courier.collect(turn.folder, stored, turn.wait)

        cost = replace(program.cost, **job_costs(jobs))
        if jobs is not program.jobs:
            circuits = sum(job.executions // job.shots for job in jobs)
            cost = replace(cost, shots=jobs[0].shots, circuits=circuits, copies=None)
        lost = describe_jobs([job for job in unsent if job.status == "lost"])
        return Prepared(run, cost, check, lost or None)

    def _send(
        self,
        folder: RunFolder,
        ledger: Ledger,
        payload: Payload,
        jobs: list[JobPlan],
        caps: list[int],
        left: float,
    ) -> None:
        for job in jobs:
            job.edition = len(ledger.editions)
        folder.write_bytes(ledger.circuits_name(len(ledger.editions)), payload.stored)
        ledger.editions.append(payload.program.edition)
        ledger.jobs += jobs
        ledger.save(folder)
        mode = self._sessions.open(folder, left)
        for job, cap in zip(jobs, caps, strict=True):
            self._courier.send(folder, ledger, job, payload, mode, cap)
        if not self.profile.session:
            self._sessions.close(folder)

    def reopen(self, folder: RunFolder) -> None:
        """Release 0.1.0 could store another instance than the device's, so go by where the jobs are."""
        if sent := [attempt for attempt in all_attempts(folder) if attempt.id]:
            with suppress(BackendError):
                self._account.tagged(sent[0].tag, anywhere=True)
        self._sessions.close(folder)

    def recover(self, folder: RunFolder, index: int, ask: Callable[[], Request | None]) -> Prepared | None:
        ledger = next((ledger for ledger in read_ledgers(folder) if ledger.index == index), None)
        if ledger is None:
            return None
        if not (unsent := self._courier.find_unsent(folder, ledger)):
            return Prepared(lambda turn: self._courier.collect(folder, ledger, turn.wait), None)
        if (request := ask()) is None:
            return None
        fresh_draws = request.draw_seed + len(ledger.editions)
        return self._prepare(replace(request, follow_up=True, draw_seed=fresh_draws), ledger, unsent)

    def caveats(self, seconds: float) -> list[str]:
        return self._account.caveats(seconds)

    def check_budget(self, folder: RunFolder | None, seconds: float) -> None:
        self._meter.left_for(folder, seconds)

    def close(self, folder: RunFolder | None) -> None:
        if folder is not None:
            self._sessions.close(folder)
            self._meter.settle(folder)


def _jobs_to_send(
    program: Program, compiler: Compiler, ledger: Ledger | None, unsent: list[JobPlan]
) -> tuple[list[JobPlan], list[JobPlan]]:
    """The new jobs, and those that they replace. Each still holds its data together with their references."""
    if ledger is None:
        return program.jobs, []
    old, new = ledger.editions[-1].recipe, program.recipe
    same_round = (old.frames, old.bases, old.info.get("hypothesis")) == (
        new.frames,
        new.bases,
        new.info.get("hypothesis"),
    )
    if len(unsent) == len(ledger.current) or not same_round:
        _raise_caps(program.jobs, unsent)
        return program.jobs, ledger.current
    jobs = []
    for job in unsent:
        units = [
            replace(program.units[pub.task], first=pub.start, settings=pub.stop)
            for pub in job.pubs
            if pub.role == "data"
        ]
        shots = math.ceil(job.shots * ledger.editions[job.edition].tiles / len(program.tasks[0].tiles))
        jobs += _raise_caps(compiler.split(units, shots, program.twirling), [job])
    return jobs, unsent


def _raise_caps(jobs: list[JobPlan], replaced: list[JobPlan]) -> list[JobPlan]:
    """Work that was stopped at its cap would be stopped again, so it gets twice the time for each execution."""
    rates = [job.least_cap / job.executions for job in replaced]
    rates += [
        2 * job.attempts[-1].cap / job.executions
        for job in replaced
        if job.attempts and job.attempts[-1].timed_out
    ]
    for job in jobs:
        job.least_cap = math.ceil(max(rates) * job.executions)
    return jobs


def _retire(ledger: Ledger, positions: list[int]) -> None:
    for job in (ledger.jobs[position] for position in positions):
        job.replaced = True
        if job.status == "sending":
            job.attempts[-1].status = "abandoned"
