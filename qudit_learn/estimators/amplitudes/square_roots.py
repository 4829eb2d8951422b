"""Algorithm 1's last step: from estimates of y² to estimates of ±y."""

import numpy as np

from ..estimate import Estimates


def take_roots(squares: Estimates, threshold: float | np.ndarray) -> Estimates:
    """û = √v̂ where |v̂| is above the threshold, and 0 elsewhere, with a bound on min|û ∓ y| for each point.

    If |v̂ − y²| ≤ t, a zeroed point has |y| ≤ √(|v̂| + t). A kept point has a root of y² within
    √|v̂| − √(|v̂| − t) of û, because the series of 1 − √(1 − x) has no negative coefficient.
    """
    magnitude = np.abs(squares.values)
    kept = (magnitude > threshold) & (magnitude > squares.error_bound)
    size, t = magnitude[kept], squares.error_bound[kept]
    values = np.zeros(magnitude.shape, dtype=complex)
    values[kept] = np.sqrt(squares.values[kept])
    magnitude += squares.error_bound
    bound = np.sqrt(np.minimum(magnitude, 1, out=magnitude), out=magnitude)
    bound[kept] = t / (np.sqrt(size) + np.sqrt(size - t))
    return Estimates(values, bound)
