"""v̂(q, p), the mean of ω^{ap−bq} over Bell outcomes."""

from typing import Any

import numpy as np
import scipy.fft

from .._limits import CHUNK, check_fraction, check_map, fits_map
from ..errors import InputError
from ..phase_space.points import Points, count_points, half_turns, modular_dot
from ..records import BellRecord
from ..records.bell_record import outcome_bias
from .bounds import radius
from .estimate import Estimates

_MANY_FREQUENCIES, _SMALL_HISTOGRAM = 32, 2**16


def histogram(record: BellRecord) -> np.ndarray:
    """Counts indexed [b_0 … b_{n−1}, a_0 … a_{n−1}]."""
    first, *others = *record.b.T, *record.a.T
    index = first.copy()
    for column in others:
        index *= record.d
        index += column
    return np.bincount(index, minlength=record.d ** (2 * record.n)).reshape((record.d,) * (2 * record.n))


def _all_means(record: BellRecord) -> np.ndarray:
    # Negating a turns the sum into one forward transform of real data.
    a_axes = tuple(range(record.n, 2 * record.n))
    frequencies = np.roll(np.flip(histogram(record), a_axes), 1, a_axes) / max(record.shots, 1)
    return scipy.fft.fftn(frequencies, workers=-1 if frequencies.size > 2**16 else 1)


def phase_sums(outcomes: np.ndarray, frequencies: np.ndarray, d: int) -> np.ndarray:
    """Σ over rows x of `outcomes` of ω^{x·f}, for each row f of `frequencies`, in bounded memory."""
    if len(frequencies) < _MANY_FREQUENCIES or outcomes.shape[1] <= 2:
        return _direct_sums(outcomes, frequencies, d)
    # Frequencies that touch the same few digits share one small FFT.
    supports, group, sizes = np.unique(frequencies % d != 0, axis=0, return_inverse=True, return_counts=True)
    sums, left = np.zeros(len(frequencies), dtype=complex), np.ones(len(frequencies), dtype=bool)
    small = supports.sum(axis=1) * np.log2(d) <= np.log2(_SMALL_HISTOGRAM)
    columns = np.ascontiguousarray(outcomes.T) % d
    for index in np.flatnonzero(small & (sizes > 1) & supports.any(axis=1)):
        members, shape = group.ravel() == index, (d,) * supports[index].sum()
        counts = np.bincount(
            np.ravel_multi_index(tuple(columns[supports[index]]), shape), minlength=d ** len(shape)
        )
        spectrum = scipy.fft.ifftn(counts.reshape(shape), norm="forward")
        sums[members], left[members] = spectrum[*(frequencies[members][:, supports[index]] % d).T], False
    sums[left] = _direct_sums(outcomes, frequencies[left], d)
    return sums


def _direct_sums(outcomes: np.ndarray, frequencies: np.ndarray, d: int) -> np.ndarray:
    sums = np.zeros(len(frequencies), dtype=complex)
    width = min(max(len(frequencies), 1), 512)
    height = max(1, CHUNK // max(width, outcomes.shape[1]))
    for first in range(0, len(frequencies), width):
        for start in range(0, len(outcomes), height):
            exponents = modular_dot(frequencies[first : first + width], outcomes[start : start + height], d)
            sums[first : first + width] += half_turns(2 * exponents, d).sum(axis=1)
    return sums


def bell_means(record: BellRecord, points: Points | None) -> np.ndarray:
    """The full map by one FFT, or chosen points by whichever of the FFT and direct sums is cheaper."""
    d, n = record.d, record.n
    if points is None:
        check_map(d, n)
        return _all_means(record)
    if fits_map(d, n) and d ** (2 * n) <= min(CHUNK * 2, len(points) * record.shots):
        return _all_means(record)[points.index]
    sums = phase_sums(np.hstack([record.a, record.b]), np.hstack([points.p, -points.q]), d)
    return sums / max(record.shots, 1)


def estimate_squares(record: BellRecord, *, points: Any = None, delta: float = 0.05) -> Estimates:
    """v̂(q, p) = mean of ω^{ap−bq}, which on ρ⊗ρ* estimates y(q, p)², and on ρ⊗σ* y_ρ(q, p)·y_σ(q, p).

    Args:
        record: Bell outcomes.
        points: A list of (q, p). By default, the full map.
        delta: The probability that any of the bounds fails.

    Raises:
        InputError: the record has no shots, δ is out of range, or the full map is past the limit.
    """
    if not isinstance(record, BellRecord):
        raise InputError(f"Expected a BellRecord, not a {type(record).__name__}. See BellRecord.from_counts.")
    delta = check_fraction("delta", delta)
    if not record.shots:
        raise InputError(
            f"The record has no shots ({record.discarded:,} were discarded for a level from d up). Check d."
        )
    chosen = None if points is None else Points.parse(points, record.d, record.n)
    values = bell_means(record, chosen)
    bound = radius(record.shots, count_points(record.d, record.n, chosen), delta) + outcome_bias(record)
    return Estimates(values, np.broadcast_to(bound, values.shape), record.caveats)
