"""Exact homodyne records for Gaussian states."""

from typing import Any

import numpy as np

from .._limits import (
    MAX_EXACT_AMPLITUDES,
    Seed,
    check_array,
    check_choice,
    check_integer,
    check_square,
    resolve_seed,
)
from ..errors import InputError
from ..records.homodyne_record import HomodyneRecord, check_hbar


def sample_gaussian(
    mean: Any, covariance: Any, *, shots: int, hbar: float = 1.0, order: str = "xxpp", seed: Seed = None
) -> HomodyneRecord:
    """Simulate the Bell measurement of ρ⊗ρ*, for a Gaussian ρ on n modes.

    Conjugation negates p, so (a, b) is the sum of two independent draws from ρ's Wigner function.

    Args:
        mean: The 2n means of the quadratures.
        covariance: Their symmetrised covariance matrix. The vacuum's is ħ/2 times the identity.
        shots: The number of pairs.
        hbar: The units, by [x, p] = iħ.
        order: "xxpp" for x₀, x₁, …, p₀, p₁, …, or "xpxp" for x₀, p₀, x₁, p₁, ….
        seed: Fixes the outcomes.

    Raises:
        InputError: the shapes disagree, or the covariance breaks the uncertainty relation.
    """
    mean, hbar = check_array("mean", mean), check_hbar(hbar)
    if mean.ndim != 1 or not mean.size or mean.size % 2 or mean.imag.any():
        raise InputError("mean must hold 2n real numbers: an x and a p for each mode.")
    n, covariance = mean.size // 2, check_square("covariance", covariance, mean.size)
    shots = check_integer("shots", shots, 1, MAX_EXACT_AMPLITUDES // n)
    tolerance = 1e-9 * np.abs(covariance).max()
    if max(np.abs(covariance.imag).max(), np.abs(covariance - covariance.T).max()) > tolerance:
        raise InputError("covariance must be real and symmetric.")
    rows = np.arange(2 * n)
    if check_choice("order", order, ("xxpp", "xpxp")) == "xpxp":
        rows = rows.reshape(n, 2).T.ravel()
    mean, covariance = mean.real[rows], covariance.real[np.ix_(rows, rows)]
    if np.linalg.eigvalsh(covariance + 0.5j * hbar * np.kron([[0, 1], [-1, 0]], np.eye(n)))[0] < -tolerance:
        raise InputError(
            f"This covariance breaks the uncertainty relation: V + iħΩ/2 must be positive, so that Var x · Var p ≥ "
            f"{hbar**2 / 4:g} for one mode. Check hbar and order."
        )
    rng = np.random.default_rng(resolve_seed(seed))
    outcomes = rng.multivariate_normal(2 * mean, 2 * covariance, shots, check_valid="ignore", method="eigh")
    return HomodyneRecord(outcomes[:, :n], outcomes[:, n:], hbar)
