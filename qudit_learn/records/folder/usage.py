"""The QPU time of a run, as far as its folder knows it."""

from collections import defaultdict
from typing import Literal

from .ledger import all_attempts, read_ledgers, read_sessions
from .run_folder import RunFolder

Basis = Literal["charged", "estimated"]


def converted_from_units(folder: RunFolder) -> bool:
    return any(attempt.converted for attempt in all_attempts(folder))


def reported_usage(folder: RunFolder) -> tuple[float | None, Basis | None]:
    """Seconds over all jobs, failed ones included. They are "charged" only if every charge is known."""
    by_session: dict[str | None, float] = defaultdict(float)
    settled = True
    for job in (job for ledger in read_ledgers(folder) for job in ledger.jobs):
        for attempt in (attempt for attempt in job.attempts if attempt.id):
            estimate = attempt.cap if attempt.timed_out else job.seconds
            by_session[attempt.session] += estimate if attempt.seconds is None else attempt.seconds
            settled &= attempt.seconds is not None
    if not by_session:
        return None, None
    for session in read_sessions(folder):
        if session.limit is not None:
            by_session[session.id] = max(by_session[session.id], session.seconds or 0)
            settled &= session.seconds is not None
    return sum(by_session.values()), "charged" if settled else "estimated"
