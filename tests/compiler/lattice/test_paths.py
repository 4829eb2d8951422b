"""One copy of a chain lies on a path, with no swap, and the path suits the depth of its circuit."""

from itertools import pairwise

import numpy as np
import pytest
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties

import qudit_learn as ql
from qudit_learn.compiler.lattice.exact_path import cheapest_path
from qudit_learn.compiler.lattice.shapes import graph_of


def deep_chain(size, layers):
    rng, circuit = np.random.default_rng(size), QuantumCircuit(size)
    for _ in range(layers):
        for k in [*range(0, size - 1, 2), *range(1, size - 1, 2)]:
            circuit.u(*rng.uniform(0.3, 2.8, 3), k)
            circuit.u(*rng.uniform(0.3, 2.8, 3), k + 1)
            circuit.cz(k, k + 1)
    return circuit


@pytest.mark.parametrize("size", [5, 11, 13])
def test_the_cheapest_path_is_the_best_of_all(size):
    # Two cheap hexagons, which are loops and no paths, joined by a dear bridge. Node 14 hangs off it.
    edges = [*pairwise([*range(6), 0]), *pairwise([*range(6, 12), 6]), (0, 12), (12, 13), (13, 6), (12, 14)]
    rng, graph = np.random.default_rng(size), graph_of(15, edges)
    own, between = rng.random(15) + 3 * (np.arange(15) > 11), rng.random((15, 15))
    between += between.T

    def cost(path):
        return own[path].sum() + sum(between[pair] for pair in pairwise(path))

    every = [path for i in range(15) for j in range(i) for path in rx.all_simple_paths(graph, i, j)]
    found = cheapest_path(graph, size, own, between)
    assert len(set(found)) == size and all(graph.has_edge(*pair) for pair in pairwise(found))
    assert cost(found) <= 1.005 * min(cost(path) for path in every if len(path) == size)
    assert cheapest_path(graph, 15, own, between) is None


def test_a_deep_chain_avoids_a_poor_coupler_and_a_shallow_one_a_poor_readout():
    device = GenericBackendV2(15, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_line(15), seed=1)
    for name in ("cz", "sx", "x", "measure"):
        for on in device.target[name]:
            error = {("cz", 0): 0.01, ("measure", 14): 0.1}.get((name, min(on)), 1e-4)
            device.target.update_instruction_properties(name, on, InstructionProperties(4e-8, error))
    for layers, left_out in ((1, 14), (24, 0)):
        state = ql.State.from_circuit(deep_chain(14, layers), 2, 14)
        (cost,) = ql.estimate(state, "Z" * 14, backend=device, shots=100, dry_run=True).rounds
        assert set(range(15)) - set(cost.tiles[0]) == {left_out}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "n"), [("fake_boston", 2), ("fake_fez", 6), ("fake_boston", 7), ("fake_kingston", 50)]
)
def test_the_energy_of_a_chain_adds_no_swap(backend, n):
    spins = ql.spin_matrices(4)
    energy = ql.QuditOperator(4, n, terms=[(1, {k: s, k + 1: s}) for k in range(n - 1) for s in spins])
    states = [ql.State.from_circuit(deep_chain(2 * n, layers), 4, n) for layers in (0, 5)]
    (cost,) = ql.estimate(states, energy, backend=backend, shots=1000, dry_run=True).rounds
    assert cost.two_qubit_gates - cost.measurement_gates == 5 * (2 * n - 1)
    assert cost.measurement_gates <= 3 * n
