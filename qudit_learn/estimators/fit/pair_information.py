"""How much pairs tell about a state, compared with single copies."""

import math

import numpy as np

_MIN_PURITY, _SMALL_SIZE_PENALTY = 0.65, 1.0  # pairs win from a purity of about 0.65 + 1/D
_MOST_DEMANDED_PURITY = 0.97  # or one qubit, for which that is past 1, could never have pairs


def is_pure_enough(purity: float, size: int) -> bool:
    """Whether pairs beat single copies on a state of this purity and dimension."""
    return purity > min(_MIN_PURITY + _SMALL_SIZE_PENALTY / size, _MOST_DEMANDED_PURITY)


def pair_information(damping: float) -> float:
    """The share of their Fisher information that pairs keep on a pure state: 1 − √(πλ/2), for a damping of 1 − λ.

    Once noise has filled in the zeros of the distribution, what is left falls as the square of the damping.
    """
    return max(1 - math.sqrt(math.pi * max(1 - damping, 0) / 2), damping**2 / 4)


def blindness(amplitudes: np.ndarray, d: int, purity: float, copies: float) -> float:
    """From 0 to 1: how far a state is sparse or mixed, by a fit to this many single copies.

    Pairs see y², so they are blind to first order wherever y = 0. The stabiliser entropy is 0 for a state with the most
    such points, and is held against that of a random state.
    """
    size, weights = math.isqrt(amplitudes.size), np.abs(amplitudes.ravel()[1:]) ** 2
    fourth = (1 + (weights**2).sum() * ((size - 1) / max(weights.sum(), 1e-12)) ** 2) / size
    sparse = (0.7 - math.log(min(fourth, 1)) / math.log(4 / (size + 3) if d == 2 else 3 / (size + 2))) / 0.3
    mixed = (0.95 - 3 / math.sqrt(copies) - purity) / 0.1
    return float(np.clip(max(sparse, mixed), 0, 1))
