"""States of a bosonic mode, sampled on the grid of one qudit.

Conjugation sends p to −p, so the conjugate comes from the same source with every phase reversed.
"""

import cmath
import math
from collections.abc import Callable

import numpy as np

from ..._feedback import notice
from ..._limits import check_array, check_integer, check_real
from ...errors import InputError
from ...phase_space.grid import grid_positions
from ..state import State, named

Wavefunction = Callable[[np.ndarray], np.ndarray]

_MAX_PHOTONS = 500  # past it, the Hermite recurrence starts from an underflow
_MAX_D = 2**20


def _reach(d: int) -> float:
    """The largest |x| or |p| on the grid."""
    return math.sqrt(math.pi * check_integer("d", d, 2, _MAX_D) / 2)


def _on_grid(d: int, wavefunction: Wavefunction, name: str) -> State:
    """Tails wrap round the grid, which treats x and p alike."""
    images = wavefunction(grid_positions(d) + 2 * _reach(d) * np.arange(-3, 4)[:, None])
    vector = images.sum(axis=0)
    if np.linalg.norm(vector) <= 1e-6 * np.linalg.norm(images):
        raise InputError(
            f"This {name} cancels to nothing on a grid of {d} sites. Use a larger d or amplitude."
        )
    vector = vector / np.linalg.norm(vector)
    edge = max(abs(vector[len(vector) // 2]), abs(np.fft.fft(vector, norm="ortho")[len(vector) // 2])) ** 2
    if edge > 0.01:
        notice(
            f"This {name} reaches the edge of the grid and wraps round it. A larger d comes closer to the mode."
        )
    return named(State.from_vector(vector), name)


def _amplitude(d: int, alpha: complex) -> complex:
    value, limit = check_array("alpha", alpha), _reach(d) / math.sqrt(2)
    if value.ndim or max(abs(value.real), abs(value.imag)) > limit:
        raise InputError(
            f"alpha must be one number with real and imaginary parts between {-limit:.4g} and {limit:.4g}, which is "
            f"the extent of the grid at d = {d}. Use a larger d."
        )
    return complex(value)


def _gaussian(alpha: complex, curvature: complex = 1) -> Wavefunction:
    """D(α) on the wavefunction exp(−curvature·x²/2)."""
    centre, momentum = math.sqrt(2) * alpha.real, math.sqrt(2) * alpha.imag
    return lambda x: np.exp(-curvature * (x - centre) ** 2 / 2 + 1j * momentum * (x - centre / 2))


def coherent_state(d: int, alpha: complex) -> State:
    """|α⟩, centred on x + ip = √2·α. Its conjugate is |α*⟩.

    Raises:
        InputError: the centre is off the grid.
    """
    return _on_grid(d, _gaussian(_amplitude(d, alpha)), "coherent state")


def squeezed_state(d: int, r: float, *, angle: float = 0.0, alpha: complex = 0) -> State:
    """D(α)·exp((ξ*a² − ξa†²)/2)|0⟩, with ξ = r·e^{i·angle}. Angle 0 narrows x. Its conjugate has α* and −angle.

    Raises:
        InputError: the centre is off the grid, or the wide quadrature does not fit on it.
    """
    limit = math.log(_reach(d))
    ratio = math.tanh(check_real("r", r, -limit, limit)) * cmath.exp(1j * check_real("angle", angle))
    return _on_grid(d, _gaussian(_amplitude(d, alpha), (1 + ratio) / (1 - ratio)), "squeezed state")


def fock_state(d: int, photons: int) -> State:
    """|k⟩, which is real, and so its own conjugate.

    Raises:
        InputError: its turning points, at x = ±√(2k + 1), are off the grid.
    """
    photons = check_integer("photons", photons, 0, min(int((_reach(d) ** 2 - 1) / 2), _MAX_PHOTONS))

    def hermite(x: np.ndarray) -> np.ndarray:
        below, current = np.zeros_like(x), np.exp(-(x**2) / 2)
        for k in range(photons):
            below, current = current, math.sqrt(2 / (k + 1)) * x * current - math.sqrt(k / (k + 1)) * below
        return current

    return _on_grid(d, hermite, "Fock state")


def cat_state(d: int, alpha: complex, *, phase: float = 0.0) -> State:
    """|α⟩ + e^{i·phase}|−α⟩, normalised. Its conjugate has α* and −phase.

    Raises:
        InputError: the centres are off the grid, or the two parts cancel.
    """
    alpha, factor = _amplitude(d, alpha), cmath.exp(1j * check_real("phase", phase))
    if abs(alpha) < 1e-6 and abs(1 + factor) < 1e-6:
        raise InputError(
            "The two parts of this cat state cancel. Use an alpha above 0, or another phase than π."
        )
    return _on_grid(d, lambda x: _gaussian(alpha)(x) + factor * _gaussian(-alpha)(x), "cat state")


def gkp_state(d: int, logical: int = 0, *, width: float = 0.35) -> State:
    """Peaks exp(−(x − c)²/2Δ²) at c = (2s + logical)·√π, weighted by exp(−Δ²c²/2). It is its own conjugate.

    Args:
        logical: 0 or 1.
        width: Δ.

    Raises:
        InputError: the envelope, of width 1/Δ, does not fit on the grid.
    """
    width, logical = check_real("width", width, 1 / _reach(d), 1), check_integer("logical", logical, 0, 1)
    spacing = 2 * math.sqrt(math.pi)

    def comb(x: np.ndarray) -> np.ndarray:
        nearest = np.round(x / spacing - logical / 2) + logical / 2
        centres = (spacing * (nearest + offset) for offset in range(-3, 4))
        return np.sum([np.exp(-((width * c) ** 2 + ((x - c) / width) ** 2) / 2) for c in centres], axis=0)

    return _on_grid(d, comb, "GKP state")
