"""The outcomes of measuring two vectors pair by pair.

Each shot starts from an outcome of both copies in the computational basis. The pairs' gates then act, a few pairs at
a time, and only those pairs' bits are drawn again, given all the others (Bravyi, Gosset and Liu, PRL 128, 220503).
Every amplitude that this needs is ψᵀ(M₁ ⊗ M₂ ⊗ …)φ, where M is the row of a pair's unitary for its outcome. So it is
exact for any gates and errors within a pair, and no array is much larger than one copy's vector.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_STAGE_OUTCOMES = 256  # of the pairs whose bits are drawn together

Shape = tuple[int, int]  # a pair's number of levels in each copy


@dataclass(frozen=True, eq=False)
class CopyVectors:
    """Shot k has the state `vectors[row[k]]`, with the first pair in its highest bits, and starts from `index[k]`."""

    vectors: np.ndarray
    row: np.ndarray
    index: np.ndarray

    def given(self, shots: slice, size: int) -> np.ndarray:
        """The `size` amplitudes of the leading pairs, where the other pairs have their starting outcomes."""
        rest = self.vectors.shape[1] // size
        if rest == len(self.vectors) == 1:
            return self.vectors
        return self.vectors.reshape(-1, size, rest)[self.row[shots], :, self.index[shots] % rest]


def _stages(shapes: Sequence[Shape]) -> list[list[int]]:
    """Filled from the end, since the last stage does most of the work."""
    stages: list[list[int]] = []
    for pair in reversed(range(len(shapes))):
        if not stages or math.prod(math.prod(shapes[k]) for k in (pair, *stages[0])) > _STAGE_OUTCOMES:
            stages.insert(0, [])
        stages[0].insert(0, pair)
    return stages


def draw_pairs(
    shapes: Sequence[Shape],
    copies: Sequence[CopyVectors],
    unitaries: Sequence[tuple[np.ndarray, np.ndarray]],
    shots: slice,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Each pair's outcome in these shots. A pair has its distinct unitaries, and which of them each shot has."""
    count, sizes = len(copies[0].row[shots]), np.ones(2, dtype=int)
    outcomes: list[np.ndarray] = []
    rows: list[np.ndarray] = []  # for each earlier stage, the product of its pairs' M
    for stage in _stages(shapes):
        levels = np.array([shapes[pair] for pair in stage])
        own = levels.prod(axis=0)
        sizes *= own
        first, second = (copy.given(shots, size) for copy, size in zip(copies, sizes.tolist(), strict=True))
        for row in rows:  # each takes the leading axis, and leaves the first copy's at the end
            second = second.reshape(len(second), row.shape[2], -1).swapaxes(1, 2) @ row.swapaxes(1, 2)
        table = second.reshape(len(second), own[1], -1) @ first.reshape(len(first), -1, own[0])
        # From (the second copy's levels, the first's) to those of one pair after another.
        order = [1 + axis for k in range(len(stage)) for axis in (len(stage) + k, k)]
        table = table.reshape(-1, *levels[:, 1], *levels[:, 0]).transpose(0, *order)
        for pair in stage:
            matrices, which = unitaries[pair]
            matrices = matrices if len(matrices) == 1 else matrices[which[shots]]
            table = table.reshape(len(table), matrices.shape[1], -1).swapaxes(1, 2) @ matrices.swapaxes(1, 2)
        cumulative = np.cumsum(np.abs(table.reshape(len(table), -1)) ** 2, axis=1, dtype=float)
        drawn = (cumulative[:, :-1] <= rng.random((count, 1)) * cumulative[:, -1:]).sum(axis=1)
        product = np.ones((count, 1, 1), dtype=np.complex64)
        for pair, outcome in zip(stage, np.unravel_index(drawn, levels.prod(axis=1)), strict=True):
            matrices, which = unitaries[pair]
            row = matrices[which[shots], outcome].reshape(count, *shapes[pair])
            product = (product[:, :, None, :, None] * row[:, None, :, None, :]).reshape(
                count, product.shape[1] * row.shape[1], -1
            )
            outcomes.append(outcome)
        rows.append(product)
    return outcomes
