"""From the outcomes of each setting to the observables, with the covariances of its terms and calibration's noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..._limits import CHUNK, qubits_per_qudit
from ...records.basis_record import BasisRecord
from ..batch_scatter import batch_deviations
from ..mitigation.confusion import Confusion
from .grouping import Grouping
from .term_table import TermTable

_RANGE_FACTOR = 1.5  # on Bernstein's term for outcomes too rare to have been seen
_UNSEEN_SHOTS = 1.2  # an outcome that is due in 4 times this many shots is missed in under 1% of runs


class Leaks(Enum):
    """What becomes of a shot in which a qudit is read at a level from d up."""

    ANYWHERE = "it is discarded"
    KEPT = "that qudit's factors read 0"


class SettingReader:
    """The terms of one setting, as functions of an outcome. Only the observables in `rows` have any of them."""

    def __init__(
        self,
        table: TermTable,
        grouping: Grouping,
        setting: int,
        confusion: Confusion | None = None,
        leaks: Leaks = Leaks.ANYWHERE,
    ) -> None:
        self.terms, bases = grouping.members[setting], grouping.settings[setting]
        weights = table.weights[:, self.terms].tocsr()
        self.rows = np.flatnonzero(np.diff(weights.indptr))
        self.weights = weights[self.rows]
        self.sizes = abs(self.weights)
        length = int((table.which[self.terms] > 0).sum(axis=1).max(initial=1))
        self._qudits, which = table.qudits[self.terms, :length], table.which[self.terms, :length]
        keys, slots = np.unique(
            self._qudits.astype(np.int64) * len(table.factors) + which, return_inverse=True
        )
        self._slots, (qudit, factor) = slots.reshape(which.shape), np.divmod(keys, len(table.factors))
        turns = grouping.unitaries[bases[qudit]]
        values = ((turns @ table.factors[factor]) * turns.conj()).sum(axis=2)
        values = values if np.abs(values.imag).max(initial=0) > 1e-12 else values.real
        # By (draw of the calibration, slot, outcome), and the weight of each (draw, qudit, outcome).
        self._values, self._kept = values[None], np.ones((1, table.n, table.d))
        self.lost = np.zeros(len(self.terms), dtype=bool)
        inverse = np.broadcast_to(
            np.eye(table.d, size := 2 ** qubits_per_qudit(table.d)), (1, table.n, table.d, size)
        )
        if confusion is not None:
            cells = confusion.cells(bases)
            inverse = confusion.inverse[:, cells]
            self.lost = (confusion.lost[cells[qudit]] & (factor > 0))[self._slots].any(axis=1)
        if leaks is Leaks.KEPT:
            self._kept = np.ones((len(inverse), table.n, size))
            self._values = np.einsum("sj,bsji->bsi", values, inverse[:, qudit])
            self._values[:, factor == 0] = 1
        elif confusion is not None:
            kept = inverse.sum(axis=2)
            valid = np.arange(kept.shape[2]) < table.d
            self._kept = np.where(valid, np.maximum(kept, 1e-3), np.minimum(kept, -1e-9))
            self._values = np.einsum("sj,bsji->bsi", values, inverse[:, qudit]) / self._kept[:, qudit]

    @cached_property
    def _peaks(self) -> np.ndarray:
        return np.abs(self._values[0]).max(axis=1, initial=0)[self._slots].prod(axis=1)

    @cached_property
    def ranges(self) -> np.ndarray:
        """At most how far apart two shots' values of each observable can be."""
        return 2 * self.sizes @ self._peaks

    def farthest(self, means: np.ndarray) -> np.ndarray:
        """At most how far a shot's value of each observable can be from its mean."""
        return self.sizes @ (self._peaks + np.abs(means))

    def _factors(self, outcomes: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """A few outcomes at a time: the level and the value of each factor, by (term, factor, outcome)."""
        step = max(1, CHUNK // max(self._slots.size, 1))
        for start in range(0, len(outcomes), step):
            levels = np.ascontiguousarray(outcomes[start : start + step].T)[self._qudits]
            yield slice(start, start + step), levels, self._values[0][self._slots[..., None], levels]

    def shares(self, outcomes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Each outcome's weight in a mean. Some levels leak more than others when they are read."""
        kept = self._kept[0][np.arange(outcomes.shape[1]), outcomes]
        logs = np.log(np.abs(kept)).sum(axis=1)
        weights = counts * np.exp(logs - logs.max()) * np.sign(kept).prod(axis=1)
        if weights.sum() < np.abs(weights).sum() / 3:  # too few valid shots to take the leaked ones from
            weights = weights * (kept > 0).all(axis=1)
        return weights / weights.sum()

    def read(self, outcomes: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each term's mean, and each observable's deviation from its own, by (row, outcome)."""
        means, values = np.zeros(len(self.terms), dtype=complex), np.empty((len(self.rows), len(outcomes)))
        for some, _, factors in self._factors(outcomes):
            products = factors.prod(axis=1)
            means += products @ shares[some]
            values[:, some] = (self.weights @ products).real
        return means, values - (self.weights @ means).real[:, None]

    def redrawn(self, outcomes: np.ndarray, shares: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """To first order, how far each further draw of the calibration moves each observable, by (row, draw)."""
        d = self._values.shape[2]
        slopes = np.zeros((*self._slots.shape, d), dtype=self._values.dtype)
        for some, levels, factors in self._factors(outcomes):
            others = np.ones_like(factors)
            others[:, 1:] = np.cumprod(factors[:, :-1], axis=1)
            others[:, :-1] *= np.cumprod(factors[:, :0:-1], axis=1)[:, ::-1]
            for level in range(d):
                slopes[..., level] += (others * (levels == level)) @ shares[some]
        changes = self._values[1:] - self._values[0]
        moved = np.zeros((len(self.terms), len(changes)), dtype=complex)
        for place, slots in enumerate(self._slots.T):
            moved += np.einsum("ti,bti->tb", slopes[:, place], changes[:, slots])
        tilts = np.stack([(deviations * shares) @ (outcomes == level) for level in range(d)], axis=-1)
        ratios = self._kept[1:] / self._kept[0]
        # A leaked level's weight is near 0, so its relative change need not be small.
        growth = np.where(self._kept[0] > 0, np.log(ratios), ratios - 1)
        return (self.weights @ moved).real + np.einsum("oki,bki->ob", tilts, growth)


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
    leaks: Leaks = Leaks.ANYWHERE,
) -> list[ObservableMeans]:
    """The means of each record."""
    count, draws = len(table.offsets), 0 if confusion is None else len(confusion.inverse) - 1
    number = {setting.tobytes(): index for index, setting in enumerate(grouping.settings.astype(np.int64))}
    rows = np.array([number[row.tobytes()] for row in records[0].bases[..., 1]])
    readers = [
        SettingReader(table, grouping, index, confusion, leaks) for index in range(len(grouping.settings))
    ]
    found, levels = [], table.d if confusion is None else confusion.inverse.shape[-1]
    levels = levels if leaks is Leaks.ANYWHERE else records[0].d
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
            valid = np.count_nonzero(inside[kept]) if leaks is Leaks.ANYWHERE else len(kept)
            unusable = reader.lost | (valid < 2)
            unknown[reader.rows] += reader.sizes @ (2 * norms * unusable)
            if valid < 2 or not len(reader.terms):
                continue
            outcomes, counts, outcome_of = _distinct(record.outcomes[kept], levels)
            shares = reader.shares(outcomes, counts)
            means, deviations = reader.read(outcomes, shares)
            terms[reader.terms] = means
            variance[reader.rows] += deviations**2 @ (shares**2 / counts) * valid / (valid - 1)
            reach[reader.rows] = np.maximum(reach[reader.rows], reader.ranges / valid)
            step[reader.rows] = np.maximum(step[reader.rows], reader.farthest(means) / valid)
            if record.batches is not None:
                each, batches = deviations * (shares / counts), record.batches[kept]
                by_batch.append((reader.rows, np.unique(batches), _by_batch(each, outcome_of, batches)))
            if draws:
                moved[reader.rows] += reader.redrawn(outcomes, shares, deviations)
        if by_batch:
            variance = _with_batches(variance, by_batch)
        if confusion is not None:
            calibration = moved.reshape(count, -1, confusion.draws).var(axis=2).max(axis=1)
        values, leaked = table.offsets + (table.weights @ terms).real, int((~inside).sum())
        found.append(ObservableMeans(values, terms, variance, calibration, reach, step, unknown, leaked))
    return found
