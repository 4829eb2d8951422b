"""Standard errors against the scatter of repeated runs, and operators on chosen points."""

from functools import reduce

import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.estimators.amplitudes.standard_errors import AmplitudeNoise
from qudit_learn.phase_space import amplitudes_from_density, commuting_partners, wigner_function
from qudit_learn.records import BellRecord
from qudit_learn.records.recipe import CALIBRATION_ROLES
from qudit_learn.records.rounds import Round
from tests import reference

RUNS = 60


def assert_calibrated(estimates, exact):
    ratios = [abs(each.value - truth) / each.std_error for each, truth in zip(estimates, exact, strict=True)]
    assert abs(np.sqrt(np.mean(np.square(ratios))) - 1) < 4 / np.sqrt(2 * len(ratios))


def matrix(size, seed):
    return np.random.default_rng(seed).standard_normal((size, 2 * size)).view(complex)


def learn(state, seed=1, **options):
    return ql.learn(state, backend="ideal", seed=seed, **{"shots": 20_000} | options)


@pytest.mark.parametrize(("protocol", "d"), [("conjugate", 3), ("single_copy", 4), ("single_copy", 6)])
def test_amplitudes_scatter_as_their_standard_errors_say(protocol, d):
    vector = np.exp(1j * np.arange(d) ** 2) * (np.arange(d) < 2) / 2**0.5
    rho, operator = 0.9 * np.outer(vector, vector.conj()) + 0.1 * np.eye(d) / d, matrix(d, 1)
    state = ql.State.from_density_matrix(rho, d)
    results = [learn(state, seed, protocol=protocol, shots=50_000) for seed in range(RUNS)]
    assert_calibrated([each.expectation(operator) for each in results], [np.trace(operator @ rho)] * RUNS)
    assert_calibrated([each.fidelity(vector) for each in results], [0.9 + 0.1 / d] * RUNS)
    assert_calibrated([each.purity() for each in results], [np.vdot(rho, rho)] * RUNS)


def test_the_references_noise_is_counted():
    """With outcomes (0, 0) and (1, 0) alone, each record's mean at (0, 1) is that of a biased coin."""
    shots, means = 10_000, np.array([0.4, 0.8, 0.6])
    columns = [(np.arange(shots)[:, None] < round(shots * (1 - mean) / 2)).astype(int) for mean in means]
    records = [BellRecord(2, a, 0 * a) for a in columns]
    first = Round(dict(zip(("data", *CALIBRATION_ROLES), records, strict=True)))

    def amplitude(data, once, folded):
        return np.sqrt(data / (once * np.sqrt(once / folded)))

    draws = 2 * np.random.default_rng(0).binomial(shots, (1 + means) / 2, (20_000, 3)) / shots - 1
    values, weights = np.array([[1, amplitude(*means)], [0, 0]]) + 0j, np.array([[0, 1], [0, 0]])
    noise = AmplitudeNoise(first, None, values, values**2, np.ones((2, 2)), np.zeros((2, 2), dtype=bool))
    assert noise.linear(weights) == pytest.approx(amplitude(*draws.T).std(), rel=4 / np.sqrt(40_000))


def test_shadows_scatter_as_their_standard_errors_say():
    state, operator = ql.states.random_state(5, rank=2, seed=1), matrix(5, 2)
    shadows = [ql.shadow(state, shots=2000, backend="ideal", seed=seed) for seed in range(200)]
    exact = [np.trace(operator @ state.density_matrix())] * len(shadows)
    for groups in (1, 9):
        assert_calibrated([each.expectation(operator, groups=groups) for each in shadows], exact)


def test_wavevectors_scatter_as_their_standard_errors_say():
    exact, points = np.random.default_rng(0).uniform(-3, 3, RUNS), [(1, 0), (2, 0), (4, 0)]
    states = [ql.states.sensor_photon(16, k, length=2, background=0.2) for k in exact]
    results = [learn(state, seed, points=points, shots=4000) for seed, state in enumerate(states)]
    assert_calibrated([ql.estimate_wavevector(each, length=2) for each in results], exact)


