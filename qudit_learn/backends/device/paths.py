"""Long paths of good qubits, on which a chain needs no swap."""

import heapq
from collections import defaultdict
from collections.abc import Collection
from functools import lru_cache

import numpy as np
import rustworkx as rx

from .chip import Chip

LONG_PATH = 13  # qubits. Below this, a search through all places is quick and complete
_GATES_PER_COUPLER, _WAIT_SECONDS = 4, 2e-6  # typical of a shallow circuit
_BEAMS = (8, 80)  # paths kept for each last qubit. The wider beam is for lengths that the first misses


def path_order(size: int, links: Collection[tuple[int, int]]) -> list[int] | None:
    """An order of the wires in which every link joins neighbours, if there is one."""
    graph: rx.PyGraph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(size))
    graph.add_edges_from_no_data(list(links))
    if any(graph.degree(wire) > 2 for wire in range(size)) or rx.cycle_basis(graph):
        return None
    order = []
    for piece in sorted(rx.connected_components(graph), key=min):
        end = min(wire for wire in piece if graph.degree(wire) < 2)
        order += [end, *(wire for _, wire in rx.dfs_edges(graph, end))]
    return order


@lru_cache(maxsize=32)
def good_paths(chip: Chip, size: int) -> np.ndarray:
    """Paths of this many qubits, with the least error first, by a beam search. There may be none."""
    own = chip.readout + _GATES_PER_COUPLER * chip.single + _WAIT_SECONDS * chip.decay
    steps = {
        qubit: [
            (other, float(own[other] + _GATES_PER_COUPLER * chip.coupler[qubit, other]))
            for other in sorted(chip.graph.neighbors(qubit))
        ]
        for qubit in chip.graph.node_indices()
    }
    for width in _BEAMS:
        beam: list[tuple[float, int, tuple[int, ...]]] = [
            (float(own[qubit]), 1 << qubit, (qubit,)) for qubit in steps
        ]
        for _ in range(size - 1):
            by_end = defaultdict(list)
            for cost, visited, path in beam:
                for other, more in steps[path[-1]]:
                    if not visited >> other & 1:
                        by_end[other].append((cost + more, visited | 1 << other, (*path, other)))
            beam = [each for paths in by_end.values() for each in heapq.nsmallest(width, paths)]
        if beam:
            break
    return np.array([path for *_, path in sorted(beam)], dtype=int).reshape(-1, size)
