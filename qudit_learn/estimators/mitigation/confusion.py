"""How often each qudit, in each of its bases, is read as another level than it was in.

An eigenstate of the basis is prepared once and folded three times. With M for the measurement's errors and E for
the preparation's, those give M·E and M·E³, and so M. Qudits are taken to err independently, which
`correlated_errors` tests.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...records.basis_record import BasisRecord
from .calibration import log_damping, matrix_damping

_DRAWS = 256
_LEAST_SIGNAL = 0.2
_LEAST_RETURN = 1e-5
_NOTABLE_RETURNS = 0.2  # of the standard error of an empty level
_MAX_SIGNS = 4096  # batches past this many share their random signs


def _entries(record: BasisRecord, cell: np.ndarray, d: int) -> np.ndarray:
    """Each (shot, qudit)'s flat place in the tallies. `cell` numbers each (row of the bases, qudit)."""
    return ((cell * d + record.bases[..., 2]) * record.d)[record.settings] + record.outcomes


def _tallies(record: BasisRecord, cell: np.ndarray, count: int, d: int) -> np.ndarray:
    """The reference's counts, indexed [cell, level prepared, level read]."""
    entries = _entries(record, cell, d).ravel()
    return np.bincount(entries, minlength=count * d * record.d).reshape(count, d, record.d)


def _by_batches(
    record: BasisRecord, cell: np.ndarray, tallies: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """The tallies again, with each batch's departure from the mean added under a random sign."""
    if record.batches is None:
        return rng.gamma(tallies + 0.5 / record.d, size=(draws, *tallies.shape))
    entries, totals = _entries(record, cell, tallies.shape[1]), tallies.sum(axis=2, keepdims=True)
    batch = np.repeat(np.unique(record.batches, return_inverse=True)[1], record.n)
    rows = entries.ravel() // record.d
    _, own, sizes = np.unique(batch * totals.size + rows, return_inverse=True, return_counts=True)
    # Taking away the mean shrinks a batch's departure by its own share of the shots.
    others = 1 - sizes[own] / totals.ravel()[rows]
    weights = (others > 0) / np.sqrt(np.maximum(others, 1e-12))
    counts = csr_array((weights, (entries.ravel(), batch % _MAX_SIGNS)), (tallies.size, _MAX_SIGNS))
    moved = (counts @ rng.choice([-1.0, 1.0], (_MAX_SIGNS, draws))).T.reshape(draws, *tallies.shape)
    return tallies + moved - moved.sum(axis=3, keepdims=True) * tallies / totals


def _with_leaked_levels(matrices: np.ndarray, once: np.ndarray, folded: np.ndarray) -> np.ndarray:
    """M on all levels. None from d up is prepared, but twirled noise returns from one as often as it goes there."""
    d, size = once.shape[-2:]
    returns = np.maximum(log_damping(once[..., d:], folded[..., d:]), _LEAST_RETURN)
    stays = np.eye(size - d) * np.maximum(1 - returns.sum(axis=-2, keepdims=True), _LEAST_SIGNAL)
    return np.block([[matrices, returns], [returns.swapaxes(-1, -2), stays]])


def _returns_matter(data: Sequence[BasisRecord], once: BasisRecord, d: int) -> bool:
    """Whether a state leaks so much that the leaked shots that are misread as valid ones would show."""
    leaks = once.outcomes >= d
    rate, usual = leaks.sum() / max(leaks.size, 1), leaks.any(axis=1).sum() / max(once.shots, 1)
    for record in data:
        leaked = np.count_nonzero((record.outcomes >= d).any(axis=1))
        excess = (leaked - usual * record.shots) / max(record.shots - leaked, 1)
        if excess * math.sqrt(rate * record.shots) > _NOTABLE_RETURNS:
            return True
    return False


@dataclass(frozen=True, eq=False)
class Confusion:
    """`inverse[0, c]` undoes M for cell c, which is one basis of one qudit. The later entries redraw its shot noise.

    `keys` are the cells' basis·n + qudit, and the `lost` ones are too noisy to undo. The first `draws` redraw the
    shots one by one, and any others redraw whole batches. Where the `data` leak much, `inverse` has columns for the
    levels from d up, which take away the leaked shots that were read as valid.
    """

    keys: np.ndarray
    inverse: np.ndarray
    lost: np.ndarray
    draws: int

    @classmethod
    def of(
        cls,
        once: BasisRecord,
        folded: BasisRecord,
        d: int,
        data: Sequence[BasisRecord],
        *,
        all_levels: bool = False,
    ) -> "Confusion":
        """With `all_levels`, `inverse` has columns for the levels from d up however little the `data` leak."""
        keys, cell = np.unique(once.bases[..., 1] * once.n + np.arange(once.n), return_inverse=True)
        cell, rng = cell.reshape(-1, once.n), np.random.default_rng(0)
        tallies = [_tallies(record, cell, len(keys), d) for record in (once, folded)]
        draws = int(np.clip(2**24 // tallies[0].size, 32, _DRAWS))
        # A right count keeps an empty row invertible, and a little weight elsewhere stands for errors too rare to be seen.
        seen = [each + np.eye(d, once.d) * (each.sum(axis=2, keepdims=True) == 0) for each in tallies]
        again = [
            np.concatenate([each[None], rng.gamma(each + 0.5 / once.d, size=(draws, *each.shape))])
            for each in seen
        ]
        if once.batches is not None or folded.batches is not None:
            again = [
                np.concatenate([drawn, _by_batches(record, cell, each, draws, rng)])
                for drawn, record, each in zip(again, (once, folded), seen, strict=True)
            ]
        chances = [each / each.sum(axis=-1, keepdims=True) for each in again]
        matrices = matrix_damping(*(each[..., :d].swapaxes(-1, -2) for each in chances))  # M[read, prepared]
        lost = np.linalg.svd(matrices[0], compute_uv=False)[:, -1] < _LEAST_SIGNAL
        lost |= (tallies[0].sum(axis=2) == 0).any(axis=1)
        if once.d > d and (all_levels or _returns_matter(data, once, d)):
            matrices = _with_leaked_levels(matrices, *chances)
        matrices[:, lost] = np.eye(matrices.shape[-1])
        return cls(keys, np.linalg.pinv(matrices)[..., :d, :], lost, draws)

    def cells(self, setting: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.keys, setting * len(setting) + np.arange(len(setting)))
