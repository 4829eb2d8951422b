"""Each form of the calibration recovers a known damping f from references that give f·g and f·g³."""

import numpy as np
import pytest

from qudit_learn.estimators.estimate import Means
from qudit_learn.estimators.mitigation.calibration import (
    damping_of,
    is_resolved,
    log_damping,
    matrix_damping,
    undamped,
)
from qudit_learn.estimators.two_copy.error_propagation import Linearised

F, G = np.array([0.8 + 0.2j, 0.5 - 0.3j]), np.array([0.9 - 0.1j, 0.7 + 0.2j])


def test_the_plain_and_the_logarithmic_forms():
    assert damping_of(F * G, F * G**3) == pytest.approx(F)
    assert log_damping(np.log(F * G), np.log(F * G**3)) == pytest.approx(np.log(F))


def test_a_folded_reference_that_is_faint_or_reversed_is_not_used():
    once, folded = np.full(4, 0.6), np.array([0.15, 0.05, -0.15, 0.0])
    known = is_resolved(once, folded, 0.1)
    assert known.tolist() == [True, False, False, False]
    assert damping_of(once, folded, known) == pytest.approx([1.2, 0.6, 0.6, 0.6])


def test_the_matrix_form_with_errors_that_do_not_commute():
    reading = np.array([[0.9, 0.2, 0.0], [0.1, 0.7, 0.05], [0.0, 0.1, 0.95]])
    preparing = np.array([[0.99, 0.0, 0.02], [0.01, 0.98, 0.0], [0.0, 0.02, 0.98]])
    once, folded = (reading @ np.linalg.matrix_power(preparing, k) for k in (1, 3))
    assert matrix_damping(once, folded) == pytest.approx(reading, abs=1e-5)
    assert np.abs(once - reading).max() > 1e-2


def test_both_propagated_errors_match_the_scatter():
    draws, means, sigmas = 40_000, (0.3, 0.8 * 0.9, 0.8 * 0.9**3), (0.002, 0.004, 0.008)
    data, once, folded = np.random.default_rng(0).normal(means, sigmas, (draws, 3)).T
    scatter = pytest.approx(np.std(data * folded**0.5 / once**1.5), rel=4 / np.sqrt(2 * draws))

    given = [Means(np.full(2, mean), np.full(2, sigma)) for mean, sigma in zip(means, sigmas, strict=True)]
    values, errors = undamped(*given, np.array([True, False]))
    assert values == pytest.approx([0.3 / 0.8, 0.3])
    assert errors.tolist() == [scatter, 0.002]

    raw, *references = (Linearised(means[k], {str(k): np.array([sigmas[k]])}) for k in range(3))
    found = raw.undamped(references)
    assert (found.value, found.error) == (pytest.approx(0.3 / 0.8), scatter)
