"""A request compiled for one chip: its circuits, their tiles, and what running them will cost."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from ..._feedback import progress
from ..._limits import check_shots
from ...circuits.assembly import add_part, measurement_circuit, prepare_and_measure
from ...circuits.bell import constructions
from ...errors import InputError
from ...records.ledger import Edition, JobPlan
from ...records.recipe import Recipe
from ..base import BellRequest, Request
from ..cost import RoundCost
from ..profile import Profile
from ..simulator import is_dynamic
from ..workload import Task, Workload, build_workload, fold
from .chip import Chip
from .jobs import Unit, allowance, check_dynamic_limits, count_broadcasts, split_into_jobs, tile_limit
from .placement import Placement, place
from .routing import BASIS, retarget, route_task, translate, two_qubit_gates

_MIN_SHOTS_PER_TILE = 256  # below this a further tile saves no time, and is only a worse tile
_MIN_SHOTS_PER_SETTING = 64
_MIN_DAMPING = 0.02


@dataclass(frozen=True, eq=False)
class PlacedTask:
    """`circuits[k][role]` is the circuit of tile k, on that tile's qubits renumbered from 0."""

    task: Task
    tiles: list[list[int]]
    circuits: list[dict[str, QuantumCircuit]]

    def on_chip(self, role: str, chip: Chip) -> QuantumCircuit:
        """All tiles in one circuit. Its outcome register holds each tile's bits in turn."""
        bits = self.task.measurement.num_clbits
        whole = measurement_circuit(chip.target.num_qubits, bits * len(self.tiles))
        for k, (qubits, circuits) in enumerate(zip(self.tiles, self.circuits, strict=True)):
            add_part(
                whole, circuits[role], qubits, f"tile{k}_", outcome=whole.clbits[k * bits : (k + 1) * bits]
            )
        chip.check(whole, range(whole.num_qubits))
        return whole


@dataclass(frozen=True, eq=False)
class Program:
    """`shots` is for each circuit on the chip, and so for each tile, with twirling's rounding."""

    chip: Chip
    recipe: Recipe
    tasks: list[PlacedTask]
    units: list[Unit]
    shots: int
    jobs: list[JobPlan]
    cost: RoundCost
    dynamical_decoupling: bool
    twirling: bool

    @property
    def edition(self) -> Edition:
        return Edition(
            recipe=self.recipe,
            tiles=len(self.tasks[0].tiles),
            values=[placed.task.settings for placed in self.tasks],
            dynamical_decoupling=self.dynamical_decoupling,
            twirling=self.twirling,
        )


def job_costs(jobs: list[JobPlan]) -> dict[str, Any]:
    """The fields of a `RoundCost` that follow from its jobs."""
    return {
        "jobs": len(jobs),
        "executions": sum(job.executions for job in jobs),
        "qpu_seconds": sum(job.seconds for job in jobs),
        "reserved_seconds": sum(map(allowance, jobs)),
    }


