"""Keeping a whole run within its budget of QPU time."""

import math

from ..._fixable_errors import OverBudget
from ...records.folder.ledger import JobPlan
from .job_sizes import allowance

_MAX_CAP = 10_800  # the service stops any job after three hours, and accepts no higher cap
# A job whose charge is pending counts at its cap, so a cap far past its need would only block later rounds.
_CAP_FACTOR, _CAP_SLACK = 3, 30


def check_affordable(needed: float, committed: float, budget: float, *, pending: bool, why: str) -> None:
    if committed + needed <= budget:
        return
    so_far = f", on top of {committed:.0f} s already used or reserved" if committed else ""
    waiting = (
        " Jobs whose charge is still pending count at their caps, the most that they may use, so it "
        "may fit later."
    ) * pending
    raise OverBudget(
        f"{why}This needs {math.ceil(needed):,} s of QPU time with a margin for IBM's own estimate{so_far}, past "
        f"max_qpu_seconds = {budget:g}.{waiting}",
        max_qpu_seconds=math.ceil(committed + needed),
    )


def share_out(jobs: list[JobPlan], left: float, reserve: float) -> list[int]:
    """A cap for each job, from what is `left` once later rounds have their `reserve`.

    Caps are generous, because a job that is stopped early loses its data.
    """
    least = [allowance(job) for job in jobs]
    scale = max(1, (left - reserve) / sum(least))
    return [
        min(math.floor(scale * seconds), max(_CAP_FACTOR * seconds, seconds + _CAP_SLACK), _MAX_CAP)
        for seconds in least
    ]
