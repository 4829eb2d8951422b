import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer.noise import coherent_unitary_error, pauli_error

import qudit_learn as ql
from qudit_learn.estimators.two_copy.error_propagation import Linearised
from qudit_learn.estimators.two_copy.log_intervals import Interval
from qudit_learn.estimators.two_copy.magic import MagicEstimator, mixing_bias
from qudit_learn.estimators.two_copy.pairs import Pairs
from tests import reference
from tests.noisy_aer import aer, noisy_density


def moments(rho, d, n=1):
    """Q, Σ|y|⁴/dⁿ and the purity, from their definitions."""
    points = itertools.product(range(d), repeat=2 * n)
    each = np.array([reference.displacement(d, point[:n], point[n:]) for point in points])
    squares = np.abs(np.einsum("uij,ji->u", each, rho)) ** 2
    overlaps = np.einsum("ij,ujk,kl,uil->u", rho, each, rho, each.conj(), optimize=True).real
    return squares @ overlaps / d**n, squares @ squares / d**n, np.trace(rho @ rho).real


def leading_magic(rho, d, n=1):
    vector = np.linalg.eigh(rho)[1][:, -1]
    return -np.log2(moments(np.outer(vector, vector.conj()), d, n)[1])


def test_a_mixture_of_two_stabiliser_states():
    rho = np.array([[3, 1], [1, 1]]) / 4
    found = ql.characterize(ql.State.from_density_matrix(rho, 2, 1), backend="ideal", seed=1)
    magic, raw = found.magic(), found.magic(raw=True)
    assert abs(raw.value - 1) < 4 * raw.std_error < 0.15 and abs(raw.value - 0.83) < raw.error_bound
    assert abs(magic.value - 0.17) < 0.1 and magic.std_error > 0.17
    assert max(abs(magic.value - each) for each in (0, leading_magic(rho, 2))) < magic.error_bound
    assert all("Tr(ρDρD†)" in each.caveats[0] for each in (magic, raw)) and found.consistent
    assert found.to_dict()["magic"]["bias"] == pytest.approx(-np.log2(0.75), abs=0.07)


@pytest.mark.parametrize(("d", "n"), [(2, 2), (3, 1), (4, 1), (6, 1)])
def test_a_mixed_state_gives_the_stated_quantity(d, n, rng):
    rho = reference.random_density(d**n, rng)
    rho = 0.4 * rho + 0.6 * np.outer(top := np.linalg.eigh(rho)[1][:, -1], top.conj())
    found = ql.characterize(ql.State.from_density_matrix(rho, d, n), shots=60_000, backend="ideal", seed=1)
    moment, fourth_powers, purity = moments(rho, d, n)
    magic, raw = found._analysis.magic().measured, found.magic(raw=True)
    assert abs(magic.value + np.log2(moment / purity**2)) < 4 * magic.std_error
    assert abs(raw.value + np.log2(moment)) < 4 * raw.std_error
    assert abs(raw.value + np.log2(fourth_powers)) < raw.error_bound
    assert abs(magic.value - leading_magic(rho, d, n)) < found.magic().error_bound


@pytest.mark.parametrize(("d", "n"), [(2, 1), (2, 2), (3, 1), (4, 1)])
def test_the_bias_covers_mixing_and_is_not_idle(d, n, rng):
    shares = []
    for trial in range(18):
        vector = reference.random_vector(d**n, rng) * rng.uniform(0.2, 1) ** np.arange(d**n)
        pure = np.outer(vector, vector.conj()) / np.vdot(vector, vector)
        others = np.eye(d**n) / d**n, np.diag(np.diag(pure)), reference.random_density(d**n, rng)
        rho = pure + rng.uniform(0.01, 0.4) * (others[trial % 3] - pure)
        moment, _, purity = moments(rho, d, n)
        magic = -np.log2(moment / purity**2)
        shares.append(abs(magic - leading_magic(rho, d, n)) / mixing_bias(magic, purity))
    assert 0.4 < max(shares) < 1.02


def leaking(share, angle, **options):
    """A qutrit whose high qubit flips, with the state that is left within its levels."""
    circuit = QuantumCircuit(2)
    circuit.u(np.pi - angle, 0.7, 0, 0)
    circuit.id(1)
    error = pauli_error([("X", share), ("I", 1 - share)])
    backend = aer(("u", "cx", "id"), id=error)
    inside = noisy_density(circuit, {"id": error})[:3, :3]
    found = ql.characterize(ql.State.from_circuit(circuit, 3, 1), backend=backend, seed=1, **options)
    return found, inside / np.trace(inside)


@pytest.mark.parametrize(
    ("share", "angle", "mitigate"),
    [
        (0.15, 0, False),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in itertools.product((0.01, 0.05, 0.3), (0, 1), (False, True))
        ),
    ],
)
def test_the_magic_is_that_of_the_state_within_the_levels(share, angle, mitigate):
    found, inside = leaking(share, angle, mitigate=mitigate)
    moment, _, purity = moments(inside, 3)
    magic, bias = found.magic(), found.to_dict()["magic"]["bias"]
    assert magic.consistent and magic.std_error < 0.2
    assert abs(magic.value + np.log2(moment / purity**2)) < 4 * magic.std_error + bias * bool(angle)
    assert abs(magic.value - leading_magic(inside, 3)) < 4 * magic.std_error + bias


def test_a_coherent_leak_leaves_the_purity_at_1_and_adds_no_magic():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.id(1)
    turn = np.array([[0.8**0.5, -(0.2**0.5)], [0.2**0.5, 0.8**0.5]])
    backend = aer(("u", "cx", "id"), id=coherent_unitary_error(turn))
    found = ql.characterize(ql.State.from_circuit(circuit, 3, 1), backend=backend, shots=4000, seed=1)
    assert abs(found.magic().value) < 4 * found.magic().std_error < 0.6


def test_where_the_purity_within_the_levels_cannot_be_measured_the_bias_covers_it(rng):
    """|0…0⟩ on 9 qutrits, with a fifth of the pairs shifted, and three tenths leaked coherently. P within is 0.8."""
    shots, n = 3000, 9
    a = np.full((shots, n), 0)
    a[:, 0] = (rng.random(shots) < 0.2) * rng.integers(1, 3, shots)
    pairs = Pairs(ql.BellRecord(3, a, rng.integers(3, size=(shots, n)), discarded=shots * 3 // 7), ())
    whole = Interval(Linearised(1 - 0.7 * 0.2, {"swaps": np.array([0.01])}), 0.02)
    magic = MagicEstimator(pairs, 1.96, noiseless=True).corrected(whole, whole)
    assert magic.bias == pytest.approx(-2 * np.log2(0.8), abs=0.02)
    assert 0.5 < magic.estimate.value < min(magic.estimate.error_bound, 2.5 * magic.estimate.std_error)
