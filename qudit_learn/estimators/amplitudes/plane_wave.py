"""A plane wave with a uniform background, fitted to the amplitudes y(q, 0) of one qudit."""

import math
from collections.abc import Callable

import numpy as np

from ..._limits import CHUNK
from ...errors import InputError
from ...phase_space import Points

_STEPS_PER_CYCLE = 128
_MAX_SHIFTS = 48


def fit_plane_wave(
    points: Points, values: np.ndarray, bounds: np.ndarray, noise: Callable[[np.ndarray], float]
) -> tuple[float, float, float]:
    """The cycles across the array, their bound and their standard error. `noise(w)` is the error of Re Σ w·y."""
    d = points.d
    usable = np.flatnonzero((points.p[:, 0] % d == 0) & ~points.at_origin)
    if not len(usable):
        raise InputError(
            "The result has no point (q, 0) with q ≠ 0. Add (1, 0), (2, 0), (4, 0), … to points."
        )
    usable = usable[np.argsort(points.q[usable, 0] % d)]
    if len(usable) > _MAX_SHIFTS:  # small shifts fix the cycle, and large ones the place within it
        usable = usable[np.unique(np.geomspace(1, len(usable), _MAX_SHIFTS).astype(int) - 1)]
    shifts, values = points.q[usable, 0] % d / d, (values * points.signs)[usable]
    cycles = np.arange(-d * _STEPS_PER_CYCLE // 2, d * _STEPS_PER_CYCLE // 2) / _STEPS_PER_CYCLE
    # An amplitude moves by at most π for each cycle, which covers the gaps in this grid.
    bounds = bounds[usable] + np.pi / 2 / _STEPS_PER_CYCLE
    chunks = np.array_split(cycles, 1 + len(cycles) * len(shifts) // CHUNK)
    misfit, allowed = np.hstack([_compare(chunk, shifts, values, bounds) for chunk in chunks])
    if not allowed.any():
        raise InputError(
            "No plane wave agrees with these amplitudes within their bounds. The state is not one photon with a "
            "uniform background, or the mirror is too far off."
        )
    best = cycles[np.argmin(np.where(allowed, misfit, np.inf))]
    spread = np.abs(cycles[allowed > 0] - best).max()
    # The two ends of the range are the same state, so a fit at one end also allows the other.
    spread = d if allowed[0] else spread + 0.5 / _STEPS_PER_CYCLE
    weights = np.zeros(len(points.q), dtype=complex)
    weights[usable] = _direction(best, shifts, bounds) * points.signs[usable]
    # Near a whole number of cycles, the waves on both sides of it fit about as well, which no slope would show.
    # So each wave counts by its likelihood, with the misfit in units of the noise that moves the fit.
    excess = np.maximum(misfit - misfit[cycles == best], 0)
    odds = allowed * np.exp(-excess / (2 * max(noise(weights) ** 2, 1e-30)))
    variance = odds @ (cycles - best) ** 2 / odds.sum() + _STEPS_PER_CYCLE**-2 / 12
    return best, spread, min(math.sqrt(variance), spread)


def _waves(cycles: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """y(q, 0) for each wave. The second part wraps round the array."""
    turns = 2j * np.pi * cycles[:, None]
    return np.exp(turns * shifts) * (1 - shifts + shifts * np.exp(-turns))


def _direction(best: float, shifts: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The weights w for which the fit follows Re Σ w·δy, with the visibility free. Their norm in the misfit is 1."""
    step = 1 / _STEPS_PER_CYCLE  # to one side, since the slope is 0 at a whole number of cycles
    below, wave, above = _waves(best + np.array([0, step / 2, step]), shifts) / bounds
    size = max(np.vdot(wave, wave).real, 1e-30)
    change = above - below
    change -= wave * np.vdot(wave, change).real / size
    return change.conj() / bounds / max(np.linalg.norm(change), 1e-30)


def _compare(cycles: np.ndarray, shifts: np.ndarray, values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """For each wave: its weighted misfit, and whether some visibility puts it within every bound."""
    waves = _waves(cycles, shifts)
    sizes, overlaps = np.maximum(np.abs(waves) ** 2, 1e-30), (waves.conj() * values).real
    room = overlaps**2 - sizes * (np.abs(values) ** 2 - bounds**2)
    low, high = ((overlaps + sign * np.sqrt(np.maximum(room, 0))) / sizes for sign in (-1, 1))
    allowed = (room >= 0).all(axis=1) & (low.max(axis=1, initial=0) <= high.min(axis=1, initial=1))
    size, overlap = sizes @ bounds**-2.0, overlaps @ bounds**-2.0
    visibility = np.clip(overlap / size, 0, 1)
    return np.array([visibility**2 * size - 2 * visibility * overlap, allowed])
