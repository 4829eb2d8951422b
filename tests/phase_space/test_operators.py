import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qudit_learn as ql
from qudit_learn import phase_space
from qudit_learn.phase_space import Points
from qudit_learn.phase_space.points import modular_dot
from qudit_learn.phase_space.transforms import amplitudes_from_factor, pick
from tests import reference

integers = st.integers(-25, 25)


@given(st.integers(2, 9), integers, integers)
def test_displacement_for_any_integers(d, q, p):
    np.testing.assert_allclose(ql.displacement(d, q, p), reference.displacement(d, q, p), atol=1e-10)


def test_displacement_of_a_qubit_is_pauli_y():
    np.testing.assert_allclose(ql.displacement(2, 1, 1), [[0, -1j], [1j, 0]], atol=1e-15)


def test_huge_indices_keep_their_sign():
    np.testing.assert_allclose(
        ql.displacement(3, 6 * 10**30 + 4, 1), reference.displacement(3, 4, 1), atol=1e-12
    )


@pytest.mark.parametrize(("d", "n"), [(2, 1), (5, 1), (6, 1), (3, 2), (4, 2), (2, 3)])
def test_transforms_match_the_traces(d, n, rng):
    rho = reference.random_density(d**n, rng)
    values = phase_space.amplitudes_from_density(rho, d, n)
    np.testing.assert_allclose(values, reference.amplitudes(rho, d, n), atol=1e-12)
    np.testing.assert_allclose(phase_space.density_from_amplitudes(values), rho, atol=1e-12)

    listed = rng.integers(-3 * d, 3 * d, size=(30, 2, n))
    expected = [np.trace(reference.displacement(d, q, p) @ rho) for q, p in listed]
    points = Points.parse(listed, d, n)
    weights, vectors = np.linalg.eigh(rho)
    np.testing.assert_allclose(pick(values, points), expected, atol=1e-10)
    np.testing.assert_allclose(
        amplitudes_from_factor(vectors * np.sqrt(abs(weights)), points), expected, atol=1e-10
    )


@pytest.mark.parametrize("d", [2, 3, 4, 6])
def test_bell_states_are_joint_eigenvectors(d):
    for a, b, q, p in itertools.product(range(d), repeat=4):
        vector = phase_space.bell_state(d, a, b)
        np.testing.assert_allclose(vector, reference.bell_vector(d, a, b), atol=1e-12)
        image = reference.displacement(d, [q, -q], [p, p]) @ vector
        np.testing.assert_allclose(image, np.exp(2j * np.pi * (a * p - b * q) / d) * vector, atol=1e-10)


def test_observable():
    expected = (1 + 1j) / 2 * reference.displacement(5, 2, 3) + (1 - 1j) / 2 * reference.displacement(
        5, -2, -3
    )
    np.testing.assert_allclose(phase_space.observable(5, 2, 3), expected, atol=1e-12)


def test_modular_dot_does_not_overflow(rng):
    modulus = 2**31 - 2
    left, right = rng.integers(modulus, size=(2, 3, 7))
    expected = left.astype(object) @ right.T.astype(object) % modulus
    assert (modular_dot(left, right, modulus) == expected).all()


@pytest.mark.parametrize("arguments", [(1, 0, 0), (3, 0.5, 0), (3, [0, 1], [1]), (10**6, 1, 1), (2.5, 0, 0)])
def test_bad_displacements(arguments):
    with pytest.raises(ql.InputError):
        ql.displacement(*arguments)
