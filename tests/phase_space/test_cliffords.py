from functools import reduce

import numpy as np
import pytest
import scipy.stats
from qiskit.quantum_info import Operator

import qudit_learn as ql
from qudit_learn.circuits import clifford_circuit, displacement_measurement
from qudit_learn.phase_space import Points, wigner_function
from qudit_learn.phase_space.bases import all_bases, count_bases, is_diagonal
from qudit_learn.states.encoding import encode
from tests import reference
from tests.circuit_outcomes import outcome_probabilities
from tests.clifford_group import whole_group


def assert_same_up_to_phase(first, second):
    assert abs(np.vdot(first, second)) == pytest.approx(len(first))


@pytest.mark.parametrize("d", [2, 3, 4, 5, 6, 8, 9, 12])
def test_matrices_products_inverses_and_circuits(d, rng):
    for _ in range(8):
        first, second = ql.Clifford.random(d, rng), ql.Clifford.random(d, rng)
        u = first.matrix()
        point = rng.integers(d, size=2)
        image = u @ reference.displacement(d, *point) @ u.conj().T
        assert_same_up_to_phase(image, reference.displacement(d, *first.symplectic @ point))
        assert_same_up_to_phase((first @ second).matrix(), u @ second.matrix())
        assert_same_up_to_phase(first.inverse().matrix(), u.conj().T)
        assert_same_up_to_phase(Operator(clifford_circuit(first)).data[:d, :d], u)
    w = np.exp(-2j * np.pi * np.outer(range(d), range(d)) / d) / np.sqrt(d)
    assert_same_up_to_phase(ql.Clifford.fourier(d).matrix(), w)
    assert_same_up_to_phase(
        ql.Clifford.from_symplectic(d, np.eye(2, dtype=int), (1, 2)).matrix(), reference.displacement(d, 1, 2)
    )


@pytest.mark.parametrize(("d", "order"), [(2, 24), (3, 216), (4, 768)])
def test_sampling_is_uniform(d, order, rng):
    index = {element: k for k, element in enumerate(whole_group(d))}
    assert len(index) == order
    counts = np.bincount([index[ql.Clifford.random(d, rng)] for _ in range(8 * order)], minlength=order)
    assert scipy.stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("d", [2, 3])
def test_the_three_twirls(d):
    """Each twirl is the projector onto the vectors that the paper lists."""
    points, eye = list(np.ndindex(d, d)), np.eye(d)

    def op(point, k=1):
        return reference.displacement(d, k * point[0], k * point[1])

    def unit(terms):
        vector = sum(reduce(np.kron, [matrix.ravel() for matrix in term]) for term in terms)
        return vector / np.linalg.norm(vector)

    pairs = [(op(x), op(x, -1)) for x in points[1:]]
    third = [unit([[eye] * 3])] + [unit([*pair[:k], eye, *pair[k:]] for pair in pairs) for k in range(3)]
    third += [unit((op(x), op(x, k), op(x, -1) @ op(x, -k)) for x in points[1:]) for k in range(1, d - 1)]
    for area in range(1, d):
        spanning = [(x, y) for x in points for y in points if (x[1] * y[0] - x[0] * y[1]) % d == area]
        third.append(unit((op(x), op(y), op(x, -1) @ op(y, -1)) for x, y in spanning))
    channels = [np.kron(u.conj().T, u.T) for u in (element.matrix() for element in whole_group(d))]
    for k, vectors in enumerate([[unit([[eye]])], [unit([[eye] * 2]), unit(pairs)], third], 1):
        twirl = sum(reduce(np.kron, [channel] * k) for channel in channels) / len(channels)
        np.testing.assert_allclose(twirl, sum(np.outer(v, v.conj()) for v in vectors), atol=1e-10)


@pytest.mark.parametrize(("d", "n"), [(2, 1), (4, 1), (5, 1), (6, 1), (8, 1), (12, 1), (3, 2), (2, 3)])
def test_any_displacement_is_measured_in_its_eigenbasis(d, n, rng):
    vector, m = reference.random_vector(d**n, rng), (d - 1).bit_length()
    for q, p in rng.integers(-d, 2 * d, size=(25, 2, n)):
        circuit, eigenvalues = displacement_measurement(d, q, p)
        outcomes = outcome_probabilities(circuit, encode(vector[:, None], d, n)[:, 0])
        mean = sum(
            w * np.prod([eigenvalues[k, key >> k * m & 2**m - 1] for k in range(n)])
            for key, w in outcomes.items()
        )
        assert mean == pytest.approx(np.vdot(vector, reference.displacement(d, q, p) @ vector))


@pytest.mark.parametrize(
    ("d", "n", "count"), [(2, 2, 9), (7, 1, 8), (8, 1, 12), (30, 1, 72), (36, 1, 72), (3, 2, 16)]
)
def test_the_bases_cover_phase_space(d, n, count):
    bases = all_bases(d, n)
    assert len(bases) == count_bases(d, n) == count
    assert np.any([is_diagonal(basis, Points.everywhere(d, n)) for basis in bases], axis=0).all()


@pytest.mark.parametrize("d", [3, 4, 5, 6])
def test_wigner_marginals_and_definition(d, rng):
    rho = reference.random_density(d, rng)
    wigner, stride = wigner_function(rho, d), 2 - d % 2
    np.testing.assert_allclose(wigner.sum(axis=1)[::stride], rho.diagonal().real, atol=1e-12)
    momenta = np.exp(2j * np.pi * np.outer(range(d), range(d)) / d) / np.sqrt(d)
    np.testing.assert_allclose(
        wigner.sum(axis=0)[::stride], (momenta.conj().T @ rho @ momenta).diagonal().real, atol=1e-12
    )
    shift = reference.displacement(d, 1, 2)
    np.testing.assert_allclose(
        wigner_function(shift @ rho @ shift.conj().T, d),
        np.roll(wigner, (stride, 2 * stride), (0, 1)),
        atol=1e-12,
    )
