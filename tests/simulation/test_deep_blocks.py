"""Deep circuits, whose gates and errors act in blocks, against a density matrix. All noise here is simulated."""

from functools import reduce

import numpy as np
import pytest
import scipy.stats
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import random_unitary

from qudit_learn.backends.resolve import fake_device
from qudit_learn.compiler.lattice.chip import Chip
from qudit_learn.compiler.twirl import Twirl
from qudit_learn.requests.bindings import Bindings, Column
from qudit_learn.simulation.methods.fused_gates import Block, Gate, GateList
from qudit_learn.simulation.methods.method import Load
from qudit_learn.simulation.methods.trajectories import Trajectories
from qudit_learn.simulation.noise.channels import misreading, pauli_errors
from qudit_learn.simulation.noise.static_zz import with_waits_and_zz
from qudit_learn.simulation.noisy_chip import noisy_method

X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
PAULIS = {1: np.array([np.eye(2), X, Z, X @ Z])}
PAULIS[2] = np.array([np.kron(high, low) for high in PAULIS[1] for low in PAULIS[1]])


def acted(matrix, axes, tensor):
    """The first of `axes` is the matrix's highest bit."""
    count = len(axes)
    product = np.tensordot(matrix.reshape((2,) * 2 * count), tensor, (range(count, 2 * count), axes))
    return np.moveaxis(product, range(count), axes)


def exact_distribution(circuit, noise):
    """Gate by gate, with qubit k as bit k of the outcome."""
    width = circuit.num_qubits
    rho, confusions = np.eye(1, 4**width).reshape((2,) * 2 * width), {}
    for step in circuit.data:
        on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        chances = noise(step, on)
        if step.name == "measure":
            confusions[on[0]] = np.array([[1 - chances[0], chances[1]], [chances[0], 1 - chances[1]]])
            continue
        gate = np.eye(2 ** len(on)) if step.name in ("delay", "static_zz") else step.operation.to_matrix()
        kraus = gate[None] if chances is None else np.sqrt(chances)[:, None, None] * PAULIS[len(on)] @ gate
        channel = np.einsum("kab,kcd->acbd", kraus, kraus.conj())
        rho = acted(channel, [side - 1 - qubit for side in (width, 2 * width) for qubit in on[::-1]], rho)
    confusion = reduce(np.kron, [confusions[qubit] for qubit in reversed(range(width))])
    return confusion @ rho.reshape(2**width, -1).diagonal().real


def p_value(bits, chances):
    counts = np.bincount(bits @ 2 ** np.arange(bits.shape[1]), minlength=len(chances))
    return scipy.stats.chisquare(counts, chances / chances.sum() * len(bits)).pvalue


def folded_bonds(rng, factor):
    """Three bonds of four qubits on a line of six, and a last turn by a parameter."""
    circuit = QuantumCircuit(6, 6)
    for low in (0, 2, 0):
        for first in low + np.tile([0, 2, 1], 4):
            pair = rng.permutation([first, first + 1]).tolist()
            for qubit in pair:
                circuit.sx(qubit)
                circuit.rz(rng.uniform(2.7, 3.1), qubit)
                circuit.sx(qubit)
            for _ in range(factor):
                circuit.cz(*pair)
                circuit.x(pair * 2)
    circuit.rz(Parameter("a"), [0, 3])
    circuit.sx([0, 3])
    circuit.measure(range(6), range(6))
    return circuit


