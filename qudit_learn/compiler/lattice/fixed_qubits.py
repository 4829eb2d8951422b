"""Placing a group around copies whose qubits are settled."""

from collections.abc import Collection, Hashable

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit

from ...requests.circuit_group import CircuitGroup
from .chip import Chip
from .copy_routing import pieces_of
from .copy_seats import Seat
from .part_routing import Routed, Router
from .parts import Part, split_group
from .shapes import Shape, edges_among, embeddings
from .tiles import Placement, loss
from .user_layout import joined

_GATES_PER_STEP = 16  # that each further coupler between a qubit and its partner costs, with the references
_MISMATCH_WEIGHT = 20  # calibration removes the measurement's noise, and nothing removes this


def partner_beside(
    first: list[int],
    circuit: QuantumCircuit,
    size: int,
    chip: Chip,
    taken: Collection[int],
    *,
    like_first: bool,
) -> list[int] | None:
    """Qubits for the routed second copy: good ones, near the `size` system qubits of the first. None if there is no room.

    A conjugate should be `like_first` in its noise too, and no better.
    """
    graph = chip.graph.copy()
    graph.remove_nodes_from(list(set(taken) - set(first)))
    nodes, count = np.array(graph.node_indices()), chip.target.num_qubits
    distances = np.full((count, count), np.inf)
    distances[np.ix_(nodes, nodes)] = rx.distance_matrix(graph.subgraph(nodes.tolist()), null_value=np.inf)
    step = _GATES_PER_STEP * max(np.median(chip.coupler.min(axis=1)), 1e-6)
    used, qubits = np.isin(np.arange(count), [*taken, *first]), np.zeros(circuit.num_qubits, dtype=int)
    for wires, edges in pieces_of(circuit):
        places = embeddings(chip, len(wires), edges)
        places = places[~used[places].any(axis=1)]
        if not len(places):
            return None
        whole = np.tile(np.resize(places[0], circuit.num_qubits), (len(places), 1))
        whole[:, wires] = places
        losses = loss(circuit, whole, chip, fresh=True)
        if like_first:
            whole[0, wires] = np.array(first)[wires]
            losses = _MISMATCH_WEIGHT * abs(losses - loss(circuit, whole[:1], chip, fresh=True))
            whole[0, wires] = places[0]
        cost = chip.readout[places].sum(axis=1) + losses
        for wire in (wire for wire in wires if wire < size):
            cost += step * distances[first[wire], whole[:, wire]]
        if not np.isfinite(cost.min()):
            return None
        qubits[wires] = places[cost.argmin()]
        used[qubits[wires]] = True
    return qubits.tolist()


def _data_wires(seat: Seat, size: int) -> list[int]:
    """A seat's physical qubits in the order of a group's "data": the systems, and then the ancillas."""
    return [
        qubit for part in (slice(size), slice(size, None)) for copy in seat.copies for qubit in copy[part]
    ]


def _regions(parts: list[Part], wires: list[int], chip: Chip, taken: set[int]) -> list[list[int]] | None:
    regions: list[list[int]] = []
    for part in parts:
        busy = taken.union(wires, *regions)
        if (region := joined(chip, [wires[wire] for wire in part.wires], busy, part.width)) is None:
            return None
        regions.append(region)
    return regions


def place_around(
    group: CircuitGroup, n: int, m: int, seats: list[Seat], chip: Chip
) -> tuple[Placement, list[int]] | None:
    """The placement, and which of the seats have room for the measurement."""
    for whole in (False, True):  # parts that are hemmed in by each other are measured as one
        parts, kept, sites = split_group(group, n, m, whole=whole), [], list[list[list[int]]]()
        for index, seat in enumerate(seats):
            neighbours = [other.qubits for other in seats if other is not seat]
            taken = set[int]().union(*neighbours, *(region for tile in sites for region in tile))
            if regions := _regions(parts, _data_wires(seat, group.size // len(seat.copies)), chip, taken):
                kept.append(index)
                sites.append(regions)
        if len(kept) == len(seats) or len(parts) == 1:
            break
    if not kept:
        return None
    routers = {part.key: Router(part, chip) for part in {part.key: part for part in parts}.values()}
    known: dict[Hashable, Routed] = {}

    def route(part: Part, region: list[int]) -> Routed:
        edges = edges_among(chip, region)
        if (key := (part.key, edges)) not in known:
            known[key] = routers[part.key].at_home(Shape(edges, tuple(region)))
        return known[key]

    return Placement.of(parts, [list(map(route, parts, tile)) for tile in sites], sites, chip), kept
