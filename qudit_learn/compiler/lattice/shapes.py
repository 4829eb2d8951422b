"""Small connected graphs that a chip has, and the places where it has a graph."""

import itertools
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import rustworkx as rx

from .chip import Chip
from .paths import LONG_PATH, good_paths, path_order

Edges = tuple[tuple[int, int], ...]
MAX_SHAPES = 4
_MAX_EMBEDDINGS = 20_000


def graph_of(size: int, edges: Iterable[tuple[int, int]]) -> rx.PyGraph:
    graph: rx.PyGraph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(size))
    graph.add_edges_from_no_data(list(edges))
    return graph


def edges_among(chip: Chip, region: Sequence[int]) -> Edges:
    """The working couplers, with the qubits numbered by their place in `region`."""
    return tuple(
        (i, j) for j in range(len(region)) for i in range(j) if chip.graph.has_edge(region[i], region[j])
    )


def matches(host: rx.PyGraph, pattern: rx.PyGraph, most: int) -> list[list[int]]:
    """For each way found to lay `pattern` on `host`, the place of each of its nodes."""
    have, need = (sorted(map(each.degree, each.node_indices()), reverse=True) for each in (host, pattern))
    if any(map(operator.lt, have, need)):  # the search would take long to find that out
        return []
    found = rx.vf2_mapping(host, pattern, subgraph=True, induced=False, id_order=False, call_limit=300_000)
    return [sorted(match.keys(), key=match.__getitem__) for match in itertools.islice(found, most)]


@lru_cache(maxsize=128)
def embeddings(chip: Chip, size: int, edges: Edges) -> np.ndarray:
    if size >= LONG_PATH and len(edges) == size - 1 and (order := path_order(size, edges)):
        return good_paths(chip, size)[:, np.argsort(order)]
    return np.array(matches(chip.graph, graph_of(size, edges), _MAX_EMBEDDINGS), dtype=int).reshape(-1, size)


def largest_region(chip: Chip) -> int:
    return max(map(len, rx.connected_components(chip.graph)), default=0)


@dataclass(frozen=True, eq=False)
class Shape:
    """A connected graph on the sites 0 … width−1, and one place where the chip has it."""

    edges: Edges
    home: tuple[int, ...]

    def graph(self) -> rx.PyGraph:
        return graph_of(len(self.home), self.edges)


@lru_cache(maxsize=32)
def shapes(chip: Chip, width: int) -> list[Shape]:
    """The longest shape that random growth finds, which packs best, and then all others, the most compact first."""
    rng = np.random.default_rng(0)
    starts = [
        qubit for part in rx.connected_components(chip.graph) if len(part) >= width for qubit in sorted(part)
    ]
    found: dict[tuple[Any, ...], Shape] = {}
    for attempt in range(max(6, 1200 // width)):
        region = [int(rng.choice(starts))]
        while len(region) < width:
            frontier = [
                other
                for qubit in region
                for other in sorted(chip.graph.neighbors(qubit))
                if other not in region
            ]
            costs = [chip.readout[other] + 3 * chip.coupler[other, region].min() for other in frontier]
            picks = (len(frontier) - 1, rng.integers(len(frontier)), np.argmin(costs))
            region.append(frontier[picks[attempt % 3]])
        shape = Shape(edges_among(chip, region), tuple(region))
        distances = rx.distance_matrix(shape.graph()).sum(axis=1)
        found.setdefault((distances.sum(), *sorted(distances)), shape)
    ordered = [found[key] for key in sorted(found)]
    return ordered[-1:] + ordered[:-1]
