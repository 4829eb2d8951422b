"""Two copies of a chain, along one path or in two rows."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, Statevector, partial_trace
from qiskit.transpiler import CouplingMap

import qudit_learn as ql
from qudit_learn.backends.local import LocalBackend
from qudit_learn.backends.profile import Profile
from qudit_learn.circuits.assembly import side_by_side
from qudit_learn.compiler.lattice import part_routing as routing
from qudit_learn.compiler.lattice import transpiling
from qudit_learn.compiler.lattice.chain_routing import Chain
from qudit_learn.compiler.lattice.shapes import graph_of
from qudit_learn.requests.preparations import CALIBRATION, Pair, Twin, data
from qudit_learn.requests.request import Bell, Request
from qudit_learn.states.state import regrouped
from tests.bell_rounds import assert_follows, bell_probabilities, measure, quiet_line


def chain(size, bonds, seed=0):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(size)
    for bond in bonds:
        for qubit in bond:
            circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
        circuit.cx(*bond)
    return circuit


def brickwork(size, layers=1, seed=0):
    """A layer has random turns, and then a CZ on every bond."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(size)
    for _ in range(layers):
        for k in range(size):
            circuit.u(*rng.uniform(0, 3, 3), k)
        for k in [*range(0, size - 1, 2), *range(1, size - 1, 2)]:
            circuit.cz(k, k + 1)
    return circuit


def partly_commuting(size, bonds, rng):
    """Runs of diagonal gates, broken here and there by gates that commute with none of them."""
    circuit = QuantumCircuit(size)
    for qubit in range(size):
        circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
    for bond in rng.permutation(4 * bonds).tolist():
        i, j = rng.permutation(bond).tolist()
        [circuit.cz, circuit.cz, circuit.cx, partial(circuit.rzz, rng.uniform(0.3, 2.8))][rng.integers(4)](
            i, j
        )
        [circuit.sx, circuit.x, *2 * [partial(circuit.rz, rng.uniform(0.3, 2.8))]][rng.integers(4)](i)
    return circuit


def quiet_grid(rows, columns):
    coupling = CouplingMap.from_grid(rows, columns)
    device = GenericBackendV2(
        rows * columns, ["cz", "rz", "sx", "x"], coupling_map=coupling, noise_info=False
    )
    return LocalBackend(Profile(backend=""), device)


def program(backend, *pairs):
    return backend.compile(Request(Bell(), data(*pairs), 1))


@pytest.fixture
def only_chains(monkeypatch):
    monkeypatch.setattr(routing.Router, "side_by_side", lambda self: [])
    monkeypatch.setattr(routing, "shapes", lambda chip, width: [])
    monkeypatch.setattr(
        routing.Router, "_interleaved_on", lambda self, shape, simplify, _: self._as_a_chain(shape, simplify)
    )


@pytest.mark.parametrize("seed", range(12))
def test_unlike_copies_with_an_ancilla_keep_their_state_on_any_rungs(seed):
    rng, order = np.random.default_rng(seed), [2, 0, 3, 1]  # the ancilla, 3, is inside the chain
    bonds = [np.roll(order[k : k + 2], rng.integers(2)).tolist() for k in [0, 1, 2, *rng.integers(3, size=5)]]
    first, second = chain(4, bonds, seed), chain(4, rng.permutation(bonds)[:5].tolist(), seed + 1)
    first.barrier()
    first.cx(0, 3)
    pair = side_by_side(first, second, 3)
    joins = [[(1, 2)], [(0, 3)], [(0, 2), (1, 3)]]  # a path, its mirror image and a square
    edges = [(2 * k + i, 2 * k + j) for k in range(3) for i, j in joins[rng.integers(3)]]
    graph = graph_of(8, edges + [(k, k + 1) for k in range(0, 8, 2)])
    found = Chain.of(pair, 6)
    sites = found.sites(order)
    routed = found.ending_on(sites[:6], sites[6:], graph, 1)
    assert all(graph.has_edge(*link) for link in transpiling.links_of(routed))
    assert Statevector(routed).equiv(Statevector(transpiling.on_sites(pair, sites, 8)))


@pytest.mark.parametrize(
    ("d", "n", "device", "commuting"),
    [(2, 4, "line", False), (2, 4, "line", True), (4, 2, "line", False), (2, 4, "grid", False)],
)
def test_every_role_of_interleaved_copies_has_its_own_distribution(d, n, device, commuting, only_chains):
    circuits = [chain(4, [(0, 1), (2, 3), (1, 2), (0, 1), (2, 3)], seed) for seed in range(2)]
    if commuting:
        circuits = [brickwork(4, 2, seed) for seed in range(2)]
    state, other = (ql.State.from_circuit(each, d, n) for each in circuits)
    first, second = (Statevector(each).data for each in circuits)
    backend = quiet_line(8) if device == "line" else quiet_grid(3, 3)  # too short for a straight ladder
    asked = data(Pair(state, Twin.CONJUGATE), Pair(other, Twin.CONJUGATE), Pair(state, Twin.SAME))
    for follow_up in (False, True):
        found = measure(backend, asked + CALIBRATION * (not follow_up), follow_up=follow_up)
        assert found.info["charged_gates"] > 0 and "moved" not in found.info
        assert_follows(found.data, bell_probabilities(first, first.conj(), d, n))
        assert_follows(found.records["data1"], bell_probabilities(second, second.conj(), d, n))
        assert_follows(found.records["data2"], bell_probabilities(first, first, d, n))
        assert follow_up or not (found.records["reference"].a.any() or found.records["reference"].b.any())


