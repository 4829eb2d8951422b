"""One qudit as a bosonic mode on a periodic grid, with [x, p] = i."""

from typing import Any

import numpy as np

from .._limits import MAX_EXACT_AMPLITUDES, check_integer


def grid_positions(d: int) -> np.ndarray:
    """x = j·√(2π/d) for each level j, where the levels from d/2 up count as j − d."""
    d = check_integer("d", d, 2, MAX_EXACT_AMPLITUDES)
    return np.fft.fftfreq(d) * np.sqrt(2 * np.pi * d)


def grid_displacement(d: int, q: Any, p: Any) -> Any:
    """β = √(π/d)·(q + ip), for which D(q, p) tends to exp(βa† − β*a). Give q and p centred on 0."""
    return np.sqrt(np.pi / check_integer("d", d, 2)) * (np.asarray(q) + 1j * np.asarray(p))
