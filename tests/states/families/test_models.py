import itertools
from functools import reduce

import numpy as np
import pytest
import scipy.linalg
from qiskit.quantum_info import SparsePauliOp

import qudit_learn as ql
from qudit_learn import states
from tests import reference as ref


@pytest.mark.parametrize(("d", "n"), [(2, 1), (2, 5), (3, 4), (4, 3), (5, 2), (6, 3)])
def test_ghz_and_cluster_states(d, n):
    j = np.array(list(itertools.product(range(d), repeat=n)))
    ghz = (j == j[:, :1]).all(axis=1) / d**0.5
    cluster = np.exp(2j * np.pi * (j[:, 1:] * j[:, :-1]).sum(axis=1) / d) / d ** (n / 2)
    for state, vector in ((states.ghz_state(d, n), ghz), (states.cluster_state(d, n), cluster)):
        np.testing.assert_allclose(state.density_matrix(), np.outer(vector, vector.conj()), atol=1e-9)


@pytest.mark.parametrize("n", [2, 4])
def test_the_aklt_chain(n):
    rho, up, sz = states.aklt_state(n).density_matrix(), np.diag([2**0.5] * 2, 1), np.diag([1, 0, -1])
    bond = np.kron(sz, sz) + (np.kron(up, up.T) + np.kron(up.T, up)) / 2

    def mean(first, matrix):
        above = np.eye(len(rho) // len(matrix) // 3**first)
        return np.trace(rho @ reduce(np.kron, [above, matrix, np.eye(3**first)]))

    for i, j in itertools.combinations(range(n), 2):
        assert mean(i, bond) == pytest.approx(-4 / 3)
        assert mean(i, bond + bond @ bond / 3) == pytest.approx(-2 / 3)
        assert mean(i, reduce(np.kron, [sz, *[np.diag([-1, 1, -1])] * (j - i - 1), sz])) == pytest.approx(
            -4 / 9
        )


def test_wide_chains_need_no_matrix():
    h = ql.QuditOperator(3, 200, [(1, {k: s, k + 1: s}) for k in range(199) for s in ql.spin_matrices(3)])
    chains = [states.ghz_state(3, 200), states.cluster_state(3, 200), states.aklt_state(200)]
    assert all(len(state.to_circuit()) < 200 * 30 for state in chains)
    short = ql.QuditOperator(3, 30, h.terms[: 29 * 3])
    assert states.time_evolved(short, 0.3, initial=states.aklt_state(30), steps=1).num_qubits == 60


def model(d, n):
    x, y, z = ql.spin_matrices(d)
    terms = [(0.7, {k: x, k + 1: y}) for k in range(n - 1)] + [
        (0.5, {0: z}),
        (0.4, {n - 1: y @ y + x}),
        (2, {}),
    ]
    return ql.QuditOperator(d, n, [*terms, (3, {0: y, 1: z, 2: x + np.eye(2)})] if d == 2 else terms)


@pytest.mark.parametrize("kind", ["pauli", "matrix", "qubits", "regrouped", "qutrits", "ququarts"])
def test_complex_states_evolve_under_complex_hamiltonians(kind, rng):
    h, d, n = {
        "pauli": (SparsePauliOp(["XY", "IY", "ZI"], [0.7, 0.4, -0.9]), 2, 2),
        "matrix": (3 * ref.random_density(5, rng), 5, 1),
        "qubits": (model(2, 3), 2, 3),
        "regrouped": (model(2, 4), 4, 2),
        "qutrits": (model(3, 2), 3, 2),
        "ququarts": (model(4, 2) / 2, 4, 2),
    }[kind]
    start, unitary = ref.random_density(d**n, rng), scipy.linalg.expm(-0.6j * np.asarray(h))
    initial = ql.State.from_density_matrix(start, d, n)
    for order in (1, 2):
        found = [states.time_evolved(h, 0.6, initial=initial, steps=steps, order=order) for steps in (3, 6)]
        coarse, fine = (state.density_matrix() for state in found)
        errors = [np.linalg.norm(rho - unitary @ start @ unitary.conj().T) for rho in (coarse, fine)]
        assert errors[0] / errors[1] == pytest.approx(2**order, rel=0.2)
    np.testing.assert_allclose(found[0].conjugate().density_matrix(), coarse.conj(), atol=1e-8)


def test_a_qudit_operator_brings_its_own_size():
    h = ql.QuditOperator(3, 2, [(1 + k, {0: s, 1: s}) for k, s in enumerate(ql.spin_matrices(3))])
    thermal, column = scipy.linalg.expm(-0.4 * h.to_matrix()), scipy.linalg.expm(-1j * h.to_matrix())[:, 0]
    for state, rho in (
        (states.gibbs_state(h, 0.4), thermal / thermal.trace()),
        (states.time_evolved(h, 1, steps=1), np.outer(column, column.conj())),
    ):
        assert (state.d, state.n) == (3, 2)
        np.testing.assert_allclose(state.density_matrix(), rho, atol=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: states.time_evolved(1j * model(3, 2), 1), "not Hermitian"),
        (lambda: states.time_evolved(model(3, 2), 1, initial=states.ghz_state(4, 2)), "d = 3"),
        (lambda: states.time_evolved(model(3, 2), 1, initial=states.ghz_state(3, 3)), "4 qubits"),
        (lambda: states.time_evolved(model(3, 2), 1, n=1), "qubit"),
        (lambda: states.time_evolved(model(3, 2), 1, n=0), "n must"),
        (lambda: states.gibbs_state(model(3, 2), 1), "not real"),
        (lambda: states.gibbs_state(model(3, 40), 1), "limit"),
        (lambda: states.aklt_state(0), "n must"),
    ],
)
def test_bad_models(make, message):
    with pytest.raises(ql.InputError, match=message):
        make()
