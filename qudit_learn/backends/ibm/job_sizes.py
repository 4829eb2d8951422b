"""Splitting a round into jobs that fit the limits of IBM's service, and estimating the time of each."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...records.batches import SHOTS_PER_FRAME, frames_for
from ...records.folder.ledger import JobPlan, Pub
from .job_limits import MAX_BROADCASTS, MAX_INSTRUCTIONS

JOB_OVERHEAD_SECONDS = 2.0
IBM_SECONDS_PER_EXECUTION = 0.35e-3  # its own quick estimate, 1.4 times the usual repetition delay
_MARGIN = 1.4
# A public bill comes to 0.6 ms for each binding of one shot. The estimate takes that to include the
# shot's 0.25 ms, and the reserve does not.
_SECONDS_PER_BINDING, _RESERVE_PER_BINDING = 0.35e-3, 0.6e-3
_UNTRIED_SHARE = 0.2  # from this share of the estimate, the bindings call for a pilot
_MEASURED_MARGIN = 1.05
PILOT_CAP, _PILOT_SECONDS = 15, 8
_MAX_UNTRIED_SECONDS = 60  # the most that one job can lose, should the pilot mislead
_MAX_VALUES = 3 * 10**7  # drawn angles, which keeps an upload to some tens of MB
_MAX_JOBS = 10_000


@dataclass(frozen=True)
class Unit:
    """A circuit group's size: for one shot of one of its circuits, the `seconds` taken and the bits broadcast.

    The settings from `first` up to `settings` are to be measured. A `drawn` shot is a binding of its own, with
    this many `values`. Each binding sends a qubit at most this many control `instructions`.
    """

    task: int
    roles: list[str]
    settings: int
    seconds: float
    broadcasts: int
    instructions: int = 0
    first: int = 0
    drawn: bool = False
    values: int = 0


def _reserve(running: float, executions: int, bindings: int) -> float:
    """The seconds to reserve for work that is estimated to keep the device `running` for so long."""
    shooting = running - _SECONDS_PER_BINDING * bindings
    return max(_MARGIN * shooting, IBM_SECONDS_PER_EXECUTION * executions) + _RESERVE_PER_BINDING * bindings


def running_seconds(job: JobPlan) -> float:
    return job.seconds - JOB_OVERHEAD_SECONDS


def allowance(job: JobPlan) -> int:
    """The least cap that a job is sent with, so that the service's higher estimate does not stop it."""
    reserve = _reserve(running_seconds(job), job.executions, job.bindings)
    return max(math.ceil(JOB_OVERHEAD_SECONDS + reserve), job.least_cap)


def is_untried(job: JobPlan) -> bool:
    """Whether its estimate rests on the time to load a binding, which IBM does not state."""
    return _SECONDS_PER_BINDING * job.bindings > _UNTRIED_SHARE * running_seconds(job)


def twirls(shots: int) -> tuple[int, int]:
    """Random frames, and the shots in each."""
    frames = frames_for(shots)
    return frames, math.ceil(shots / frames)


