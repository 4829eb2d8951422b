"""A chip as IBM's service offers it, and a program with the jobs that would carry it there."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...circuits.noisy_gates import NoisyGates
from ...compiler.lattice.chip import Chip
from ...compiler.lattice.chip_program import ChipProgram, TiledGroup
from ...compiler.lattice.stages import Lattice
from ...compiler.lattice.timing import duration
from ...compiler.twirl import Twirl
from ...records.folder.ledger import Edition, JobPlan
from ...records.rounds import is_data
from ..profile import Profile
from .job_limits import count_broadcasts, count_instructions, error_suppression, tile_limit
from .job_sizes import Splitter, Unit, allowance

_QUICK_TO_ENCODE = 1_000  # two-qubit gates


def lattice_of(chip: Chip, options: Profile, noisy: NoisyGates, *, for_ibm: bool) -> Lattice:
    """The chip as a target. `for_ibm` adds the service's rules on twirling, for a real device or its stand-in."""
    return Lattice(chip, options, tile_limit, partial(error_suppression, options) if for_ibm else None, noisy)


@dataclass(frozen=True, eq=False, kw_only=True)
class JobProgram(ChipProgram):
    """A program split into jobs. Its `shots` are rounded up as the jobs and their twirling need."""

    units: list[Unit]
    splitter: Splitter
    jobs: list[JobPlan]

    @property
    def edition(self) -> Edition:
        return Edition(
            recipe=self.recipe,
            tiles=self.groups[0].tile_count,
            values=[each.group.settings for each in self.groups],
            dynamical_decoupling=self.dynamical_decoupling,
            twirling=self.twirl is not Twirl.NOTHING,
        )


def job_costs(jobs: list[JobPlan]) -> dict[str, Any]:
    """The fields of a `RoundCost` that follow from its jobs."""
    return {
        "jobs": len(jobs),
        "executions": sum(job.executions for job in jobs),
        "qpu_seconds": sum(job.seconds for job in jobs),
        "reserved_seconds": sum(map(allowance, jobs)),
        "pilot": jobs[0].pilot,
    }


def jobs_to_try(program: JobProgram) -> list[JobPlan]:
    """What a rehearsal's dry run encodes. Long circuits take minutes, so the first then stands for the user's others."""
    states = sum(map(is_data, program.groups[0].group.roles))
    if states * program.figures["two_qubit_gates"] <= _QUICK_TO_ENCODE:
        return program.jobs
    return [
        job.model_copy(
            update={"pubs": [pub for pub in job.pubs if pub.role == "data" or not is_data(pub.role)]}
        )
        for job in program.jobs
    ]


def _unit(index: int, compiled: TiledGroup, twirling: bool, decoupling: bool) -> Unit:
    group, chip, tiles, sites = compiled.group, compiled.chip, compiled.tile_count, compiled.sites[0]
    by_role = [[circuits[role] for circuits in compiled.pieces[0]] for role in group.roles]
    longest = max(
        duration(part, chip, qubits) for parts in by_role for part, qubits in zip(parts, sites, strict=True)
    )
    return Unit(
        task=index,
        roles=group.roles,
        settings=len(group.settings),
        seconds=chip.rep_delay + longest,
        broadcasts=tiles * max(sum(map(count_broadcasts, parts)) for parts in by_role),
        instructions=max(
            count_instructions(parts, twirling=twirling, decoupling=decoupling) for parts in by_role
        ),
        drawn=group.is_drawn,
        values=tiles * sum(part.num_parameters for part in by_role[0]) * group.is_drawn,
    )


def in_jobs(program: ChipProgram, options: Profile, *, for_ibm: bool) -> JobProgram:
    twirling = for_ibm and program.twirl is not Twirl.NOTHING
    units = [_unit(k, each, twirling, program.dynamical_decoupling) for k, each in enumerate(program.groups)]
    splitter = Splitter(
        max_shots=program.chip.max_shots, max_executions=options.max_executions_per_job, twirling=twirling
    )
    jobs = splitter.split(units, program.shots, pilot=for_ibm and not program.request.follow_up)
    costs = job_costs(jobs)
    return replace(
        JobProgram(**vars(program), units=units, splitter=splitter, jobs=jobs),
        shots=costs["executions"] // program.num_circuits,
        figures=program.figures | costs,
        recipe=program.recipe.with_info(
            estimated_qpu_seconds=costs["qpu_seconds"], noise_scale=options.noise_scale
        ),
    )
