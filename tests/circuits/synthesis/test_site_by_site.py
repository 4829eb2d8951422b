from functools import reduce

import numpy as np
import pytest
from qiskit.quantum_info import Statevector, partial_trace

import qudit_learn as ql
from qudit_learn.states.state import short_form_of
from tests import reference


def matrix_product(d, n, bond, rng):
    """With qudit 0 as the lowest digit."""
    part = np.ones((1, 1))
    for k in range(n):
        site = rng.normal(size=(part.shape[1], d, 1 if k == n - 1 else bond, 2)) @ [1, 1j]
        part = np.einsum("xa,asb->sxb", part, site).reshape(-1, site.shape[2])
    return part.ravel() / np.linalg.norm(part)


def rows_of(d, n):
    levels = np.arange(d**n)[:, None] // d ** np.arange(n) % d
    return levels @ (2 ** (d - 1).bit_length()) ** np.arange(n)


def couplings(circuit):
    return [
        [circuit.find_bit(qubit).index for qubit in step.qubits]
        for step in circuit.data
        if len(step.qubits) > 1
    ]


@pytest.mark.parametrize(
    ("d", "n", "bond"),
    [
        (3, 4, 2),
        (2, 6, 2),
        pytest.param(4, 4, 3, marks=pytest.mark.slow),
        pytest.param(6, 3, 2, marks=pytest.mark.slow),
    ],
)
def test_a_matrix_product_state_is_prepared_between_neighbours(d, n, bond, rng):
    vector = matrix_product(d, n, bond, rng)
    short = short_form_of(ql.State.from_vector(vector, d, n))
    overlap = np.vdot(Statevector(short.circuit).data[rows_of(d, n)], vector)
    assert 1 - abs(overlap) ** 2 <= short.infidelity + 1e-12 < n * n * 1e-5
    if d == 3:
        assert all(abs(first - second) == 1 for first, second in couplings(short.circuit))
        assert len(couplings(short.circuit)) <= 8 * n


@pytest.mark.parametrize("d", [2, 3, 4, 6])
@pytest.mark.parametrize("rank", [1, 2])
def test_a_product_has_no_gate_between_its_qudits(d, rank, rng):
    rho, m = reduce(np.kron, [reference.random_density(d, rng, rank) for _ in range(2)]), (d - 1).bit_length()
    circuit = short_form_of(ql.State.from_density_matrix(rho, d, 2)).circuit
    found = partial_trace(Statevector(circuit), range(2 * m, circuit.num_qubits)).data
    assert np.allclose(found[np.ix_(rows_of(d, 2), rows_of(d, 2))], rho)
    assert all(len({qubit // m for qubit in on if qubit < 2 * m}) <= 1 for on in couplings(circuit))


def test_a_neel_vector_takes_no_two_qubit_gate_on_a_device():
    vector = np.eye(3**4)[2 * 3 + 2 * 27]
    (cost,) = ql.bell_sample(ql.State.from_vector(vector, 3, 4), backend="fake_boston", dry_run=True).rounds
    assert cost.two_qubit_gates == cost.measurement_gates


def test_a_generic_state_has_no_short_form():
    assert short_form_of(ql.states.random_state(3, n=3, seed=1)) is None
    assert short_form_of(ql.states.random_state(3, n=2, rank=2, seed=1)) is None
