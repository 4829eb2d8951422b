"""Sending a round's jobs and fetching them, so that none is lost and none is paid for twice.

Every step first writes down what it is about to do, and can be repeated after a crash at any point.
"""

import io
import math
import time
import uuid
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit_ibm_runtime import Batch, Sampler, Session
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError, RuntimeJobNotFound

from ..._feedback import notice, progress
from ...circuits.assembly import REGISTER
from ...errors import BackendError
from ...records.folder import RunFolder
from ...records.ledger import Attempt, JobPlan, Ledger, all_attempts, ledger_name
from ...records.recipe import split_tiles
from ...records.rounds import Round
from ..profile import Profile
from .budget import committed_seconds, share_out
from .service import describe, patiently

T = TypeVar("T")

SUBMISSIONS_PER_MINUTE = 5
_PREFERENCE = ("DONE", "RUNNING", "QUEUED", "INITIALIZING", "ERROR", "CANCELLED")
_FINAL = ("DONE", "ERROR", "CANCELLED")


class Courier:
    def __init__(self, device: Any, profile: Profile, mode: Any) -> None:
        self._device, self._service, self._profile = device, device.service, profile
        self._users_mode, self._mode = mode, mode
        self._sent_at: list[float] = []

    def _call(self, action: str, call: Callable[[], T]) -> T:
        return patiently(action, call, self._service)

    def committed(self, folder: RunFolder) -> float:
        def session_seconds(name: str) -> float:
            return (
                self._call("read a session's usage", lambda: Session.from_id(name, self._service).usage())
                or 0
            )

        return committed_seconds(all_attempts(folder), session_seconds)

    def find_unsent(self, folder: RunFolder, ledger: Ledger) -> list[JobPlan]:
        """Ask the service about submissions that were never confirmed, and return the jobs still to send."""
        for job in ledger.jobs:
            if job.status == "sending":
                self._adopt(job.attempts[-1])
                ledger.save(folder)
        return [job for job in ledger.jobs if job.status in ("new", "sending", "failed")]

    def deliver(self, folder: RunFolder, ledger: Ledger, wait: bool) -> Round[Any] | None:
        if unsent := self.find_unsent(folder, ledger):
            self._send_all(folder, ledger, unsent)
        with progress(f"Waiting for {self._device.name}", len(ledger.jobs)) as advance:
            pause = 0.2
            while waiting := [job for job in ledger.jobs if job.status == "sent"]:
                ended = sum(self._poll(folder, ledger, job) for job in waiting)
                advance(ended)
                if ended < len(waiting):
                    if not wait:
                        return None
                    time.sleep(pause := min(1.5 * pause, 15))
        if failed := [job.attempts[-1] for job in ledger.jobs if job.status == "failed"]:
            reasons = " ".join(f"Job {attempt.id} {attempt.reason}." for attempt in failed)
            kept = len(ledger.jobs) - len(failed)
            raise BackendError(
                f"{reasons} {kept} finished job(s) are kept, and resuming sends only the others again."
            )
        return _assemble(folder, ledger)

    def close(self) -> None:
        """Closing only stops new jobs: those already sent still run."""
        if self._mode is not self._users_mode:
            mode, self._mode = self._mode, self._users_mode
            try:
                mode.close()
            except (
                Exception
            ) as error:  # the service closes it in time, and results must not be lost over this
                notice(f"Could not close {mode.session_id}: {describe(error, self._service)}")

    def _send_all(self, folder: RunFolder, ledger: Ledger, jobs: list[JobPlan]) -> None:
        committed, budget = self.committed(folder), self._profile.max_qpu_seconds
        caps = share_out(jobs, committed, budget)
        with folder.reading(ledger_name(ledger.index, ".qpy")) as path, path.open("rb") as stream:
            circuits = {circuit.name: circuit for circuit in qpy.load(stream)}
        if self._mode is None and self._profile.session:
            limit = math.floor(budget - committed)
            self._mode = self._call("open a session", lambda: Session(self._device, max_time=limit))
        elif self._mode is None:
            self._mode = self._call("open a batch", lambda: Batch(self._device))
        try:
            for job, cap in zip(jobs, caps, strict=True):
                # An unconfirmed submission keeps its tag, so that it is still found if it turns up late.
                if job.status != "sending":
                    job.attempts.append(Attempt(tag=f"qudit-learn-{uuid.uuid4().hex}", cap=cap))
                job.attempts[-1].cap = cap
                job.attempts[-1].session = None if isinstance(self._mode, Batch) else self._mode.session_id
                self._send(folder, ledger, job, circuits)
        finally:
            if not self._profile.session:
                self.close()

    def _send(
        self, folder: RunFolder, ledger: Ledger, job: JobPlan, circuits: dict[str, QuantumCircuit]
    ) -> None:
        attempt = job.attempts[-1]
        options = {
            "environment": {"job_tags": [attempt.tag]},
            "max_execution_time": attempt.cap,
            "dynamical_decoupling": {
                "enable": ledger.dynamical_decoupling,
                "sequence_type": "XpXm",
                "skip_reset_qubits": True,
            },
            "twirling": {"enable_gates": ledger.twirling, "enable_measure": ledger.twirling},
        }
        pubs: list[tuple[Any, ...]] = []
        for pub in job.pubs:
            circuit, rows = circuits[f"{pub.task}-{pub.role}"], ledger.values[pub.task][pub.start : pub.stop]
            values = [[row[parameter.name] for parameter in circuit.parameters] for row in rows]
            pubs += [(circuit, values)] if circuit.parameters else [(circuit,)] * len(rows)
        tried = False

        def submit() -> None:
            nonlocal tried
            if tried and self._adopt(attempt):  # the last try got through, and only its answer was lost
                return
            tried = True
            self._keep_to_rate_limit()
            attempt.id = Sampler(mode=self._mode, options=options).run(pubs, shots=job.shots).job_id()
            attempt.status = "sent"

        ledger.save(folder)
        self._call("submit a job", submit)
        ledger.save(folder)
        self._sent_at.append(time.monotonic())
        self._adopt(attempt)
        ledger.save(folder)
        notice(f"Sent job {attempt.id} to {self._device.name}.")

    def _keep_to_rate_limit(self) -> None:
        if len(self._sent_at) >= SUBMISSIONS_PER_MINUTE:
            time.sleep(max(0, self._sent_at[-SUBMISSIONS_PER_MINUTE] + 60 - time.monotonic()))

    def _adopt(self, attempt: Attempt) -> bool:
        """Find the jobs with this attempt's tag, keep the furthest along, and cancel the client's repeats."""

        def look() -> list[tuple[str, Any]]:
            return [(job.status(), job) for job in self._service.jobs(job_tags=[attempt.tag], limit=None)]

        found = self._call("list jobs", look)
        if not found:
            return False
        known = attempt.id
        found.sort(key=lambda item: (_PREFERENCE.index(item[0]), item[1].job_id() != known))
        attempt.id, attempt.status = found[0][1].job_id(), "sent"
        attempt.duplicates = sorted(
            {known or attempt.id, *attempt.duplicates, *(job.job_id() for _, job in found)} - {attempt.id}
        )
        for status, duplicate in found[1:]:
            if status not in _FINAL:
                self._call("cancel a duplicate job", lambda job=duplicate: _cancel(job))  # type: ignore[misc]
                notice(f"Cancelled job {duplicate.job_id()}, a duplicate made by the client's retry.")
        return True

    def _poll(self, folder: RunFolder, ledger: Ledger, job: JobPlan) -> bool:
        """Store the job's outcome if it has ended, and say whether it has."""
        attempt = job.attempts[-1]
        before = attempt.model_copy(deep=True)
        self._adopt(attempt)

        def fetch() -> tuple[Any, str]:
            try:
                remote = self._service.job(attempt.id)
            except RuntimeJobNotFound:
                raise BackendError(
                    f"Job {attempt.id} was not found. Sign in with the account that sent it."
                ) from None
            return remote, remote.status()

        remote, status = self._call(f"check job {attempt.id}", fetch)
        if status == "DONE":
            result = self._call(f"fetch job {attempt.id}", remote.result)
            if result is None:
                raise BackendError(f"Job {attempt.id} is done, but the service returned no data for it yet.")
            _store_bits(folder, attempt, result)
            attempt.status = "done"
        elif status in _FINAL:
            # The client offers a cancellation's reason only through this attribute.
            reason = getattr(remote, "_reason", None) or remote.error_message() or "no reason was given"
            ending = "failed" if status == "ERROR" else "was cancelled"
            attempt.status, attempt.reason = "failed", f"{ending}: {describe(reason, self._service)}"
        if status in _FINAL:
            attempt.seconds = self._charged(attempt, job.seconds if status == "DONE" else 0)
        if attempt != before:
            ledger.save(folder)
        return status in _FINAL

    def _charged(self, attempt: Attempt, estimate: float) -> float | None:
        """The service reports 0 until it has done its accounts, so the estimate stands in for that."""
        with suppress(BackendError):
            jobs = [attempt.id, *attempt.duplicates]
            charges = self._call(
                "read a job's usage", lambda: [self._service.job(name).usage() or 0 for name in jobs]
            )
            return (charges[0] or estimate) + sum(charges[1:])
        return None