@pytest.mark.parametrize("method", ["blocks", "density matrix"])
def test_folded_bonds_on_a_chip_against_a_density_matrix(method, rng):
    chip, qubits, shots = Chip(fake_device("fake_boston")), [0, 1, 2, 3, 4, 5], 12_000
    circuit, angles, setting = folded_bonds(rng, 3), np.array([0.4, 2.3]), rng.integers(2, size=shots)
    wide = method == "blocks"
    simulator = noisy_method(chip, qubits, circuit, 6, Load(shots, 2, drawn=wide), Twirl.EVERYTHING)
    assert isinstance(simulator, Trajectories) == wide
    bits = simulator.sample(Bindings(shots, {"a": Column(angles, setting)}), rng, lambda done: None)

    def noise(step, on):
        return (
            misreading(chip, on[0], twirled=True) if step.name == "measure" else pauli_errors(chip, step, on)
        )

    padded = with_waits_and_zz(circuit, chip, qubits, Twirl.EVERYTHING, wide=wide)
    assert {"delay", "static_zz"} <= padded.count_ops().keys()
    bound = [padded.assign_parameters([angle]) for angle in angles]
    assert min(p_value(bits[setting == k], exact_distribution(bound[k], noise)) for k in (0, 1)) > 1e-4
    without_cz_errors = exact_distribution(bound[0], lambda s, on: None if s.name == "cz" else noise(s, on))
    assert p_value(bits[setting == 0], without_cz_errors) < 1e-6


def test_uneven_errors_in_deep_blocks_against_a_density_matrix(rng):
    """A device's errors are nearly depolarising, which would hide one on the wrong axis or qubit."""
    one, two = np.array([0.997, 0.003, 0, 0]), np.bincount([0, 2, 7], [0.98, 0.015, 0.005], minlength=16)
    table, shots = {"sx": one, "cz": two, "measure": np.array([0.01, 0.04])}, 10_000
    circuit = folded_bonds(rng, 3).assign_parameters([0.4])
    method = Trajectories(
        GateList.of(circuit, 6, lambda step, on: table.get(step.name)), Load(shots, 1, False)
    )
    assert any(block.is_deep for block in method._steps)
    exact = exact_distribution(circuit, lambda step, on: table.get(step.name))
    for _ in range(2):  # the second builds the products anew
        assert p_value(method.sample(Bindings(shots, {}), rng, lambda done: None), exact) > 1e-4
        assert not any("_products" in vars(block) for block in method._steps)


def test_an_error_moved_to_the_front_of_a_block_is_that_error_inside_it(rng):
    order, places = [7, 2, 5], [(2,), (5, 7), (7,), (2,), (7,), (2, 5), (7,), (7, 2), (5,)]
    gates = [
        Gate(on, random_unitary(2 ** len(on), seed=rng).data, errors=np.eye(4 ** len(on))[0]) for on in places
    ]
    block = Block(order, gates)
    for site, gate in enumerate(gates):
        codes = np.arange(len(gate.errors))
        moved = block.moved_to_front(np.full(len(codes), site), codes, complex)
        for pauli, front in zip(PAULIS[len(gate.qubits)], moved, strict=True):
            exact = np.eye(8).reshape(2, 2, 2, 8)
            for each in gates:
                matrix = pauli @ each.matrix if each is gate else each.matrix
                exact = acted(matrix, [order.index(qubit) for qubit in each.qubits[::-1]], exact)
            assert abs(np.vdot(exact, block.matrix @ front)) == pytest.approx(8)


def test_a_deep_block_draws_each_gates_errors_at_their_own_rates(rng):
    kinds = [[0.5, 0.1, 0, 0.4], [1, 0, 0, 0], [0, 0, 1, 0], [0.99, 0, 0.01, 0], [0.7, *[0.02] * 15]]
    gates = [Gate((0, 1)[: len(each) // 8 or 1], None, errors=np.array(each)) for each in kinds * 20]
    block, shots = Block([0, 1], gates), 2000
    errors = block.draw_errors(shots, rng)
    assert block.is_deep and (np.diff(errors.sites * shots + errors.shots) > 0).all()
    for kind, chances in enumerate(kinds):
        counts = np.bincount(errors.codes[errors.sites % 5 == kind], minlength=len(chances))
        expected = 20 * shots * np.array([0, *chances[1:]])
        assert (np.abs(counts - expected) <= 4.5 * np.sqrt(expected * (1 - np.array(chances)))).all()
