"""Sending a round's jobs and fetching them, so that none is lost and none is paid for twice.

Every step first writes down what it is about to do, and can be repeated after a crash at any point.
"""

import time
import uuid
from contextlib import suppress
from typing import Any

from qiskit_ibm_runtime import Batch
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError

from ..._feedback import notice, progress
from ..._fixable_errors import JobsLost
from ...circuits.assembly import REGISTER
from ...errors import BackendError
from ...records.folder import RunFolder
from ...records.folder.job_bits import assemble_round, store_bits
from ...records.folder.ledger import Attempt, JobPlan, Ledger
from ...records.rounds import Round
from ..base import Unfinished
from .account import Account
from .client_internals import is_known_to_have_failed, reason_for_ending
from .passes import joined
from .payload import Payload
from .retries import http_status, tries

SUBMISSIONS_PER_MINUTE = 5
_PREFERENCE = ("DONE", "RUNNING", "QUEUED", "INITIALIZING", "ERROR", "CANCELLED")
_FINAL = ("DONE", "ERROR", "CANCELLED")


def describe_jobs(jobs: list[JobPlan]) -> str:
    return " ".join(f"Job {job.attempts[-1].id} {job.attempts[-1].reason}." for job in jobs)


class Courier:
    def __init__(self, account: Account) -> None:
        self._account = account
        self._sent_at: list[float] = []

    def find_unsent(self, folder: RunFolder, ledger: Ledger) -> list[JobPlan]:
        """Ask again about whatever was never confirmed or seemed lost, and return the jobs still to send."""
        for job in ledger.current:
            if job.status == "sending":
                self._adopt(job.attempts[-1], anywhere=True)
                ledger.save(folder)
            elif job.status == "lost":
                job.attempts[-1].status = "sent"
                self._poll(folder, ledger, job)
        if any(job.status not in ("sent", "done") for job in ledger.current):
            for job in (job for job in ledger.current if job.status == "sent"):
                self._poll(folder, ledger, job)  # what is paid for comes first, since it needs no device
        return [job for job in ledger.current if job.status not in ("sent", "done")]

    def send(
        self, folder: RunFolder, ledger: Ledger, job: JobPlan, payload: Payload, mode: Any, cap: int
    ) -> None:
        session = None if isinstance(mode, Batch) else mode.session_id
        attempt = Attempt(tag=f"qudit-learn-{uuid.uuid4().hex}", cap=cap, session=session)
        job.attempts.append(attempt)
        tried = False

        def submit() -> None:
            nonlocal tried
            if tried and self._adopt(attempt):  # the last try got through, and only its answer was lost
                return
            tried = True
            attempt.id = payload.submit(job, mode, self._account.device, tag=attempt.tag, cap=cap)
            attempt.status = "sent"

        ledger.save(folder)
        self._account.call("submit a job", submit)
        ledger.save(folder)
        self._sent_at.append(time.monotonic())
        self._adopt(attempt)
        ledger.save(folder)
        notice(f"Sent job {attempt.id} to {self._account.profile.backend}.")

    def collect(self, folder: RunFolder, ledger: Ledger, wait: bool) -> Round[Any] | Unfinished:
        self._cancel_latecomers(folder, ledger)
        with progress(f"Waiting for {self._account.profile.backend}", len(ledger.current)) as advance:
            pause = 0.2
            while waiting := [job for job in ledger.current if job.status == "sent"]:
                ended = sum(self._poll(folder, ledger, job) for job in waiting)
                advance(ended)
                if ended < len(waiting):
                    if not wait:
                        return Unfinished.QUEUED
                    time.sleep(pause := min(1.5 * pause, 15))
        if failed := [job for job in ledger.current if job.status not in ("done", "new")]:
            done = sum(job.status == "done" for job in ledger.current)
            message = f"{describe_jobs(failed)} {done} finished job(s) are kept, and resuming sends only the others."
            if any(job.status == "lost" for job in failed):
                raise JobsLost(message, confirm=True)
            if any(job.attempts[-1].timed_out for job in failed):
                message += " Work that ran too long gets more time, and max_executions_per_job can split it."
            raise BackendError(message)
        if any(job.status == "new" for job in ledger.current):
            return Unfinished.PILOTED
        return assemble_round(folder, ledger)

    def pause_before(self, count: int) -> float:
        """The seconds until the service's rate limit allows this many submissions at once."""
        last = len(self._sent_at) + count - SUBMISSIONS_PER_MINUTE - 1
        return max(0, self._sent_at[last] + 60 - time.monotonic()) if last >= 0 else 0

    def _status(self, remote: Any) -> str:
        def read() -> str:
            try:
                return remote.status()
            except Exception:  # the client goes on to fetch a failed job's results, which may not exist
                if is_known_to_have_failed(remote):
                    return "ERROR"
                raise

        return self._account.call(f"check job {remote.job_id()}", read)

    def _cancel(self, remote: Any) -> None:
        def cancel() -> None:
            with suppress(RuntimeInvalidStateError):  # it ended in the meantime
                remote.cancel()

        self._account.call("cancel a duplicate job", cancel)
        notice(f"Cancelled job {remote.job_id()}, a duplicate made by a retry.")

    def _cancel_latecomers(self, folder: RunFolder, ledger: Ledger) -> None:
        """A submission that was given up may turn up after all. Its charge then counts too."""
        for attempt in (attempt for attempt in ledger.attempts if attempt.status == "abandoned"):
            with suppress(BackendError):
                for remote in self._account.tagged(attempt.tag):
                    if self._status(remote) not in _FINAL:
                        self._cancel(remote)
                    attempt.id, *attempt.duplicates = dict.fromkeys([*attempt.ids, remote.job_id()])
                    ledger.save(folder)

    def _adopt(self, attempt: Attempt, *, anywhere: bool = False) -> bool:
        """Find the jobs with this attempt's tag, keep the furthest along, and cancel the client's repeats."""
        found = [(self._status(job), job) for job in self._account.tagged(attempt.tag, anywhere=anywhere)]
        if not found:
            return False
        known = attempt.ids
        found.sort(key=lambda item: (_PREFERENCE.index(item[0]), item[1].job_id() != attempt.id))
        attempt.id, attempt.status = found[0][1].job_id(), "sent"
        attempt.duplicates = sorted({*known, *(job.job_id() for _, job in found)} - {attempt.id})
        for status, duplicate in found[1:]:
            if status not in _FINAL:
                self._cancel(duplicate)
        return True

    def _poll(self, folder: RunFolder, ledger: Ledger, job: JobPlan) -> bool:
        """Store the job's outcome if it has ended, and say whether it has."""
        attempt = job.attempts[-1]
        before = attempt.model_copy(deep=True)
        with suppress(BackendError):  # the id alone is enough to fetch it
            self._adopt(attempt)
        remote = self._account.job(str(attempt.id))
        if remote is None and self._adopt(attempt, anywhere=True):
            remote = self._account.job(str(attempt.id))
        if remote is None:
            attempt.status = "lost"
            attempt.reason = "was not found: it was deleted, or another account sent it"
        elif (status := self._status(remote)) == "DONE":
            self._fetch(folder, job, remote)
        elif status in _FINAL:
            reason = reason_for_ending(remote) or "no reason was given"
            ending = "failed" if status == "ERROR" else "was cancelled"
            attempt.status, attempt.reason = (
                "failed",
                f"{ending}: {self._account.describe(reason).rstrip('.')}",
            )
        if attempt != before:
            ledger.save(folder)
        return attempt.status != "sent"

    def _fetch(self, folder: RunFolder, job: JobPlan, remote: Any) -> None:
        def bits() -> list[Any]:
            try:
                return [pub.data[REGISTER].to_bool_array(order="little") for pub in remote.result() or ()]
            except Exception as error:
                if http_status(error) == 404:
                    return []
                raise

        attempt = job.attempts[-1]
        for _ in tries():
            if arrays := self._account.call(f"fetch job {attempt.id}", bits):
                store_bits(folder, attempt, joined(job, arrays))
                attempt.status, attempt.reason = "done", None
                return
        attempt.status, attempt.reason = "lost", "is done, but the service has no data for it"
