"""The noise of a weighted sum of means. Each shot's whole term is found, so that covariances are kept."""

import numpy as np
import scipy.fft

from .._limits import CHUNK
from ..phase_space.bases import diagonal_points
from ..phase_space.points import Points, half_turns, modular_dot
from ..records import BellRecord
from ..records.basis_record import BasisRecord
from .batch_scatter import batch_deviations
from .single_copy import setting_rows, settings_seen
from .squares import histogram

_UNSEEN_SHOTS = 2  # which stand for events too rare to have been seen


class Scatter:
    """The scatter of a sum over one record's shots. They are added setting by setting, since each has its own mean.

    `within` and `between` are its variance by the shots and by the batches, over the settings that have several.
    """

    def __init__(self, batches: np.ndarray | None) -> None:
        self._batches = batches
        count = 0 if batches is None else batches.max(initial=-1) + 1
        self._sums, self._used = np.zeros(count, dtype=complex), np.zeros(count, dtype=bool)
        self.independent = self.within = self.largest = 0.0

    def add(self, terms: np.ndarray, rows: slice = slice(None), size: float = 0.0) -> "Scatter":
        """Add one setting's terms, none of which can exceed `size`. A lone term stands for its own spread."""
        self.largest = max(self.largest, size)
        if not len(terms):
            return self
        mean = terms.mean()
        variance = float(len(terms) * terms.var(ddof=1) if len(terms) > 1 else abs(mean) ** 2)
        self.independent += variance
        if self._batches is not None and len(own := np.unique(self._batches[rows])) > 1:
            self._sums[own] += batch_deviations(terms - mean, self._batches[rows])
            self._used[own] = True
            self.within += variance
        return self

    @property
    def between(self) -> float:
        return float((np.abs(self._sums) ** 2).sum())

    @property
    def batches(self) -> int:
        return int(np.count_nonzero(self._used))

    @property
    def excess(self) -> float:
        """What the batches add to the variance of independent shots."""
        return max(self.between - self.within, 0)


def _terms(outcomes: np.ndarray, frequencies: np.ndarray, weights: np.ndarray, d: int) -> np.ndarray:
    """Σ weight · ω^{x·f} over rows f of `frequencies`, for each row x of `outcomes`, in bounded memory."""
    terms, step = np.zeros(len(outcomes), dtype=complex), max(1, CHUNK // max(frequencies.shape))
    for low in range(0, len(outcomes) if len(weights) else 0, step):
        exponents = modular_dot(outcomes[low : low + step], frequencies, d)
        terms[low : low + step] = half_turns(2 * exponents, d) @ weights
    return terms


def point_scatter(
    record: BellRecord | BasisRecord, points: Points, *, reference: bool
) -> tuple[list[Scatter], np.ndarray]:
    """The scatter of the sum over shots at each of a few points, and the number of those shots."""
    found, shots = [Scatter(record.batches) for _ in range(len(points))], np.zeros(len(points))
    for rows, outcomes, seen, frequencies, signs in settings_seen(record, points, reference=reference):
        shots[seen] += len(outcomes)
        for position, frequency, sign in zip(seen, frequencies, signs, strict=True):
            found[position].add(_terms(outcomes, frequency[None], np.array([sign]), record.d), rows)
    return found, shots


def _bell_map(record: BellRecord, weights: np.ndarray) -> Scatter:
    a_axes = tuple(range(record.n, 2 * record.n))
    table, found = np.roll(np.flip(scipy.fft.fftn(weights).real, a_axes), 1, a_axes), Scatter(record.batches)
    found.largest = np.abs(weights).sum()
    if record.batches is not None:
        return found.add(table[*record.b.T, *record.a.T])
    counts = histogram(record)  # which is quicker than the shots, and all that independent ones need
    mean = float((counts * table).sum()) / max(record.shots, 1)
    found.independent = float((counts * (table - mean) ** 2).sum()) * record.shots / max(record.shots - 1, 1)
    return found


def _basis_map(record: BasisRecord, weights: np.ndarray, *, reference: bool) -> Scatter:
    d, n, found = record.d, record.n, Scatter(record.batches)
    for basis, rows in zip(record.bases, setting_rows(record), strict=True):
        line = diagonal_points(basis[None], d)
        signed = weights[line.index] * (1 if reference else line.signs)
        table = scipy.fft.ifftn(signed.reshape((d,) * n, order="F"), norm="forward")
        found.add(table.real[*record.outcomes[rows].T], rows, np.abs(signed).sum())
    return found


def sum_variance(
    record: BellRecord | BasisRecord, points: Points | None, weights: np.ndarray, *, reference: bool
) -> float:
    """The variance of Re Σ weights · shots · mean, for the means of `bell_means` or `basis_means`. It is never 0."""
    if points is not None:
        found, used, points = Scatter(record.batches), weights[weights != 0], points[weights != 0]
        for rows, outcomes, seen, frequencies, signs in settings_seen(record, points, reference=reference):
            terms = _terms(outcomes, frequencies, used[seen] * signs, record.d).real
            found.add(terms, rows, np.abs(used[seen]).sum())
    elif isinstance(record, BellRecord):
        found = _bell_map(record, weights)
    else:
        found = _basis_map(record, weights, reference=reference)
    # One odd shot can move all of the points that it sees the same way.
    unseen = _UNSEEN_SHOTS * (found.largest**2 + float((np.abs(weights) ** 2).sum()))
    return found.independent + found.excess + unseen
