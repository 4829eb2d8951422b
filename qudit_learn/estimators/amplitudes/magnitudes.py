"""Algorithm 1 on one round of Bell outcomes, calibrated if the round holds references."""

import math
from dataclasses import dataclass

import numpy as np

from ...phase_space.points import Points
from ...records import BellRecord
from ...records.rounds import Round
from .. import Estimates, estimate_squares
from ..mitigation.calibration import Damping, calibrate, measured_damping
from .square_roots import take_roots

# y(0, 0) = 1 for every state, up to rounding in whatever it is compared with.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Magnitudes:
    raw: Estimates
    squares: Estimates
    roots: Estimates
    damping: Damping | None
    epsilon: float


def data_delta(delta: float, calibrated: bool) -> float:
    """The data's share of δ. The two references have equal shares."""
    return delta / 3 if calibrated else delta


def fix_origin(estimates: Estimates, points: Points | None) -> None:
    origin = (0,) * estimates.values.ndim if points is None else points.at_origin
    estimates.values[origin] = 1 if points is None else points.signs[origin]
    estimates.error_bound[origin] = _ROUNDING


def roots_and_precision(
    squares: Estimates, floor: np.ndarray, points: Points | None, *, calibrated: bool
) -> tuple[Estimates, float]:
    """`floor` is the bound of a point with no signal, and is infinite at a point that is lost."""
    roots = take_roots(squares, 2 * floor)
    fix_origin(roots, points)
    recovered = np.isfinite(floor)
    reached = math.sqrt(3 * np.max(floor, where=recovered, initial=0))
    if calibrated:
        reached = (
            max(reached, np.max(roots.error_bound, where=recovered, initial=0)) if recovered.any() else 1
        )
    return roots, float(reached)


def settle_single_copies(
    estimates: Estimates, lost: np.ndarray, flagged: np.ndarray, points: Points | None
) -> tuple[Estimates, float]:
    """Set the origin and the `lost` points in place. Returns the squares, and the precision where not `flagged`."""
    values, bound = estimates.values, estimates.error_bound
    fix_origin(estimates, points)
    squares = Estimates(values**2, bound * (2 * np.abs(values) + bound))
    values[lost], bound[lost] = 0, 1
    fix_origin(estimates, points)
    return squares, float(bound[~flagged].max()) if (~flagged).sum() > 1 or not flagged.any() else 1.0


def magnitudes(
    measured: Round[BellRecord], points: Points | None, delta: float, epsilon: float | None
) -> Magnitudes:
    """`epsilon` is the precision that was asked for, if one was. The threshold is never below its ⅔ε²."""
    share = data_delta(delta, "reference" in measured.records)
    raw = estimate_squares(measured.data, points=points, delta=share)
    damping = measured_damping(measured, points, share)
    squares, floor = (raw, raw.error_bound.flat[0]) if damping is None else calibrate(raw, damping)
    floor = np.maximum(floor, (epsilon or 0) ** 2 / 3)
    roots, reached = roots_and_precision(squares, floor, points, calibrated=damping is not None)
    return Magnitudes(raw, squares, roots, damping, reached)