@dataclass(frozen=True, kw_only=True)
class Splitter:
    """Splits a round into jobs. A setting's calibration shares a job with its data, so both see the same device.

    `slowdown` is how many times its estimate an untried job has been found to take.
    """

    max_shots: int
    max_executions: int
    twirling: bool = False
    slowdown: float = 0

    def split(self, units: list[Unit], shots: int, *, pilot: bool = False) -> list[JobPlan]:
        """Plan the jobs for these units. With `pilot`, work whose timing is untried starts with a small job."""
        jobs = self._split(units, shots, math.inf)
        if not any(map(is_untried, jobs)):
            return jobs
        first = _PILOT_SECONDS if pilot else _MAX_UNTRIED_SECONDS
        one_of_each = sum(self._load(unit, 1)[0] * (unit.settings - unit.first) for unit in units)
        few = int((first - JOB_OVERHEAD_SECONDS) / one_of_each)
        if pilot and units[0].drawn and 0 < few < shots:  # the pilot then sees every setting
            jobs = self._split(units, few, first) + self._split(units, shots - few, _MAX_UNTRIED_SECONDS)
        else:
            jobs = self._split(units, shots, _MAX_UNTRIED_SECONDS, first)
        jobs[0].pilot = pilot
        for job in jobs:
            measured = _MEASURED_MARGIN * self.slowdown * running_seconds(job)
            job.least_cap = math.ceil(JOB_OVERHEAD_SECONDS + measured) if self.slowdown else 0
        return jobs

    def _size(self, unit: Unit, shots: int) -> tuple[float, int, int]:
        """The seconds, executions and bindings of one setting."""
        bindings = shots if unit.drawn else twirls(shots)[0] if self.twirling else 1
        running = shots * unit.seconds + bindings * _SECONDS_PER_BINDING
        return len(unit.roles) * running, len(unit.roles) * shots, len(unit.roles) * bindings

    def _load(self, unit: Unit, shots: int) -> np.ndarray:
        """What one setting takes of each of the `_room`s."""
        running, executions, bindings = self._size(unit, shots)
        seconds = max(_reserve(running, executions, bindings), _MEASURED_MARGIN * self.slowdown * running)
        return np.array([seconds, executions, bindings * unit.instructions, bindings * unit.values])

    def _room(self, seconds: float) -> np.ndarray:
        return np.array([seconds - JOB_OVERHEAD_SECONDS, self.max_executions, MAX_INSTRUCTIONS, _MAX_VALUES])

    def _shots_in_a_job(self, units: list[Unit], shots: int, seconds: float) -> tuple[int, int]:
        """The shots of a setting in one job, and how many times it is repeated."""
        low, high, room = 1, self.max_shots, self._room(seconds)
        if any((self._load(unit, 1) > room)[1:].any() for unit in units):
            raise InputError(
                f"The circuit is past a job's limit of {MAX_INSTRUCTIONS:,} control instructions on a qubit. Shorten it."
            )
        while low < high:
            middle = (low + high + 1) // 2
            fits = all((self._load(unit, middle) <= room).all() for unit in units)
            low, high = (middle, high) if fits else (low, middle - 1)
        rounded = self.twirling and not units[0].drawn
        if rounded and low > SHOTS_PER_FRAME:  # rounding never passes a multiple of this
            low -= low % SHOTS_PER_FRAME
        repeats = math.ceil(shots / low)
        each = math.ceil(shots / repeats)
        if not rounded and "reference" in units[0].roles and SHOTS_PER_FRAME < each < low:
            each += each % 2  # so that it can run in two passes
        return math.prod(twirls(each)) if rounded else each, repeats

    def _split(
        self, units: list[Unit], shots: int, seconds: float, first: float | None = None
    ) -> list[JobPlan]:
        """Fill jobs in turn. None reserves more than `seconds`, nor the first one more than `first`."""
        each, repeats = self._shots_in_a_job(units, shots, first or seconds)
        circuits = sum((unit.settings - unit.first) * len(unit.roles) for unit in units)
        if circuits * each * repeats > _MAX_JOBS * self.max_executions:
            raise InputError(
                f"This round needs over {_MAX_JOBS:,} jobs. Take fewer shots, or raise max_executions_per_job."
            )
        jobs: list[JobPlan] = []
        room, broadcasts = np.zeros(4), 0
        for unit in units * repeats:
            start, load = unit.first, np.maximum(self._load(unit, each), 1e-12)
            running, _, bindings = self._size(unit, each)
            own_broadcasts = len(unit.roles) * unit.broadcasts
            while start < unit.settings:
                if (load > room + 1e-9).any() or broadcasts + own_broadcasts > MAX_BROADCASTS:
                    room, broadcasts = self._room(seconds if jobs else first or seconds), 0
                    jobs.append(JobPlan(shots=each, seconds=JOB_OVERHEAD_SECONDS))
                count = int(np.clip(((room + 1e-9) / load).min(), 1, unit.settings - start))
                jobs[-1].pubs += [
                    Pub(task=unit.task, role=role, start=start, stop=start + count) for role in unit.roles
                ]
                jobs[-1].seconds += count * running
                jobs[-1].bindings += count * bindings
                room, broadcasts = room - count * load, broadcasts + own_broadcasts
                start += count
        return jobs
