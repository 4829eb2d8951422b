"""y(q, p) from measurements in eigenbases. A point is averaged over every basis that diagonalises it."""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from .._limits import CHUNK, check_map
from ..phase_space.bases import diagonal_points, rotated
from ..phase_space.points import Points
from ..records.basis_record import BasisRecord
from .squares import phase_sums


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
    d = record.d
    sums, shots = np.zeros(len(points), dtype=complex), np.zeros(len(points), dtype=np.int64)
    for basis, outcomes in zip(
        record.bases, np.split(record.outcomes, np.cumsum(record.counts)[:-1]), strict=True
    ):
        image = Points(d, *rotated(basis, points.q, points.p, d))
        inside = ~(image.q % d).any(axis=1)
        sums[inside] += phase_sums(outcomes, image.p[inside], d) * (1 if reference else image[inside].signs)
        shots[inside] += len(outcomes)
    return sums, shots
