"""The mean at each point of a round's records, pairs or single copies, and the damping that its references show."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..phase_space.points import Points, count_points
from ..records import BellRecord
from ..records.bell_record import outcome_bias
from ..records.recipe import CALIBRATION_ROLES
from ..records.rounds import Round
from .bounds import radius
from .mitigation.calibration import Damping, estimate_damping
from .single_copy import basis_means
from .squares import Estimates, bell_means


@dataclass(frozen=True, eq=False)
class RecordMeans:
    """A record's mean at each point, the shots behind it, and how far wrong outcomes can move it.

    Pairs see every point with every shot, so their `shots` are one number.
    """

    record: Any
    values: np.ndarray
    shots: np.ndarray
    bias: float

    @classmethod
    def of(cls, record: Any, points: Points | None, *, reference: bool = False) -> "RecordMeans":
        if not isinstance(record, BellRecord):
            return cls(record, *basis_means(record, points, reference=reference), 0.0)
        return cls(record, bell_means(record, points), np.array(record.shots), outcome_bias(record))


References = list[tuple[RecordMeans, np.ndarray]]  # each with its bound


def reference_means(measured: Round[Any], points: Points | None, delta: float) -> References:
    """Empty if the round has none."""
    if CALIBRATION_ROLES[0] not in measured.records:
        return []
    count = count_points(measured.data.d, measured.data.n, points)
    means = [RecordMeans.of(measured.records[role], points, reference=True) for role in CALIBRATION_ROLES]
    return [
        (each, np.broadcast_to(radius(each.shots, count, delta) + each.bias, each.values.shape))
        for each in means
    ]


def damping_from(references: References) -> Damping | None:
    """Tiles are pooled with equal weight in the data and the references, so each corrects its own share."""
    return estimate_damping(*(Estimates(each.values, t) for each, t in references)) if references else None


def measured_damping(measured: Round[Any], points: Points | None, delta: float) -> Damping | None:
    return damping_from(reference_means(measured, points, delta))
