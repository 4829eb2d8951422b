import numpy as np

from qudit_learn.estimators import Estimates
from qudit_learn.estimators.mitigation.calibration import calibrate, estimate_damping


def test_calibrated_bounds_cover_the_references_own_error(rng):
    size, t = 200_000, 0.02

    def disc():
        return np.sqrt(rng.random(size)) * np.exp(2j * np.pi * rng.random(size))

    def measured(truth):
        return Estimates(truth + t * disc(), np.full(size, t))

    s, f, g = disc(), disc(), rng.uniform(0.7, 1, size)
    damping, raw = estimate_damping(measured(f * g), measured(f * g**3)), measured(f * s)
    squares, _ = calibrate(raw, damping)
    assert (np.abs(squares.values - s) <= squares.error_bound).all()
    assert damping.flagged[np.abs(f) < 0.05].all()
    assert not damping.flagged[np.abs(f) > 0.5].any()
    assert np.array_equal(squares.values[damping.flagged], raw.values[damping.flagged])
