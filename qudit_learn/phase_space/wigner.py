"""The discrete Wigner function, and the continuous one of a qudit that stands for a mode."""

import math
from typing import Any

import numpy as np

from .._limits import check_dimensions, check_map, check_square
from ..errors import InputError
from .grid import grid_positions
from .points import Points
from .transforms import amplitudes_from_density, pick

_MAX_MODE_D = 1024
_SMOOTH_SIDE = 160  # samples along an axis, below which a picture looks coarse


def wigner_function(matrix: Any, d: int, n: int = 1) -> np.ndarray:
    """W indexed [x_0 … x_{n−1}, k_0 … k_{n−1}]. It is real, and sums to Tr ρ.

    With the parity Π|j⟩ = |−j⟩, odd d has W(x, k) = Tr(ρ D(2x, 2k) Π)/d on a d×d grid. Even d has no such
    function with the right marginals, so it gets W(x, k) = Tr(ρ D(x, k) Π)/2d on the doubled 2d×2d grid,
    where index x stands for position x/2.
    """
    d, n = check_dimensions(d, n)
    check_map(d, n)
    matrix = check_square("The matrix", matrix, d**n)
    reflection = np.roll(np.flip(np.arange(d**n).reshape((d,) * n)), 1, tuple(range(n))).ravel()
    spectrum = amplitudes_from_density(matrix[reflection], d, n)
    side, stride = (d, 2) if d % 2 else (2 * d, 1)
    grid = stride * np.indices((side,) * (2 * n)).reshape(2 * n, -1).T
    return pick(spectrum, Points(d, grid[:, :n], grid[:, n:])).real.reshape((side,) * (2 * n)) / side**n


def check_mode(d: int, n: int) -> None:
    if n != 1 or d > _MAX_MODE_D:
        raise InputError(
            f"Axes of x and p need one qudit with d ≤ {_MAX_MODE_D:,}, not d = {d}, n = {n}. Use quadratures=False."
        )


def mode_wigner(density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values that x and p both take, and W[x, p] = ∫ρ(x + y, x − y)·e^{−2ipy} dy/π, which integrates to 1.

    The wavefunctions are interpolated with the grid's own momenta, and are 0 outside it. Steps in y of half a
    level keep p from aliasing, and not wrapping round keeps x from it, so there are no ghosts.
    """
    d = len(density)
    stride = math.ceil(_SMOOTH_SIDE / (2 * d))  # samples in half a level
    side, levels = 2 * stride * d, grid_positions(d)
    step = math.sqrt(2 * math.pi * d) / side
    axis = (np.arange(side) - side // 2) * step
    # The grid's momenta have the same values as its positions.
    finer = np.exp(1j * np.outer(axis, levels)) @ np.fft.fft(np.eye(d), norm="ortho") / math.sqrt(side)
    fine = finer @ density @ finer.conj().T
    centres, offsets = np.arange(side)[:, None], np.arange(1 - d, d)
    reach = stride * offsets
    inside = np.abs(reach) <= np.minimum(centres, side - 1 - centres)
    chords = np.zeros((side, side), dtype=complex)
    chords[:, offsets] = fine[(centres + reach) % side, (centres - reach) % side] * inside
    return axis, np.fft.fftshift(np.fft.fft(chords).real, axes=1) * stride / math.pi
