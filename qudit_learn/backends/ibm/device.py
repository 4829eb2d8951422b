"""The backend for a real device: it compiles a round for today's calibration, writes it down, and has it sent."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

from ...circuits.noisy_gates import NoisyGates
from ...compiler.lattice.chip import Chip
from ...errors import BackendError
from ...records.folder import Origin, RunFolder
from ...records.folder.ledger import JobPlan, Ledger, all_attempts, read_ledgers
from ...records.rounds import Round
from ...requests.cost import RoundCost
from ...requests.request import Request
from ..base import PaidBackend, Payer, Prepared, Turn, Unfinished
from ..profile import Profile
from ..seat_memory import SeatMemory
from .account import Account
from .budget import share_out
from .delivery import SUBMISSIONS_PER_MINUTE, Courier, describe_jobs
from .job_program import JobProgram, in_jobs, job_costs, lattice_of
from .job_sizes import PILOT_CAP, allowance
from .payload import Payload
from .pilot import Trial, trial_so_far
from .resending import jobs_to_send, retire
from .sessions import MAX_IDLE_SECONDS, Sessions, in_groups
from .spending import Meter


class IBMDevice(PaidBackend):
    def __init__(self, profile: Profile, device: Any = None, mode: Any = None) -> None:
        """`mode` is a `Batch` or `Session` that the user opened, and will close."""
        self._account = Account(profile, device)
        name = self._account.device.name if profile.backend == "ibm" else self._account.profile.backend
        self.origin = Origin(name=name, simulated=False)
        self._sessions = Sessions(self._account, mode)
        self._courier, self._meter = Courier(self._account), Meter(self._account, self._sessions)
        self._calibration: Any = None
        self._programs: WeakKeyDictionary[Request, JobProgram] = WeakKeyDictionary()
        self._folder: RunFolder | None = None
        self._trial: Trial | None = None  # until the run has a folder
        self._encoding_seconds, self._seats = 0.0, SeatMemory()

    @property
    def options(self) -> Profile:
        return self._account.profile

    @options.setter
    def options(self, options: Profile) -> None:
        self._account.profile = options
        self._programs.clear()

    def _current_chip(self) -> Chip:
        """The device's `Chip`, which stays the same object for as long as its calibration does."""
        self._account.check()
        calibration, device = self._account.calibration(), self._account.device
        if not calibration:
            raise BackendError(
                f"{device.name} has no calibration at present. Wait, or choose another device."
            )
        if calibration != self._calibration:
            self._account.call(f"read the calibration of {device.name}", device.refresh)
            self._chip = self._account.call(f"read the calibration of {device.name}", lambda: Chip(device))
            self._calibration = calibration
            self._programs.clear()
        return self._chip

    def _compile(self, request: Request) -> JobProgram:
        chip = self._current_chip()
        if request not in self._programs:
            if self._folder is not None:
                self._seats.load(self._folder)
            target = lattice_of(chip, self.options, NoisyGates(), for_ibm=True)
            self._programs[request] = in_jobs(
                self._seats.compile(request, target), self.options, for_ibm=True
            )
        self._seats.note(request, self._programs[request].seating)
        return self._programs[request]

    def prepare(self, request: Request) -> Prepared:
        return self._prepare(request, None, [])

    def cost(self, request: Request) -> RoundCost:
        program = self._compile(request)
        return self._cost(program, jobs_to_send(program, self._trial, None, [])[0])

    def _cost(self, program: JobProgram, jobs: list[JobPlan]) -> RoundCost:
        costs = job_costs(jobs)
        if self.options.session:  # it is charged until the next round comes, or it is closed
            costs["reserved_seconds"] += MAX_IDLE_SECONDS
        return replace(program.cost, **costs)

    def _prepare(self, request: Request, ledger: Ledger | None, unsent: list[JobPlan]) -> Prepared:
        """Compile a round and plan its jobs. With a `ledger`, only its `unsent` jobs are made anew."""
        if self._folder is not None:
            self._meter.await_pilot(self._folder)
            self._trial = trial_so_far(self._folder)
        program = self._compile(request)
        jobs, replaced = jobs_to_send(program, self._trial, ledger, unsent)

        @cache
        def checked() -> Payload:
            start = time.monotonic()
            payload = Payload(program, jobs)
            self._encoding_seconds = max(self._encoding_seconds, time.monotonic() - start)
            return payload

        def run(turn: Turn) -> Round[Any] | Unfinished:
            nonlocal program, jobs, replaced
            assert turn.folder is not None
            if self._current_chip() is not program.chip:  # it drifted while we asked
                if ledger is None and not turn.index:  # nothing has been measured on those qubits
                    self._seats.forget()
                program = self._compile(replace(request, follow_up=True))
                jobs, replaced = jobs_to_send(program, self._trial or Trial(), ledger, unsent)
                checked.cache_clear()
            payload = checked()
            self._sessions.keep()
            left = self._meter.left_for(turn.folder, sum(map(allowance, jobs)))
            stored = Ledger(index=turn.index, purpose=request.purpose)
            if ledger is not None:  # read again, for the charges that have arrived since
                stored = read_ledgers(turn.folder)[-1]
                retire(
                    stored, [k for k, job in enumerate(ledger.jobs) if any(job is old for old in replaced)]
                )
            self._seats.commit(program.seating, turn.folder)
            self._send(turn, stored, payload, jobs, left)
            return self._collect(turn, stored)

        cost = self._cost(program, jobs)
        if ledger is not None:
            pubs = [pub for job in jobs for pub in job.pubs]
            circuits = len({(pub.task, pub.role, k) for pub in pubs for k in range(pub.start, pub.stop)})
            cost = replace(
                cost, shots=sum(job.executions for job in jobs) // circuits, circuits=circuits, copies=None
            )
        lost = describe_jobs([job for job in unsent if job.status == "lost"])
        return Prepared(run, cost, checked, lost=lost or None)

    def _send(self, turn: Turn, ledger: Ledger, payload: Payload, jobs: list[JobPlan], left: float) -> None:
        """Write all of the jobs down, and send them. Those that wait for a pilot stay unsent."""
        folder = turn.folder
        assert folder is not None
        for job in jobs:
            job.edition = len(ledger.editions)
        folder.write_bytes(ledger.circuits_name(len(ledger.editions)), payload.stored)
        ledger.editions.append(payload.program.edition)
        ledger.jobs += jobs
        ledger.save(folder)
        caps = (
            [max(allowance(jobs[0]), min(PILOT_CAP, int(left)))]
            if jobs[0].pilot
            else share_out(jobs, left, turn.reserve)
        )
        groups = in_groups(caps, SUBMISSIONS_PER_MINUTE, self._account.plan)
        for group in groups:
            # Close first, so that no batch ages and no session idles during the pause.
            if pause := self._courier.pause_before(len(group)):
                self._sessions.close(folder)
                time.sleep(pause)
            last, share = group is groups[-1], sum(caps[k] for k in group)
            mode = self._sessions.open(folder, left if last else share)
            for k in group:
                self._courier.send(folder, ledger, jobs[k], payload, mode, caps[k])
            left -= share
            if not (last and self._holds_between_rounds):
                self._sessions.close(folder)

    @property
    def _holds_between_rounds(self) -> bool:
        return self.options.session and self._encoding_seconds < MAX_IDLE_SECONDS

    def _collect(self, turn: Turn, ledger: Ledger) -> Round[Any] | Unfinished:
        assert turn.folder is not None
        measured = self._courier.collect(turn.folder, ledger, turn.wait)
        self._sessions.close_unless_used_soon(turn.folder)
        return measured

    def reopen(self, folder: RunFolder) -> None:
        """A folder of format 1 may name another instance than the device's, so go by where the jobs are."""
        if sent := [attempt for attempt in all_attempts(folder) if attempt.id]:
            with suppress(BackendError):
                self._account.tagged(sent[0].tag, anywhere=True)
        self._sessions.close(folder)

    def recover(self, folder: RunFolder, index: int, ask: Callable[[], Request | None]) -> Prepared | None:
        self._folder = folder
        ledger = next((ledger for ledger in read_ledgers(folder) if ledger.index == index), None)
        if ledger is None:
            return None
        unsent = self._courier.find_unsent(folder, ledger)
        if not unsent or any(job.pilot and job.status == "sent" for job in ledger.current):
            return Prepared(lambda turn: self._collect(turn, ledger), None)
        if (request := ask()) is None:
            return None
        fresh_draws = request.draw_seed + len(ledger.editions)
        return self._prepare(replace(request, follow_up=True, draw_seed=fresh_draws), ledger, unsent)

    def payer(self) -> Payer:
        return self._account.payer()

    def caveats(self, seconds: float) -> list[str]:
        notes = self._account.caveats(seconds)
        if self.options.session and not self._holds_between_rounds:
            notes.append(
                f"Encoding a round takes {self._encoding_seconds:.0f} s on this computer, which a session would "
                "charge for. So each round gets a session of its own, and queues again."
            )
        return notes

    def check_budget(self, folder: RunFolder | None, seconds: float) -> None:
        self._meter.left_for(folder, seconds, self._trial.finding if self._trial else "")

    def close(self, folder: RunFolder) -> None:
        self._sessions.close(folder)
        self._meter.settle(folder)
