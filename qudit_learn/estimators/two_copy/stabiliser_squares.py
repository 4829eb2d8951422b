"""|y|² at a few points, with its errors, and the least |y|² that counts as a stabiliser."""

from dataclasses import replace

import numpy as np

from ...phase_space.points import modular_dot
from ...records import BellRecord
from ...records.batches import some_shots
from .error_propagation import Linearised
from .pairs import Pairs, plain_signs

EXACT, _NEARLY_EXACT, _LEAST_WITH_RECORD, _LEAST_WITHOUT = 0.995, 0.97, 0.25, 0.5
_SIGMAS = 3


def least_squares(weights: np.ndarray, n: int, purity: float, survival: float | None) -> np.ndarray:
    """What the noise of a run could leave of a stabiliser's square. A light one meets only some of it."""
    level = min(max(purity, (survival or 0) ** 4, 1e-3), 1)
    least = level ** (2 * np.minimum((3 * weights + 3) / n, 1))
    return np.clip(least, _LEAST_WITHOUT if survival is None else _LEAST_WITH_RECORD, _NEARLY_EXACT)


def testing_half(pairs: Pairs) -> Pairs:
    """The shots that the search does not choose its points from."""
    data, *references = (
        some_shots(each, np.arange(each.shots) % 2 == 1) for each in (pairs.data, *pairs.references)
    )
    return Pairs(data, tuple(references))


def _means(record: BellRecord, points: np.ndarray, name: str) -> list[Linearised]:
    if not record.shots:
        return [Linearised(0, step=1)] * len(points)
    q, p = np.hsplit(points, 2)
    exponents = modular_dot(np.hstack([p, -q]) % record.d, np.hstack([record.a, record.b]), record.d)
    return [Linearised.mean(name, np.cos(2 * np.pi / record.d * row), record.batches, 2) for row in exponents]


def point_squares(pairs: Pairs, points: np.ndarray, *, plain: bool) -> list[Linearised]:
    """Calibrated |y|² at rows (q, p) that other shots have chosen. `plain` pairs are ρ⊗ρ on qubits."""
    squares = _means(pairs.data, points, "data")
    if plain:
        squares = [mean * sign for mean, sign in zip(squares, plain_signs(points).tolist(), strict=True)]
    if not pairs.references:
        return squares
    once, folded = (_means(each, points, f"reference {k}") for k, each in enumerate(pairs.references))
    lost = _SIGMAS / max(pairs.references[1].shots, 1) ** 0.5

    def calibrated(square: Linearised, first: Linearised, third: Linearised) -> Linearised:
        if min(first.value, third.value) <= lost:  # uncorrected, it lies between its own value and 1
            return replace(square, parts=square.parts | {"lost": np.array([(1 - square.value) / 2])})
        return square.undamped([first, third])

    return list(map(calibrated, squares, once, folded))
