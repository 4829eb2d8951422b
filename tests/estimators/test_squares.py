import itertools
import math

import numpy as np
import pytest
import scipy.stats

import qudit_learn as ql
from qudit_learn.estimators import Estimates, epsilon_from_shots, shots_from_epsilon
from qudit_learn.estimators.amplitudes.square_roots import take_roots
from qudit_learn.estimators.bounds import radius
from tests import reference


@pytest.mark.parametrize(("d", "n"), [(2, 1), (5, 1), (6, 1), (3, 2)])
def test_the_fft_is_the_mean_over_shots(d, n, rng):
    a, b = rng.integers(d, size=(2, 50, n))
    values = ql.estimate_squares(ql.BellRecord(d, a, b)).values
    for index in itertools.product(range(d), repeat=2 * n):
        assert values[index] == pytest.approx(np.exp(2j * np.pi * (a @ index[n:] - b @ index[:n]) / d).mean())


@pytest.mark.parametrize(("d", "n"), [(7, 1), (2**30, 3), (2, 70)])
def test_chosen_points_at_any_size(d, n, rng):
    a, b = rng.integers(d, size=(2, 40, n))
    points = rng.integers(-d, d, size=(5, 2, n))
    exponents = [(a.astype(object) @ p - b.astype(object) @ q) % d for q, p in points.astype(object)]
    expected = np.exp(2j * np.pi * np.array(exponents, dtype=float) / d).mean(axis=1)
    np.testing.assert_allclose(
        ql.estimate_squares(ql.BellRecord(d, a, b), points=points).values, expected, atol=1e-9
    )


@pytest.mark.parametrize("count", [1, 64, 31**2, 2**24])
@pytest.mark.parametrize("epsilon", [0.05, 0.25, 0.6])
def test_shots_and_epsilon(count, epsilon):
    shots = shots_from_epsilon(epsilon, count)
    assert shots <= 35 * math.log(count / 0.05) / epsilon**4
    assert epsilon_from_shots(shots, count) <= epsilon < epsilon_from_shots(shots - 1, count)


@pytest.mark.parametrize("shots", [10, 300, 10**5])
@pytest.mark.parametrize("delta", [0.3, 0.05, 1e-6])
def test_the_radius_covers_exact_binomial_tails(shots, delta):
    t = radius(shots, 1, delta)
    for share in np.linspace(0.01, 0.5, 20):
        law = scipy.stats.binom(shots, share)
        assert law.cdf(shots * (share - t / 2)) + law.sf(shots * (share + t / 2) - 1e-9) <= delta


def test_root_bounds_hold_and_are_nearly_reached(rng):
    y = rng.random(100_000) * np.exp(2j * np.pi * rng.random(100_000))
    t = np.full(y.shape, 0.03)
    roots = take_roots(Estimates(y**2 + t * np.exp(2j * np.pi * rng.random(y.shape)), t), 0.06)
    ratio = reference.unsigned_error(roots.values, y) / roots.error_bound
    assert 0.999 < ratio[roots.values != 0].max() <= 1 + 1e-9
    assert 0.999 < ratio[roots.values == 0].max() <= 1 + 1e-9
    assert roots.error_bound.max() <= 0.3


def test_a_large_map_points_to_points():
    with pytest.raises(ql.InputError, match="points="):
        ql.estimate_squares(ql.BellRecord(2**16, [1], [2]))
