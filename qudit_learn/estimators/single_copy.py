"""y(q, p) from measurements in eigenbases. A point is averaged over every basis that diagonalises it."""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from .._limits import CHUNK, check_map
from ..phase_space.bases import diagonal_points, rotated
from ..phase_space.points import Points
from ..records import BellRecord
from ..records.basis_record import BasisRecord
from .squares import phase_sums


def setting_rows(record: BasisRecord) -> Iterator[slice]:
    ends = np.cumsum(record.counts)
    return map(slice, ends - record.counts, ends)


def settings_seen(
    record: BellRecord | BasisRecord, points: Points, *, reference: bool
) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """For each setting: its rows and outcomes, and the positions, frequencies and signs of the points that it sees."""
    if isinstance(record, BellRecord):
        outcomes, frequencies = np.hstack([record.a, record.b]), np.hstack([points.p, -points.q])
        yield slice(None), outcomes, np.arange(len(points)), frequencies, np.ones(len(points))
        return
    for basis, rows in zip(record.bases, setting_rows(record), strict=True):
        image = Points(record.d, *rotated(basis, points.q, points.p, record.d))
        if len(seen := np.flatnonzero(~(image.q % record.d).any(axis=1))):
            signs = np.ones(len(seen)) if reference else image[seen].signs
            yield rows, record.outcomes[rows], seen, image.p[seen], signs


def spectra(record: BasisRecord) -> Iterator[tuple[slice, np.ndarray]]:
    """Σ over shots of ω^{P·j}, for a few bases at a time, indexed [basis, Σ P_k d^k]."""
    d, n = record.d, record.n
    size, edges = d**n, np.concatenate([[0], np.cumsum(record.counts)])
    cells = record.settings * size + record.outcomes @ d ** np.arange(n)
    step = max(1, CHUNK // size // n)
    for low in range(0, len(record.counts), step):
        high = min(low + step, len(record.counts))
        histogram = np.bincount(cells[edges[low] : edges[high]] - low * size, minlength=(high - low) * size)
        transform = scipy.fft.ifftn(
            histogram.reshape((-1,) + (d,) * n), axes=range(1, n + 1), norm="forward", workers=-1
        )
        yield slice(low, high), transform.reshape(-1, size)


def basis_means(
    record: BasisRecord, points: Points | None, *, reference: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The estimate at each point, and the number of shots behind it, which may be 0.

    A `reference` record comes from each basis's own state |0⟩, and is scaled to an ideal mean of 1.
    """
    sums, shots = _map_sums(record, reference) if points is None else _point_sums(record, points, reference)
    return sums / np.maximum(shots, 1), shots


def _map_sums(record: BasisRecord, reference: bool) -> tuple[np.ndarray, np.ndarray]:
    d, n = record.d, record.n
    check_map(d, n)
    sums, shots = np.zeros((d,) * (2 * n), dtype=complex), np.zeros((d,) * (2 * n), dtype=np.int64)
    for which, spectrum in spectra(record):
        points = diagonal_points(record.bases[which], d)
        flat = np.ravel_multi_index(points.index, sums.shape)
        np.add.at(sums.reshape(-1), flat, spectrum.ravel() * (1 if reference else points.signs))
        np.add.at(shots.reshape(-1), flat, np.repeat(record.counts[which], d**n))
    return sums, shots


def _point_sums(record: BasisRecord, points: Points, reference: bool) -> tuple[np.ndarray, np.ndarray]:
    sums, shots = np.zeros(len(points), dtype=complex), np.zeros(len(points), dtype=np.int64)
    for _, outcomes, seen, frequencies, signs in settings_seen(record, points, reference=reference):
        sums[seen] += phase_sums(outcomes, frequencies, record.d) * signs
        shots[seen] += len(outcomes)
    return sums, shots
