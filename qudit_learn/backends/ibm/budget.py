"""Counting QPU time over a whole run."""

import math
from collections import defaultdict
from collections.abc import Callable

from ...errors import InputError
from ...records.ledger import Attempt, JobPlan


def committed_seconds(attempts: list[Attempt], session_seconds: Callable[[str], float]) -> float:
    """Time charged so far. A job whose charge is unknown counts at its cap, and a session as a whole."""
    by_session: dict[str | None, float] = defaultdict(float)
    for attempt in attempts:
        if attempt.id is not None:
            by_session[attempt.session] += attempt.cap if attempt.seconds is None else attempt.seconds
    return sum(
        max(seconds, session_seconds(name)) if name else seconds for name, seconds in by_session.items()
    )


def check_affordable(needed: float, committed: float, budget: float) -> None:
    if committed + needed > budget:
        so_far = f", on top of {committed:.0f} s already used or reserved" * (committed > 0)
        raise InputError(
            f"This needs an estimated {math.ceil(needed):,} s of QPU time{so_far}, past max_qpu_seconds = {budget:g}. "
            "Raise that budget, or use pairs_per_shot='auto', a larger epsilon or fewer shots."
        )


def share_out(jobs: list[JobPlan], committed: float, budget: float) -> list[int]:
    """A cap for each job. All that is left is handed out, because a job stopped early loses its data."""
    least = [math.ceil(job.seconds) for job in jobs]
    check_affordable(sum(least), committed, budget)
    # The service stops any job after three hours, and accepts no higher cap.
    return [min(math.floor((budget - committed) * seconds / sum(least)), 10_800) for seconds in least]
