"""Undoing the damping that a noisy measurement applies to each point.

The model is that noise multiplies each mean by a constant f. A reference state has an ideal mean of 1
everywhere, and its own preparation damps it by g. Prepared once it gives f₁ = f·g, and folded three times
f₃ = f·g³, so f = f₁·√(f₁/f₃).
"""

from dataclasses import dataclass

import numpy as np

from ..squares import Estimates

MIN_DAMPING = 0.1
REFERENCE_POWERS = 1.5, -0.5  # of f₁ and f₃, in f
_MAX_RELATIVE_ERROR = 0.5
_MODEL_ERROR_PER_LOSS = 0.1  # as measured on fake devices, for d from 4 to 8


@dataclass(frozen=True, eq=False)
class Damping:
    """f for each point, a bound on |f/f̂ − 1|, and a bound on the error in its phase."""

    values: np.ndarray
    relative_error: np.ndarray
    phase_error: np.ndarray

    @property
    def flagged(self) -> np.ndarray:
        """Where dividing by f would mostly amplify noise."""
        return (np.abs(self.values) < MIN_DAMPING) | (self.relative_error > _MAX_RELATIVE_ERROR)


def estimate_damping(once: Estimates, folded: Estimates) -> Damping:
    """The bounds hold whenever those of both arguments do."""
    sizes = np.abs(once.values), np.abs(folded.values)
    # Where f₃ is lost in shot noise, or points against f₁, the root has no meaning.
    known = (sizes[0] > once.error_bound) & (sizes[1] > folded.error_bound)
    known &= (once.values * folded.values.conj()).real > 0
    first, third = once.error_bound[known] / sizes[0][known], folded.error_bound[known] / sizes[1][known]
    values, relative, phase = once.values.copy(), np.full(known.shape, np.inf), np.full(known.shape, np.pi)
    values[known] *= np.sqrt(once.values[known] / folded.values[known])
    relative[known] = (1 - first) ** -1.5 * (1 - third) ** -0.5 - 1
    phase[known] = 1.5 * np.arcsin(first) + 0.5 * np.arcsin(third)
    return Damping(values, relative, phase)


def typical_model_error(damping: np.ndarray) -> float:
    """The worst error that calibration leaves in y² with unlimited shots: about a tenth of the signal lost."""
    return _MODEL_ERROR_PER_LOSS * float(1 - np.abs(damping).mean())


def reference_noise(g: float) -> float:
    """(1.5/g + 0.5/g³)/2: how many times less certain f is than with a reference prepared perfectly."""
    return (1.5 / g + 0.5 / g**3) / 2


def calibrate(raw: Estimates, damping: Damping) -> tuple[Estimates, np.ndarray]:
    """ŝ = v̂/f̂ with its bound, and the bound that a point with no signal would have.

    With |v̂ − f·s| ≤ t and |f/f̂ − 1| ≤ r, |ŝ − s| ≤ t/|f̂| + r·|s|, and |s| is at most 1 and at most
    |ŝ| + |ŝ − s|. A flagged point keeps its raw value, with a bound that covers every state.
    """
    good = ~damping.flagged
    values, bound, floor = raw.values.copy(), 1 + np.abs(raw.values), np.full(good.shape, np.inf)
    values[good] /= damping.values[good]
    t, r = raw.error_bound[good] / np.abs(damping.values[good]), damping.relative_error[good]
    bound[good] = np.minimum(t + r, (t + r * np.abs(values[good])) / (1 - r))
    floor[good] = t / (1 - r)
    return Estimates(values, bound), floor
