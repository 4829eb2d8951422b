"""Two vectors, Stim and the sweep, each against a density matrix."""

from functools import reduce

import numpy as np
import pytest
import scipy.stats
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import DensityMatrix, Kraus, Statevector, SuperOp, random_clifford, random_unitary

import qudit_learn as ql
from qudit_learn.requests.bindings import Bindings, Column
from qudit_learn.simulation.methods import method_choice, pair_outcomes, trajectories
from qudit_learn.simulation.methods.fused_gates import GateList
from qudit_learn.simulation.methods.method import Load
from qudit_learn.simulation.methods.quarter_turns import with_quarter_turns
from qudit_learn.simulation.methods.stim_sampler import StimSampler
from qudit_learn.simulation.methods.two_vectors import TwoVectors
from qudit_learn.simulation.methods.unrouting import unrouted
from tests import reference

X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
PAULIS = [np.eye(2), X, Z, X @ Z]
UNEVEN = np.arange(1, 16) ** 3 / (np.arange(1, 16) ** 3).sum()
NOISE = {
    "sx": np.array([0.99, 0.007, 0.001, 0.002]),
    "cz": np.array([0.95, *0.05 * UNEVEN]),
    "cx": np.array([0.95, *0.05 * UNEVEN[::-1]]),
    "ecr": np.array([0.95, *0.05 * np.roll(UNEVEN, 5)]),
    "measure": np.array([0.01, 0.06]),
}
SHOTS, ANGLE = 40_000, Parameter("a")


def gate_list(circuit, noisy=True):
    return GateList.of(
        circuit, circuit.num_clbits, (lambda step, on: NOISE.get(step.name)) if noisy else None
    )


def exact_distribution(circuit):
    rho, measured = DensityMatrix.from_int(0, 2**circuit.num_qubits), {}
    for step in circuit.data:
        on = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "measure":
            measured[circuit.find_bit(step.clbits[0]).index] = on[0]
        elif step.name != "barrier":
            rho = rho.evolve(step.operation, on)
            if step.name in NOISE:
                paulis = PAULIS if len(on) == 1 else [np.kron(high, low) for high in PAULIS for low in PAULIS]
                kraus = Kraus([p**0.5 * pauli for p, pauli in zip(NOISE[step.name], paulis, strict=True)])
                rho = rho.evolve(SuperOp(kraus), on)
    table = rho.probabilities([measured[bit] for bit in sorted(measured)]).reshape((2,) * len(measured))
    up, down = NOISE["measure"]
    for _ in measured:
        table = np.tensordot(table, [[1 - up, up], [down, 1 - down]], axes=(0, 0))
    return table.ravel()


def p_value(bits, probabilities):
    counts = np.bincount(bits @ 2 ** np.arange(bits.shape[1]), minlength=len(probabilities))
    return scipy.stats.chisquare(counts, probabilities / probabilities.sum() * len(bits)).pvalue


def check(method, circuit, angles, rng):
    setting = rng.integers(2, size=SHOTS)
    bits = method.sample(Bindings(SHOTS, {"a": Column(np.array(angles), setting)}), rng, lambda done: None)
    exact = [exact_distribution(circuit.assign_parameters([angle])) for angle in angles]
    assert min(p_value(bits[setting == k], exact[k]) for k in (0, 1)) > 1e-4
    assert p_value(bits[setting == 0], exact[1]) < 1e-6


def scramble(circuit, qubits, rng, layers=2):
    for _ in range(layers):
        for qubit in qubits:
            circuit.unitary(random_unitary(2, rng), qubit)
            circuit.sx(qubit)
        for start in (0, 1):
            for pair in zip(qubits[start::2], qubits[start + 1 :: 2], strict=False):
                circuit.cz(*pair[::-1])


def noisy_swap(circuit, first, second):
    for pair in ((first, second), (second, first), (first, second)):
        circuit.cx(*pair)


