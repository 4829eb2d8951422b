"""From the outcomes of each setting to the observables, with the covariances of its terms and calibration's noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..._limits import CHUNK
from ...records.basis_record import BasisRecord
from ..batch_scatter import batch_deviations
from ..mitigation.confusion import Confusion
from .grouping import Grouping
from .setting_readers import READERS, Leaks
from .term_table import TermTable

_RANGE_FACTOR = 1.5  # on Bernstein's term for outcomes too rare to have been seen
_UNSEEN_SHOTS = 1.2  # an outcome that is due in 4 times this many shots is missed in under 1% of runs


@dataclass(frozen=True, eq=False)
class ObservableMeans:
    """One state's values and errors. `terms` has an entry for each term, and the other arrays for each observable.

    `reach` is the most that changing one shot can move a value, and `step` the most that adding one can.
    """

    values: np.ndarray
    terms: np.ndarray
    shot_variance: np.ndarray
    calibration_variance: np.ndarray
    reach: np.ndarray
    step: np.ndarray
    unknown: np.ndarray  # twice the norm of the terms that have no usable shots
    leaked: int

    @property
    def variance(self) -> np.ndarray:
        """The whole variance, with a floor for outcomes too rare to have been seen, which is gone once five have been."""
        unseen = np.maximum((_UNSEEN_SHOTS * self.step) ** 2 - self.shot_variance / 3, 0)
        return self.shot_variance + unseen + self.calibration_variance

    def error_bound(self, count: int, delta: float) -> np.ndarray:
        """Bernstein's inequality with the measured variance, for `count` values together."""
        log = math.log(2 * count / delta)
        spread = np.sqrt(2 * log * (self.shot_variance + self.calibration_variance))
        return spread + _RANGE_FACTOR * log * self.reach + self.unknown


def _distinct(outcomes: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outcomes that occur, how often, and which of them each shot is."""
    if outcomes.shape[1] * math.log2(d) > 62:
        return outcomes, np.ones(len(outcomes)), np.arange(len(outcomes))
    codes = outcomes @ d ** np.arange(outcomes.shape[1])
    _, first, own, counts = np.unique(codes, return_index=True, return_inverse=True, return_counts=True)
    return outcomes[first], counts, own


def _by_batch(deviations: np.ndarray, outcome_of: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """Deviations by (observable, batch), from those by (observable, outcome), in bounded memory."""
    step = max(1, CHUNK // len(batches))
    starts = range(0, max(len(deviations), 1), step)
    return np.concatenate([batch_deviations(deviations[k : k + step, outcome_of], batches) for k in starts])


def _with_batches(variance: np.ndarray, parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> np.ndarray:
    """The `variance` of independent shots, or more, from each setting's (observables, batches, deviations).

    Each setting has frames of its own, but a drift moves the batches of one number together. There are few numbers,
    so their scatter counts only where it is clearly the larger.
    """
    rows = np.concatenate([np.repeat(own, len(batches)) for own, batches, _ in parts])
    columns = np.concatenate([np.tile(batches, len(own)) for own, batches, _ in parts])
    numbers, columns = np.unique(columns, return_inverse=True)
    values, count = np.concatenate([each.ravel() for *_, each in parts]), max(len(numbers), 2)
    apart = np.maximum(variance, np.bincount(rows, values**2, len(variance)))
    together = csr_array((values, (rows, columns)), (len(variance), count)).power(2).sum(axis=1)
    return np.where(together > apart * (1 + 2 * math.sqrt(2 / (count - 1))), together, apart)


def observable_means(
    table: TermTable,
    grouping: Grouping,
    records: list[BasisRecord],
    confusion: Confusion | None,
    leaks: Leaks = Leaks.ALL_TERMS,
) -> list[ObservableMeans]:
    """The means of each record."""
    count, draws = len(table.offsets), 0 if confusion is None else len(confusion.inverse) - 1
    number = {setting.tobytes(): index for index, setting in enumerate(grouping.settings.astype(np.int64))}
    rows = np.array([number[row.tobytes()] for row in records[0].bases[..., 1]])
    readers = [READERS[leaks](table, grouping, index, confusion) for index in range(len(grouping.settings))]
    found, levels = [], table.d if confusion is None else confusion.inverse.shape[-1]
    levels = levels if leaks is Leaks.ALL_TERMS else records[0].d
    for record in records:
        inside = np.asarray((record.outcomes < table.d).all(axis=1))
        used = (record.outcomes < levels).all(axis=1)
        setting = rows[record.settings][used]
        edges = np.cumsum(np.bincount(setting, minlength=len(readers)))[:-1]
        shots = np.split(np.flatnonzero(used)[np.argsort(setting, kind="stable")], edges)
        terms, moved = np.zeros(len(table), dtype=complex), np.zeros((count, draws))
        (variance, reach, step, unknown, calibration), by_batch = np.zeros((5, count)), []
        for reader, own in zip(readers, grouping.settings.astype(np.int64), strict=True):
            kept, norms = shots[number[own.tobytes()]], table.norms[reader.terms]
            valid = np.count_nonzero(inside[kept]) if leaks is Leaks.ALL_TERMS else len(kept)
            if valid < 2 or not len(reader.terms):
                unknown[reader.rows] += reader.sizes @ (2 * norms)
                continue
            outcomes, counts, outcome_of = _distinct(record.outcomes[kept], levels)
            read = reader.reading(outcomes, counts)
            terms[reader.terms] = read.means
            unknown[reader.rows] += reader.sizes @ (2 * norms * read.lost)
            variance[reader.rows] += read.deviations**2 @ (read.shares**2 / counts) * valid / (valid - 1)
            reach[reader.rows] = np.maximum(reach[reader.rows], read.ranges / valid)
            step[reader.rows] = np.maximum(step[reader.rows], read.farthest / valid)
            moved[reader.rows] += read.moved
            if record.batches is not None:
                each, batches = read.deviations * (read.shares / counts), record.batches[kept]
                by_batch.append((reader.rows, np.unique(batches), _by_batch(each, outcome_of, batches)))
        if by_batch:
            variance = _with_batches(variance, by_batch)
        if confusion is not None:
            calibration = moved.reshape(count, -1, confusion.draws).var(axis=2).max(axis=1)
        values, leaked = table.offsets + (table.weights @ terms).real, int((~inside).sum())
        found.append(ObservableMeans(values, terms, variance, calibration, reach, step, unknown, leaked))
    return found
