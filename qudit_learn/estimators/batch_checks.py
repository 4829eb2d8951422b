"""What the batches of a run show: a drift, or more scatter than independent shots have.

docs/methods/error_bars.md has the method. A run without batches passes at no cost.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.special

from ..phase_space.points import Points
from ..records.batches import halves
from ..records.rounds import Round, Rounds
from .consistency import calibrated_means
from .drift_and_range import drift_finding
from .estimate import Means
from .mitigation.calibration import calibrated_sigma, references_of
from .record_means import RecordMeans, points_at
from .shot_variance import point_scatter

_SUSPECTS = 12  # points of each round whose batches are looked at
_FALSE_WIDENING = 0.01


def _leaders(scores: np.ndarray, measured: Round[Any], chosen: Points | None) -> tuple[np.ndarray, Points]:
    flat = np.argpartition(-scores, min(_SUSPECTS, len(scores) - 1))[:_SUSPECTS]
    return flat, points_at(flat, measured.data.d, measured.data.n, chosen)


def _excess(measured: Round[Any], points: Points, calibrated: np.ndarray) -> np.ndarray:
    """What the batches of the data and of the references add to the variance of these calibrated means."""

    def sigma(record: Any, *, reference: bool) -> np.ndarray:
        found, shots = point_scatter(record, points, reference=reference)
        return np.sqrt([each.excess for each in found]) / np.maximum(shots, 1)

    data, references = sigma(measured.data, reference=False), []
    for record in references_of(measured):
        sizes = np.maximum(np.abs(RecordMeans.of(record, points, reference=True).values), 1e-9)
        references.append(Means(sizes, sigma(record, reference=True)))
    return (calibrated_sigma(calibrated, data, *references) if references else data) ** 2


def _changes(rounds: Rounds, chosen: Points | None) -> Iterator[Means]:
    """How each round's means change from its early half to its late one. Only the largest have a finite error."""
    for measured in rounds:
        if (parts := halves(measured)) is None:
            continue
        early, late = (calibrated_means(part, chosen) for part in parts)
        gaps, sigma = late.values - early.values, np.hypot(early.sigma, late.sigma)
        flat, points = _leaders(np.abs(gaps) / sigma, measured, chosen)
        # Frames differ with no drift at all. Their scatter is taken within each half, where a step adds nothing.
        frames = _excess(parts[0], points, early.values[flat]) + _excess(parts[1], points, late.values[flat])
        errors = np.full(len(gaps), np.inf)
        errors[flat] = np.sqrt(sigma[flat] ** 2 + frames)
        yield Means(gaps, errors)


def drift_findings(rounds: Rounds, chosen: Points | None) -> tuple[str, ...]:
    """A caveat if a round's halves disagree. Each has its own references, so a drift that they follow is none."""
    changes = list(_changes(rounds, chosen))
    return drift_finding(0, *map(np.concatenate, zip(*changes, strict=True))) if changes else ()


def scatter_factor(rounds: Rounds, chosen: Points | None) -> float:
    """The most by which batches widen the error of one of the strongest means, or 1 if that may be chance."""
    found = []
    for measured in rounds:
        if all(record.batches is None for record in measured.records.values()):
            continue
        _, points = _leaders(np.abs(RecordMeans.of(measured.data, chosen).values).ravel(), measured, chosen)
        for role, record in measured.records.items():
            scatters, _ = point_scatter(record, points, reference=role != "data")
            # Two odd shots are added, since a few rare events may well share a batch.
            found += [
                (each.between / (each.within + 8), each.batches - 1) for each in scatters if each.within
            ]
    clear = [
        ratio
        for ratio, freedom in found
        if scipy.special.chdtrc(freedom, ratio * freedom) < _FALSE_WIDENING / len(found)
    ]
    return math.sqrt(max(clear, default=1))


def scatter_note(factor: float, consequence: str) -> tuple[str, ...]:
    if factor == 1:
        return ()
    return (
        f"Batches of shots scatter by up to {factor:.1f} times what independent shots would, most likely from "
        f"coherent errors that differ between twirling frames, or from drift. {consequence}",
    )
