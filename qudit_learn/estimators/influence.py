"""The shot noise of a weighted sum of means. Each shot's whole term is found, so that covariances are kept."""

import numpy as np
import scipy.fft

from .._limits import CHUNK
from ..phase_space.bases import diagonal_points, rotated
from ..phase_space.points import Points, half_turns, modular_dot
from ..records import BellRecord
from ..records.basis_record import BasisRecord
from .squares import histogram


def _terms(outcomes: np.ndarray, frequencies: np.ndarray, weights: np.ndarray, d: int) -> np.ndarray:
    """Re Σ weight · ω^{x·f} over rows f of `frequencies`, for each row x of `outcomes`, in bounded memory."""
    terms, step = np.zeros(len(outcomes)), max(1, CHUNK // max(frequencies.shape))
    for low in range(0, len(outcomes) if len(weights) else 0, step):
        exponents = modular_dot(outcomes[low : low + step], frequencies, d)
        terms[low : low + step] = (half_turns(2 * exponents, d) @ weights).real
    return terms


def _variance_of_sum(terms: np.ndarray) -> float:
    """For independent terms of one distribution. A lone term's size stands for its spread."""
    return float(len(terms) * terms.var(ddof=1) if len(terms) > 1 else (terms**2).sum())


def bell_variance(record: BellRecord, points: Points | None, weights: np.ndarray) -> float:
    """Of Re Σ weights · `bell_means`."""
    shots = max(record.shots, 1)
    if points is not None:
        used = points[weights != 0]
        outcomes, frequencies = np.hstack([record.a, record.b]), np.hstack([used.p, -used.q])
        return _variance_of_sum(_terms(outcomes, frequencies, weights[weights != 0] / shots, record.d))
    a_axes = tuple(range(record.n, 2 * record.n))
    terms = np.roll(np.flip(scipy.fft.fftn(weights).real, a_axes), 1, a_axes)
    shares = histogram(record) / shots
    return float((shares * (terms - (shares * terms).sum()) ** 2).sum()) / max(shots - 1, 1)


def basis_variance(
    record: BasisRecord, points: Points | None, weights: np.ndarray, *, reference: bool
) -> float:
    """Of Re Σ weights · shots · mean, with the means and shots of `basis_means`."""
    d, n, variance = record.d, record.n, 0.0
    if points is not None:
        points, weights = points[weights != 0], weights[weights != 0]
    for basis, outcomes in zip(
        record.bases, np.split(record.outcomes, np.cumsum(record.counts)[:-1]), strict=True
    ):
        if points is None:
            line = diagonal_points(basis[None], d)
            signed = weights[line.index] * (1 if reference else line.signs)
            table = scipy.fft.ifftn(signed.reshape((d,) * n, order="F"), norm="forward")
            terms = table.real[*outcomes.T]
        else:
            image = Points(d, *rotated(basis, points.q, points.p, d))
            inside = ~(image.q % d).any(axis=1)
            signed = weights[inside] * (1 if reference else image[inside].signs)
            terms = _terms(outcomes, image.p[inside], signed, d)
        variance += _variance_of_sum(terms)
    return variance
