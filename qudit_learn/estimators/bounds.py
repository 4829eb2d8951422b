"""Concentration bounds for means of complex numbers of modulus at most 1.

Bernstein's inequality holds in a Hilbert space with no factor for the dimension. A centred term has
variance at most 1 and modulus at most 2, so P(|mean − expectation| ≥ t) ≤ 2·exp(−N t²/(2 + 4t/3)).
"""

import math
from typing import Any

import numpy as np

from .._limits import check_fraction, check_integer
from ..errors import InputError


def log_failures(num_points: int, delta: float) -> float:
    """ln(2M/δ), also for an M too large for a float."""
    return math.log(2 * num_points) - math.log(delta)


def radius(shots: Any, num_points: int, delta: float) -> Any:
    """The distance t within which M means of `shots` terms each all lie, with probability 1 − δ."""
    rate = log_failures(num_points, delta) / np.maximum(shots, 1e-12)
    return 2 * rate / 3 + np.sqrt(4 * rate**2 / 9 + 2 * rate)


def shots_for_radius(t: float, num_points: int, delta: float) -> int:
    """The inverse of `radius`."""
    if t < 1e-12:
        raise InputError("That precision needs more than 10²⁴ shots. Use a larger epsilon.")
    return math.ceil(log_failures(num_points, delta) * (2 + 4 * t / 3) / t**2)


def shots_from_epsilon(epsilon: float, num_points: int, *, delta: float = 0.05) -> int:
    """Bell shots for Algorithm 1's guarantee: every |v̂ − y²| ≤ ε²/3, with probability 1 − δ.

    Raises:
        InputError: ε or δ is not strictly between 0 and 1.
    """
    t = check_fraction("epsilon", epsilon) ** 2 / 3
    return shots_for_radius(t, check_integer("num_points", num_points, 1), check_fraction("delta", delta))


def epsilon_from_shots(shots: int, num_points: int, *, delta: float = 0.05) -> float:
    """The ε that Algorithm 1 guarantees with this many Bell shots.

    Raises:
        InputError: `shots` is not positive, or δ is not strictly between 0 and 1.
    """
    shots, num_points = check_integer("shots", shots, 1), check_integer("num_points", num_points, 1)
    return math.sqrt(3 * radius(shots, num_points, check_fraction("delta", delta)))