class Compiler:
    """`for_ibm` applies the service's rules, to a real device and to a fake one that stands for it."""

    def __init__(self, chip: Chip, profile: Profile, *, for_ibm: bool) -> None:
        self.chip, self.profile, self.for_ibm = chip, profile, for_ibm

    def split(self, units: list[Unit], shots: int, twirling: bool) -> list[JobPlan]:
        return split_into_jobs(
            units, shots, self.chip.max_shots, self.profile.max_executions_per_job, twirling=twirling
        )

    def _error_suppression(self, tasks: list[PlacedTask]) -> tuple[bool, bool]:
        """Whether to use dynamical decoupling, and twirling."""
        if not self.for_ibm:
            return False, False
        circuits = [circuit for placed in tasks for circuit in placed.circuits[0].values()]
        for circuit in circuits:
            check_dynamic_limits(circuit)
        static = not any(is_dynamic(c) or {"reset", "delay"} & c.count_ops().keys() for c in circuits)
        decoupling, twirling = self.profile.dynamical_decoupling, self.profile.twirling
        if not static and (decoupling or twirling):
            raise InputError(
                "Dynamical decoupling and twirling do not work with mid-circuit measurements, resets or delays. "
                "Leave both options unset."
            )
        return static and decoupling is not False, static and twirling is not False

    @cached_property
    def _is_native(self) -> bool:
        """Whether the chip runs the routing basis as it is, in both directions."""
        target = self.chip.target
        pairs = set(target["cz"]) if "cz" in target else set()
        return set(BASIS) <= set(target.operation_names) and all(
            pair and pair[::-1] in pairs for pair in pairs
        )

    def compile(self, request: Request) -> Program:
        try:
            with progress(f"Compiling for {self.chip.name}"):
                workload, placements = self._best_placements(request)
                return self._program(request, workload, placements)
        except QiskitError as error:
            raise InputError(f"The circuit cannot be compiled for {self.chip.name}: {error}") from error

    def _best_placements(self, request: Request) -> tuple[Workload, list[Placement]]:
        wanted = self.profile.pairs_per_shot
        settings = min(request.settings, _MIN_SHOTS_PER_TILE // _MIN_SHOTS_PER_SETTING)
        most = max(1, request.shots * settings // _MIN_SHOTS_PER_TILE) if wanted == "auto" else wanted

        def merit(placement: Placement) -> tuple[int, float]:
            """Signal² for each shot on the chip, once a stated number of tiles is reached."""
            count = len(placement.tiles)
            return (0 if wanted == "auto" else count), count * float(placement.quality.mean()) ** 2

        def best_for(workload: Workload) -> tuple[Workload, list[Placement]]:
            routings = (route_task(task, self.chip) for task in workload.tasks)
            return workload, [
                max((place(routed, self.chip, most) for routed in each), key=merit) for each in routings
            ]

        if not isinstance(request, BellRequest):
            return best_for(build_workload(request))
        dynamic, failure = bool(self.profile.dynamic), self.profile.failure_probability
        candidates, refusals = [], []
        for measurement in constructions(request.state.d, dynamic=dynamic, failure_probability=failure):
            try:
                candidates.append(best_for(build_workload(request, measurement)))
            except InputError as refusal:  # one with no ancilla may still fit
                refusals.append(refusal)
        if not candidates:
            raise refusals[-1]
        return max(candidates, key=lambda candidate: merit(candidate[1][0]))

    def _program(self, request: Request, workload: Workload, placements: list[Placement]) -> Program:
        wanted, chip = self.profile.pairs_per_shot, self.chip
        count = min(min(len(placement.tiles), tile_limit(placement.routed)) for placement in placements)
        if wanted != "auto" and count < wanted and not request.follow_up:
            raise InputError(
                f"{chip.name} has room for {count} good copies of this circuit, not {wanted}. "
                "Ask for fewer, or use pairs_per_shot='auto'."
            )
        damping = min(float(placement.damping[:count].mean()) for placement in placements)
        if request.outgrow_noise and damping < _MIN_DAMPING and not request.follow_up:
            raise InputError(
                f"Only about {damping:.1g} of the signal would survive this measurement on {chip.name}, so no "
                "epsilon can be reached. Use a smaller d or n, or give shots to run it regardless."
            )
        needed = request.shots / max(damping, _MIN_DAMPING) ** 2 if request.outgrow_noise else request.shots
        shots = math.ceil(check_shots(math.ceil(needed), request.state.n) / count / workload.pooled)
        tasks = [
            self._place(task, placement, count)
            for task, placement in zip(workload.tasks, placements, strict=True)
        ]

        units = [
            Unit(
                task=index,
                roles=placed.task.roles,
                settings=len(placed.task.settings),
                seconds=chip.rep_delay
                + max(chip.duration(c, placed.tiles[0]) for c in placed.circuits[0].values()),
                broadcasts=count * max(map(count_broadcasts, placed.circuits[0].values())),
            )
            for index, placed in enumerate(tasks)
        ]
        decoupling, twirling = self._error_suppression(tasks)
        jobs = self.split(units, shots, twirling)
        shots = sum(job.executions for job in jobs) // workload.num_circuits
        deepest = max(range(len(tasks)), key=lambda index: two_qubit_gates(tasks[index].circuits[0]["data"]))
        circuit = tasks[deepest].circuits[0]["data"]
        cost = RoundCost(
            purpose=request.purpose,
            shots=shots,
            circuits=workload.num_circuits,
            copies=request.copies(shots * count * workload.pooled),
            tiles=tuple(map(tuple, tasks[deepest].tiles)),
            two_qubit_gates=two_qubit_gates(circuit),
            measurement_gates=two_qubit_gates(placements[deepest].routed.measurement),
            depth=circuit.depth(lambda step: step.name not in ("rz", "barrier")),
            damping=damping,
            lattice=chip.lattice,
            **job_costs(jobs),
        )
        info = {
            "tiles": [placed.tiles for placed in tasks],
            "lattice": chip.lattice,
            "two_qubit_gates": cost.two_qubit_gates,
            "expected_damping": damping,
            "estimated_qpu_seconds": cost.qpu_seconds,
        }
        return Program(
            chip=chip,
            recipe=workload.recipe.with_info(**info),
            tasks=tasks,
            units=units,
            shots=shots,
            jobs=jobs,
            cost=cost,
            dynamical_decoupling=decoupling,
            twirling=twirling,
        )

    def _place(self, task: Task, placement: Placement, count: int) -> PlacedTask:
        routed, tiles = placement.routed, placement.tiles[:count].tolist()
        preparations = dict(routed.preparations)
        if "reference" in preparations:
            preparations["folded"] = fold(preparations["reference"], lambda inverse: translate(inverse, 1))
        routed = replace(routed, preparations=preparations)

        def circuits_for(qubits: list[int]) -> dict[str, QuantumCircuit]:
            parts = {**routed.preparations, "": routed.measurement}
            if not self._is_native:
                target = self.chip.restricted(qubits)
                parts = {role: retarget(part, target) for role, part in parts.items()}
            circuits = {role: prepare_and_measure(parts[role], parts[""], len(qubits)) for role in task.roles}
            for (
                circuit
            ) in circuits.values():  # summed over tiles, a symbolic phase outgrows what QPY can read
                circuit.global_phase = 0
            return circuits

        circuits = [circuits_for(tiles[0])] * count if self._is_native else list(map(circuits_for, tiles))
        for circuit in circuits[0].values():
            self.chip.check(circuit, tiles[0])
        return PlacedTask(task, tiles, circuits)