@pytest.mark.parametrize("stage", [4, 256])
@pytest.mark.parametrize(
    ("first", "second", "pairs"),
    [
        ([0, 1, 2], [3, 4, 5], [[0, 3], [4, 1], [2, 5]]),
        ([0, 1, 6, 2], [5, 4, 3], [[0, 1, 3, 4], [2, 5]]),  # an ancilla that is traced out
        ([0, 1, 2], [3, 4], [[0, 5, 3], [1, 2, 4]]),  # uneven pairs, and an ancilla of the measurement
    ],
)
def test_two_vectors(first, second, pairs, stage, rng, monkeypatch):
    monkeypatch.setattr(pair_outcomes, "_STAGE_OUTCOMES", stage)
    circuit = QuantumCircuit(max(*first, 5) + 1, 6)
    for copy in (first, second):
        scramble(circuit, copy, rng)
        circuit.rx(ANGLE, copy[0])
    circuit.barrier()
    for pair in pairs:
        circuit.ry(2 * ANGLE + 1, pair[0])
        scramble(circuit, pair, rng, 1)
        circuit.h(pair)
    circuit.measure(range(6), [2, 0, 1, 5, 3, 4])
    check(TwoVectors(gate_list(circuit), Load(SHOTS, 2, False)), circuit, [0.3, 2.0], rng)


def test_two_vectors_with_noisy_swaps_between_the_copies(rng):
    circuit = QuantumCircuit(6, 6)
    scramble(circuit, [0, 1, 2], rng, 1)
    scramble(circuit, [3, 4, 5], rng, 1)
    noisy_swap(circuit, 2, 3)
    scramble(circuit, [0, 1, 3], rng, 1)
    circuit.rx(ANGLE, 2)
    circuit.barrier()
    noisy_swap(circuit, 1, 2)
    noisy_swap(circuit, 4, 3)
    for qubit in (0, 2, 4):
        circuit.cx(qubit, qubit + 1)
        circuit.h(qubit)
    circuit.measure(range(6), range(6))
    direct, shared = unrouted(gate_list(circuit))
    assert len(shared) == 3
    check(TwoVectors(direct, Load(SHOTS, 2, False), shared), circuit, [0.3, 2.0], rng)


def test_a_swaps_errors_are_added_up_exactly():
    circuit = QuantumCircuit(2, 2)
    circuit.cx(1, 0)
    circuit.sx(0)
    circuit.sxdg(0)
    circuit.cx(0, 1)
    circuit.cx(1, 0)
    circuit.measure([0, 1], [0, 1])
    direct, (shared,) = unrouted(gate_list(circuit))
    shifts = [direct.measured.index(half.qubits[0]) for half in shared.halves]
    codes = np.arange(16)
    flipped = np.bincount((codes & 1) << shifts[0] | (codes >> 2 & 1) << shifts[1], shared.errors)
    up, down = NOISE["measure"]
    readout = np.array([[1 - up, up], [down, 1 - down]])
    assert flipped @ np.kron(readout, readout) == pytest.approx(exact_distribution(circuit))


@pytest.mark.parametrize("angles", [[0, np.pi], [np.pi / 2, -np.pi], [0, 2.5]])
def test_stim_and_its_way_out(angles, rng):
    circuit = QuantumCircuit(6, 5)
    circuit.rx(ANGLE, 0)
    circuit.sx([1, 5])
    circuit.s(1)
    circuit.cx(0, 2)
    circuit.ecr(3, 1)
    circuit.cz(5, 1)
    circuit.cx(1, 4)
    circuit.unitary(random_clifford(2, 3).to_matrix(), [4, 2])
    circuit.cz(4, 3)
    circuit.append(circuit.data[-2].operation.inverse(), [4, 2])
    circuit.cx(2, 0)
    circuit.measure(range(5), [3, 0, 4, 1, 2])
    gates, load = gate_list(circuit), Load(SHOTS, 2, False)
    method = StimSampler(with_quarter_turns(gates), load, lambda: trajectories.Trajectories(gates, load))
    check(method, circuit, angles, rng)
    bindings = Bindings(99, {"a": Column(np.array(angles), np.arange(99) % 2)})
    once, again, other = (
        method.sample(bindings, np.random.default_rng(k), lambda _: None) for k in (1, 1, 2)
    )
    assert (once == again).all()
    assert (once != other).any()


