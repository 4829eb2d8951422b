"""How often each qudit, in each of its bases, is read as another level than it was in.

An eigenstate of the basis is prepared once and folded three times. With M for the measurement's errors and E for
the preparation's, those give M·E and M·E³, and so M. Qudits are taken to err independently, which is tested.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...records.basis_record import BasisRecord

_DRAWS = 256
_LEAST_SIGNAL = 0.2
_SIGMAS = 4.5


def _tallies(record: BasisRecord, cell: np.ndarray, count: int, d: int) -> np.ndarray:
    """By (cell, level prepared, level read). `cell` numbers each (row of the bases, qudit)."""
    index = ((cell * d + record.bases[..., 2]) * record.d)[record.settings] + record.outcomes
    return np.bincount(index.ravel(), minlength=count * d * record.d).reshape(count, d, record.d)


def _measurement_alone(once: np.ndarray, folded: np.ndarray) -> np.ndarray:
    """M[read, prepared] on the levels below d. A series for the root stays finite however noisy the tallies are."""
    d = once.shape[-2]
    first, third = (
        (each / each.sum(axis=-1, keepdims=True))[..., :d].swapaxes(-1, -2) for each in (once, folded)
    )
    excess = np.linalg.pinv(first) @ third - np.eye(d)
    return first @ (np.eye(d) + excess @ (-np.eye(d) / 2 + excess @ (3 * np.eye(d) / 8 - 5 * excess / 16)))


def _correlation(record: BasisRecord, cell: np.ndarray, tallies: np.ndarray) -> float:
    """The share by which shots with no error are more or less common than independence predicts, if clearly so."""
    levels = record.bases[..., 2]
    right = tallies[cell, levels, levels] / np.maximum(tallies.sum(axis=2)[cell, levels], 1)
    predicted = right.prod(axis=1)
    clean = np.count_nonzero((record.outcomes == levels[record.settings]).all(axis=1))
    # The prediction comes from the same shots, so only those with several errors can differ from it.
    losses = (1 - right).sum(axis=1)
    variance = record.counts @ np.minimum(losses**2, predicted)
    gap = abs(clean - record.counts @ predicted)
    return gap / max(record.counts @ predicted, 1) if gap > _SIGMAS * math.sqrt(variance + 1) else 0.0


@dataclass(frozen=True, eq=False)
class Confusion:
    """`inverse[0, c]` undoes M for cell c, which is one basis of one qudit. The later entries redraw its shot noise.

    `keys` are the cells' basis·n + qudit, and the `lost` ones are too noisy to undo. `correlation` is the share by which
    errors that are not independent may move a term.
    """

    keys: np.ndarray
    inverse: np.ndarray
    lost: np.ndarray
    correlation: float

    @classmethod
    def of(cls, once: BasisRecord, folded: BasisRecord, d: int) -> "Confusion":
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
        matrices = _measurement_alone(*again)
        lost = np.linalg.svd(matrices[0], compute_uv=False)[:, -1] < _LEAST_SIGNAL
        lost |= (tallies[0].sum(axis=2) == 0).any(axis=1)
        matrices[:, lost] = np.eye(d)
        return cls(keys, np.linalg.pinv(matrices), lost, _correlation(once, cell, tallies[0]))

    def cells(self, setting: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.keys, setting * len(setting) + np.arange(len(setting)))
