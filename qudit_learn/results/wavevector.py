"""A photon's wavevector from its learned amplitudes."""

import numpy as np

from .._limits import check_positive
from ..errors import InputError
from ..estimators import Estimate
from ..estimators.amplitudes.plane_wave import fit_plane_wave
from ..phase_space import Points
from .amplitudes import Amplitudes

_MAX_D = 2**14


def estimate_wavevector(result: Amplitudes, *, length: float = 1.0) -> Estimate:
    """Fit the k of `states.sensor_photon`, with an unknown background, to the amplitudes y(q, 0).

    The bound covers every k that agrees with the amplitudes' own bounds, so it holds whenever they do and the
    state is such a photon. It does not cover a mirror's tilt, which moves the fit by half of the tilt.

    Raises:
        InputError: the result has no signs or no point (q, 0), or no plane wave agrees with it.
    """
    length = check_positive("length", length)
    if not isinstance(result, Amplitudes) or result.n != 1 or not result.signed or result.d > _MAX_D:
        raise InputError(
            f"This needs learn's result for one qudit with d ≤ {_MAX_D:,}, and with signs=True: the squares alone "
            "cannot tell k from k + d/(2·length)."
        )
    d, points = result.d, result.chosen
    values, bounds = (array[:, 0] if points is None else array for array in result._usable())
    points = points or Points(d, np.arange(d)[:, None], np.zeros((d, 1), dtype=np.int64))

    def noise(weights: np.ndarray) -> float:
        everywhere = np.zeros(result.values.shape, dtype=complex)
        (everywhere[:, 0] if result.chosen is None else everywhere)[:] = weights
        return result._noise().linear(everywhere)

    best, spread, error = (float(each / length) for each in fit_plane_wave(points, values, bounds, noise))
    return Estimate(best, spread, result.caveats, result.consistent, error)
