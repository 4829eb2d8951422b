"""The mean of an operator from amplitudes at chosen points, with no large matrix."""

import math

import numpy as np

from ...errors import InputError
from ...phase_space.operator_forms import as_matrix, check_hermitian, points_of, shifts_of
from ...phase_space.points import Points
from ...phase_space.qudit_operator import QuditOperator
from ..estimate import Estimate
from ..record_means import positions
from .linear_inversion import within, within_spectrum
from .standard_errors import AmplitudeNoise

_NAMED = 8
_MAX_DIAGONALISED = 256


def _is_hermitian(operator: QuditOperator) -> bool:
    try:
        check_hermitian(operator, "The operator")
    except InputError:
        return False
    return True


def _refuse(missing: Points) -> InputError:
    opposite = positions(-missing, missing)
    missing = missing[(opposite < 0) | (opposite >= np.arange(len(missing)))]
    names = ", ".join(map(str, missing[:_NAMED].to_list()))
    more = f" and {len(missing) - _NAMED:,} more" * (len(missing) > _NAMED)
    return InputError(
        f"The operator needs points (q, p) that this result lacks: {names}{more}. Add them to points=, or "
        "measure the operator with ql.estimate."
    )


def chosen_expectation(
    operator: QuditOperator, chosen: Points, bounds: np.ndarray, noise: AmplitudeNoise
) -> Estimate:
    """Tr(Oρ) = constant + Σ direct·y + Σ mirrored·y*, since y(−q, −p) = y(q, p)*."""
    shifts = shifts_of(operator)
    constant = complex(shifts.pop((), 0))
    needed, coefficients = points_of(list(shifts), operator.d, operator.n), np.array(list(shifts.values()))
    direct, mirrored = np.zeros((2, len(chosen)), dtype=complex)
    left = np.ones(len(needed), dtype=bool)
    for weights, points in ((direct, needed), (mirrored, -needed)):
        where = positions(points, chosen)
        found = left & (where >= 0)
        np.add.at(weights, where[found], (coefficients * points.signs)[found] * chosen.signs[where[found]])
        left &= ~found
    if left.any():
        raise _refuse(needed[left])
    value = complex(constant + direct @ noise.values + mirrored @ noise.values.conj())
    bound = float((np.abs(direct) + np.abs(mirrored)) @ bounds) + 1e-12 * abs(constant)
    error = noise.linear(direct + mirrored.conj())
    if _is_hermitian(operator):
        mean = Estimate(value.real, bound, std_error=min(error, bound))
    else:
        error = math.hypot(error, noise.linear(-1j * (direct - mirrored.conj())))
        mean = Estimate(value, bound, std_error=min(error, bound))
    if operator.d**operator.n <= _MAX_DIAGONALISED:
        return within_spectrum(mean, as_matrix(operator, operator.d, operator.n))
    radius = float(np.abs(coefficients).sum())  # each displacement has norm 1
    return within(mean, value.real, constant.real - radius, constant.real + radius)
