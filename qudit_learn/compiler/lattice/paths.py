"""Long paths of good qubits, on which a chain needs no swap, and ladders, on which two copies of it need few."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import rustworkx as rx

from .chip import Chip
from .exact_path import cheapest_path

LONG_PATH = 13  # qubits. Below this, a search through all places is quick and complete
_GATES_PER_COUPLER = 4  # typical of a shallow circuit
_BEAMS = (8, 80)  # paths kept for each last qubit. The wider beam is for lengths that the first misses
_ENOUGH_PATHS = 50  # where the first beam ends with fewer, even its best may cross a bad coupler
_TURN_GATES = 12  # that a bond costs more where two rungs make no square
_MAX_LADDER_DEGREE = 6  # on a denser chip the search is slow, and any region will do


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


class PathLoad(NamedTuple):
    """What a chain asks of each coupler and qubit, on average. The defaults are typical of a shallow circuit."""

    gates: float = _GATES_PER_COUPLER
    pulses: float = _GATES_PER_COUPLER
    wait_seconds: float = 2e-6


SHALLOW = PathLoad()


def _qubit_costs(chip: Chip, load: PathLoad = SHALLOW) -> np.ndarray:
    return chip.readout + load.pulses * chip.single + load.wait_seconds * chip.decay


def _beam_search(
    chip: Chip, size: int, load: PathLoad, width: int
) -> list[tuple[float, int, tuple[int, ...]]]:
    """Paths with their costs, and their qubits as bits. At each length, `width` are kept for each last qubit."""
    own = _qubit_costs(chip, load)
    steps = {
        qubit: [
            (other, float(own[other] + load.gates * chip.coupler[qubit, other]))
            for other in sorted(chip.graph.neighbors(qubit))
        ]
        for qubit in chip.graph.node_indices()
    }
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
    return beam


def _exact(chip: Chip, size: int, load: PathLoad) -> list[list[int]]:
    """The best path in both directions, if it takes over half of the chip. There a beam runs into dead ends."""
    if 2 * size <= chip.graph.num_nodes():
        return []
    path = cheapest_path(chip.graph, size, _qubit_costs(chip, load), load.gates * chip.coupler)
    return [path, path[::-1]] if path else []


@lru_cache(maxsize=32)
def good_paths(chip: Chip, size: int) -> np.ndarray:
    """Paths of this many qubits, with the least error in a shallow circuit first. There may be none."""
    found = set()
    for width in _BEAMS:
        found.update(_beam_search(chip, size, SHALLOW, width))
        if len(found) >= _ENOUGH_PATHS:
            break
    paths = [path for *_, path in sorted(found)] or _exact(chip, size, SHALLOW)
    return np.array(paths, dtype=int).reshape(-1, size)


@lru_cache(maxsize=32)
def paths_for(chip: Chip, size: int, load: PathLoad) -> np.ndarray:
    """Further paths, for a deep circuit. It minds a bad coupler far more than a bad readout."""
    paths: list[Sequence[int]] = [path for *_, path in _beam_search(chip, size, load, _BEAMS[0])]
    if len(paths) < 2 * _ENOUGH_PATHS:
        paths += _exact(chip, size, load)
    return np.array(paths, dtype=int).reshape(-1, size)


@lru_cache(maxsize=32)
def good_ladder(chip: Chip, rungs: int) -> tuple[int, ...]:
    """Two rows of qubits, rung by rung, or none if the chip has no squares or no room.

    Rungs that follow each other make a square. At a turn, one's first qubit only touches the other's second.
    The ladder has the fewest turns found, and then the least error.
    """
    graph, own = chip.graph, _qubit_costs(chip)
    near = {qubit: sorted(graph.neighbors(qubit)) for qubit in graph.node_indices()}
    if max(map(len, near.values()), default=0) > _MAX_LADDER_DEGREE:
        return ()
    costs = {(a, b): float(own[a] + own[b] + chip.coupler[a, b]) for a in near for b in near[a]}
    steps: dict[tuple[int, int], dict[tuple[int, int], tuple[int, float]]] = {rung: {} for rung in costs}
    for (a, b), onward in steps.items():
        for end in (b, a):
            for x in near[end]:
                for y in near[x]:
                    if {x, y}.isdisjoint((a, b)):
                        onward.setdefault(
                            (x, y) if end == b else (y, x), (1, _TURN_GATES * chip.coupler[end, x])
                        )
        for x, y in itertools.product(near[a], near[b]):
            if (x, y) in costs and {x, y}.isdisjoint((a, b)):
                onward[x, y] = 0, _GATES_PER_COUPLER * (chip.coupler[a, x] + chip.coupler[b, y])
    if all(turn for onward in steps.values() for turn, _ in onward.values()):
        return ()
    # A ladder and its mirror image, with the rows exchanged, are equally good.
    beam: list[tuple[int, float, int, tuple[int, ...]]] = [
        (0, cost, 1 << a | 1 << b, (a, b)) for (a, b), cost in costs.items() if a < b
    ]
    for _ in range(rungs - 1):
        by_end = defaultdict(list)
        for turns, cost, visited, ladder in beam:
            for (x, y), (turn, more) in steps[ladder[-2], ladder[-1]].items():
                if not visited & (rung := 1 << x | 1 << y):
                    by_end[min(x, y), max(x, y)].append(
                        (turns + turn, cost + float(more) + costs[x, y], visited | rung, (*ladder, x, y))
                    )
        beam = [each for ladders in by_end.values() for each in heapq.nsmallest(_BEAMS[0], ladders)]
    return min(beam)[-1] if beam else ()
