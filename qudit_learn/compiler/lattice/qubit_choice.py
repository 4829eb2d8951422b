"""From a request to its tasks on the chip: on the run's qubits if it has some, else on the user's, else on the best."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from qiskit import QuantumCircuit

from ..._feedback import notice
from ..._limits import qubits_per_qudit
from ...backends.base import BasisRequest, BellRequest, HypothesisRequest, Request, SignalsRequest
from ...backends.profile import Profile
from ...circuits.bell import constructions
from ...circuits.components import links
from ...errors import InputError
from ...records.rounds import data_role, is_data
from ...requests.lowering import Task, Workload, build_workload, control_role, runs_as_draws
from ...states.state import is_conjugate_of
from .best_qubits import place_freely, seating_of
from .copy_routing import CopyCompiler
from .copy_seats import Seat, Seating
from .fixed_qubits import partner_beside, place_around
from .part_routing import NoRoom, check_room
from .parts import split_task
from .shapes import largest_region
from .tiles import Placement
from .transpiling import links_of
from .user_layout import given_layouts, own_layout, seat_copy

_MIN_SHOTS_PER_TILE = 256  # below this a further tile saves no time, and is only a worse tile
_MIN_SHOTS_PER_SETTING = 64


def _couplings(circuit: QuantumCircuit) -> tuple[int, list[tuple[int, int]]]:
    return circuit.num_qubits, links(circuit, range(circuit.num_qubits))


@dataclass(frozen=True)
class Arrangement:
    """The tasks of `workload` each have a placement, on the same tiles."""

    workload: Workload
    placements: list[Placement]
    seating: Seating


@dataclass
class Arranger:
    request: Request
    profile: Profile
    compiler: CopyCompiler

    def __post_init__(self) -> None:
        self._chip, state = self.compiler.chip, self.request.state
        self._n, self._m, self._size = state.n, qubits_per_qudit(state.d), state.num_qubits

    @cached_property
    def _workloads(self) -> list[Workload]:
        """One for each way to build the measurement."""
        request, noisy = self.request, self.compiler.noisy
        if isinstance(request, BasisRequest):
            return [self._with_flat_others(build_workload(request, noisy=noisy))]
        dynamic, failure = bool(self.profile.dynamic), self.profile.failure_probability
        measurements = constructions(request.state.d, dynamic=dynamic, failure_probability=failure)
        return [self._with_flat_others(build_workload(request, each, noisy)) for each in measurements]

    def _with_flat_others(self, workload: Workload) -> Workload:
        """The further states are the user's too, so they are simplified no more than the first."""
        written = workload.tasks[0].preparations
        roles = [data_role(index + 1) for index in range(len(self.request.others))]
        flat = {role: self.compiler.flat(written[role]) for role in roles}
        return replace(
            workload, tasks=[replace(task, preparations=task.preparations | flat) for task in workload.tasks]
        )

    def _routed_alike(self, task: Task) -> Task:
        """A further state that has the first one's gates gets its swaps too, so that a scan has even noise."""
        alike = {
            role: self.compiler.anywhere(circuit, self._n)
            for role, circuit in task.preparations.items()
            if is_data(role) and role != "data" and _couplings(circuit) == _couplings(self._flat[0])
        }
        return replace(task, preparations=task.preparations | alike)

    @property
    def _written(self) -> list[QuantumCircuit]:
        return self._workloads[0].tasks[0].copies

    @cached_property
    def _flat(self) -> list[QuantumCircuit]:
        first = self.compiler.flat(self._written[0])
        if self._mirrors:
            return [first, self.compiler.conjugate(first)]
        if self._alike:
            return [first, first]
        return [first, *map(self.compiler.flat, self._written[1:])]

    @property
    def _mirrors(self) -> bool:
        """Whether the second copy can be made from the first, gate by gate."""
        request = self.request
        own = isinstance(request, BellRequest) and is_conjugate_of(request.partner, request.state)
        return own and not runs_as_draws(request)

    @property
    def _alike(self) -> bool:
        """Whether the second copy is the first one's circuit again."""
        request = self.request
        same = isinstance(request, BellRequest) and request.partner is request.state
        return same and not runs_as_draws(request) and not isinstance(request, HypothesisRequest)

    @property
    def _has_control(self) -> bool:
        return isinstance(self.request, BellRequest) and self.request.control

    @property
    def _needs_twins(self) -> bool:
        """Whether state ⊗ state runs on these seats too: as the control, or in the round after a reflected one."""
        return self._has_control or (isinstance(self.request, BellRequest) and self.request.reflected)

    def _twins(self, seating: Seating) -> list[QuantumCircuit] | None:
        """What prepares state ⊗ state on these seats, if anything at hand does."""
        if seating.twins or seating.alike:
            return seating.twins or seating.copies
        first, graph = seating.copies[0], self._chip.graph
        if len(seating.copies) < 2:
            return None
        links = links_of(first)
        if first.num_qubits == seating.copies[1].num_qubits and all(
            graph.has_edge(seat.copies[1][i], seat.copies[1][j]) for seat in seating.seats for i, j in links
        ):
            return [first, first]
        return [first, self.compiler.conjugate(seating.copies[1])] if self._mirrors else None

    def _labelled(self, seating: Seating) -> Seating:
        """A seating whose second copy has just been made for this request."""
        if not isinstance(self.request, BellRequest):
            return seating
        seating = replace(seating, alike=self._alike)
        return replace(seating, twins=self._twins(seating) or []) if self._needs_twins else seating

    def _second(self, first: QuantumCircuit) -> QuantumCircuit:
        if self._alike:
            return first
        if self._mirrors:
            return self._flat[1] if first is self._flat[0] else self.compiler.conjugate(first)
        return self.compiler.anywhere(self._flat[1], self._n)

    def _merit(self, placement: Placement) -> tuple[int, float]:
        """Signal² for each shot on the chip, once a stated number of tiles is reached."""
        count = len(placement.sites)
        return (0 if self.profile.pairs_per_shot == "auto" else count), count * float(
            placement.quality.mean()
        ) ** 2

    def arrange(self, seating: Seating | None) -> Arrangement:
        if seating is not None:
            return self._again(seating)
        request = self.request
        if isinstance(request, BasisRequest) and request.among_pairs > 1:  # leave room for the pairs to come
            shared = {name: getattr(request, name) for name in ("state", "purpose", "calibrate", "follow_up")}
            pairs = BellRequest(partner=request.state.conjugate(), shots=request.among_pairs, **shared)
            with suppress(NoRoom):
                return self._again(replace(self, request=pairs).arrange(None).seating)
        if (chosen := self._chosen()) is None:
            return self._freely()
        if (found := self._around(chosen)) is None:
            raise InputError(
                f"Beside qubits {chosen.seats[0].copies[0]}, {self._chip.name} has too few free, working qubits for the "
                "second copy and the measurement. Choose a layout with more room around it, or measure single copies."
            )
        return found

    def _chosen(self) -> Seating | None:
        layout, wanted = self.profile.layout, self.profile.pairs_per_shot
        if layout is not None and wanted not in (1, "auto"):
            raise InputError(
                f"layout places one copy of the circuit on the chip, and pairs_per_shot asks for {wanted}. "
                "Leave one of them out."
            )
        if layout is not None:
            if (
                isinstance(self.request, SignalsRequest) and self.request.follow_up
            ):  # a smaller n takes the first qubits
                size = self._size
                layout = [each[:size] for each in layout] if isinstance(layout[0], list) else layout[:size]
            layouts = given_layouts(layout, self._written, self._chip)
        elif (own := own_layout(self._written[0], self._flat[0], self._chip)) is None:
            return None
        elif wanted not in (1, "auto"):
            notice(f"With {wanted} tiles, the circuit cannot keep its own qubits, so others are chosen.")
            return None
        else:
            layouts = [own]
        seated: list[tuple[QuantumCircuit, list[int]]] = []
        for flat, qubits in zip(self._flat, layouts, strict=False):
            taken = {qubit for each in (*layouts, *(ends for _, ends in seated)) for qubit in each}
            seated.append(seat_copy(self.compiler, flat, qubits, taken))
        seating = Seating(
            [circuit for circuit, _ in seated], [Seat([qubits for _, qubits in seated])], chosen=True
        )
        return self._labelled(seating) if len(seated) > 1 else seating

    def _check_room(self) -> None:
        """Before any routing, which is slow for a wide state and knows of one copy only."""
        refusals = []
        for task in (workload.tasks[0] for workload in self._workloads):
            if task.preparations["data"].num_qubits <= largest_region(self._chip):
                return
            try:
                for part in split_task(task.with_data(*self._flat), self._n, self._m):
                    check_room(part, self._chip)
                return
            except NoRoom as refusal:
                refusals.append(refusal)
        raise max(refusals, key=lambda refusal: refusal.qudits)

    def _freely(self) -> Arrangement:
        request, wanted = self.request, self.profile.pairs_per_shot
        settings = min(request.settings, _MIN_SHOTS_PER_TILE // _MIN_SHOTS_PER_SETTING)
        most = max(1, request.shots * settings // _MIN_SHOTS_PER_TILE) if wanted == "auto" else wanted
        # A challenge's signals are ours and are not calibrated, so the fewest gates in all are best.
        ours = isinstance(request, SignalsRequest)
        routed, twin_role = self._flat, control_role(request) if self._needs_twins else None
        self._check_room()
        if not ours:
            first = self.compiler.anywhere(self._flat[0], self._n)
            routed = [first, self._second(first)] if len(self._flat) > 1 else [first]
        found, refusals = [], []
        for workload in self._workloads:
            task = max(
                workload.tasks, key=lambda task: task.measurement.size(lambda step: len(step.qubits) > 1)
            )
            alone, together = self._routed_alike(task).with_data(*routed), task.with_data(*self._flat)
            if twin_role:
                alone = alone.with_role(twin_role, routed[0], routed[0])
                together = together.with_role(twin_role, self._flat[0], self._flat[0])
            try:
                placement = place_freely(
                    together,
                    None if ours else alone,
                    self._n,
                    self._m,
                    self.compiler,
                    most,
                    self._merit,
                )
                found.append((workload, alone, placement))
            except NoRoom as refusal:  # a measurement with no ancilla may still fit
                refusals.append(refusal)
        if not found:
            raise max(refusals, key=lambda refusal: refusal.qudits)
        workload, alone, placement = max(found, key=lambda each: self._merit(each[2]))
        seating = self._labelled(seating_of(placement, alone, len(placement.sites), twin_role))
        asked = workload.tasks[0].preparations
        alone = replace(alone, preparations={role: alone.preparations[role] for role in asked})
        if len(workload.tasks) == 1:
            return Arrangement(replace(workload, tasks=[alone]), [placement], seating)
        arrangement = self._around(seating)  # every pattern of bases measures the same qubits
        assert arrangement is not None
        return arrangement

    def _again(self, seating: Seating) -> Arrangement:
        chip = self._chip
        faults = [seating.fault(seat, chip) for seat in seating.seats]
        fault = next(filter(None, faults), None)
        if fault and seating.chosen:
            raise InputError(
                f"{fault} of {chip.name}, which this run's layout uses, has stopped working. Other qubits would make "
                "another state, so the run waits. Resume it after the next calibration, or start anew on other qubits."
            )
        seats = [seat for seat, broken in zip(seating.seats, faults, strict=True) if not broken]
        found = self._around(replace(seating, seats=seats)) if seats else None
        if found and len(found.seating.seats) == len(seating.seats):
            return found
        if found is None and seating.chosen:
            raise InputError(
                f"Beside qubits {seats[0].copies[0]}, {chip.name} has too few free, working qubits for this round. "
                "Choose a layout with more room around it."
            )
        cause = (
            f"{fault} stopped working"
            if fault
            else "A later round found no room beside the first one's qubits"
        )
        effect = "use fewer tiles" if found else "use other qubits"
        found = found or self._freely()
        moved = (
            f"{cause}, so later jobs {effect}. Other qubits prepare a slightly different state, and the result "
            "is a mixture of those states."
        )
        return replace(found, seating=replace(found.seating, moved=moved))

    def _around(self, seating: Seating) -> Arrangement | None:
        """The seating that comes back has only the seats with room, and gains a partner's if it had none."""
        request, seats, copies = self.request, seating.seats, seating.copies[: len(self._written)]
        stranger = isinstance(request, HypothesisRequest)
        if self._alike and seating.alike is False:  # the seated partner is another state
            twins = self._twins(seating)
            copies, stranger = twins or copies, twins is None
        elif self._mirrors and seating.alike:
            stranger = True
        if stranger and seating.charged is not None and not isinstance(request, HypothesisRequest):
            return None
        if stranger or (len(copies) < len(self._written) and seating.charged is None):
            copies = [copies[0], self._second(copies[0])]
            seats = self._with_partners(seats, copies[1])
        else:  # an idle partner's qubits are free for the measurement
            seats = [
                Seat(
                    seat.copies[: len(copies)],
                    [*seat.spare, *(qubit for each in seat.copies[len(copies) :] for qubit in each)],
                )
                for seat in seats
            ]
        control = None
        if self._has_control:
            now = seating if copies == seating.copies else Seating(copies, seats)
            control = self._twins(now) or [self._flat[0]] * 2
        options = [self._on_seats(workload, copies, seats, control) for workload in self._workloads]
        if not (fitting := list(filter(None, options))):
            return None
        workload, placements, kept = max(
            fitting, key=lambda option: (len(option[2]), self._merit(option[1][0]))
        )
        if not stranger and len(copies) > len(seating.copies):
            seating = self._labelled(replace(seating, copies=copies, seats=[seats[index] for index in kept]))
        elif len(kept) < len(seating.seats):
            firsts = [seats[index].copies[0] for index in kept]
            seating = replace(seating, seats=[seat for seat in seating.seats if seat.copies[0] in firsts])
        return Arrangement(workload, placements, seating)

    def _with_partners(self, seats: list[Seat], circuit: QuantumCircuit) -> list[Seat]:
        placed: list[Seat] = []
        for seat in seats:
            others = [
                each
                for other in (*seats, *placed)
                if other is not seat
                for each in (*other.copies, other.spare)
            ]
            taken = {qubit for each in others for qubit in each}
            if second := partner_beside(
                seat.copies[0],
                circuit,
                self._size,
                self._chip,
                taken,
                like_first=self._mirrors or self._alike,
            ):
                placed.append(
                    Seat([seat.copies[0], second], [qubit for qubit in seat.spare if qubit not in second])
                )
        return placed

    def _on_seats(
        self,
        workload: Workload,
        copies: list[QuantumCircuit],
        seats: list[Seat],
        control: list[QuantumCircuit] | None,
    ) -> tuple[Workload, list[Placement], list[int]] | None:
        tasks: list[Task] = [task.with_data(*copies) for task in workload.tasks]
        if control:
            tasks = [task.with_role(control_role(self.request), *control) for task in tasks]
        found = [place_around(task, self._n, self._m, seats, self._chip) for task in tasks]
        if None in found or len({tuple(each[1]) for each in found if each}) > 1:
            return None
        placed = list(filter(None, found))
        return replace(workload, tasks=tasks), [placement for placement, _ in placed], placed[0][1]
