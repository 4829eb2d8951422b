"""The terms of one setting as functions of its outcomes, with a reader for each way of treating a leaked shot."""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._limits import CHUNK, qubits_per_qudit
from ..mitigation.confusion import Confusion
from .grouping import Grouping
from .term_table import TermTable

_LEAST_NET_WEIGHT = 1 / 3  # below it, there are too few valid shots to take the leaked ones from


class SettingReading(NamedTuple):
    """What a setting's shots give. `means` and `lost` are by term, and the arrays after `shares` by observable."""

    means: np.ndarray
    lost: np.ndarray
    shares: np.ndarray  # each outcome's weight in a mean
    deviations: np.ndarray  # from the mean, by outcome
    moved: np.ndarray  # by each further draw of the calibration
    ranges: np.ndarray  # at most how far apart two shots' values can be
    farthest: np.ndarray  # at most how far a shot's value can be from the mean


class SettingReader:
    """Reads the shots that leaked nowhere. Only the observables in `rows` have any of its `terms`."""

    def __init__(
        self, table: TermTable, grouping: Grouping, setting: int, confusion: Confusion | None = None
    ) -> None:
        self.terms, bases = grouping.members[setting], grouping.settings[setting]
        weights = table.weights[:, self.terms].tocsr()
        self.rows = np.flatnonzero(np.diff(weights.indptr))
        self.weights = weights[self.rows]
        self.sizes = abs(self.weights)
        self._lengths = np.maximum((table.which[self.terms] > 0).sum(axis=1), 1)
        length = int(self._lengths.max(initial=1))
        self._qudits, which = table.qudits[self.terms, :length], table.which[self.terms, :length]
        keys, slots = np.unique(
            self._qudits.astype(np.int64) * len(table.factors) + which, return_inverse=True
        )
        self._slots, (qudit, factor) = slots.reshape(which.shape), np.divmod(keys, len(table.factors))
        turns = grouping.unitaries[bases[qudit]]
        values = ((turns @ table.factors[factor]) * turns.conj()).sum(axis=2)
        values = values if np.abs(values.imag).max(initial=0) > 1e-12 else values.real
        self._lost, inverse = np.zeros(len(self.terms), dtype=bool), None
        if confusion is not None:
            cells = confusion.cells(bases)
            inverse = confusion.inverse[:, cells]
            self._lost = (confusion.lost[cells[qudit]] & (factor > 0))[self._slots].any(axis=1)
        self._calibrate(values, qudit, factor, inverse, table.n)

    def _calibrate(
        self, values: np.ndarray, qudit: np.ndarray, factor: np.ndarray, inverse: np.ndarray | None, n: int
    ) -> None:
        """Set the values by (draw of the calibration, slot, outcome), and the weight of each (draw, qudit, outcome)."""
        d = values.shape[1]
        self._values, self._kept = values[None], np.ones((1, n, d))
        if inverse is not None:
            kept = inverse.sum(axis=2)
            self._kept = np.where(
                np.arange(kept.shape[2]) < d, np.maximum(kept, 1e-3), np.minimum(kept, -1e-9)
            )
            self._values = np.einsum("sj,bsji->bsi", values, inverse[:, qudit]) / self._kept[:, qudit]

    @cached_property
    def _peaks(self) -> np.ndarray:
        return np.abs(self._values[0]).max(axis=1, initial=0)[self._slots].prod(axis=1)

    def _factors(self, outcomes: np.ndarray) -> Iterator[tuple[np.ndarray, slice, np.ndarray, np.ndarray]]:
        """Some terms and outcomes at a time: the level and the value of each factor, by (term, factor, outcome).

        Terms of like length go together, so that one long string does not pad all of the short terms.
        """
        kinds = np.ceil(np.log2(self._lengths) / 2)
        for kind in np.unique(kinds):
            terms = np.flatnonzero(kinds == kind)
            qudits, slots = (
                each[terms, : self._lengths[terms].max()] for each in (self._qudits, self._slots)
            )
            step = max(1, CHUNK // slots.size)
            for start in range(0, len(outcomes), step):
                levels = np.ascontiguousarray(outcomes[start : start + step].T)[qudits]
                yield terms, slice(start, start + step), levels, self._values[0][slots[..., None], levels]

    def _shares(self, outcomes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Each outcome's weight in a mean. Some levels leak more than others when they are read."""
        kept = self._kept[0][np.arange(outcomes.shape[1]), outcomes]
        logs = np.log(np.abs(kept)).sum(axis=1)
        weights = counts * np.exp(logs - logs.max()) * np.sign(kept).prod(axis=1)
        if weights.sum() < np.abs(weights).sum() * _LEAST_NET_WEIGHT:
            weights = weights * (kept > 0).all(axis=1)
        return weights / weights.sum()

    def read(
        self, outcomes: np.ndarray, shares: np.ndarray, weights: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each term's mean, and each observable's deviation from its own, by (row, outcome)."""
        weights = self.weights if weights is None else weights
        means, values = np.zeros(len(self.terms), dtype=complex), np.zeros((len(self.rows), len(outcomes)))
        for terms, some, _, factors in self._factors(outcomes):
            products = factors.prod(axis=1)
            means[terms] += products @ shares[some]
            own = weights if len(terms) == len(means) else weights[:, terms]
            values[:, some] += (own @ products).real
        return means, values - (weights @ means).real[:, None]

    def _redrawn_terms(self, outcomes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """To first order, how far each further draw of the calibration moves each term, at fixed shares."""
        changes, d = self._values[1:] - self._values[0], self._values.shape[2]
        moved = np.zeros((len(self.terms), len(changes)), dtype=complex)
        if not len(changes):
            return moved
        slopes = np.zeros((*self._slots.shape, d), dtype=self._values.dtype)
        for terms, some, levels, factors in self._factors(outcomes):
            others = np.ones_like(factors)
            others[:, 1:] = np.cumprod(factors[:, :-1], axis=1)
            others[:, :-1] *= np.cumprod(factors[:, :0:-1], axis=1)[:, ::-1]
            for level in range(d):
                slopes[terms, : levels.shape[1], level] += (others * (levels == level)) @ shares[some]
        for place, slots in enumerate(self._slots.T):
            moved += np.einsum("ti,bti->tb", slopes[:, place], changes[:, slots])
        return moved

    def _redrawn_shares(self, outcomes: np.ndarray, shares: np.ndarray, deviations: np.ndarray) -> Any:
        """How far each further draw moves each observable through the outcomes' weights, by (row, draw)."""
        if len(self._kept) == 1:
            return 0
        levels = range(self._kept.shape[2])
        tilts = np.stack([(deviations * shares) @ (outcomes == level) for level in levels], axis=-1)
        ratios = self._kept[1:] / self._kept[0]
        # A leaked level's weight is near 0, so its relative change need not be small.
        growth = np.where(self._kept[0] > 0, np.log(ratios), ratios - 1)
        return np.einsum("oki,bki->ob", tilts, growth)

    def reading(self, outcomes: np.ndarray, counts: np.ndarray) -> SettingReading:
        shares = self._shares(outcomes, counts)
        means, deviations = self.read(outcomes, shares)
        moved = (self.weights @ self._redrawn_terms(outcomes, shares)).real
        moved += self._redrawn_shares(outcomes, shares, deviations)
        ranges, farthest = 2 * self.sizes @ self._peaks, self.sizes @ (self._peaks + np.abs(means))
        return SettingReading(means, self._lost, shares, deviations, moved, ranges, farthest)


class KeepingReader(SettingReader):
    """Reads every shot, with each factor as 0 on an unused level. A qudit outside a term counts as 1."""

    def _calibrate(
        self, values: np.ndarray, qudit: np.ndarray, factor: np.ndarray, inverse: np.ndarray | None, n: int
    ) -> None:
        if inverse is None:
            self._values = (values @ np.eye(d := values.shape[1], 2 ** qubits_per_qudit(d)))[None]
        else:
            self._values = np.einsum("sj,bsji->bsi", values, inverse[:, qudit])
        self._values[:, factor == 0] = 1
        self._kept = np.ones((1, n, self._values.shape[2]))

    def _shares(self, outcomes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return counts / counts.sum()


class OwnQuditsReader(KeepingReader):
    """Divides each term's mean over all shots by the share of them in which its own qudits did not leak."""

    def __init__(
        self, table: TermTable, grouping: Grouping, setting: int, confusion: Confusion | None = None
    ) -> None:
        super().__init__(table, grouping, setting, confusion)
        projectors = replace(table, factors=np.broadcast_to(np.eye(table.d), table.factors.shape))
        self._stayed = KeepingReader(projectors, grouping, setting, confusion)

    def reading(self, outcomes: np.ndarray, counts: np.ndarray) -> SettingReading:
        shares, stayed = self._shares(outcomes, counts), self._stayed
        net, gross = np.zeros((2, len(self.terms)))
        for terms, some, _, factors in stayed._factors(outcomes):
            products = factors.prod(axis=1)
            net[terms] += products @ shares[some]
            gross[terms] += np.abs(products) @ shares[some]
        usable = (net * counts.sum() > 1.5) & (net > gross * _LEAST_NET_WEIGHT)
        gains = usable / np.where(usable, net, 1)
        # To first order, the ratio N/D moves by (dN − dD·N/D)/D.
        above = (self.weights * gains).tocsr()
        sums, deviations = self.read(outcomes, shares, above)
        means = sums * gains
        below = (above * means).tocsr()
        deviations -= stayed.read(outcomes, shares, below)[1]
        moved = above @ self._redrawn_terms(outcomes, shares) - below @ stayed._redrawn_terms(
            outcomes, shares
        )
        farthest = abs(above) @ (self._peaks + np.abs(means) * stayed._peaks)
        ranges = 2 * abs(above) @ self._peaks
        return SettingReading(means, self._lost | ~usable, shares, deviations, moved.real, ranges, farthest)


class Leaks(Enum):
    """For which terms a shot is discarded, if a qudit is read at a level from d up."""

    ALL_TERMS = auto()
    OWN_TERMS = auto()
    NO_TERMS = auto()


READERS = {Leaks.ALL_TERMS: SettingReader, Leaks.OWN_TERMS: OwnQuditsReader, Leaks.NO_TERMS: KeepingReader}
