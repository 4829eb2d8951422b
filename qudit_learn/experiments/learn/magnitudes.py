"""Algorithm 1 on one round of Bell outcomes, calibrated if the round holds references."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...estimators import Estimates, estimate_squares
from ...estimators.bounds import radius
from ...estimators.calibration import Damping, calibrate, estimate_damping
from ...estimators.roots import take_roots
from ...estimators.single_copy import basis_means
from ...estimators.squares import bell_means
from ...phase_space.points import Points, count_points
from ...records import BellRecord
from ...records.bell_record import outcome_bias
from ...records.recipe import CALIBRATION_ROLES
from ...records.rounds import Round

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


def measured_damping(measured: Round[Any], points: Points | None, delta: float) -> Damping | None:
    """Tiles are pooled with equal weight in the data and the references, so each corrects its own share."""
    if "reference" not in measured.records:
        return None
    count = count_points(measured.data.d, measured.data.n, points)
    references = []
    for record in (measured.records[role] for role in CALIBRATION_ROLES):
        bell = isinstance(record, BellRecord)
        means, shots = (
            (bell_means(record, points), record.shots)
            if bell
            else basis_means(record, points, reference=True)
        )
        references.append(
            Estimates(
                means,
                np.broadcast_to(
                    radius(shots, count, delta) + (outcome_bias(record) if bell else 0), means.shape
                ),
            )
        )
    return estimate_damping(*references)


def fix_origin(estimates: Estimates, points: Points | None) -> None:
    origin = (0,) * estimates.values.ndim if points is None else points.at_origin
    estimates.values[origin] = 1 if points is None else points.signs[origin]
    estimates.error_bound[origin] = _ROUNDING


def magnitudes(
    measured: Round[BellRecord], points: Points | None, delta: float, epsilon: float | None
) -> Magnitudes:
    """`epsilon` is the precision that was asked for, if one was. The threshold is never below its ⅔ε²."""
    share = data_delta(delta, "reference" in measured.records)
    raw = estimate_squares(measured.data, points=points, delta=share)
    damping = measured_damping(measured, points, share)
    squares, floor = (raw, raw.error_bound.flat[0]) if damping is None else calibrate(raw, damping)
    floor = np.maximum(floor, (epsilon or 0) ** 2 / 3)
    roots = take_roots(squares, 2 * floor)
    fix_origin(roots, points)
    recovered = np.isfinite(floor)
    reached = math.sqrt(3 * np.max(floor, where=recovered, initial=0))
    if damping is not None:
        reached = (
            max(reached, np.max(roots.error_bound, where=recovered, initial=0)) if recovered.any() else 1
        )
    return Magnitudes(raw, squares, roots, damping, float(reached))