@pytest.mark.parametrize("alternating", [False, True])
@pytest.mark.parametrize(
    ("m", "order"), [(1, [2, 0, 3, 1]), (2, [1, 0, 2, 3]), (2, [0, 1, 2, 3, 4]), (2, [4, 3, 2, 1, 0])]
)
def test_gates_change_their_order_only_where_they_commute(m, order, alternating):
    rng, width = np.random.default_rng(len(order) + m), 2 * len(order)  # wire 4 is an ancilla
    for _ in range(3):
        pair = side_by_side(*(partly_commuting(len(order), list(pairwise(order)), rng) for _ in range(2)), 4)
        found, graph = Chain.of(pair, 8), graph_of(width, pairwise(range(width)))
        sites = found.alternating_sites(order, m, 8) if alternating else found.sites(order)
        routed = found.ending_on(sites[:8], sorted(sites[8:]), graph, m)
        assert all(graph.has_edge(*link) for link in transpiling.links_of(routed))
        either = (sites[:8] + ancillas for ancillas in (sites[8:], sites[:7:-1]))
        assert any(
            Statevector(routed).equiv(Statevector(transpiling.on_sites(pair, ends, width))) for ends in either
        )


def test_a_layer_of_both_copies_shares_one_swap_for_each_pair(only_chains):
    state = ql.State.from_circuit(brickwork(8, 2), 2, 8)
    assert (
        program(quiet_line(16), Pair(state, Twin.CONJUGATE)).cost.two_qubit_gates <= 2 * (2 * 7 + 3 * 8) + 8
    )


def test_whole_qudits_change_places_around_deep_bonds(only_chains):
    inside = [(0, 1), (1, 2), (2, 3), (1, 2)] * 3
    circuits = [chain(6, [(i + k, j + k) for k in (0, 2) for i, j in inside], seed) for seed in range(2)]
    pair, graph = side_by_side(*circuits, 6), graph_of(12, pairwise(range(12)))
    found = program(quiet_line(12), Pair(ql.State.from_circuit(circuits[0], 4, 3), Twin.CONJUGATE))
    assert found.seating.charged <= 12 * 4  # the middle qudits change places twice, and the outer ones once
    sites = Chain.of(pair, 12).alternating_sites(range(6), 2, 12)
    routed = Chain.of(pair, 12).ending_on(sites, [], graph, 2)
    assert Statevector(routed).equiv(Statevector(transpiling.on_sites(pair, sites, 12)))


def test_an_interleaved_chain_with_an_ancilla_is_measured_again_as_qubits(only_chains):
    circuit = ql.states.aklt_state(2).to_circuit()
    circuit.p(0.7, 1)
    circuit.cp(1.1, 1, 2)
    state, backend = ql.State.from_circuit(circuit, 3, 2, qubits=range(4)), quiet_line(10)
    plain = data(Pair(regrouped(state, 2), Twin.SAME))
    first = measure(
        backend, data(Pair(state, Twin.CONJUGATE)), reflected=True, beside=Request(Bell(), plain, 1)
    )
    second = measure(backend, plain, follow_up=True)
    weights, vectors = np.linalg.eigh(partial_trace(DensityMatrix(circuit), [4]).data)
    parts = list(zip(weights[-2:], vectors.T[-2:], strict=True))
    assert_follows(
        second.data, sum(w * v * bell_probabilities(x, y, 2, 4) for w, x in parts for v, y in parts)
    )
    assert second.info["qubits"] == first.info["qubits"]


def test_the_control_is_routed_as_the_data_is(only_chains):
    state = ql.State.from_circuit(brickwork(8, 2), 2, 8)
    found = program(quiet_line(16), Pair(state, Twin.CONJUGATE), Pair(state, Twin.SAME))
    (circuits,) = found.groups[0].pieces[0]
    first, control = (
        {key: count for key, count in transpiling.gate_counts(circuits[role]).items() if key[0] == "coupler"}
        for role in ("data", "data1")
    )
    assert first == control


def test_two_rows_need_no_swap():
    found = program(quiet_grid(4, 9), Pair(ql.State.from_circuit(brickwork(9), 2, 9), Twin.CONJUGATE))
    assert found.cost.two_qubit_gates == 2 * 8 + 9 and found.seating.charged is None


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "most"), [("fake_boston", 440), (None, 240)])
def test_forty_qubits_a_copy_take_few_gates(backend, most):
    state = ql.State.from_circuit(brickwork(40, 2), 2, 40)
    backend = backend or GenericBackendV2(
        100, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_grid(10, 10), seed=1
    )
    (cost,) = ql.bell_sample(state, shots=100, backend=backend, dry_run=True).rounds
    assert cost.two_qubit_gates <= most
    assert cost.compiled()[0].depth(lambda step: len(step.qubits) == 2) <= 16
