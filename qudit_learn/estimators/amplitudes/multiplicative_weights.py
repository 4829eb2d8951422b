"""Online learning of a state by matrix multiplicative weights: Algorithm 3, with its corrections."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from ..._limits import check_array, check_fraction, check_square
from ...errors import InputError
from ...phase_space import Points, amplitudes_from_density, density_from_amplitudes
from ...phase_space.transforms import pick


@dataclass(frozen=True, eq=False)
class Weights:
    """The state exp(−L)/Z for a total loss L."""

    loss: np.ndarray
    density: np.ndarray
    log_partition: float

    @classmethod
    def of(cls, loss: np.ndarray) -> "Weights":
        energies, vectors = np.linalg.eigh(loss)
        log_partition = scipy.special.logsumexp(-energies)
        return cls(loss, (vectors * np.exp(-energies - log_partition)) @ vectors.conj().T, log_partition)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A density matrix, the number of updates that led to it, and the signs that were asked for, by index."""

    density_matrix: np.ndarray
    mistakes: int
    mistake_bound: int
    signs: dict[int, int]


def find_hypothesis(
    observables: Sequence[Any], estimates: Any, measure_sign: Callable[[int], int], *, epsilon: float
) -> Hypothesis:
    """Find a state σ with Tr(E_j σ) within ε of +û_j or of −û_j, for every j.

    Each update lowers the relative entropy from ρ to σ by at least ε²/8, and it starts at no more than
    ln(size). So there are at most 8·ln(size)/ε² mistakes, however many observables there are.

    Args:
        observables: Matrices E_j of norm at most 1. They need not be Hermitian.
        estimates: û_j, each within ε/2 of Tr(E_j ρ) or of its negative.
        measure_sign: Given j, returns the sign ±1 that makes û_j right. It is called at most once for each j.
        epsilon: The tolerance.

    Raises:
        InputError: the arguments do not match, or no state has these expectation values.
    """
    epsilon, targets = check_fraction("epsilon", epsilon), check_array("estimates", estimates)
    if not len(observables) or targets.shape != (len(observables),):
        raise InputError("Give at least one observable, and one estimate for each.")
    size = len(check_square("Each observable", observables[0]))
    stack = np.array([check_square("Each observable", matrix, size) for matrix in observables])
    if (norm := np.linalg.norm(stack, 2, axis=(1, 2)).max()) > 1 + 1e-9:
        raise InputError(
            f"An observable has norm {norm:.4g}. Scale it, and its estimate, to a norm of at most 1."
        )
    bound = math.floor(8 * math.log(size) / epsilon**2)
    weights = Weights.of(np.zeros((size, size), dtype=complex))
    signs: dict[int, int] = {}
    for mistakes in range(bound + 1):
        values = np.einsum("jab,ba->j", stack, weights.density)
        distances = np.minimum(np.abs(values - targets), np.abs(values + targets))
        j = int(np.argmax(distances))
        if distances[j] < epsilon:
            return Hypothesis(weights.density, mistakes, bound, signs)
        if j not in signs:
            signs[j] = measure_sign(j)
            if signs[j] not in (1, -1):
                raise InputError(f"measure_sign must return +1 or −1, not {signs[j]!r}.")
        half = np.exp(-1j * np.angle(values[j] - signs[j] * targets[j])) * stack[j] / 2
        weights = Weights.of(weights.loss + epsilon / 2 * (half + half.conj().T))
    raise InputError(
        f"No fit after the bound of {bound} mistakes: some estimate is off by over ε/2, or a sign is wrong."
    )


def fit_amplitudes(
    points: Points, targets: np.ndarray, radii: np.ndarray, *, tolerance: float, updates: int = 80
) -> np.ndarray:
    """A density matrix whose amplitudes come near to signed targets, each known to within its radius.

    This is the same learner, made quick: one update takes all current mistakes together, and its step is
    as long as the proven fall in relative entropy keeps growing.
    """
    d, n = points.d, points.n
    weights, step = Weights.of(np.zeros((d**n, d**n), dtype=complex)), 1.0
    for _ in range(updates if len(points) else 0):
        values = pick(amplitudes_from_density(weights.density, d, n), points)
        gaps = np.maximum(np.abs(values - targets) - radii, 0)
        if gaps.max() <= tolerance:
            break
        shares = gaps / gaps.sum() * np.exp(1j * np.angle(values - targets))
        coefficients = np.zeros((d,) * (2 * n), dtype=complex)
        np.add.at(coefficients, points.index, shares * points.signs)
        half = density_from_amplitudes(coefficients) * d**n / 2
        loss, gap = half + half.conj().T, float(gaps @ gaps / gaps.sum())
        ceiling = np.vdot(shares, values).real - gap  # on Tr(loss·ρ)
        step *= 2
        while True:
            trial = Weights.of(weights.loss + step * loss)
            # A step of `gap` always achieves this much.
            if weights.log_partition - trial.log_partition - step * ceiling >= step * gap / 2 or step <= gap:
                break
            step = max(step / 2, gap)
        weights = trial
    return weights.density
