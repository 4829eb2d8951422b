"""The noise of the references, from a quantity that is calculated again without each block of their shots."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...records import BellRecord
from .error_propagation import Linearised

_BLOCKS = 32


def _part(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) * math.sqrt(1 - 1 / len(values))


class Jackknife:
    """The shots are split into blocks that take from all tiles and frames alike, and again into whole batches."""

    def __init__(self, references: Sequence[BellRecord]) -> None:
        counts = [0 if each.batches is None else len(np.unique(each.batches)) for each in references]
        self._batches = min(*counts, _BLOCKS) if min(counts) > 1 else 0

    def means(self, record: BellRecord, total: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The mean of all shots, and then the means without each block. `total` sums over the shots of given numbers."""
        blocks = [np.arange(start, record.shots, _BLOCKS) for start in range(_BLOCKS)]
        if self._batches and record.batches is not None:
            labels = np.unique(record.batches, return_inverse=True)[1] % self._batches
            blocks += [np.flatnonzero(labels == label) for label in range(self._batches)]
        sums = np.array([total(block) for block in blocks])
        whole, kept = sums[:_BLOCKS].sum(axis=0), record.shots - np.array([0, *map(len, blocks)])
        sums = np.concatenate([whole[None], whole - sums])
        return sums / np.maximum(kept, 1).reshape(-1, *[1] * whole.ndim)

    def noise(self, name: str, values: np.ndarray, step: float = 0.0) -> Linearised:
        """A term with a value of 0, from a quantity calculated without each block."""
        by_batch = {name: _part(values[_BLOCKS:])} if self._batches else {}
        return Linearised(0.0, {name: _part(values[:_BLOCKS])}, by_batch, step)
