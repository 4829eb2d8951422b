"""A job runs its circuits several times over, so that data and references meet the same drift.

Every other pass takes them in the opposite order, which cancels a steady drift.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ...records.folder.ledger import JobPlan
from .job_limits import MAX_BROADCASTS
from .job_sizes import Unit

T = TypeVar("T")

_FEW_CIRCUITS = 8  # each pass uploads them all again


def passes_for(job: JobPlan, units: Sequence[Unit], pieces: int, *, equal: bool) -> int:
    """How many passes a job makes. Each setting's `pieces` are shared among them, in `equal` numbers if asked."""
    if all(pub.role != "reference" for pub in job.pubs):
        return 1
    broadcasts = sum(units[pub.task].broadcasts for pub in job.pubs)
    most = min(4 if len(job.pubs) <= _FEW_CIRCUITS else 2, pieces, MAX_BROADCASTS // max(broadcasts, 1))
    return next(count for count in range(max(most, 1), 0, -1) if not (equal and pieces % count))


def in_order(passes: Sequence[Sequence[T]]) -> list[T]:
    return [item for index, items in enumerate(passes) for item in items[:: (-1) ** index]]


def joined(job: JobPlan, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """From the bits of each item that was sent, those of each circuit, with the axes (setting, shot, clbit)."""
    # With draws, the axes are (setting, binding, its one shot, clbit).
    arrays = [array[:, :, 0] if array.ndim == 4 else array for array in arrays]
    arrays = [array.reshape(-1, *array.shape[-2:]) for array in arrays]
    count = max(sum(map(len, arrays)) // sum(pub.stop - pub.start for pub in job.pubs), 1)
    size = len(arrays) // count
    passes = [arrays[k * size : (k + 1) * size][:: (-1) ** k] for k in range(count)]
    return [np.concatenate(parts, axis=1) for parts in zip(*passes, strict=True)]
