"""What the amplitudes leave out, whether dropped or too rare to be seen, is inside the standard errors."""

import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.records import BellRecord
from tests import reference


def projector(vector):
    return np.outer(vector, vector.conj())


def ghz(d, n):
    return (np.arange(d**n) % ((d**n - 1) // (d - 1)) == 0) / np.sqrt(d)


def learn(rho, d, n, seed=1, **options):
    return ql.learn(ql.State.from_density_matrix(rho, d, n), backend="ideal", seed=seed, **options)


def assert_covered(found, exact):
    assert found.consistent and abs(found.value - exact) < 4 * found.std_error


@pytest.mark.parametrize(("d", "n"), [(2, 6), (3, 3), (6, 2)])
def test_dropped_terms_are_in_step_while_the_kept_ones_are_not(d, n, rng):
    vector = reference.random_vector(d**n, rng)
    rho = 0.6 * projector(ghz(d, n)) + 0.4 * projector(vector)
    result, exact = learn(rho, d, n), np.vdot(vector, rho @ vector).real
    found = result.fidelity(ql.State.from_vector(vector, d, n))
    assert exact - found.value > 0.25
    assert_covered(found, exact)
    assert_covered(result.fidelity(ql.State.from_density_matrix(rho, d, n)), 1)


@pytest.mark.parametrize(("d", "n", "share"), [(2, 6, 1), (2, 7, 0.1), (3, 4, 0.1)])
def test_terms_far_below_the_noise_add_up(d, n, share, rng):
    vector = reference.random_vector(d**n, rng)
    rho = share * projector(vector) + (1 - share) * np.eye(d**n) / d**n
    result = learn(rho, d, n)
    assert_covered(result.expectation(projector(vector)), share + (1 - share) / d**n)
    assert_covered(result.purity(), np.vdot(rho, rho).real)


@pytest.mark.slow
def test_an_unrelated_operator_is_not_charged_for_terms_in_step(rng):
    rho, operator = projector(reference.random_vector(32, rng)), rng.standard_normal((32, 64)).view(complex)
    operator = operator + operator.conj().T
    result = learn(rho, 2, 5)
    terms = (reference.amplitudes(operator, 2, 5) * reference.amplitudes(rho, 2, 5)).real / 32
    found = result.expectation(operator)
    assert_covered(found, terms.sum())
    assert found.std_error < np.abs(terms[result.values == 0]).sum() / 4


def test_chosen_points_that_were_dropped_add_up():
    """Two stabilisers are kept with opposite weights, and so hide that the thirty faint terms agree."""
    n = 30
    rng, rows = np.random.default_rng(0), np.eye(n + 2, dtype=int).tolist()
    # A qubit with ⟨Z⟩ = y gives both copies the same level with probability (1 + y²)/2.
    means = np.array([0.15] * n + [1, 1])
    flips = (rng.random((20_000, n + 2)) < (1 - means**2) / 2).astype(int)
    points = [([0] * (n + 2), row) for row in rows]
    result = ql.analyze(BellRecord(2, flips, rng.integers(2, size=flips.shape)), points=points)
    assert np.count_nonzero(result.values) == 2
    weights = np.array([1.0] * n + [1, -1])
    assert result._noise().linear(weights) > 0.15 * n / 4


@pytest.mark.parametrize("protocol", ["conjugate", "single_copy"])
def test_an_event_that_was_not_seen_has_an_error_of_its_size(protocol):
    """With a chance of 2/copies for |111⟩, one run in seven would see none."""
    result = learn(np.diag(np.eye(8)[0]), 2, 3, protocol=protocol, shots=27_000)
    copies = 2 * result.record.shots if protocol == "conjugate" else 1000
    for found in (result.expectation(np.diag(np.eye(8)[7])), result.fidelity(np.eye(8)[0]), result.purity()):
        assert 0.1 / copies < found.std_error < 10 / copies
