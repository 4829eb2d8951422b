"""How far errors that strike several qudits together may move each term.

Calibration undoes each qudit's errors on its own. If a reference is read with no error on a term's qudits more often
than their own rates predict, by the share x, then that correction is too large by up to (1 + x)⁴ − 1. Two qubits that
flip together reach that.
"""

import numpy as np
import scipy.special
from scipy.sparse import csr_array

from ..._limits import CHUNK
from ...records.basis_record import BasisRecord
from .term_table import TermTable

_FALSE_ALARM = 2e-3
_MAX_RATE = 1 - 1e-9


def _rates(record: BasisRecord, events: np.ndarray) -> np.ndarray:
    """The rate of `events` by (row of the bases, qudit), from all shots where that qudit had that basis and level."""
    keys = (record.bases[..., 1] * record.d + record.bases[..., 2]) * record.n + np.arange(record.n)
    cell = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
    shots = np.bincount(cell.ravel(), np.repeat(record.counts, record.n))
    seen = np.bincount(cell[record.settings][events], minlength=len(shots))
    return np.minimum(seen / np.maximum(shots, 1), _MAX_RATE)[cell]


def _clean_shots(record: BasisRecord, wrong: np.ndarray, supports: csr_array) -> np.ndarray:
    """For each set of qudits: the shots with no error there, those expected, and the variance of the difference."""
    rates, errors = _rates(record, wrong), csr_array(wrong.T, dtype=np.int32)
    logs, odds, found = np.log1p(-rates).T, (rates / (1 - rates)).T, []
    step = max(1, CHUNK // max(record.shots, 1))
    for start in range(0, supports.shape[0], step):
        some = supports[start : start + step]
        chance = np.exp(some @ logs)
        # The rates come from the same shots, so only those with several errors can differ from the prediction.
        variance = np.maximum(chance * (1 - chance) - chance**2 * (some @ odds), 0)
        clean = record.shots - np.diff((some @ errors).indptr)
        found.append([clean, chance @ record.counts, variance @ record.counts])
    return np.concatenate(found, axis=1)


def _lost_with_leaks(record: BasisRecord, wrong: np.ndarray, d: int) -> np.ndarray:
    """For each qudit, the excess rate of its errors in shots that another's leak discards. Those need no undoing."""
    leaks = record.outcomes >= d
    logs = np.log1p(-_rates(record, leaks))
    stay = np.exp(logs.sum(axis=1, keepdims=True) - logs)
    seen = (wrong & (leaks.sum(axis=1, keepdims=True) > leaks)).sum(axis=0)
    expected = record.counts @ (_rates(record, wrong) * (1 - stay))
    return np.abs(seen - expected) / np.maximum(record.counts @ stay, 1)


def correlated_shares(table: TermTable, reference: BasisRecord, *, discarding: bool) -> np.ndarray:
    """The share of its size by which each term may be off. It is 0 unless the reference clearly shows a correlation.

    `discarding` means that a leak on any qudit discards the shot for every term.
    """
    if table.n == 1 or not len(table):
        return np.zeros(len(table))
    sets, own = np.unique(np.where(table.which > 0, table.qudits, -1), axis=0, return_inverse=True)
    # The last set is all of the qudits, on which a weak correlation between many shows best.
    rows = np.append(np.nonzero(sets >= 0)[0], np.full(table.n, len(sets)))
    qudits = np.append(sets[sets >= 0], np.arange(table.n))
    supports = csr_array((np.ones(len(rows), dtype=np.int32), (rows, qudits)))
    wrong = reference.outcomes != reference.bases[..., 2][reference.settings]
    clean, expected, variance = _clean_shots(reference, wrong, supports)
    gaps, sigmas = np.abs(clean - expected), -scipy.special.ndtri(_FALSE_ALARM / 2 / len(clean))
    if not (gaps > sigmas * np.sqrt(variance) + sigmas**2 / 3).any():
        return np.zeros(len(table))
    excess = gaps / np.maximum(expected, 1)
    if discarding:
        excess += supports @ _lost_with_leaks(reference, wrong, table.d)
    return ((1 + excess) ** 4 - 1)[own.ravel()]
