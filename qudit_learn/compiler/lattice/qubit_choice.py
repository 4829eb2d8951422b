"""Finding qubits for a request's circuits: the run's own if it has some, else the user's, else the best."""

from dataclasses import dataclass, replace

from qiskit import QuantumCircuit

from ..._limits import qubits_per_qudit
from ...circuits.components import links
from ...errors import InputError
from ...records.rounds import is_data
from ...requests.circuit_group import CircuitGroup, Workload
from .best_qubits import place_freely, seating_of
from .copy_circuits import CopyCircuits
from .copy_seats import Seat, Seating
from .fixed_qubits import partner_beside, place_around
from .part_routing import NoRoom, check_room
from .parts import split_group
from .shapes import largest_region
from .tiles import Placement

_MIN_SHOTS_PER_TILE = 256  # below this a further tile saves no time, and is only a worse tile
_MIN_SHOTS_PER_SETTING = 64


def _couplings(circuit: QuantumCircuit) -> tuple[int, list[tuple[int, int]]]:
    return circuit.num_qubits, links(circuit, range(circuit.num_qubits))


@dataclass(frozen=True)
class Arrangement:
    """The groups of `workload` each have a placement, on the same tiles."""

    workload: Workload
    placements: list[Placement]
    seating: Seating


class QubitChoice:
    """Chooses qubits, and whichever of the `workloads` (ways to build one measurement) keeps most signal."""

    def __init__(self, copies: CopyCircuits, workloads: list[Workload], tiles: int | str) -> None:
        self._copies, self._workloads, self._tiles = copies, workloads, tiles
        self.request, self.compiler, self._flat = copies.request, copies.compiler, copies.flat
        self._chip, state = self.compiler.chip, self.request.state
        self._n, self._m, self._size = state.n, qubits_per_qudit(state.d), state.num_qubits

    def _routed_alike(self, group: CircuitGroup) -> CircuitGroup:
        """A further state that has the first one's gates gets its swaps too, so that a scan has even noise."""
        alike = {
            role: self.compiler.anywhere(circuit, self._n)
            for role, circuit in group.preparations.items()
            if is_data(role) and role != "data" and _couplings(circuit) == _couplings(self._flat[0])
        }
        return replace(group, preparations=group.preparations | alike)

    def _merit(self, placement: Placement) -> tuple[int, float]:
        """Signal² for each shot on the chip, once a stated number of tiles is reached."""
        count = len(placement.sites)
        return (0 if self._tiles == "auto" else count), count * float(placement.quality.mean()) ** 2

    def as_chosen(self, chosen: Seating) -> Arrangement:
        if (found := self._around(chosen)) is None:
            raise InputError(
                f"Beside qubits {chosen.seats[0].copies[0]}, {self._chip.name} has too few free, working qubits for the "
                "second copy and the measurement. Choose a layout with more room around it, or measure single copies."
            )
        return found

    def _check_room(self) -> None:
        """Refuse a state too wide for the chip before routing, which is slow and knows of one copy only."""
        refusals = []
        for group in (workload.groups[0] for workload in self._workloads):
            if group.preparations["data"].num_qubits <= largest_region(self._chip):
                return
            try:
                for part in split_group(group.with_data(*self._flat), self._n, self._m):
                    check_room(part, self._chip)
                return
            except NoRoom as refusal:
                refusals.append(refusal)
        raise max(refusals, key=lambda refusal: refusal.qudits)

    def best(self) -> Arrangement:
        request, wanted = self.request, self._tiles
        settings = min(request.settings, _MIN_SHOTS_PER_TILE // _MIN_SHOTS_PER_SETTING)
        most = wanted if isinstance(wanted, int) else max(1, request.shots * settings // _MIN_SHOTS_PER_TILE)
        routed, twin_role = self._flat, self._copies.twin_role
        self._check_room()
        if request.pinned:
            first = self.compiler.anywhere(self._flat[0], self._n)
            routed = [first, self._copies.second(first)] if len(self._flat) > 1 else [first]
        found, refusals = [], []
        for workload in self._workloads:
            group = max(
                workload.groups, key=lambda group: group.measurement.size(lambda step: len(step.qubits) > 1)
            )
            alone, together = self._routed_alike(group).with_data(*routed), group.with_data(*self._flat)
            if twin_role:
                alone = alone.with_role(twin_role, routed[0], routed[0])
                together = together.with_role(twin_role, self._flat[0], self._flat[0])
            try:
                placement = place_freely(
                    together,
                    alone if request.pinned else None,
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
        seating = self._copies.labelled(seating_of(placement, alone, len(placement.sites), twin_role))
        asked = workload.groups[0].preparations
        alone = replace(alone, preparations={role: alone.preparations[role] for role in asked})
        if len(workload.groups) == 1:
            return Arrangement(replace(workload, groups=[alone]), [placement], seating)
        arrangement = self._around(seating)  # every pattern of bases measures the same qubits
        assert arrangement is not None
        return arrangement

    def as_before(self, seating: Seating) -> Arrangement:
        """Arrange the round on the seats of an earlier one, as far as they still work and have room."""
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
        found = found or self.best()
        moved = (
            f"{cause}, so later jobs {effect}. Other qubits prepare a slightly different state, and the result "
            "is a mixture of those states."
        )
        return replace(found, seating=replace(found.seating, moved=moved))

    def _around(self, seating: Seating) -> Arrangement | None:
        """Arrange the round on a seating: drop seats with no room, and seat a missing partner. None if none fit."""
        pair, seats, copies = self.request.pair, seating.seats, seating.copies[: len(self._copies.written)]
        stranger = classical = bool(pair and pair.is_classical)  # a stranger borrows qubits for one round
        if self._copies.alike and seating.alike is False:  # the seated partner is another state
            twins = self._copies.twins(seating)
            copies, stranger = twins or copies, twins is None
        elif self._copies.mirrors and seating.alike:
            stranger = True
        if stranger and seating.charged is not None and not classical:
            return None
        if stranger or (len(copies) < len(self._copies.written) and seating.charged is None):
            copies = [copies[0], self._copies.second(copies[0])]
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
        if self._copies.control:
            now = seating if copies == seating.copies else Seating(copies, seats)
            control = self._copies.twins(now) or [self._flat[0]] * 2
        options = [self._on_seats(workload, copies, seats, control) for workload in self._workloads]
        if not (fitting := list(filter(None, options))):
            return None
        workload, placements, kept = max(
            fitting, key=lambda option: (len(option[2]), self._merit(option[1][0]))
        )
        if not stranger and len(copies) > len(seating.copies):
            seating = self._copies.labelled(
                replace(seating, copies=copies, seats=[seats[index] for index in kept])
            )
        elif len(kept) < len(seating.seats):
            firsts = [seats[index].copies[0] for index in kept]
            seating = replace(seating, seats=[seat for seat in seating.seats if seat.copies[0] in firsts])
        return Arrangement(workload, placements, seating)

    def _with_partners(self, seats: list[Seat], circuit: QuantumCircuit) -> list[Seat]:
        placed: list[Seat] = []
        like_first = self._copies.mirrors or self._copies.alike
        for seat in seats:
            first = seat.copies[0]
            taken = {qubit for other in (*seats, *placed) if other is not seat for qubit in other.qubits}
            if second := partner_beside(first, circuit, self._size, self._chip, taken, like_first=like_first):
                placed.append(Seat([first, second], [qubit for qubit in seat.spare if qubit not in second]))
        return placed

    def _on_seats(
        self,
        workload: Workload,
        copies: list[QuantumCircuit],
        seats: list[Seat],
        control: list[QuantumCircuit] | None,
    ) -> tuple[Workload, list[Placement], list[int]] | None:
        groups: list[CircuitGroup] = [group.with_data(*copies) for group in workload.groups]
        if control and self._copies.control:
            groups = [group.with_role(self._copies.control, *control) for group in groups]
        found = [place_around(group, self._n, self._m, seats, self._chip) for group in groups]
        if None in found or len({tuple(each[1]) for each in found if each}) > 1:
            return None
        placed = list(filter(None, found))
        return replace(workload, groups=groups), [placement for placement, _ in placed], placed[0][1]
