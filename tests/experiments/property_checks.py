"""Purities from their definition, and how near an estimate must come."""

import numpy as np


def purity(rho, d, n, qudits):
    tensor = rho.reshape((d,) * (2 * n), order="F")
    for k in sorted(set(range(n)) - set(qudits), reverse=True):
        tensor = np.trace(tensor, axis1=k, axis2=k + tensor.ndim // 2)
    return (np.abs(tensor) ** 2).sum()


def assert_near(estimate, exact):
    assert abs(estimate.value - exact) <= 4.5 * estimate.std_error + 1e-9
    assert estimate.error_bound >= 1.9 * estimate.std_error and estimate.error_bound > 0
