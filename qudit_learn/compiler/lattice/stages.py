"""Compiling for a chip: the target, and what each stage does there."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from ..._feedback import progress
from ..._fixable_errors import TooManyTiles
from ..._limits import check_shots, qubits_per_qudit
from ...circuits.assembly import prepare_and_measure
from ...circuits.bell import BellMeasurement, constructions
from ...circuits.noisy_gates import NoisyGates, rewritten
from ...errors import InputError
from ...estimators.mitigation.calibration import reference_noise
from ...records.rounds import is_data
from ...requests.circuit_group import CircuitGroup, Circuits
from ...requests.lowering import lower
from ...requests.preparations import Pair, Twin, data
from ...requests.request import Bases, Bell, LocalBases, Request
from ...requests.state_circuits import StateCircuits
from ...states import maximally_mixed
from ...states.sources import RegroupedSource
from ...states.state import source_of
from ..pipeline import Compilation, CompileOptions
from ..program import TwinQubits
from ..twirl import Twirl
from .chip import Chip
from .chip_program import ChipProgram, TiledGroup
from .copy_circuits import CopyCircuits
from .copy_routing import CopyCompiler
from .copy_seats import Seating
from .part_routing import NoRoom, Routed
from .qubit_choice import QubitChoice
from .tiles import Placement, loss
from .transpiling import BASIS, retarget, translate, two_qubit_gates
from .user_layout import chosen_seating

_MIN_DAMPING = 0.02
_MIN_REFERENCE = 0.4  # below this the folded reference is lost, and more shots are not worth their cost
_WORST_POINT = 1.3  # a bound holds at every point, and the worst loses about this many times the mean


@dataclass(frozen=True)
class Lattice:
    """A chip as a target, with the limits of the service behind it.

    Attributes:
        most_tiles: How many copies of these routed parts one job can hold.
        suppression: Whether the service can decouple these circuits, and twirl them. None if there is no service.
    """

    chip: Chip
    options: CompileOptions
    most_tiles: Callable[[Sequence[Routed]], int]
    suppression: Callable[[list[QuantumCircuit]], tuple[bool, bool]] | None = None
    noisy: NoisyGates = NoisyGates()  # noqa: RUF009

    @cached_property
    def copy_compiler(self) -> CopyCompiler:
        return CopyCompiler(self.chip, self.options.optimize, self.noisy)

    @cached_property
    def is_native(self) -> bool:
        """Whether the chip runs the routing basis as it is, in both directions."""
        target = self.chip.target
        pairs = set(target["cz"]) if "cz" in target else set()
        return set(BASIS) <= set(target.operation_names) and all(
            pair and pair[::-1] in pairs for pair in pairs
        )

    def _seats_for(self, request: Request, *, use_layout: bool = True) -> Seating:
        stages = _LatticeStages(request, self, None, use_layout=use_layout)
        stages.run_until_placed()
        return stages.placed.seating

    def compile(self, request: Request, seating: Seating | None = None) -> ChipProgram:
        """Compile a request for the chip, on the `seating` of the run's earlier rounds if there is one."""
        state, chip, beside = request.state, self.chip, request.beside
        try:
            with progress(f"Compiling for {chip.name}"):
                # Far too many qudits would be slow to build, and fewer show as well how many fit.
                if state.n > (most := chip.target.num_qubits // qubits_per_qudit(state.d) + 1):
                    self._seats_for(_blank(request, most), use_layout=False)
                if seating is None and beside and beside.pair and not request.pair:
                    with suppress(NoRoom):  # leave room for the pairs to come
                        seating = self._seats_for(beside)
                program = _LatticeStages(request, self, seating).run()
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
        assert isinstance(program, ChipProgram)
        return program


class _LatticeStages(Compilation):
    def __init__(
        self, request: Request, target: Lattice, earlier: Seating | None, *, use_layout: bool = True
    ) -> None:
        super().__init__(request)
        self.target, self.chip, self.options, self.earlier = target, target.chip, target.options, earlier
        self.layout = self.options.layout if use_layout else None

    def lower(self) -> None:
        """One workload for each way to build the measurement."""
        request, dynamic, failure = self.request, bool(self.options.dynamic), self.options.failure_probability
        ways: Sequence[BellMeasurement | None] = [None]  # single copies have no Bell measurement
        if request.pair:
            ways = constructions(request.state.d, dynamic=dynamic, failure_probability=failure)
        writer = StateCircuits(self.target.noisy, short=True, fixed_wires=self.layout is not None)
        self.workloads = [lower(request, way, writer) for way in ways]

    def simplify(self) -> None:
        self.copies = CopyCircuits(
            self.request, self.workloads[0].groups[0].copies, self.target.copy_compiler
        )
        self.workloads = list(map(self.copies.with_further_states_flat, self.workloads))

    def seat(self) -> None:
        self.chosen = (
            None if self.earlier else chosen_seating(self.copies, self.layout, self.options.pairs_per_shot)
        )

    def place(self) -> None:
        """Split, route and place in one search, since how good a routing is depends on the qubits that it lands on."""
        choice = QubitChoice(self.copies, self.workloads, self.options.pairs_per_shot)
        if self.earlier:
            self.placed = choice.as_before(self.earlier)
        else:
            self.placed = choice.as_chosen(self.chosen) if self.chosen else choice.best()

    def fold(self) -> None:
        placements, wanted = self.placed.placements, self.options.pairs_per_shot
        count = min(min(len(each.sites), self.target.most_tiles(each.routed[0])) for each in placements)
        if wanted != "auto" and count < wanted and not self.request.follow_up:
            raise TooManyTiles(
                f"{self.chip.name} has room for {count} good copies of this circuit, not {wanted}."
            )
        pairs = zip(self.placed.workload.groups, placements, strict=True)
        self.groups = [self._tiled(group, placement, count) for group, placement in pairs]

    def _tiled(self, group: CircuitGroup, placement: Placement, count: int) -> TiledGroup:
        target, noisy, sites = self.target, self.target.noisy, placement.sites[:count]
        distinct = {each for tile in placement.routed[:count] for each in tile}
        folded = {
            each: group.with_folded_references(each.preparations, lambda inverse: translate(inverse, 1))
            for each in distinct
        }
        built: dict[Routed, Circuits] = {}

        def circuits_for(routed: Routed, qubits: list[int]) -> Circuits:
            if target.is_native and routed in built:
                return built[routed]
            pieces = {**folded[routed], "": routed.measurement}
            if not target.is_native:
                own = self.chip.restricted(qubits)
                pieces = {
                    role: (target.copy_compiler.retarget if is_data(role) else retarget)(piece, own)
                    for role, piece in pieces.items()
                }
            # IBM's service runs a circuit as it is, and barriers would only add layers to its twirl.
            pieces = group.with_folded_data(
                pieces, noisy, target.copy_compiler.native, fenced=not target.suppression
            )
            built[routed] = {
                role: prepare_and_measure(pieces[role], pieces[""], len(qubits)) for role in group.roles
            }
            for circuit in built[routed].values():
                circuit.global_phase = 0  # summed over tiles, a symbolic phase outgrows what QPY can read
                # Aer runs a gate that carries noise even if the chip lacks it.
                self.chip.check(
                    rewritten(circuit, lambda step: [step] * (not noisy.keeps(step))) if noisy else circuit,
                    qubits,
                )
            return built[routed]

        pieces = [list(map(circuits_for, *tile)) for tile in zip(placement.routed, sites, strict=False)]
        return TiledGroup(group, {}, self.chip, placement.parts, sites, pieces)

    def twirl(self) -> None:
        self.decoupling, twirling = False, self.options.twirling is not False
        if self.target.suppression:
            circuits = [circuit for each in self.groups for own in each.pieces[0] for circuit in own.values()]
            self.decoupling, twirling = self.target.suppression(circuits)
        self.twirled = Twirl.of(self.request, twirling)

    def schedule(self) -> ChipProgram:
        request, workload, seating = self.request, self.placed.workload, self.placed.seating
        count, pair = self.groups[0].tile_count, request.pair
        if count < len(seating.seats) and not request.follow_up:
            seating = replace(seating, seats=seating.seats[:count])
        figures = self._figures(count, 2 if pair or seating.charged is not None else 1)
        needed = check_shots(math.ceil(self._shots_needed(figures["damping"], count)), request.state.n)
        recipe = workload.recipe.with_info(
            tiles=[each.tiles for each in self.groups],
            expected_damping=figures["damping"],
            twirl=self.twirled.value,
            **{name: figures[name] for name in ("lattice", "two_qubit_gates", "survival")},
            **self._whose_noise(seating),
        )
        twins = [
            TwinQubits(seating.copies[0], first, dict(zip(first, *second, strict=False)) if second else {})
            for first, *second in (seat.copies for seat in seating.seats)
            if pair and request.pinned and (pair.is_alike or pair.is_conjugate)
        ]
        return ChipProgram(
            request=request,
            recipe=recipe,
            groups=self.groups,
            shots=math.ceil(needed / count / workload.pooled),
            pooled=workload.pooled,
            twirl=self.twirled,
            twins=twins,
            figures=figures,
            chip=self.chip,
            seating=seating,
            dynamical_decoupling=self.decoupling,
        )

    def _figures(self, count: int, copies: int) -> dict[str, Any]:
        """The device's fields of `RoundCost`: gates and depth of the largest group, and the signal of the worst."""
        placements = self.placed.placements
        gates = [sum(two_qubit_gates(own["data"]) for own in each.pieces[0]) for each in self.groups]
        most = gates.index(max(gates))
        return {
            "tiles": tuple(map(tuple, self.groups[most].tiles)),
            "two_qubit_gates": gates[most],
            "measurement_gates": sum(
                two_qubit_gates(each.measurement) for each in placements[most].routed[0]
            ),
            "depth": max(
                own["data"].depth(lambda step: step.name not in ("rz", "barrier"))
                for own in self.groups[most].pieces[0]
            ),
            "damping": min(float(each.damping(self.request.weight)[:count].mean()) for each in placements),
            "survival": min(
                float(np.exp(-each.preparing[:count].sum(axis=1) / copies).mean()) for each in placements
            ),
            "lattice": self.chip.lattice,
        }

    def _shots_needed(self, damping: float, count: int) -> float:
        """The shots asked for, raised if need be for the damping of the measurement and of the reference."""
        request = self.request
        if not request.outgrow_noise:
            return request.shots
        if damping < _MIN_DAMPING and not request.follow_up:
            raise InputError(
                f"Only about {damping:.1g} of the signal would survive this measurement on {self.chip.name}, so no "
                "epsilon can be reached. Use a smaller d or n, or give shots to run it regardless."
            )
        reference = min(
            float(each.reference_damping(request.weight)[:count].mean()) for each in self.placed.placements
        )
        uncertainty = 1 + request.reference_share * (reference_noise(max(reference, _MIN_REFERENCE)) - 1)
        return request.shots * (uncertainty / max(damping**_WORST_POINT, _MIN_DAMPING)) ** 2

    def _whose_noise(self, seating: Seating) -> dict[str, Any]:
        """The first tile's system qubits for each copy, and what else the result has to say of them."""
        size, pair = self.request.state.num_qubits, self.request.pair
        where = self.placed.placements[0].wires(0)
        facts: dict[str, Any] = {
            "qubits": [[where[k * size + wire] for wire in range(size)] for k in range(2 if pair else 1)]
        }
        if seating.moved:
            facts["moved"] = seating.moved
        if seating.charged and self.request.pinned:
            facts["charged_gates"] = seating.charged
        if len(seating.copies) == 2 and pair and not pair.is_classical:
            places = (np.array([seat.copies[k] for seat in seating.seats]) for k in range(2))
            first, second = (
                np.exp(-loss(circuit, qubits, self.chip, fresh=True))
                for circuit, qubits in zip(seating.copies, places, strict=True)
            )
            facts["mismatch"] = float(abs(first.mean() - second.mean()))
        return facts


def _blank(request: Request, n: int) -> Request:
    """The same kind of measurement, on n unentangled qudits."""
    state, asked = maximally_mixed(request.state.d, n=n), request.measurement
    if isinstance(asked, Bases):
        return Request(Bases(asked.bases[:1, :n] * (not isinstance(asked, LocalBases))), data(state), 1)
    return Request(Bell(), data(Pair(state, Twin.SAME)), 1)
