"""The mean at each point of one record, whether it holds pairs or single copies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..phase_space.points import Points
from ..records import BellRecord
from ..records.bell_record import outcome_bias
from .single_copy import basis_means
from .squares import bell_means


@dataclass(frozen=True, eq=False)
class RecordMeans:
    """A record's mean at each point, the shots behind it, and how far wrong outcomes can move it.

    Pairs see every point with every shot, so their `shots` are one number.
    """

    record: Any
    values: np.ndarray
    shots: np.ndarray
    bias: float
    reference: bool

    @classmethod
    def of(
        cls, record: Any, points: Points | None, *, reference: bool = False, squares: np.ndarray | None = None
    ) -> "RecordMeans":
        """`squares` are the means of a record of pairs, if they are known already."""
        if not isinstance(record, BellRecord):
            return cls(record, *basis_means(record, points, reference=reference), 0.0, reference)
        values = bell_means(record, points) if squares is None else squares
        return cls(record, values, np.array(record.shots), outcome_bias(record), reference)


def points_at(flat: np.ndarray, d: int, n: int, chosen: Points | None) -> Points:
    """The points at these positions of the flattened means."""
    return Points.from_flat(flat, d, n) if chosen is None else chosen[flat]


def positions(points: Points, among: Points) -> np.ndarray:
    """Where each point lies among the others, modulo d, or −1."""
    rows = np.vstack([np.hstack([each.q, each.p]) for each in (among, points)]) % points.d
    _, first, group = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    found = first[group.ravel()[len(among) :]]
    return np.where(found < len(among), found, -1)


def point_name(flat: int, d: int, n: int, chosen: Points | None) -> str:
    return f"(q, p) = {points_at(np.array([flat]), d, n, chosen).to_list()[0]}"
