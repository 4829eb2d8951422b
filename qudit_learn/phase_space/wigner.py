"""The discrete Wigner function."""

import numpy as np

from .points import Points
from .transforms import amplitudes_from_density, pick


def wigner_function(matrix: np.ndarray, d: int, n: int = 1) -> np.ndarray:
    """W indexed [x_0 … x_{n−1}, k_0 … k_{n−1}]. It is real, and sums to Tr ρ.

    With the parity Π|j⟩ = |−j⟩, odd d has W(x, k) = Tr(ρ D(2x, 2k) Π)/d on a d×d grid. Even d has no such
    function with the right marginals, so it gets W(x, k) = Tr(ρ D(x, k) Π)/2d on the doubled 2d×2d grid,
    where index x stands for position x/2.
    """
    reflection = np.roll(np.flip(np.arange(d**n).reshape((d,) * n)), 1, tuple(range(n))).ravel()
    spectrum = amplitudes_from_density(matrix[reflection], d, n)
    side, stride = (d, 2) if d % 2 else (2 * d, 1)
    grid = stride * np.indices((side,) * (2 * n)).reshape(2 * n, -1).T
    return pick(spectrum, Points(d, grid[:, :n], grid[:, n:])).real.reshape((side,) * (2 * n)) / side**n
