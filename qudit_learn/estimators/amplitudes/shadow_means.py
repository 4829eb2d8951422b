"""Generalized Clifford shadows, for prime d.

A shot with outcome |b⟩ estimates Tr(Oρ) by (d+1)⟨b|O|b⟩ − Tr O. A table holds that for each basis and outcome.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.special

from ..._limits import CHUNK
from ...phase_space import Points, amplitudes_from_density
from ...phase_space.bases import diagonal_points, rotate
from ...phase_space.transforms import pick
from ...records.basis_record import BasisRecord
from ..estimate import Estimate
from ..shot_variance import Scatter
from ..single_copy import setting_rows


def matrix_table(matrix: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """⟨b|O|b⟩ for each basis and outcome: the FFT of O's amplitudes along that basis's line."""
    d = len(matrix)
    lines = pick(amplitudes_from_density(matrix, d), diagonal_points(bases, d)).reshape(-1, d)
    return np.fft.fft(lines, norm="forward")


def transition_samples(bra: np.ndarray, ket: np.ndarray, record: BasisRecord) -> tuple[np.ndarray, float]:
    """⟨b|ket⟩⟨bra|b⟩ − ⟨bra|ket⟩/d for each shot, and Σ over bases of its largest square."""
    d, settings = record.d, record.settings
    samples, peak = np.empty(record.shots, dtype=complex), 0.0
    step = max(1, CHUNK // d)
    for low in range(0, len(record.bases), step):
        turned = rotate(record.bases[low : low + step], np.array([bra, ket]), d)
        table = turned[:, 0].conj() * turned[:, 1] - np.vdot(bra, ket) / d
        inside = (settings >= low) & (settings < low + step)
        samples[inside] = table[settings[inside] - low, record.outcomes[inside, 0]]
        peak += float((np.abs(table).max(axis=1) ** 2).sum())
    return samples, peak


def _group_failure(groups: int, delta: float) -> float:
    """How often one group may be far off, if the majority is to be so with probability δ."""
    return float(scipy.special.betaincinv((groups + 1) // 2, groups - (groups - 1) // 2, delta))


def best_groups(delta: float) -> int:
    return min(range(3, 200, 2), key=lambda groups: groups / _group_failure(groups, delta))


def shadow_shots(variance: float, epsilon: float, delta: float) -> int:
    groups = best_groups(delta)
    return groups * math.ceil(2 * variance / _group_failure(groups, delta) / epsilon**2)


def median_of_means(samples: np.ndarray, variance: float, delta: float, groups: int) -> Estimate:
    """The median of the groups' means. Chebyshev's inequality bounds each, and the median is as close as most are."""
    means = np.array([part.mean() for part in np.array_split(samples, groups)])
    radius = math.sqrt(variance / (len(samples) // groups) / _group_failure(groups, delta))
    # The median of one or two means is their mean. That of more scatters more, by up to π/2 in variance.
    loss = math.pi / 2 * groups / (groups + 0.5) if groups > 2 else 1
    # One more shot, of the largest variance, stands for outcomes too rare to have been seen.
    spread = (len(samples) * float(samples.var()) + variance) / len(samples)
    error = math.sqrt(loss * spread / len(samples))
    if np.isrealobj(samples):
        return Estimate(float(np.median(means)), radius, std_error=error)
    median = complex(np.median(means.real), np.median(means.imag))
    return Estimate(median, math.sqrt(2) * radius, std_error=error)


def batch_variance(records: Sequence[BasisRecord], samples: Callable[[BasisRecord], np.ndarray]) -> float:
    """What batches add to the variance of the mean of all shots' `samples`. Every group shares it, so no median helps."""
    total = 0.0
    for record in records:
        if record.batches is not None:
            found, own = Scatter(record.batches), samples(record)
            for rows in setting_rows(record):
                found.add(own[rows], rows)
            total += found.excess
    return total / max(sum(record.shots for record in records), 1) ** 2


def exact_variance(matrix: np.ndarray, amplitudes: np.ndarray) -> float:
    """The variance of one shot's estimate of Tr(Oρ), by the paper's formula. `amplitudes` is the state's full map."""
    d = len(matrix)
    traceless = matrix - np.trace(matrix) * np.eye(d) / d
    points = Points.everywhere(d, 1)[1:]
    own, adjoint = amplitudes_from_density(traceless, d), amplitudes_from_density(traceless.conj().T, d)
    first = pick(own, -points)

    def scaled(k: int) -> Points:
        return Points(d, k * points.q, k * points.p)

    cross = sum(
        (first * pick(adjoint, scaled(-k)) * pick(amplitudes, scaled(k + 1))).sum() for k in range(1, d - 1)
    )
    mean = (first * pick(amplitudes, points)).sum() / d
    return float(
        (d + 1) / d * np.linalg.norm(traceless) ** 2 + (d + 1) / d**2 * np.real(cross) - abs(mean) ** 2
    )
