"""Qudit levels ↔ the qubits that encode them."""

import math

import numpy as np

from .._limits import check_dimensions, check_integer, is_power_of_two, qubits_per_qudit
from ..errors import InputError
from ..phase_space.points import digits

TOLERANCE = 1e-6  # wide enough for data that went through single precision


def encoded_indices(d: int, n: int) -> np.ndarray:
    """For each index Σ j_k d^k, the index of the same state on n·m qubits."""
    if is_power_of_two(d):
        return np.arange(d**n)
    return digits(np.arange(d**n), d, n) @ (1 << qubits_per_qudit(d) * np.arange(n))


def encode(factor: np.ndarray, d: int, n: int) -> np.ndarray:
    padded = np.zeros((2 ** (n * qubits_per_qudit(d)), factor.shape[1]), dtype=complex)
    padded[encoded_indices(d, n)] = factor
    return padded


def occupied_rows(populations: np.ndarray, d: int, n: int) -> np.ndarray:
    """The rows that encode qudit levels, after checking that the others are empty."""
    rows = np.arange(d**n) if len(populations) == d**n else encoded_indices(d, n)
    outside = populations.sum() - populations[rows].sum()
    if outside > 1e-9:
        raise InputError(
            f"The state has weight {outside:.3g} on levels ≥ d = {d}. "
            f"Use d = {2 ** qubits_per_qudit(d)}, or prepare only the levels 0 … {d - 1}."
        )
    return rows


def dimensions_for_size(size: int, d: int | None, n: int) -> tuple[int, int]:
    """d and n for an array of length d^n, or of length 2^(nm) if it is given on the qubits."""
    n = check_integer("n", n, 1)
    if d is None:
        d = round(size ** (1 / n))
        if d < 2 or d**n != size:
            raise InputError(
                f"An array of size {size} is not {n} qudit(s) of any d ≥ 2. Check n and the array."
            )
    d, n = check_dimensions(d, n)
    if n * math.log2(d) > 62 or size not in (d**n, 2 ** (n * qubits_per_qudit(d))):
        raise InputError(
            f"d = {d}, n = {n} needs size {d}^{n}, but the array has size {size}. Check d and n."
        )
    return d, n
