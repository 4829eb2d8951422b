"""From a request to a program: choosing a measurement, routing and placing its parts, and sizing its jobs."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from ..._feedback import progress
from ..._fixable_errors import TooManyTiles
from ..._limits import check_shots, qubits_per_qudit
from ...backends.base import (
    BasisRequest,
    BellRequest,
    HypothesisRequest,
    LocalRequest,
    Request,
    SignalsRequest,
)
from ...backends.cost import RoundCost
from ...backends.ibm.job_limits import check_dynamic_limits, count_broadcasts, count_instructions, tile_limit
from ...backends.ibm.job_sizes import Splitter, Unit
from ...backends.profile import Profile
from ...circuits.assembly import prepare_and_measure
from ...circuits.noisy_gates import NoisyGates, rewritten
from ...errors import InputError
from ...estimators.mitigation.calibration import reference_noise
from ...records.rounds import is_data
from ...requests.lowering import Task, fold
from ...simulation.aer import is_dynamic
from ...states import maximally_mixed
from ...states.sources import RegroupedSource
from ...states.state import source_of
from ..program import PlacedTask, Program, compiled_circuits, job_costs
from ..twirl import Twirl
from .chip import Chip
from .copy_routing import CopyCompiler
from .copy_seats import Seating
from .part_routing import NoRoom, Routed
from .qubit_choice import Arrangement, Arranger
from .tiles import Placement, loss
from .timing import duration
from .transpiling import BASIS, retarget, translate, two_qubit_gates

_MIN_DAMPING = 0.02
_MIN_REFERENCE = 0.4  # below this the folded reference is lost, and more shots are not worth their cost
_WORST_POINT = 1.3  # a bound holds at every point, and the worst loses about this many times the mean


class Compiler:
    """`for_ibm` applies the service's rules, to a real device and to a fake one that stands for it."""

    def __init__(
        self, chip: Chip, profile: Profile, *, for_ibm: bool, noisy: NoisyGates | None = None
    ) -> None:
        self._copies = CopyCompiler(chip, profile.optimize, noisy or NoisyGates())
        self.chip, self.profile, self.for_ibm = chip, profile, for_ibm

    @cached_property
    def _is_native(self) -> bool:
        """Whether the chip runs the routing basis as it is, in both directions."""
        target = self.chip.target
        pairs = set(target["cz"]) if "cz" in target else set()
        return set(BASIS) <= set(target.operation_names) and all(
            pair and pair[::-1] in pairs for pair in pairs
        )

    def compile(self, request: Request, seating: Seating | None = None) -> Program:
        """`seating` is that of the run's earlier rounds."""
        state, chip = request.state, self.chip
        try:
            with progress(f"Compiling for {chip.name}"):
                # Far too many qudits would be slow to build, and fewer show as well how many fit.
                most = chip.target.num_qubits // qubits_per_qudit(state.d) + 1
                if state.n > most:
                    Arranger(
                        _blank(request, most), self.profile.model_copy(update={"layout": None}), self._copies
                    ).arrange(None)
                return self._program(request, Arranger(request, self.profile, self._copies).arrange(seating))
        except NoRoom as refusal:
            source = source_of(state)
            own = source.inner if isinstance(source, RegroupedSource) else source  # as the user gave it
            fits = refusal.qudits * own.n // state.n
            advice = f"The largest n that fits is {fits}." if fits else "Use a smaller d."
            raise InputError(
                f"d = {own.d}, n = {own.n} needs more connected working qubits than {chip.name} has. {advice}"
            ) from None
        except QiskitError as error:
            raise InputError(f"The circuit cannot be compiled for {chip.name}: {error}") from error

    def _program(self, request: Request, arrangement: Arrangement) -> Program:
        wanted, chip = self.profile.pairs_per_shot, self.chip
        workload, placements, seating = arrangement.workload, arrangement.placements, arrangement.seating
        count = min(min(len(each.sites), tile_limit(each.routed[0])) for each in placements)
        if count < len(seating.seats) and not request.follow_up:
            seating = replace(seating, seats=seating.seats[:count])
        if wanted != "auto" and count < wanted and not request.follow_up:
            raise TooManyTiles(f"{chip.name} has room for {count} good copies of this circuit, not {wanted}.")
        damping = min(float(placement.damping(request.weight)[:count].mean()) for placement in placements)
        if request.outgrow_noise and damping < _MIN_DAMPING and not request.follow_up:
            raise InputError(
                f"Only about {damping:.1g} of the signal would survive this measurement on {chip.name}, so no "
                "epsilon can be reached. Use a smaller d or n, or give shots to run it regardless."
            )
        needed = float(request.shots)
        if request.outgrow_noise:
            reference = min(
                float(each.reference_damping(request.weight)[:count].mean()) for each in placements
            )
            needed *= _widening(damping, reference, request.reference_share) ** 2
        shots = math.ceil(check_shots(math.ceil(needed), request.state.n) / count / workload.pooled)
        tasks = [self._place(*pair, count) for pair in zip(workload.tasks, placements, strict=True)]
        decoupling, twirling = self._error_suppression(tasks)
        twirl = Twirl.of(request, twirling if self.for_ibm else self.profile.twirling is not False)
        units = [self._unit(index, placed, twirling, decoupling) for index, placed in enumerate(tasks)]
        splitter = Splitter(
            max_shots=chip.max_shots, max_executions=self.profile.max_executions_per_job, twirling=twirling
        )
        jobs = splitter.split(units, shots, pilot=self.for_ibm and not request.follow_up)
        shots = sum(job.executions for job in jobs) // workload.num_circuits

        gates = [
            sum(two_qubit_gates(circuits["data"]) for circuits in placed.circuits[0]) for placed in tasks
        ]
        copies = 1 if isinstance(request, BasisRequest) and seating.charged is None else 2
        survival = min(
            float(np.exp(-each.preparing[:count].sum(axis=1) / copies).mean()) for each in placements
        )
        deepest = gates.index(max(gates))
        cost = RoundCost(
            purpose=request.purpose,
            shots=shots,
            circuits=workload.num_circuits,
            copies=request.copies(shots * count * workload.pooled),
            tiles=tuple(map(tuple, tasks[deepest].tiles)),
            two_qubit_gates=gates[deepest],
            measurement_gates=sum(
                two_qubit_gates(routed.measurement) for routed in placements[deepest].routed[0]
            ),
            depth=max(
                circuits["data"].depth(lambda step: step.name not in ("rz", "barrier"))
                for circuits in tasks[deepest].circuits[0]
            ),
            damping=damping,
            survival=survival,
            lattice=chip.lattice,
            compiled=partial(compiled_circuits, tasks, chip),
            **job_costs(jobs),
        )
        recipe = workload.recipe.with_info(
            tiles=[placed.tiles for placed in tasks],
            lattice=chip.lattice,
            two_qubit_gates=cost.two_qubit_gates,
            expected_damping=damping,
            survival=survival,
            twirl=twirl.value,
            estimated_qpu_seconds=cost.qpu_seconds,
            noise_scale=self.profile.noise_scale,
            **self._whose_noise(request, placements[0], seating),
        )
        return Program(
            chip=chip,
            recipe=recipe,
            tasks=tasks,
            units=units,
            splitter=splitter,
            shots=shots,
            jobs=jobs,
            cost=cost,
            dynamical_decoupling=decoupling,
            twirl=twirl,
            draw_seed=request.draw_seed,
            seating=seating,
        )

    def _whose_noise(self, request: Request, placement: Placement, seating: Seating) -> dict[str, Any]:
        """The first tile's system qubits for each copy, and what else the result has to say of them."""
        size, where = request.state.num_qubits, placement.wires(0)
        copies = 1 if isinstance(request, BasisRequest) else 2
        facts: dict[str, Any] = {
            "qubits": [[where[k * size + wire] for wire in range(size)] for k in range(copies)]
        }
        if seating.moved:
            facts["moved"] = seating.moved
        if seating.charged and not isinstance(request, SignalsRequest):
            facts["charged_gates"] = seating.charged
        if len(seating.copies) == copies == 2 and not isinstance(request, HypothesisRequest):
            survivals = [
                np.exp(
                    -loss(
                        circuit, np.array([seat.copies[k] for seat in seating.seats]), self.chip, fresh=True
                    )
                ).mean()
                for k, circuit in enumerate(seating.copies)
            ]
            facts["mismatch"] = float(abs(survivals[0] - survivals[1]))
        return facts

    def _unit(self, index: int, placed: PlacedTask, twirling: bool, decoupling: bool) -> Unit:
        pieces, roles, tiles = (
            list(zip(placed.sites[0], placed.circuits[0], strict=True)),
            placed.task.roles,
            len(placed.sites),
        )
        longest = max(
            duration(circuits[role], self.chip, qubits) for qubits, circuits in pieces for role in roles
        )
        return Unit(
            task=index,
            roles=roles,
            settings=len(placed.task.settings),
            seconds=self.chip.rep_delay + longest,
            broadcasts=tiles
            * max(sum(count_broadcasts(circuits[role]) for _, circuits in pieces) for role in roles),
            instructions=max(
                count_instructions(
                    [circuits[role] for _, circuits in pieces], twirling=twirling, decoupling=decoupling
                )
                for role in roles
            ),
            drawn=placed.task.is_drawn,
            values=tiles * sum(circuits["data"].num_parameters for _, circuits in pieces)
            if placed.task.is_drawn
            else 0,
        )

    def _error_suppression(self, tasks: list[PlacedTask]) -> tuple[bool, bool]:
        """Whether to use dynamical decoupling, and twirling."""
        if not self.for_ibm:
            return False, False
        circuits = [
            circuit for placed in tasks for by_role in placed.circuits[0] for circuit in by_role.values()
        ]
        for circuit in circuits:
            check_dynamic_limits(circuit)
        dynamic = any(map(is_dynamic, circuits))
        timed = any({"reset", "delay"} & circuit.count_ops().keys() for circuit in circuits)
        decoupling, twirling = self.profile.dynamical_decoupling, self.profile.twirling
        if dynamic and (decoupling or twirling):
            raise InputError(
                "Dynamical decoupling and twirling do not work with mid-circuit measurements. Leave both options unset."
            )
        if timed and decoupling:
            raise InputError(
                "Dynamical decoupling would add echo pulses to the circuit's own delays and resets, and "
                "so change the state. Leave it unset."
            )
        return not (dynamic or timed) and decoupling is not False, not dynamic and twirling is not False

    def _place(self, task: Task, placement: Placement, count: int) -> PlacedTask:
        sites, noisy = placement.sites[:count], self._copies.noisy
        folded = {
            each: _with_folded(each) for each in {each for tile in placement.routed[:count] for each in tile}
        }
        built: dict[Routed, dict[str, QuantumCircuit]] = {}

        def circuits_for(routed: Routed, qubits: list[int]) -> dict[str, QuantumCircuit]:
            if self._is_native and routed in built:
                return built[routed]
            pieces = {**folded[routed].preparations, "": routed.measurement}
            if not self._is_native:
                target = self.chip.restricted(qubits)
                pieces = {
                    role: (self._copies.retarget if is_data(role) else retarget)(piece, target)
                    for role, piece in pieces.items()
                }
            built[routed] = {
                role: prepare_and_measure(pieces[role], pieces[""], len(qubits)) for role in task.roles
            }
            for circuit in built[routed].values():
                circuit.global_phase = 0  # summed over tiles, a symbolic phase outgrows what QPY can read
                # Aer runs a gate that carries noise even if the chip lacks it.
                self.chip.check(
                    rewritten(circuit, lambda step: [step] * (not noisy.keeps(step))) if noisy else circuit,
                    qubits,
                )
            return built[routed]

        circuits = [list(map(circuits_for, *tile)) for tile in zip(placement.routed, sites, strict=False)]
        return PlacedTask(task, placement.parts, sites, circuits)


def _widening(damping: float, reference: float, reference_share: float) -> float:
    """How many times wider noise makes the worst bound, given the mean damping of the measurement and the reference."""
    uncertainty = reference_noise(max(reference, _MIN_REFERENCE))
    return (1 + reference_share * (uncertainty - 1)) / max(damping**_WORST_POINT, _MIN_DAMPING)


def _blank(request: Request, n: int) -> Request:
    """The same kind of measurement, on n unentangled qudits."""
    state = maximally_mixed(request.state.d, n=n)
    if isinstance(request, BasisRequest):
        return BasisRequest(
            state=state,
            bases=request.bases[:1, :n] * (not isinstance(request, LocalRequest)),
            shots=1,
            purpose="",
        )
    return BellRequest(state=state, partner=state, shots=1, purpose="")


def _with_folded(routed: Routed) -> Routed:
    if "reference" not in routed.preparations:
        return routed
    folded = fold(routed.preparations["reference"], lambda inverse: translate(inverse, 1))
    return replace(routed, preparations=routed.preparations | {"folded": folded})
