"""Finding the points with |y| near 1 from Bell outcomes, with no list of points.

A point is held as its frequency (p, −q), whose product with an outcome (a, b) is that shot's exponent of ω. In general
the search is as hard as learning parity with noise, so it may miss some.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...phase_space.points import modular_dot
from ...records import BellRecord
from ..estimate import Means
from ..mitigation.calibration import undamped
from ..squares import phase_sums
from .modular_span import Span, kernel
from .pairs import plain_signs

_WINDOW, _WHOLE, _ALL_PAIRS = 2**12, 2**20, 2**22  # points in one transform, or in all of those of two qudits
_PEAKS, _TRIALS = 512, 60
_SIGMAS, _SIGNIFICANT = 3, 5

Threshold = Callable[[np.ndarray], np.ndarray]  # from the weights of points to the least |y|² of a stabiliser


def _outcomes(record: BellRecord) -> np.ndarray:
    return np.hstack([record.a, record.b])


def _weights(frequencies: np.ndarray) -> np.ndarray:
    return np.logical_or(*np.hsplit(frequencies, 2)).sum(axis=1)


def _turned(frequencies: np.ndarray) -> np.ndarray:
    """Two points commute if one is orthogonal to the other, turned."""
    first, second = np.hsplit(frequencies, 2)
    return np.hstack([second, -first])


@dataclass(frozen=True, eq=False)
class Squares:
    """|y|² from some of the shots. `plain` outcomes are of ρ⊗ρ on qubits, where each Y brings a minus sign."""

    d: int
    outcomes: np.ndarray
    references: Sequence[np.ndarray]
    plain: bool

    def _means(self, outcomes: np.ndarray, frequencies: np.ndarray) -> Means:
        shots = max(len(outcomes), 1)
        means = phase_sums(outcomes, frequencies, self.d).real / shots
        doubled = 1 if self.d == 2 else phase_sums(outcomes, 2 * frequencies, self.d).real / shots
        return Means(means, np.sqrt(np.maximum((1 + doubled) / 2 - means**2, 0) / shots))

    def raw(self, frequencies: np.ndarray) -> np.ndarray:
        return np.abs(phase_sums(self.outcomes, frequencies, self.d)) / len(self.outcomes)

    def calibrated(self, frequencies: np.ndarray) -> Means:
        """|y|² at these frequencies. A point whose references are lost in shot noise is not corrected."""
        values, errors = self._means(self.outcomes, frequencies)
        data = Means(values * plain_signs(frequencies) if self.plain else values, errors)
        if not self.references:
            return data
        once, folded = (self._means(each, frequencies) for each in self.references)
        cutoff = _SIGMAS / math.sqrt(max(len(self.references[1]), 1))
        return undamped(data, once, folded, np.minimum(once.values, folded.values) > cutoff)

    def passing(self, frequencies: np.ndarray, threshold: Threshold) -> np.ndarray:
        values, errors = self.calibrated(frequencies)
        least = threshold(_weights(frequencies))
        # With few shots, the room for error must not let a plainly smaller square through.
        clear = self.raw(frequencies) > _SIGNIFICANT / math.sqrt(len(self.outcomes))
        return clear & (values + np.minimum(_SIGMAS * errors, least / 4) >= least)


class _Search:
    def __init__(self, squares: Squares, threshold: Threshold) -> None:
        self._squares, self._threshold, self._d = squares, threshold, squares.d
        self._n = squares.outcomes.shape[1] // 2
        self.found = np.zeros((0, 2 * self._n), dtype=np.int64)
        self._span, self._rng = Span(self._d, 2 * self._n), np.random.default_rng(0)

    def _peaks(self, basis: np.ndarray, most: int = _PEAKS) -> np.ndarray:
        """The large points among all combinations of these, by one transform."""
        d, outcomes = self._d, self._squares.outcomes
        used = basis.any(axis=0)
        shape, coordinates = (d,) * len(basis), modular_dot(basis[:, used], outcomes[:, used], d)
        counts = np.bincount(np.ravel_multi_index(tuple(coordinates), shape), minlength=d ** len(basis))
        sizes = np.abs(scipy.fft.fftn(counts.reshape(shape))).ravel()
        sizes[0] = 0
        flat = np.flatnonzero(sizes > _SIGNIFICANT * math.sqrt(len(outcomes)))
        flat = flat[np.argsort(-sizes[flat], kind="stable")[:most]]
        return modular_dot(np.stack(np.unravel_index(flat, shape), axis=1), basis.T, d)

    def _windows(self) -> Iterator[list[int]]:
        d, n = self._d, self._n
        width = int(math.log(_WHOLE if d ** (2 * n) <= _WHOLE or d > 4 else _WINDOW, d * d) + 1e-9)
        for size in sorted({min(each, width, n) for each in (1, 3, width)} - {0}):
            yield from (list(range(start, start + size)) for start in range(n - size + 1))
        if width > 1 and n * n * d**4 <= _ALL_PAIRS:
            yield from map(list, itertools.combinations(range(n), 2))

    def _keep(self, candidates: np.ndarray) -> bool:
        """Keep the lightest candidates that pass, commute and are independent, full order first. True if there were any."""
        d, before = self._d, len(self.found)
        candidates = np.unique(candidates, axis=0)
        candidates = candidates[self._span.orders(candidates) > 1]
        candidates = candidates[self._squares.passing(candidates, self._threshold)]
        candidates = candidates[np.lexsort((-self._squares.raw(candidates), _weights(candidates)))]
        while len(candidates := candidates[~modular_dot(candidates, _turned(self.found), d).any(axis=1)]):
            if (orders := self._span.orders(candidates)).max() == 1:
                break
            self._span.add(best := candidates[orders.argmax()])
            self.found, candidates = np.vstack([self.found, best]), candidates[orders > 1]
        return len(self.found) > before

    def _exact(self, basis: np.ndarray, shots: np.ndarray) -> np.ndarray:
        """The combinations of `basis` on which all of these shots agree."""
        return modular_dot(
            kernel(modular_dot(shots[1:] - shots[0], basis, self._d), self._d), basis.T, self._d
        )

    def _commuting(self) -> np.ndarray:
        """Points that, with those found, generate all that commute with those."""
        span, basis = Span(self._d, 2 * self._n), []
        span.annihilator = self._span.annihilator.copy()
        for point in kernel(_turned(self.found) % self._d, self._d):
            if span.orders(point[None])[0] > 1:
                span.add(point)
                basis.append(point)
        return np.array(basis, dtype=np.int64).reshape(-1, 2 * self._n)

    def _climbed(self, point: np.ndarray) -> np.ndarray:
        """The point times stabilisers already found, for as long as that raises its square by meeting less noise."""
        steps = np.vstack([0 * point, self.found, -self.found])
        for _ in range(2 * self._n):
            nearby = (point + steps) % self._d
            if not (best := int(self._squares.raw(nearby).argmax())):
                break
            point = nearby[best]
        return point

    def _further(self, basis: np.ndarray) -> np.ndarray:
        d, outcomes = self._d, self._squares.outcomes
        if d ** len(basis) <= _WHOLE:
            peaks = self._peaks(basis)
            return np.vstack([peaks, *map(self._climbed, peaks[: len(basis)])])
        # A few shots may all be free of errors, and then they give the stabilisers exactly.
        sizes = np.minimum(np.resize([len(basis) // 2 + 8, len(basis) + 8], _TRIALS), len(outcomes))
        return np.vstack(
            [self._exact(basis, self._rng.choice(outcomes, size, replace=False)) for size in sizes]
        )

    def run(self) -> np.ndarray:
        identity = np.eye(2 * self._n, dtype=np.int64)
        local = [self._peaks(identity[[*each, *(self._n + k for k in each)]]) for each in self._windows()]
        self._keep(np.vstack([self._exact(identity, self._squares.outcomes), *local]))
        while len(basis := self._commuting()) and self._keep(self._further(basis)):
            pass
        return self.found


def find_stabilisers(
    record: BellRecord, references: Sequence[BellRecord], threshold: Threshold, *, plain: bool
) -> tuple[np.ndarray, float]:
    """Rows (q, p), which the even shots choose and the odd ones test, and log_d of their group's size."""
    d, n, outcomes = record.d, record.n, _outcomes(record)
    found = np.zeros((0, 2 * n), dtype=np.int64)
    if record.shots < 4:
        return found, 0.0
    choosing, testing = (
        Squares(d, outcomes[half::2], [_outcomes(each)[half::2] for each in references], plain)
        for half in (0, 1)
    )
    found = _Search(choosing, threshold).run()
    found = found[testing.passing(found, threshold)]
    span, size = Span(d, 2 * n), 0.0
    for point in found:
        size += math.log(span.orders(point[None])[0], d)
        span.add(point)
    return np.hstack([-found[:, n:] % d, found[:, :n]]), round(size, 9)
