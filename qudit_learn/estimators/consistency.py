"""Testing the assumptions behind the bounds against the data themselves. docs/methods/error_bars.md has the tests."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._limits import fits_map
from ..phase_space.points import Points
from ..records import BellRecord
from ..records.batches import some_shots
from ..records.rounds import Round, Rounds
from .estimate import Means
from .mitigation.calibration import MIN_DAMPING, is_resolved, references_of, undamped
from .record_means import RecordMeans, point_name, points_at, positions

_ALPHA = 2e-3  # for each of the four kinds of test, over all of its points
_QUTRIT_SPREAD = 0.75  # the most that cube roots of unity can spread along one direction
_MAX_POINTS, _MAX_TILE_POINTS = 2**12, 24  # the strongest are compared, since they show the most
# Other qubits prepare a slightly different state. These multiply a signal's size, and the loss in its preparation.
_SPREAD_PER_LOSS, _LEAST_SPREAD, _UNCALIBRATED_SPREAD = 2.0, 0.02, 0.3


def sigma_limit(tests: int) -> float:
    """How many standard deviations chance allows the largest of so many deviations, by Hoeffding's inequality."""
    return math.sqrt(2 * math.log(2 * max(tests, 1) / _ALPHA))


def _with_sigma(means: RecordMeans) -> Means:
    shots = means.shots
    sigma = np.divide(1, np.sqrt(shots), out=np.full(shots.shape, np.inf), where=shots > 0)
    sigma = (sigma + means.bias / sigma_limit(1)) * (_QUTRIT_SPREAD if means.record.d == 3 else 1)
    return Means(means.values.ravel(), np.broadcast_to(sigma, means.values.shape).reshape(-1))


def calibrated_means(measured: Round[Any], points: Points | None, squares: np.ndarray | None = None) -> Means:
    """A round's means as a flat array, divided by the damping if it has references."""
    data = _with_sigma(RecordMeans.of(measured.data, points, squares=squares))
    if not (references := references_of(measured)):
        return data
    once, folded = (_with_sigma(RecordMeans.of(each, points, reference=True)) for each in references)
    known = is_resolved(once.values, folded.values, np.maximum(sigma_limit(1) * folded.sigma, MIN_DAMPING**2))
    values, sigma = undamped(data, once, folded, known)
    return Means(values, np.where(known, sigma, np.inf))


def _spread(measured: Round[Any]) -> float:
    if "tiles" not in measured.info:
        return 0.0
    return _LEAST_SPREAD + _SPREAD_PER_LOSS * (1 - measured.info.get("survival", 1 - _LEAST_SPREAD))


def is_hermitian_point(points: Points) -> np.ndarray:
    return Points(points.d, 2 * points.q, 2 * points.p).at_origin


