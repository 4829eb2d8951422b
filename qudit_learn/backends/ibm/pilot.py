"""What a run's own jobs have shown of the untried part of the estimate."""

from dataclasses import dataclass

from ...records.folder import RunFolder
from ...records.folder.ledger import read_ledgers
from .job_sizes import JOB_OVERHEAD_SECONDS, is_untried, running_seconds


@dataclass(frozen=True)
class Trial:
    """`slowdown` is the time taken over the time estimated, or 0 if nothing is known. `finding` tells the user."""

    slowdown: float = 0
    needs_pilot: bool = True
    finding: str = ""


def trial_so_far(folder: RunFolder) -> Trial:
    """What the run's latest pilot showed, unless an untried job has since been stopped at its cap."""
    trial = Trial()
    for job in (job for ledger in read_ledgers(folder) for job in ledger.jobs if job.attempts):
        attempt = job.attempts[-1]
        estimate = f"for {job.executions:,} executions, where the estimate was {job.seconds:.1f} s. "
        if attempt.timed_out and (job.pilot or is_untried(job)):
            slowdown = 2 * (attempt.cap - JOB_OVERHEAD_SECONDS) / running_seconds(job)
            trial = Trial(slowdown, True, f"Job {attempt.id} was stopped after {attempt.cap} s {estimate}")
        elif job.pilot and attempt.status == "done":
            seconds = attempt.cap if attempt.seconds is None else attempt.seconds
            # Charges are whole seconds, so a short job says little about the rate.
            slowdown = max(seconds - JOB_OVERHEAD_SECONDS, 0) / max(running_seconds(job), 2)
            charged = "may have taken" if attempt.seconds is None else "was charged"
            trial = Trial(slowdown, False, f"The pilot job {charged} {seconds:g} s {estimate}")
    return trial
