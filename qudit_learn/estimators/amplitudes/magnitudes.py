"""Algorithm 1 on one round of Bell outcomes, calibrated if the round holds references."""

import math
from dataclasses import dataclass

import numpy as np

from ...phase_space.points import Points
from ...records import BellRecord
from ...records.rounds import Round
from ..estimate import Estimates
from ..mitigation.calibration import Damping, calibrate, measured_damping, references_of
from ..squares import estimate_squares
from .square_roots import take_roots

# y(0, 0) = 1 for every state, up to rounding in whatever it is compared with.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Magnitudes:
    """y² before and after calibration, its `roots` û = ±y, and the precision `epsilon` that they reach."""

    raw: Estimates
    squares: Estimates
    roots: Estimates
    damping: Damping | None
    epsilon: float


def data_delta(delta: float, calibrated: bool) -> float:
    """The data's share of δ: a third if two references take the rest, and otherwise all."""
    return delta / 3 if calibrated else delta


def fix_origin(estimates: Estimates, points: Points | None) -> None:
    origin = (0,) * estimates.values.ndim if points is None else points.at_origin
    estimates.values[origin] = 1 if points is None else points.signs[origin]
    estimates.error_bound[origin] = _ROUNDING


def roots_and_precision(
    squares: Estimates, floor: np.ndarray, points: Points | None, *, calibrated: bool
) -> tuple[Estimates, float]:
    """û = ±y, and its precision. `floor` is the bound on y² where there is no signal, or infinite at a lost point."""
    roots = take_roots(squares, 2 * floor)
    fix_origin(roots, points)
    recovered = np.isfinite(floor)
    reached = math.sqrt(3 * np.max(floor, where=recovered, initial=0))
    if calibrated:
        reached = (
            max(reached, np.max(roots.error_bound, where=recovered, initial=0)) if recovered.any() else 1
        )
    return roots, float(reached)


def magnitudes(
    measured: Round[BellRecord], points: Points | None, delta: float, epsilon: float | None
) -> Magnitudes:
    """Estimate y² and ±y. If a precision `epsilon` was asked for, any square below ⅔ε² is taken as 0."""
    share = data_delta(delta, bool(references_of(measured)))
    raw = estimate_squares(measured.data, points=points, delta=share)
    damping = measured_damping(measured, points, share)
    squares, floor = (raw, raw.error_bound.flat[0]) if damping is None else calibrate(raw, damping)
    floor = np.maximum(floor, (epsilon or 0) ** 2 / 3)
    roots, reached = roots_and_precision(squares, floor, points, calibrated=damping is not None)
    return Magnitudes(raw, squares, roots, damping, reached)