class Checks:
    """A run's self-checks. Its first round gives y² if it holds pairs, and else y. `raw_squares` save an FFT."""

    def __init__(self, rounds: Rounds, chosen: Points | None, raw_squares: np.ndarray | None = None) -> None:
        self._rounds, self._chosen = rounds, chosen
        self._d, self._n = rounds[0].data.d, rounds[0].data.n
        self._pairs = isinstance(rounds[0].data, BellRecord)
        self._first = calibrated_means(rounds[0], chosen, raw_squares)

    def _points(self, flat: np.ndarray) -> Points:
        return points_at(flat, self._d, self._n, self._chosen)

    def _name(self, flat: int) -> str:
        return point_name(flat, self._d, self._n, self._chosen)

    def _strongest(self, count: int) -> np.ndarray:
        sizes = np.where(np.isfinite(self._first.sigma), np.abs(self._first.values), -1)
        flat = np.argpartition(-sizes, min(count, len(sizes) - 1))[: count + 1]
        return flat[~self._points(flat).at_origin & (sizes[flat] >= 0)]

    def _hermitian(self) -> np.ndarray:
        if self._chosen is not None:
            return np.flatnonzero(is_hermitian_point(self._chosen))
        halves = [0, self._d // 2] if self._d % 2 == 0 else [0]
        return np.ravel_multi_index(np.ix_(*[halves] * (2 * self._n)), (self._d,) * (2 * self._n)).ravel()

    def negative_squares(self) -> np.ndarray:
        """Where a Hermitian operator's square is clearly below 0, the worst first."""
        flat = self._hermitian() if self._pairs else np.zeros(0, dtype=np.int64)
        depth = -self._first.values[flat].real / self._first.sigma[flat]
        return flat[np.argsort(-depth)[: np.count_nonzero(depth > sigma_limit(len(flat)))]]

    def _negative(self) -> Iterator[str]:
        for flat in self.negative_squares()[:1]:
            value, sigma = self._first.values[flat].real, self._first.sigma[flat]
            yield (
                f"The operator at {self._name(flat)} is Hermitian, yet its square is {value:.3f} ± {sigma:.3f} "
                f"({-value / sigma:.0f}σ below 0). Independent copies of ρ and ρ* cannot give that: the copies are "
                "correlated, the second is not ρ*, or the readout is biased."
            )

    def _too_large(self) -> Iterator[str]:
        sizes, limit = np.abs(self._first.values), sigma_limit(len(self._first.values))
        seen = np.flatnonzero(sizes > limit * self._first.sigma)
        if not len(seen):
            return
        sizes, sigma = sizes[seen], self._first.sigma[seen]
        cause = (
            "Calibration has overcorrected, most likely because the noise does not simply scale each "
            "amplitude."
        )
        worst = int(np.argmax((sizes - 1) / sigma))
        if sizes[worst] - 1 > limit * sigma[worst]:
            size = sizes[worst] ** (0.5 if self._pairs else 1)
            excess = (sizes[worst] - 1) / sigma[worst]
            yield f"|y| = {size:.3f} at {self._name(seen[worst])}, which is {excess:.0f}σ past 1. {cause}"
        elif fits_map(self._d, self._n) and self._chosen is None:
            # Every point at the low end of its range, so that no correlation among them can raise an alarm.
            power = 1 if self._pairs else 2
            least = ((sizes - limit * sigma)[1:] ** power).sum() + 1
            if least > self._d**self._n:
                purity = (sizes**power).sum() / self._d**self._n
                if len(self._rounds[0].records) == 1:
                    cause = "The two copies are most likely entangled or correlated."
                largest = self._name(self._strongest(1)[0])
                yield (
                    f"The purity comes to {purity:.3f}, which is past 1 by more than its noise. "
                    f"The largest term is at {largest}. {cause}"
                )

    def _against_sign_rounds(self) -> Iterator[str]:
        later = self._rounds[1:]
        if not (self._pairs and later and len(flat := self._strongest(_MAX_POINTS))):
            return
        points, squares, limit = (
            self._points(flat),
            self._first.values[flat],
            sigma_limit(len(flat) * len(later)),
        )
        sizes, reach = np.abs(squares), limit * self._first.sigma[flat]
        clear = sizes > reach
        roots = np.where(clear, np.sqrt(squares), 0)
        root_sigma = (
            np.where(clear, np.sqrt(sizes) - np.sqrt(np.abs(sizes - reach)), np.sqrt(sizes + reach)) / limit
        )
        found = []
        for measured in later:
            means, gains = self._sign_means(measured, points, flat), hypothesis_gains(measured, points)
            values, sigma = without_gains(means, gains)
            gap = np.minimum(np.abs(values - roots), np.abs(values + roots))
            allowed = max(_spread(measured), _spread(self._rounds[0])) * np.abs(roots)
            scores = (gap - allowed) / np.where(clear, np.hypot(sigma, root_sigma), sigma + root_sigma)
            found.append((scores.max(), flat[scores.argmax()], gap[scores.argmax()]))
        score, worst, largest = max(found)
        if score > limit:
            yield (
                "The squares disagree with the run's own sign round, which measures y without squaring "
                f"it. They differ by {largest:.3f} in y at {self._name(worst)} ({score:.0f}σ). Most likely "
                "the second copy is not ρ*. Otherwise noise went uncorrected, or the state changed "
                "between rounds."
            )

    def _sign_means(self, measured: Round[Any], points: Points, flat: np.ndarray) -> Means:
        if self._chosen is not None:
            return calibrated_means(measured, points)
        everywhere = calibrated_means(measured, None)  # by FFT, far quicker than point by point
        return Means(everywhere.values[flat], everywhere.sigma[flat])

    def between_tiles(self) -> Iterator[str]:
        first = self._rounds[0]
        tiles = first.info.get("tiles", [[]])[-1]
        if len(tiles) < 2 or not len(flat := self._strongest(_MAX_TILE_POINTS)):
            return
        each = [calibrated_means(part, self._points(flat)) for part in _by_tile(first, len(tiles))]
        values, sigma = map(np.array, zip(*each, strict=True))
        typical = np.median(values.real, axis=0) + 1j * np.median(values.imag, axis=0)
        spread = _spread(first) + (0 if references_of(first) else _UNCALIBRATED_SPREAD)
        gaps = np.abs(values - typical)
        scores = (gaps - spread * np.abs(typical)) / np.hypot(
            sigma, np.median(sigma, axis=0) / math.sqrt(len(tiles))
        )
        tile, point = np.unravel_index(scores.argmax(), scores.shape)
        if scores[tile, point] > sigma_limit(scores.size):
            yield (
                f"The tile on qubits {tiles[tile]} disagrees with the others, by {gaps[tile, point]:.3f} in "
                f"{'y²' if self._pairs else 'y'} at {self._name(flat[point])} ({scores[tile, point]:.0f}σ). Most likely one "
                "of its qubits has drifted since the device's calibration, or suffers crosstalk."
            )

    def findings(self) -> tuple[str, ...]:
        """A sentence for each test that fails."""
        return (*self._negative(), *self._too_large(), *self._against_sign_rounds(), *self.between_tiles())


def hypothesis_gains(measured: Round[Any], points: Points) -> np.ndarray:
    """What a round multiplies y by: the hypothesis's amplitudes where they were stored, or 1 for single copies."""
    if measured.hypothesis is None:
        return np.ones(len(points))
    stored = Points.parse(measured.hypothesis["points"], points.d, points.n)
    gains = np.append(np.array(measured.hypothesis["amplitudes"]) @ [1, 1j] * stored.signs, 0)
    return gains[positions(points, stored)] * points.signs


def without_gains(means: Means, gains: np.ndarray) -> Means:
    """A round's estimates of y, from its means and its `hypothesis_gains`. A gain of 0 leaves nothing known."""
    known = np.where(usable := gains != 0, gains, 1)
    return Means(means.values / known * usable, np.where(usable, means.sigma / np.abs(known), np.inf))


def _by_tile(measured: Round[Any], tiles: int) -> Iterator[Round[Any]]:
    """Each tile's share of a round. A discard shifts the turns of single copies, which can only hide a difference."""

    def share(role: str, tile: int) -> Any:
        record = measured.records[role]
        if isinstance(record, BellRecord):
            edges = np.cumsum([0, *measured.info["kept_per_tile"][role]])
            rows = slice(edges[tile], edges[tile + 1])
            batches = None if record.batches is None else record.batches[rows]
            return replace(record, a=record.a[rows], b=record.b[rows], discarded=0, batches=batches)
        starts = np.cumsum(record.counts) - record.counts
        return some_shots(record, (np.arange(record.shots) - starts[record.settings]) % tiles == tile)

    return (Round({role: share(role, tile) for role in measured.records}) for tile in range(tiles))
