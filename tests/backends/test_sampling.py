import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import DensityMatrix, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import qudit_learn as ql
from qudit_learn.backends import ideal
from tests import reference

SHOTS = 40_000


def assert_moments(record, expected):
    assert record.discarded == 0
    error = np.abs(ql.estimate_squares(record).values - expected).max()
    assert error < reference.tolerance(record.shots, expected.size)


@pytest.mark.parametrize("backend", ["aer", "ideal", "ideal without a map"])
@pytest.mark.parametrize(
    ("d", "n", "rank"),
    [(2, 1, 2), (3, 1, 1), (4, 1, 3), (5, 1, 2), (6, 1, 1), (3, 2, 2), (2, 3, 1), (17, 1, 2)],
)
def test_moments_match_dense_matrices(backend, d, n, rank, rng, monkeypatch):
    if backend == "ideal without a map":
        monkeypatch.setattr(ideal, "fits_map", lambda d, n: False)
        backend = "ideal"
    rho, sigma = (reference.random_density(d**n, rng, rank) for _ in range(2))
    state, other = (ql.State.from_density_matrix(matrix, d, n) for matrix in (rho, sigma))
    y = reference.amplitudes(rho, d, n)
    assert_moments(ql.bell_sample(state, shots=SHOTS, backend=backend, seed=1), y**2)
    record = ql.bell_sample(state, shots=SHOTS, partner=other.conjugate(), backend=backend, seed=2)
    assert_moments(record, y * reference.amplitudes(sigma, d, n))


@pytest.mark.parametrize(
    "make", [AerSimulator, BasicSimulator, StatevectorSampler, lambda: SamplerV2(seed=5)]
)
def test_any_backend_or_sampler(make):
    circuit = random_circuit(2, 4, seed=6)
    state = ql.State.from_circuit(circuit)
    first, again, other = (ql.bell_sample(state, shots=5000, backend=make(), seed=seed) for seed in (1, 1, 2))
    assert_moments(first, reference.amplitudes(DensityMatrix(circuit).data, 4) ** 2)
    assert np.array_equal(first.a, again.a)
    assert not np.array_equal(first.a, other.a)


def test_users_can_run_the_whole_circuit_themselves(rng):
    rho = reference.random_density(9, rng)
    circuit = ql.bell_circuit(ql.State.from_density_matrix(rho, 3, 2))
    counts = StatevectorSampler(seed=1).run([circuit], shots=SHOTS).result()[0].data.outcome.get_counts()
    assert_moments(ql.BellRecord.from_counts(counts, 3, 2), reference.amplitudes(rho, 3, 2) ** 2)


@pytest.mark.parametrize(("n", "angle"), [(40, np.pi / 2), (16, 0.6)], ids=["stabiliser", "matrix product"])
def test_wide_states(n, angle):
    """A GHZ state with a phase: ⟨Y X … X⟩ = sin(angle), ⟨Z Z⟩ = 1, ⟨Z⟩ = 0."""
    circuit = QuantumCircuit(n)
    circuit.h(0)
    circuit.p(angle, 0)
    circuit.cx(range(n - 1), range(1, n))
    zero = [0] * n
    points = [([1] * n, [1, *zero[1:]]), (zero, [1, 1, *zero[2:]]), (zero, [1, *zero[1:]])]
    result = ql.learn(ql.State.from_circuit(circuit, 2, n), shots=2000, points=points, signs=False, seed=1)
    assert np.abs(result.squares - [np.sin(angle) ** 2, 1, 0]).max() < reference.tolerance(2000, 3)


def test_ideal_at_two_to_the_sixteen():
    d = 2**16
    j = np.arange(d)
    vector = np.exp(-((j - 900.0) ** 2) / 40_000 + 0.01j * j)
    vector /= np.linalg.norm(vector)
    points = [(60, 0), (0, 30), (-40, 25), (5000, 77)]
    exact = [
        np.vdot(np.roll(vector, -q), np.exp(1j * np.pi * (q + 2 * j) * p / d) * vector) for q, p in points
    ]
    result = ql.learn(
        ql.State.from_vector(Statevector(vector)),
        shots=5000,
        points=points,
        signs=False,
        backend="ideal",
        seed=1,
    )
    assert np.abs(result.squares - np.square(exact)).max() < reference.tolerance(5000, 4)


@pytest.mark.slow
def test_two_copies_of_a_deep_circuit_need_the_memory_of_one():
    n, shots = 20, 200
    circuit = random_circuit(n, 40, max_operands=2, seed=1)
    record = ql.bell_sample(ql.State.from_circuit(circuit, 2, n), shots=shots, seed=1)
    vector, levels, places = Statevector(circuit).data, np.arange(2**n), 1 << np.arange(n)
    weights = [
        abs(np.vdot(vector[levels ^ shift], np.where(np.bitwise_count(levels & clock) % 2, -vector, vector)))
        ** 2
        * 2**n
        for shift, clock in zip(record.a @ places, record.b @ places, strict=True)
    ]
    # D·y² of a scrambled state is χ² with 1 degree of freedom at blind points, and with 3 at points drawn by y².
    assert abs(np.mean(weights) - 3) < 4 * np.sqrt(6 / shots)


@pytest.mark.slow
def test_a_circuit_past_the_memory_limit_is_refused():
    state = ql.State.from_circuit(random_circuit(30, 40, max_operands=2, seed=1), 2, 30)
    with pytest.raises(ql.InputError, match="memory limit"):
        ql.bell_sample(state, shots=10)


def test_the_counts_of_a_state_with_bits_in_no_register_read_rightly():
    from qiskit.circuit import Clbit, Qubit
    from qiskit_aer import AerSimulator

    circuit = QuantumCircuit([Qubit(), Clbit()])
    circuit.ry(1.0, 0)
    circuit.measure(0, 0)
    circuit.rx(0.7, 0)
    state = ql.State.from_circuit(circuit)
    counts = dict(
        AerSimulator().run(ql.bell_circuit(state), shots=5000, seed_simulator=1).result().get_counts()
    )
    squares = ql.estimate_squares(ql.BellRecord.from_counts(counts, 2)).values
    assert np.abs(
        squares - (np.cos(1.0) * np.array([[1 / np.cos(1.0), np.cos(0.7)], [0, np.sin(0.7)]])) ** 2
    ).max() < reference.tolerance(5000, 4)
