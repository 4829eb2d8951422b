"""ρ ↔ y. Maps have shape (d,)·2n and are indexed [q_0 … q_{n−1}, p_0 … p_{n−1}]."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._limits import CHUNK, check_array, check_dimensions, check_map
from ..errors import InputError
from .operators import displacement_entries
from .points import Points, half_turns


def check_full_map(values: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim < 2 or array.ndim % 2 or len(set(array.shape)) != 1:
        raise InputError(f"A full map has 2n axes of length d, not shape {array.shape}.")
    return array


def _for_each_qudit(tensor: np.ndarray, step: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    n = tensor.ndim // 2
    for k in range(n):
        tensor = np.moveaxis(step(np.moveaxis(tensor, (k, n + k), (-2, -1))), (-2, -1), (k, n + k))
    return tensor


def amplitudes_from_density(matrix: Any, d: int, n: int = 1) -> np.ndarray:
    """y(q, p) = Tr(D(q, p) ρ) at every point, by FFT. The matrix may be any operator."""
    d, n = check_dimensions(d, n)
    check_map(d, n)
    if type(matrix) is not np.ndarray:  # an array may be large, and is not copied
        matrix = check_array("The matrix", matrix)
    if np.shape(matrix) != (d**n, d**n):
        raise InputError(f"d = {d}, n = {n} needs a {d**n}×{d**n} matrix, not shape {np.shape(matrix)}.")
    j = np.arange(d)

    def step(block: np.ndarray) -> np.ndarray:
        spectrum = np.fft.ifft(block[..., j, (j + j[:, None]) % d], norm="forward")
        spectrum *= half_turns(np.outer(j, j), d)
        return spectrum

    return np.ascontiguousarray(_for_each_qudit(np.reshape(matrix, (d,) * (2 * n), order="F"), step))


def density_from_amplitudes(amplitudes: np.ndarray) -> np.ndarray:
    """ρ = d^{−n} Σ y(q, p) D(q, p)†, by FFT."""
    amplitudes = check_full_map(amplitudes)
    d, n = len(amplitudes), amplitudes.ndim // 2
    j = np.arange(d)

    def step(block: np.ndarray) -> np.ndarray:
        diagonals = np.fft.fft(block * half_turns(-np.outer(j, j), d), norm="forward")
        return diagonals[..., (j - j[:, None]) % d, j[:, None]]

    return _for_each_qudit(amplitudes, step).reshape((d**n, d**n), order="F")


def amplitudes_from_factor(factor: np.ndarray, points: Points) -> np.ndarray:
    """y at chosen points for ρ = A A†, with no square matrix."""
    values = np.empty(len(points), dtype=complex)
    step = max(1, CHUNK // factor.size)
    for start in range(0, len(points), step):
        rows, entries = displacement_entries(points[start : start + step])
        values[start : start + step] = np.einsum("mjr,mj,jr->m", factor[rows].conj(), entries, factor)
    return values


def pick(amplitudes: np.ndarray, points: Points) -> np.ndarray:
    """Read y at any integer points from a full map."""
    return amplitudes[points.index] * points.signs
