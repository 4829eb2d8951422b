"""The one calibration: finding the damping that a noisy measurement applies, and undoing it.

The model is that noise multiplies each mean by a constant f. A reference state has an ideal mean of 1
everywhere, and its own preparation damps it by g. Prepared once it gives f₁ = f·g, and folded three times
f₃ = f·g³, so f = f₁·√(f₁/f₃). Each estimator chooses the cut-off below which it takes f₃ as lost in shot noise.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...phase_space.points import Points, count_points
from ...records.recipe import CALIBRATION_ROLES
from ...records.rounds import Round
from ..bounds import radius
from ..estimate import Estimates, Means
from ..record_means import RecordMeans

MIN_DAMPING = 0.1
REFERENCE_POWERS = _ONCE, _FOLDED = 1.5, -0.5  # of f₁ and f₃, in f
_MAX_RELATIVE_ERROR = 0.5
_MODEL_ERROR_PER_LOSS = 0.1  # as measured on fake devices, for d from 4 to 8


def references_of(measured: Round[Any]) -> tuple[Any, ...]:
    """The records of the reference prepared once and folded, or () if the round is not calibrated."""
    return tuple(measured.records[role] for role in CALIBRATION_ROLES if role in measured.records)


def is_resolved(once: np.ndarray, folded: np.ndarray, cutoff: Any) -> np.ndarray:
    """Where √(f₁/f₃) has a meaning: |f₃| is above the cut-off, and f₃ does not point against f₁."""
    return (np.abs(folded) > cutoff) & ((once * folded.conj()).real > 0)


def damping_of(once: np.ndarray, folded: np.ndarray, known: Any = True) -> np.ndarray:
    """f = f₁·√(f₁/f₃) where it is `known`, and f₁ alone elsewhere."""
    ratio = np.divide(once, folded, out=np.ones_like(once), where=known)
    return once * np.sqrt(ratio, out=ratio, where=known)


def log_damping(once: np.ndarray, folded: np.ndarray) -> np.ndarray:
    """ln f from ln f₁ and ln f₃. Rates of rare errors add as logarithms do, so it also gives the measurement's own."""
    return _ONCE * once + _FOLDED * folded


def matrix_damping(once: np.ndarray, folded: np.ndarray) -> np.ndarray:
    """F = F₁·(F₁⁻¹F₃)^{−1/2} for stacks of matrices, by a series that stays finite however noisy they are."""
    one = np.eye(once.shape[-1])
    excess = np.linalg.pinv(once) @ folded - one
    return once @ (one + excess @ (-one / 2 + excess @ (3 * one / 8 - 5 * excess / 16)))


def calibrated_sigma(values: np.ndarray, raw_sigma: np.ndarray, once: Means, folded: Means) -> np.ndarray:
    """The standard error of `values` that were divided by f, to first order in the errors of the data, f₁ and f₃."""
    first, third = np.abs(once.values), np.abs(folded.values)
    relative = np.hypot(_ONCE * once.sigma / first, _FOLDED * folded.sigma / third)
    return np.hypot(raw_sigma / damping_of(first, third), relative * np.abs(values))


def undamped(data: Means, once: Means, folded: Means, known: np.ndarray) -> Means:
    """The data divided by f where it is `known`, and left as they are elsewhere."""
    once, folded = (Means(np.where(known, x.values, 1), np.where(known, x.sigma, 0)) for x in (once, folded))
    values = data.values / damping_of(once.values, folded.values)
    return Means(values, calibrated_sigma(values, data.sigma, once, folded))


def reference_noise(g: float) -> float:
    """(1.5/g + 0.5/g³)/2: how many times less certain f is than with a reference prepared perfectly."""
    return (_ONCE / g - _FOLDED / g**3) / 2


def typical_model_error(damping: np.ndarray) -> float:
    """The worst error that calibration leaves in y² with unlimited shots: about a tenth of the signal lost."""
    return _MODEL_ERROR_PER_LOSS * float(1 - np.abs(damping).mean())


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
    """f from f₁ and f₃, with bounds that hold whenever theirs do."""
    known = is_resolved(once.values, folded.values, folded.error_bound)
    known &= np.abs(once.values) > once.error_bound
    first, third = (each.error_bound[known] / np.abs(each.values[known]) for each in (once, folded))
    relative, phase = np.full(known.shape, np.inf), np.full(known.shape, np.pi)
    relative[known] = (1 - first) ** -_ONCE * (1 - third) ** _FOLDED - 1
    phase[known] = _ONCE * np.arcsin(first) - _FOLDED * np.arcsin(third)
    return Damping(damping_of(once.values, folded.values, known), relative, phase)


References = list[tuple[RecordMeans, np.ndarray]]  # the means f₁ and f₃, each with its bound, or neither


def reference_means(measured: Round[Any], points: Points | None, delta: float) -> References:
    count = count_points(measured.data.d, measured.data.n, points)
    means = [RecordMeans.of(record, points, reference=True) for record in references_of(measured)]
    return [(x, np.broadcast_to(radius(x.shots, count, delta) + x.bias, x.values.shape)) for x in means]


def damping_from(references: References) -> Damping | None:
    """The damping of all tiles. They weigh the same in the data and the references, so each corrects its own share."""
    return estimate_damping(*(Estimates(each.values, t) for each, t in references)) if references else None


def measured_damping(measured: Round[Any], points: Points | None, delta: float) -> Damping | None:
    return damping_from(reference_means(measured, points, delta))


def calibrated_bounds(values: np.ndarray, t: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A bound on |ŝ − s| for the `values` ŝ = v̂/f̂, and the bound that a point with no signal would have.

    With |v̂ − f·s| ≤ t·|f̂| and |f/f̂ − 1| ≤ r, |ŝ − s| ≤ t + r·|s|, and |s| is at most 1 and at most |ŝ| + |ŝ − s|.
    """
    return np.minimum(t + r, (t + r * np.abs(values)) / (1 - r)), t / (1 - r)


def calibrate(raw: Estimates, damping: Damping) -> tuple[Estimates, np.ndarray]:
    """v̂/f̂, with both `calibrated_bounds`. A flagged point keeps its raw value, with a bound that covers every state."""
    good = ~damping.flagged
    values, bound, floor = raw.values.copy(), 1 + np.abs(raw.values), np.full(good.shape, np.inf)
    values[good] /= damping.values[good]
    t = raw.error_bound[good] / np.abs(damping.values[good])
    bound[good], floor[good] = calibrated_bounds(values[good], t, damping.relative_error[good])
    return Estimates(values, bound), floor
