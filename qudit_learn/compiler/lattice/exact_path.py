"""The cheapest path of a given length, as an integer program. It serves where a path takes up most of a sparse chip."""

import numpy as np
import rustworkx as rx
from scipy.optimize import Bounds, LinearConstraint, milp

_MAX_DEGREE = 3  # a denser chip has too many loops to rule out, and so many paths that any search finds one
_MAX_ROUNDS, _MAX_NODES = 6, 50  # counts and not seconds, so that the answer is the same on every computer


def cheapest_path(graph: rx.PyGraph, size: int, own: np.ndarray, between: np.ndarray) -> list[int] | None:
    """The path of `size` nodes with the least sum of `own[node]` and `between[node, next]`. None if none is found.

    The unknowns say which nodes and edges are taken. With one edge fewer than nodes, and at most two at each node,
    those are one path and perhaps some loops. Each loop is forbidden in turn, until none is left.
    """
    if not 1 < size <= graph.num_nodes() or max(map(graph.degree, graph.node_indices())) > _MAX_DEGREE:
        return None
    edges, nodes = np.array(graph.edge_list(), dtype=int).reshape(-1, 2), np.eye(len(own))
    ends = nodes[edges].sum(axis=1).T  # by (node, edge)
    is_node = np.arange(len(own) + len(edges)) < len(own)
    rules = [
        LinearConstraint(np.array([is_node, ~is_node], dtype=float), [size, size - 1], [size, size - 1]),
        LinearConstraint(np.hstack([-2 * nodes, ends]), ub=0),
        LinearConstraint(np.hstack([-nodes, ends]), lb=0),
        *(LinearConstraint(np.hstack([-nodes[end], np.eye(len(edges))]), ub=0) for end in edges.T),
    ]
    costs = np.concatenate([own, between[tuple(edges.T)]])
    for _ in range(_MAX_ROUNDS):
        options = {"node_limit": _MAX_NODES, "mip_rel_gap": 0.005}
        found = milp(costs, constraints=rules, integrality=1, bounds=Bounds(0, 1), options=options).x
        if found is None:
            return None
        taken: rx.PyGraph = rx.PyGraph()
        taken.extend_from_edge_list([(int(i), int(j)) for i, j in edges[found[~is_node] > 0.5]])
        if not (loops := rx.cycle_basis(taken)):
            start = next(node for node in taken.node_indices() if taken.degree(node) == 1)
            return [start, *(node for _, node in rx.dfs_edges(taken, start))]
        for loop in loops:  # among its nodes, a path has fewer edges than nodes
            inside = np.tile(np.isin(edges, loop).all(axis=1), (len(loop), 1))
            rules.append(LinearConstraint(np.hstack([nodes[loop] - nodes[loop].sum(axis=0), inside]), ub=0))
    return None