def _cancel(job: Any) -> None:
    with suppress(RuntimeInvalidStateError):  # it ended in the meantime
        job.cancel()


def _store_bits(folder: RunFolder, attempt: Attempt, result: Any) -> None:
    """One array for each pub, with the axes (setting, shot, clbit)."""
    arrays = [pub.data[REGISTER].to_bool_array(order="little") for pub in result]
    buffer = io.BytesIO()
    np.savez_compressed(buffer, *(array.reshape(-1, *array.shape[-2:]) for array in arrays))
    folder.write_bytes(f"jobs/{attempt.tag}.npz", buffer.getvalue())


def _assemble(folder: RunFolder, ledger: Ledger) -> Round[Any]:
    pieces: list[dict[str, dict[int, list[np.ndarray]]]] = [
        defaultdict(lambda: defaultdict(list)) for _ in ledger.values
    ]
    for job in ledger.jobs:
        with folder.reading(f"jobs/{job.attempts[-1].tag}.npz") as path, np.load(path) as archive:
            settings = [bits for k in range(len(archive.files)) for bits in archive[f"arr_{k}"]]
            places = [(pub, setting) for pub in job.pubs for setting in range(pub.start, pub.stop)]
            for (pub, setting), bits in zip(places, settings, strict=True):
                pieces[pub.task][pub.role][setting].append(bits)
    tasks = [
        {
            role: [split_tiles(np.concatenate(parts[k]), ledger.tiles) for k in sorted(parts)]
            for role, parts in task.items()
        }
        for task in pieces
    ]
    attempts = [attempt for job in ledger.jobs for attempt in job.attempts]
    info = {
        "job_ids": [job.attempts[-1].id for job in ledger.jobs],
        "qpu_seconds": sum(attempt.seconds or 0 for attempt in attempts),
        "dynamical_decoupling": ledger.dynamical_decoupling,
        "twirling": ledger.twirling,
    }
    return ledger.recipe.with_info(**info).assemble(tasks)
