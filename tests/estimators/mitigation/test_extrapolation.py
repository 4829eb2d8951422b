import numpy as np
import pytest

from qudit_learn.estimators.mitigation.extrapolation import extrapolate

FACTORS = np.array([1, 2, 3])


def noisy(points, error, rng, runs=2000):
    return np.array(points)[:, None] + error * rng.normal(size=(len(points), runs))


@pytest.mark.parametrize("factors", [[1, 2, 3], [1, 3], [1.5, 2, 3, 5]])
@pytest.mark.parametrize("size", [0.7, -0.4])
def test_one_exponential_is_undone(factors, size):
    found = extrapolate(factors, 0.25 + size * np.exp(-0.313 * np.array(factors)), 1e-6, 0.25)
    assert found.fixed and found.values == pytest.approx(0.25 + size, abs=1e-4)
    assert found.std_errors == pytest.approx(0.1 * abs(size) * (1 - np.exp(-0.313 * factors[0])), rel=0.01)
    mean, band = found.curve(np.array([0, *factors]))
    assert np.allclose(mean, [found.values, *found.points], atol=1e-4) and band[0] == pytest.approx(
        found.std_errors
    )


def test_the_error_is_the_scatter_where_shot_noise_is_the_most_of_it(rng):
    found = extrapolate(FACTORS, noisy(0.8 * np.exp(-0.05 * FACTORS), 0.02, rng), 0.02, 0)
    assert found.values.mean() == pytest.approx(0.8, abs=0.003)
    assert 1 < np.median(found.std_errors) / found.values.std() * 1.05 < 1.2


def test_two_rates_stay_covered_however_many_the_shots():
    found = extrapolate(FACTORS, 0.4 * np.exp(-0.1 * FACTORS) + 0.4 * np.exp(-0.9 * FACTORS), 1e-6, 0)
    assert 0.02 < abs(found.values - 0.8) < 2 * found.std_errors


@pytest.mark.parametrize("rate", [0.1, 0.6, 0.95])
@pytest.mark.parametrize("size", [0, 0.04, -0.1])
def test_a_value_near_the_offset_gets_an_interval_for_any_decay(rate, size, rng):
    found = extrapolate(FACTORS, noisy(size * np.exp(-rate * FACTORS), 0.02, rng), 0.02, 0)
    given = ~np.isnan(found.values)
    assert (
        given.mean() > 0.95 and (np.abs(found.values - size) < 1.96 * found.std_errors)[given].mean() > 0.94
    )
    assert size or not found.fixed.any()


def test_a_value_that_is_too_far_gone_is_nan():
    points = np.array([0.9 * np.exp(-1.3 * FACTORS), [0.001, 0, -0.001], [0.001, 0, -0.001], [1, 1, 1]]).T
    found = extrapolate(
        FACTORS, points, [0.002, 0.002, 0.002, 0], [0, 0, 0, 1], expected=np.array([0, 3, 0.2, 3])
    )
    assert np.isnan(found.values).tolist() == [True, True, False, False]
    assert (found.values[3], found.std_errors[3]) == (1, 0)
    gone, unfixed, _ = found.notes("abcd")
    assert (
        gone.startswith("For a and 1 more")
        and "NaN" in gone
        and unfixed.startswith("For c, the data do not fix")
    )