def test_turns_are_rounded_only_where_no_outcome_changes(rng):
    """Random circuits, with a turn and its opposite in random places."""
    accepted = 0
    for _ in range(200):
        circuit, angle = QuantumCircuit(3, 3), rng.choice([0.4, np.pi / 4])
        circuit.h([0, 1])
        for kind in rng.permutation(["turn", "turn", "turn", "turn", "h", "h", "s", "sx", "cz", "cx"]):
            first, second = rng.permutation(3)[:2].tolist()
            if kind == "turn":
                circuit.rz(angle * rng.choice([-1, 1]), first % 2)
            else:
                getattr(circuit, kind)(*[first, second][: 1 + kind.startswith("c")])
        circuit.h(0)
        exact = Statevector(circuit).probabilities()
        circuit.measure(range(3), range(3))
        if rounded := with_quarter_turns(gate_list(circuit, noisy=False)):
            state, accepted = Statevector.from_int(0, 8), accepted + 1
            for gate in rounded.flat:
                state = state.evolve(gate.matrix, list(gate.qubits))
            assert state.probabilities() == pytest.approx(exact)
    assert 5 < accepted < 195


def test_the_sweep(rng, monkeypatch):
    for name, value in {"_NEVER_SWEPT": 0, "MAX_QUBITS": 6, "_BLOCK_QUBITS": 2}.items():
        monkeypatch.setattr(trajectories, name, value)
    circuit = QuantumCircuit(8, 7)
    scramble(circuit, [3, 0, 5, 1, 7, 2, 6, 4], rng, 1)
    circuit.barrier()
    circuit.rx(ANGLE, [0, 6])
    circuit.cx([3, 5, 7, 6], [0, 1, 2, 4])
    circuit.sx(range(8))
    circuit.measure(range(7), np.roll(range(7), 2).tolist())
    method = trajectories.Trajectories(gate_list(circuit), Load(SHOTS, 2, False))
    assert method.seconds < np.inf  # so it is swept, since all 8 qubits are past the limit
    check(method, circuit, [0.3, 2.0], rng)


@pytest.mark.parametrize(("d", "n"), [(2, 12), (3, 6), (4, 6), (6, 4)])
def test_pairs_on_aer_need_no_vector_of_both_copies(d, n, rng, monkeypatch):
    monkeypatch.setattr(method_choice, "_on_aer", None)
    monkeypatch.setattr(method_choice, "MatrixProduct", None)
    factors = [random_unitary(d, rng).data[:, 0] for _ in range(2 * n)]
    vector = reduce(np.kron, factors[:n]) + 0.5j * reduce(np.kron, factors[n:])
    state = ql.State.from_vector(vector / np.linalg.norm(vector), d, n)
    points = [(q * unit, p * unit) for unit in np.eye(n, dtype=int) for q, p in ((1, 0), (0, 1), (1, 1))]
    squares = ql.learn(state, signs=False, shots=3000, backend="aer", seed=1, points=points).squares
    exact = ql.exact_amplitudes(state, points=points) ** 2
    assert np.abs(squares - exact).max() < reference.tolerance(3000, len(points))


def test_a_deep_wide_clifford_runs_on_aer():
    clifford = random_clifford(30, seed=1)
    state = ql.State.from_circuit(clifford.to_circuit(), 2, 30)
    q, p = clifford.stab_x.astype(int), clifford.stab_z.astype(int)
    points = [*zip(q, p, strict=True), (clifford.destab_x[0].astype(int), clifford.destab_z[0].astype(int))]
    squares = ql.learn(state, signs=False, shots=2000, backend="aer", seed=1, points=points).squares
    assert squares[:-1] == pytest.approx(1)
    assert abs(squares[-1]) < reference.tolerance(2000, 1)


@pytest.mark.parametrize("backend", ["ideal", pytest.param("aer", marks=pytest.mark.slow)])
def test_a_state_too_wide_is_refused_with_the_largest_n(backend, rng):
    circuit = QuantumCircuit(28)
    scramble(circuit, list(range(28)), rng, 20)
    with pytest.raises(ql.InputError, match=r"largest n that fits .* is 2\d"):
        ql.bell_sample(ql.State.from_circuit(circuit, 2, 28), shots=4000, backend=backend)