def test_a_fit_has_the_standard_error_of_its_counts():
    """A third of the copies are measured along Z."""
    state, copies = ql.State.from_density_matrix([[0.6, 0.1j], [-0.1j, 0.4]]), 9000
    fit = ql.reconstruct(state, copies=copies, protocol="single_copy", backend="ideal", seed=1)
    assert fit.expectation("Z").std_error == pytest.approx(np.sqrt(0.96 * 3 / copies), rel=4 / np.sqrt(40))


@pytest.mark.parametrize("protocol", ["conjugate", "single_copy"])
@pytest.mark.parametrize("d", [3, 4, 6])
def test_chosen_points_give_an_operator_that_they_hold(d, protocol):
    vector = np.exp(1j * np.arange(d) ** 2 / 3) * 0.7 ** np.arange(d)
    state = ql.State.from_vector(vector / np.linalg.norm(vector))
    result = learn(state, points=[(1 + d, 1), (0, -1), (-1, d)], protocol=protocol, shots=400_000)
    terms = {(1, 1): 1j, (-1, -1): 2, (0, 1): 0.5, (1, 0): -1, (0, 0): 3}
    operator = sum(weight * reference.displacement(d, *point) for point, weight in terms.items())
    found = result.expectation(ql.QuditOperator(d, 1, [(1, {0: operator})]))
    assert found.value == pytest.approx(3 + sum(terms[point] * result[point] for point in list(terms)[:-1]))
    error = abs(found.value - np.trace(operator @ state.density_matrix()))
    assert error < min(found.error_bound, 4 * found.std_error)
    assert isinstance(result.expectation(operator + operator.conj().T).value, float)
    with pytest.raises(ql.InputError, match=r"lacks: \(1, 2\)\."):
        result.expectation(reference.displacement(d, 1, 2))


@pytest.mark.parametrize("protocol", ["conjugate", "single_copy"])
def test_chosen_points_and_the_full_map_agree_on_the_noise(protocol):
    state, operator = ql.states.random_state(2, n=2, rank=2, seed=3), matrix(4, 3)
    full = learn(state, protocol=protocol)
    noise, points = full._noise(), ql.phase_space.Points.everywhere(2, 2)
    flat = AmplitudeNoise(
        noise.first, points, noise.values.ravel(), noise.squares.ravel(), None, noise.lost.ravel()
    )
    assert flat.linear(operator.ravel()) == pytest.approx(noise.linear(operator.reshape((2,) * 4)))


@pytest.mark.slow
def test_chosen_points_need_no_matrix():
    n = 40
    points = [([1] * n, [0] * n), ([0] * n, [1, 1] + [0] * (n - 2))]
    result = ql.learn(
        ql.states.ghz_state(2, n), points=points, protocol="single_copy", shots=200, backend="aer", seed=1
    )
    assert result.expectation("X" * n).value == pytest.approx(1)
    z = np.diag([1, -1])
    assert result.expectation(ql.QuditOperator(2, n, [(2, {0: z, 1: z})]) - 5).value == pytest.approx(-3)


def test_chosen_points_need_signs():
    result = learn(ql.states.random_state(2, seed=1), points=[(1, 0)], signs=False)
    with pytest.raises(ql.InputError, match="signs=True"):
        result.expectation("X")


def test_every_method_takes_a_qudit_operator():
    factors = matrix(3, 1), matrix(3, 2)
    pair, dense = ql.QuditOperator(3, 2, [(1, dict(enumerate(factors)))]), reduce(np.kron, factors[::-1])
    for transform in (amplitudes_from_density, wigner_function):
        assert np.allclose(transform(pair, 3, 2), transform(dense, 3, 2))
    state, one = ql.states.random_state(3, seed=1), ql.QuditOperator(3, 1, [(1, {0: factors[0]})])
    result = learn(state, protocol="single_copy")
    for each in (result, result.fit(), ql.shadow(state, backend="ideal", seed=1)):
        assert each.expectation(one).value == pytest.approx(each.expectation(factors[0]).value)
    assert ql.shadow_variance(one, state) == pytest.approx(ql.shadow_variance(factors[0], state))
    x, z = (ql.QuditOperator(3, 1, [(1, {0: reference.displacement(3, *at)})]) for at in ((1, 0), (0, 1)))
    assert commuting_partners(x, z).order == 3
