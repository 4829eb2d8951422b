"""The jobs that a round still has to send: after its pilot, or in place of those that failed."""

import math
from dataclasses import replace

from ...records.folder.ledger import JobPlan, Ledger
from .job_program import JobProgram
from .job_sizes import is_untried
from .pilot import Trial


def jobs_to_send(
    program: JobProgram, trial: Trial | None, ledger: Ledger | None, unsent: list[JobPlan]
) -> tuple[list[JobPlan], list[JobPlan]]:
    """The new jobs, and those that they replace. Each still holds its data together with their references."""
    if trial is None:
        return program.jobs, []
    splitter = replace(program.splitter, slowdown=trial.slowdown)
    if ledger is None or not _is_same_round(ledger, program):
        jobs = splitter.split(program.units, program.shots, pilot=trial.needs_pilot)
        return _raise_caps(jobs, unsent), [] if ledger is None else ledger.current
    jobs = []
    for job in unsent:
        units = [
            replace(program.units[pub.task], first=pub.start, settings=pub.stop)
            for pub in job.pubs
            if pub.role == "data"
        ]
        shots = math.ceil(job.shots * ledger.editions[job.edition].tiles / program.groups[0].tile_count)
        own = splitter
        if _timed_out(job) and is_untried(job):
            half = max(job.executions // 2, len(units[0].roles))
            own = replace(splitter, max_executions=min(splitter.max_executions, half))
        pilot = trial.needs_pilot and not any(each.pilot for each in jobs)
        jobs += _raise_caps(own.split(units, shots, pilot=pilot), [job])
    return sorted(jobs, key=lambda job: not job.pilot), unsent


def _is_same_round(ledger: Ledger, program: JobProgram) -> bool:
    old, new = (
        (recipe.frames, recipe.bases, recipe.info.get("hypothesis"))
        for recipe in (ledger.editions[-1].recipe, program.recipe)
    )
    return old == new


def _timed_out(job: JobPlan) -> bool:
    return bool(job.attempts) and job.attempts[-1].timed_out


def _raise_caps(jobs: list[JobPlan], replaced: list[JobPlan]) -> list[JobPlan]:
    """Work that was stopped at its cap gets twice the time for each execution. The trial sizes untried work."""
    rate = max(
        (
            (2 * job.attempts[-1].cap if _timed_out(job) else job.least_cap) / job.executions
            for job in replaced
        ),
        default=0,
    )
    for job in jobs:
        if not is_untried(job):
            job.least_cap = math.ceil(rate * job.executions)
    return jobs


def retire(ledger: Ledger, positions: list[int]) -> None:
    for job in (ledger.jobs[position] for position in positions):
        job.replaced = True
        if job.status == "sending":
            job.attempts[-1].status = "abandoned"
