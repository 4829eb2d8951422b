"""Splitting a round into jobs that fit the limits of IBM's service."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit

from ...errors import InputError
from ...records.ledger import JobPlan, Pub
from .routing import Routed, two_qubit_gates

JOB_OVERHEAD_SECONDS = 2.0
IBM_SECONDS_PER_EXECUTION = 0.35e-3  # its own quick estimate, 1.4 times the usual repetition delay
_MARGIN = 1.4
_MAX_TWO_QUBIT_GATES = 5_000_000
_MAX_BROADCASTS = 2_400
_MAX_JOBS = 10_000
_MAX_TWIRLS, _SHOTS_PER_TWIRL = 32, 64


@dataclass(frozen=True)
class Unit:
    """A task's size: for each shot of one of its circuits, the `seconds` taken and the bits broadcast.

    The settings from `first` up to `settings` are to be measured. A shot has this many `values` of its own.
    """

    task: int
    roles: list[str]
    settings: int
    seconds: float
    broadcasts: int
    first: int = 0
    values: int = 0


def allowance(job: JobPlan) -> int:
    """The least cap that a job is sent with, so that the service's higher estimate does not stop it."""
    running = max(_MARGIN * (job.seconds - JOB_OVERHEAD_SECONDS), IBM_SECONDS_PER_EXECUTION * job.executions)
    return max(math.ceil(JOB_OVERHEAD_SECONDS + running), job.least_cap)


def twirls(shots: int) -> tuple[int, int]:
    """Random frames, and the shots in each. Left to itself, the client gives each at least 64."""
    frames = min(_MAX_TWIRLS, math.ceil(shots / _SHOTS_PER_TWIRL))
    return frames, math.ceil(shots / frames)


def count_broadcasts(circuit: QuantumCircuit) -> int:
    return sum(max(len(step.clbits), 1) for step in circuit.data if step.is_control_flow())


def check_dynamic_limits(circuit: QuantumCircuit) -> None:
    for step in circuit.data:
        inner = (
            [inside for block in step.operation.blocks for inside in block.data]
            if step.is_control_flow()
            else []
        )
        if any(inside.is_control_flow() or inside.name in ("measure", "reset") for inside in inner):
            raise InputError(
                "IBM's devices allow no measurement, reset or further control flow inside a branch. Move it out."
            )


def tile_limit(parts: Sequence[Routed]) -> int:
    """How many tiles one job can hold with all of its circuits."""
    circuits = [
        circuit for routed in parts for circuit in (routed.measurement, *routed.preparations.values())
    ]
    gates = 3 * sum(map(two_qubit_gates, circuits))
    broadcasts = (len(parts[0].preparations) + 1) * sum(map(count_broadcasts, circuits))
    limit = min(_MAX_TWO_QUBIT_GATES // max(gates, 1), _MAX_BROADCASTS // broadcasts if broadcasts else 10**6)
    if not limit:
        raise InputError(
            f"The circuit is past a job's limits of {_MAX_TWO_QUBIT_GATES:,} two-qubit gates and "
            f"{_MAX_BROADCASTS:,} conditions. Shorten it."
        )
    return limit


def split_into_jobs(
    units: list[Unit], shots: int, max_shots: int, max_executions: int, *, twirling: bool = False
) -> list[JobPlan]:
    """A setting's calibration always shares a job with its data, so that both see the same device."""
    most = min(max_shots, max_executions // max(len(unit.roles) for unit in units))
    if twirling and most > _SHOTS_PER_TWIRL:  # rounding never passes a multiple of this
        most -= most % _SHOTS_PER_TWIRL
    repeats = math.ceil(shots / most)
    each = math.ceil(shots / repeats)
    if twirling:
        each = math.prod(twirls(each))
    circuits = sum((unit.settings - unit.first) * len(unit.roles) for unit in units)
    if circuits * each * repeats > _MAX_JOBS * max_executions:
        raise InputError(
            f"This round needs over {_MAX_JOBS:,} jobs. Take fewer shots, or raise max_executions_per_job."
        )
    jobs: list[JobPlan] = []
    executions, broadcasts = max_executions, 0
    for unit in units * repeats:
        start, width = unit.first, len(unit.roles)
        while start < unit.settings:
            room = (max_executions - executions) // (width * each)
            if room < 1 or broadcasts + width * unit.broadcasts > _MAX_BROADCASTS:
                jobs.append(JobPlan(shots=each, seconds=JOB_OVERHEAD_SECONDS))
                room, executions, broadcasts = max_executions // (width * each), 0, 0
            stop = min(unit.settings, start + room)
            jobs[-1].pubs += [Pub(task=unit.task, role=role, start=start, stop=stop) for role in unit.roles]
            jobs[-1].seconds += (stop - start) * width * each * unit.seconds
            executions += (stop - start) * width * each
            broadcasts += width * unit.broadcasts
            start = stop
    return jobs
