"""Placing a group wherever the chip is best."""

from collections.abc import Callable, Hashable

import numpy as np
from qiskit import QuantumCircuit

from ...circuits.assembly import add_part
from ...circuits.components import split
from ...requests.circuit_group import CircuitGroup
from .chip import Chip
from .copy_routing import CopyCompiler
from .copy_seats import Seat, Seating
from .part_routing import NoRoom, Routed, Router
from .parts import Part, parameter, split_group
from .tiles import Placement, place
from .transpiling import two_qubit_gates

# Side by side, wide copies need so many swaps that the folded reference is lost. From this loss in it, they are
# interleaved instead, if that saves a good share of the gates.
_RUINOUS_LOSS, _WORTHWHILE_SHARE = 1.2, 0.7


def _gates(routed: Routed) -> int:
    return two_qubit_gates(routed.measurement) + two_qubit_gates(routed.preparations["data"])


def _is_ruinous(routed: Routed, chip: Chip) -> bool:
    couplers = np.array(chip.graph.edge_list()).reshape(-1, 2)
    typical = np.median(chip.coupler[tuple(couplers.T)]) if len(couplers) else 0
    return 4 * two_qubit_gates(routed.measurement) * typical > _RUINOUS_LOSS


def place_freely(
    group: CircuitGroup,
    routed_group: CircuitGroup | None,
    n: int,
    m: int,
    compiler: CopyCompiler,
    most: int,
    merit: Callable[[Placement], tuple[int, float]],
) -> Placement:
    """The placement with most `merit`. `routed_group` has each copy routed alone; if None, swaps may enter the data."""
    chip, parts = compiler.chip, split_group(group, n, m)
    rigid = parts if routed_group is None else split_group(routed_group, n, m)
    routings: dict[Hashable, list[Routed]] = {}
    for part, alone in zip(parts, rigid, strict=True):
        if part.key in routings:
            continue
        found = [] if routed_group is None else Router(alone, chip).side_by_side()
        best = min(found, key=_gates, default=None)
        if best is None or (
            len(group.copies) > 1 and two_qubit_gates(part.preparations["data"]) and _is_ruinous(best, chip)
        ):
            mixed = Router(part, chip).interleaved(compiler.simplify)
            if best is None or min(map(_gates, mixed)) < _WORTHWHILE_SHARE * _gates(best):
                found = mixed
        routings[part.key] = found
    try:
        return max(_placements(parts, rigid, routings, chip, most), key=merit)
    except NoRoom:
        # Several pieces that each fit side by side may be in each other's way, and other shapes may pack better.
        crowded = {
            part.key: part
            for part in parts
            if part.copies == 2 and part.qudits > 1 and not routings[part.key][0].interleaved
        }
        if not crowded:
            raise
    routings |= {key: Router(part, chip).interleaved(compiler.simplify) for key, part in crowded.items()}
    return max(_placements(parts, rigid, routings, chip, most), key=merit)


def _placements(
    parts: list[Part], rigid: list[Part], routings: dict[Hashable, list[Routed]], chip: Chip, most: int
) -> list[Placement]:
    placements, refusals = [], []
    for rank in range(max(map(len, routings.values()))):
        routed = [routings[part.key][rank % len(routings[part.key])] for part in parts]
        used = [
            part if each.interleaved else alone
            for part, alone, each in zip(parts, rigid, routed, strict=True)
        ]
        try:
            placements.append(place(used, routed, chip, most))
        except NoRoom as refusal:  # another shape may still fit
            refusals.append(refusal)
    if not placements:
        raise max(refusals, key=lambda refusal: refusal.qudits)
    return placements


def seating_of(
    placement: Placement, group: CircuitGroup, tiles: int, twin_role: str | None = None
) -> Seating:
    """A placement's seats. `group` has each copy routed alone. Interleaved copies keep `twin_role`'s circuit too."""
    if any(routed.interleaved for routed in placement.routed[0]):
        return _joint_seating(placement, group, tiles, twin_role)
    size, first = group.size // len(group.copies), group.copies[0].num_qubits
    total = group.preparations["data"].num_qubits
    copies = [list(range(total))]
    if len(group.copies) > 1:
        copies = [
            [*range(size), *range(2 * size, size + first)],
            [*range(size, 2 * size), *range(size + first, total)],
        ]
    placed = placement.wires(0).keys()
    kept = [[k for k, wire in enumerate(wires) if wire in placed] for wires in copies]
    seats = []
    for tile in range(tiles):
        where = placement.wires(tile)
        spare = {qubit for qubits in placement.sites[tile] for qubit in qubits} - set(where.values())
        seats.append(
            Seat([[where[wire] for wire in wires if wire in where] for wires in copies], sorted(spare))
        )
    return Seating([_only(circuit, wires) for circuit, wires in zip(group.copies, kept, strict=True)], seats)


def _only(circuit: QuantumCircuit, wires: list[int]) -> QuantumCircuit:
    """The circuit on these wires alone, which drops the ancillas that touch no qudit and so have no place."""
    if len(wires) == circuit.num_qubits:
        return circuit
    return split(circuit, [int(wire not in wires) for wire in range(circuit.num_qubits)], 2)[0][0]


def _joint_seating(placement: Placement, group: CircuitGroup, tiles: int, twin_role: str | None) -> Seating:
    """All parts as one circuit, in which every site that does not end with a system's qubit is an ancilla."""
    wires, count = [], group.size
    for part, routed in zip(placement.parts, placement.routed[0], strict=True):
        system = dict(zip(routed.ends[: part.size], part.wires, strict=False))
        sites = range(routed.preparations["data"].num_qubits)
        others = [site for site in sites if site not in system]
        wire_of = system | {site: count + k for k, site in enumerate(others)}
        wires.append([wire_of[site] for site in sites])
        count += len(others)

    def joined(role: str) -> QuantumCircuit:
        whole = QuantumCircuit(count)
        for index, (part, routed) in enumerate(zip(placement.parts, placement.routed[0], strict=True)):
            piece = routed.preparations[role]
            named = piece.assign_parameters(
                {each: parameter(part.names[each.name]) for each in piece.parameters}
            )
            add_part(whole, named, wires[index], f"part{index}_")
        return whole

    joint = joined("data")
    order = np.argsort(np.concatenate(wires))
    seats = [Seat([np.concatenate(tile)[order].tolist()]) for tile in placement.sites[:tiles]]
    added = two_qubit_gates(joint) - two_qubit_gates(group.preparations["data"])
    return Seating([joint], seats, charged=max(added, 0), twins=[joined(twin_role)] if twin_role else [])
