"""From amplitudes with bounds to a density matrix and to quantities of the state."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...phase_space import amplitudes_from_density, density_from_amplitudes
from ...phase_space.wigner import wigner_function
from ..drift_and_range import range_finding
from ..estimate import Estimate, Estimates
from .standard_errors import AmplitudeNoise

_MAX_HIDDEN_SHARE = 0.1
_ONE = 1.00005  # the least that does not print as 1


def is_hermitian(matrix: np.ndarray) -> bool:
    return np.allclose(matrix, matrix.conj().T, rtol=0, atol=1e-12 * np.abs(matrix).max())


def hermitian_parts(operator: np.ndarray) -> tuple[np.ndarray, ...]:
    """The Hermitian operators whose means are the real part of this one's, and its imaginary part if it has one."""
    adjoint = operator.conj().T
    return (operator,) if is_hermitian(operator) else ((operator + adjoint) / 2, (operator - adjoint) / 2j)


def within(estimate: Estimate, value: float, lowest: float, highest: float) -> Estimate:
    """The estimate, marked as inconsistent if this real value, which has its error, is clearly out of range."""
    found = range_finding(value, estimate.std_error, lowest, highest)
    return replace(estimate, caveats=(*found, *estimate.caveats), consistent=False) if found else estimate


def within_spectrum(estimate: Estimate, operator: np.ndarray) -> Estimate:
    """A mean of this operator, marked as inconsistent if it lies clearly outside the operator's spectrum."""
    for value, part in zip(
        (estimate.value.real, estimate.value.imag), hermitian_parts(operator), strict=False
    ):
        if not part.diagonal().real.min() <= value <= part.diagonal().real.max():  # which saves the spectrum
            estimate = within(estimate, value, *np.linalg.eigvalsh(part)[[0, -1]])
    return estimate


def nearest_density_matrix(matrix: np.ndarray) -> np.ndarray:
    """The closest state in the Frobenius norm: its eigenvalues are projected onto the probability simplex."""
    weights, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    shift = ((np.cumsum(weights[::-1]) - 1) / np.arange(1, len(weights) + 1)).max()
    return (vectors * np.maximum(weights - shift, 0)) @ vectors.conj().T


def _mixed_fidelity(linear: np.ndarray, target: np.ndarray) -> float:
    overlaps = np.linalg.eigvalsh(target.conj().T @ nearest_density_matrix(linear) @ target)
    return min(float(np.sqrt(np.maximum(overlaps, 0)).sum()) ** 2, 1.0)


class Reconstruction:
    """A state's quantities from its full map of amplitudes. Their bounds hold whenever those of the amplitudes do."""

    def __init__(self, values: np.ndarray, bounds: np.ndarray) -> None:
        self.values, self.bounds = values, bounds
        self.d, self.n = values.shape[0], values.ndim // 2
        self.size = self.d**self.n
        # Σ|y|² = size·Tr ρ² ≤ size, which limits what the zeroed points can hide.
        zeroed = values == 0
        self.seen = float((np.abs(values) ** 2).sum()) / self.size
        self.least = float((np.maximum(np.abs(values) - bounds, 0) ** 2).sum()) / self.size
        self.hidden = max(0.0, min(float((bounds[zeroed] ** 2).sum()) / self.size, 1 - self.least))
        self.distance = math.sqrt(float((bounds[~zeroed] ** 2).sum()) / self.size + self.hidden)

    @property
    def reliable(self) -> bool:
        return self.hidden <= _MAX_HIDDEN_SHARE * (self.seen + self.hidden)

    @cached_property
    def linear(self) -> np.ndarray:
        return density_from_amplitudes(self.values)

    def purity(self, noise: AmplitudeNoise) -> Estimate:
        kept = self.values != 0
        most = min(
            1.0, float(((np.abs(self.values) + self.bounds)[kept] ** 2).sum()) / self.size + self.hidden
        )
        value = min(self.seen, 1.0)
        clipped = (f"The amplitudes give a purity of {self.seen:.4f}, which was cut to 1.",) * (
            self.seen > _ONE
        )
        bound = max(most - value, value - self.least)
        error = noise.purity()
        # Points that were dropped only lower the sum, and the identity keeps it from falling out of range.
        found = within(Estimate(value, bound, clipped, std_error=error), self.seen, 0, 1)
        return replace(found, std_error=min(error, bound))

    def _weights(self, operator: np.ndarray) -> np.ndarray:
        return amplitudes_from_density(operator.conj().T, self.d, self.n).conj() / self.size

    def expectation(self, operator: np.ndarray, noise: AmplitudeNoise) -> Estimate:
        weights = self._weights(operator)
        value = complex((weights * self.values).sum())
        traceless = float(np.linalg.norm(weights.ravel()[1:])) * math.sqrt(self.size)
        origin = abs(weights.flat[0]) * self.bounds.flat[0]
        bound = min(float((np.abs(weights) * self.bounds).sum()), traceless * self.distance + origin)
        if is_hermitian(operator):
            return within_spectrum(
                Estimate(value.real, bound, std_error=min(noise.linear(weights), bound)), operator
            )
        # Opposite points are dropped together, so each part is taken with its own Hermitian operator.
        error = math.hypot(*(noise.linear(self._weights(part)) for part in hermitian_parts(operator)))
        return within_spectrum(Estimate(value, bound, std_error=min(error, bound)), operator)

    def fidelity(self, target: np.ndarray, noise: AmplitudeNoise) -> Estimate:
        """The fidelity with the state A A†, where `target` is A."""
        density = target @ target.conj().T
        if target.shape[1] == 1:
            found = self.expectation(density, noise)
            value = min(max(found.value.real, 0.0), 1.0)
        else:
            value = _mixed_fidelity(self.linear, target)
            error = noise.scatter(
                lambda values: _mixed_fidelity(density_from_amplitudes(values), target),
                amplitudes_from_density(density, self.d, self.n),
            )
            # Fidelity moves by at most the sine of the Bures angle, which the trace norm bounds.
            found = Estimate(value, math.sqrt(math.sqrt(self.size) * self.distance), std_error=error)
        bound = min(found.error_bound, max(value, 1 - value))
        return replace(found, value=value, error_bound=bound, std_error=min(found.std_error, bound))

    def wigner(self) -> Estimates:
        values = wigner_function(self.linear, self.d, self.n)
        # A point's operator overlaps every displacement for odd d, and one class of parities for even d.
        parities = self.bounds if self.d % 2 else self.bounds.reshape((self.d // 2, 2) * (2 * self.n))
        classes = parities.sum(axis=None if self.d % 2 else tuple(range(0, 4 * self.n, 2))).max()
        return Estimates(values, np.broadcast_to(classes / self.size**2, values.shape))
