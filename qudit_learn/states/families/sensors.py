"""One photon on a line of d sensors. A mirror reverses its wavevector, which gives the conjugate."""

import math

import numpy as np

from ..._limits import check_dimensions, check_matrix_size, check_positive, check_real
from ...errors import InputError
from ..sources import MatrixSource, Source, VectorSource
from ..state import State, check_vector_size


def _cycles(d: int, wavevector: float, length: float) -> float:
    limit = d / 2 / check_positive("length", length)
    if not -limit <= check_real("wavevector", wavevector) < limit:
        raise InputError(
            f"{d} sensors over a length of {length:g} resolve wavevectors from {-limit:g} up to, but not including, "
            f"{limit:g}. {wavevector:g} would alias. Use more sensors, or a shorter array."
        )
    return wavevector * length


def _photon(d: int, cycles: float, visibility: float, name: str) -> State:
    step = -2 * np.pi * cycles / d
    if visibility < 1:
        check_matrix_size("A density matrix", d, 1)
    check_vector_size(d, 1)
    wave = np.exp(1j * step * np.arange(d)) / math.sqrt(d)
    source: Source = VectorSource(d, 1, wave)
    if visibility < 1:
        source = MatrixSource(
            d, 1, visibility * np.outer(wave, wave.conj()) + (1 - visibility) / d * np.eye(d)
        )

    def circuit() -> object:
        from ...circuits.mixtures import plane_wave

        return plane_wave(d, step, visibility)

    return State(source, name, circuit)


def sensor_photon(d: int, wavevector: float, *, length: float = 1.0, background: float = 0.0) -> State:
    """(1 − b)|ψ⟩⟨ψ| + b/d, with ψ_j ∝ exp(−2πi·k·x_j) on sensors at x_j = j·length/d.

    Args:
        d: The number of sensors.
        wavevector: k, in cycles for each unit of length, along the array.
        background: b, the share of photons that are thermal.

    Raises:
        InputError: k is past the Nyquist limit d/(2·length), or b is not between 0 and 1.
    """
    d, _ = check_dimensions(d)
    cycles, visibility = _cycles(d, wavevector, length), 1 - check_real("background", background, 0, 1)
    return _photon(d, cycles, visibility, f"photon with k = {wavevector:g}")


def mirrored_photon(
    d: int,
    wavevector: float,
    *,
    length: float = 1.0,
    background: float = 0.0,
    tilt: float = 0.0,
    roughness: float = 0.0,
) -> State:
    """The photon of `sensor_photon` after a mirror, to pass as `partner=`. With a perfect mirror it is ρ*.

    Args:
        tilt: An error in the reflected wavevector, which becomes −(k + tilt).
        roughness: The standard deviation, in radians, of a Gaussian phase that is new at each sensor for each
            photon. It multiplies the signal by exp(−roughness²).

    Raises:
        InputError: as for `sensor_photon`, or the roughness is negative.
    """
    d, _ = check_dimensions(d)
    cycles = _cycles(d, wavevector, length) + check_real("tilt", tilt) * length
    coherence = math.exp(-(min(check_real("roughness", roughness, 0), 30) ** 2))
    visibility = (1 - check_real("background", background, 0, 1)) * coherence
    return _photon(d, -cycles, visibility, f"mirrored photon with k = {wavevector:g}")
