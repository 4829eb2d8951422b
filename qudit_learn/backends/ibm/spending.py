"""Reading what the service has charged, and counting the worst case for what it has not."""

from collections import defaultdict
from contextlib import suppress

from ...errors import BackendError
from ...records.folder import RunFolder
from ...records.folder.ledger import Attempt, all_attempts, read_ledgers, read_sessions, save_session
from .account import Account
from .budget import check_affordable
from .charges import seconds_held, seconds_used, stated_seconds
from .retries import tries
from .sessions import Sessions


class Meter:
    def __init__(self, account: Account, sessions: Sessions) -> None:
        self._account, self._sessions = account, sessions

    def settle(self, folder: RunFolder) -> bool:
        """Write down each charge that has become known, and say whether any is still pending."""
        pending = False
        for ledger in read_ledgers(folder):
            for attempt in ledger.attempts:
                if attempt.id and attempt.seconds is None and attempt.status != "sent":
                    attempt.seconds = self._charge(attempt)
                    pending |= attempt.seconds is None and attempt.status != "lost"
                    if attempt.seconds is not None:
                        ledger.save(folder)
        running = {attempt.session for attempt in all_attempts(folder) if attempt.status == "sent"}
        for session in read_sessions(folder):
            if session.limit and session.closed and session.seconds is None and session.id not in running:
                details = self._sessions.details(session.id)
                if details.get("state") == "closed":
                    session.seconds = seconds_held(details)
                    save_session(folder, session)
        return pending

    def _charge(self, attempt: Attempt) -> float | None:
        total = 0.0
        with suppress(BackendError):
            for name in attempt.ids:
                if (job := self._account.job(name)) is None:
                    return None
                usage = self._account.call("read a job's usage", job.metrics).get("usage") or {}
                if (seconds := seconds_used(usage)) is None:
                    return None
                total += seconds
                attempt.converted |= stated_seconds(usage) is None
            return total
        return None

    def committed(self, folder: RunFolder) -> float:
        """The most that the run can have cost once its jobs have ended. An unknown charge counts at its cap."""
        jobs: dict[str | None, float] = defaultdict(float)
        still_to_run: dict[str | None, float] = defaultdict(float)
        for attempt in all_attempts(folder):
            most = attempt.cap * len(attempt.ids)
            jobs[attempt.session] += most if attempt.seconds is None else attempt.seconds
            if attempt.status == "sent":
                still_to_run[attempt.session] += most
        for session in read_sessions(folder):  # charged for as long as it holds the device
            if session.limit is not None:
                held = session.seconds
                if held is None:
                    details = self._sessions.details(session.id)
                    held = seconds_held(details) if details else session.limit
                held = min(held + still_to_run[session.id], max(held, session.limit))
                jobs[session.id] = max(jobs[session.id], held)
        return sum(jobs.values())

    def await_pilot(self, folder: RunFolder) -> None:
        """Wait a short while for the charge of a finished pilot job to arrive."""
        for _ in tries():
            self.settle(folder)
            jobs = (job for ledger in read_ledgers(folder) for job in ledger.jobs)
            if not any(
                job.pilot and job.status == "done" and job.attempts[-1].seconds is None for job in jobs
            ):
                return

    def left_for(self, folder: RunFolder | None, needed: float, why: str = "") -> float:
        """What is left of the budget, which must be enough. Pending charges get a short while to arrive."""
        budget, committed, pending = self._account.profile.max_qpu_seconds, 0.0, False
        if folder is not None:
            for _ in tries():
                pending, committed = self.settle(folder), self.committed(folder)
                if committed + needed <= budget or not pending:
                    break
        check_affordable(needed, committed, budget, pending=pending, why=why)
        return budget - committed
