"""Vectors and density matrices as people hold them: checked, and corrected where they were only rounded."""

import math
from typing import Any

import numpy as np

from .._feedback import notice
from .._limits import check_array, check_matrix_size, check_square, is_qutip
from ..errors import InputError
from .encoding import TOLERANCE, dimensions_for_size, occupied_rows
from .sources import MatrixSource, VectorSource

_ROUNDING = 6e-4  # in the real or the imaginary part of an entry that was typed to three decimals
_MOST_CORRECTED = 0.02


def is_vector(array: np.ndarray) -> bool:
    return array.ndim < 2 or 1 in array.shape


def could_be_state(array: np.ndarray, d: int | None, n: int) -> bool:
    """Whether a vector or a square matrix fits d and n, and is normalised. It gives no notice."""
    vector = is_vector(array)
    weights = np.abs(array.ravel()) ** 2 if vector else array.diagonal().real
    total = math.sqrt(weights.sum()) if vector else weights.sum()
    if not abs(total - 1) <= _MOST_CORRECTED or weights.min() < -_MOST_CORRECTED:
        return False
    try:
        occupied_rows(weights, *dimensions_for_size(len(weights), d, n))
    except InputError:
        return False
    return vector or bool(np.abs(array - array.conj().T).max() <= 3 * _ROUNDING)


def _check_dims(value: Any, d: int, n: int) -> None:
    """An object's own subsystems never change how it is read, so say where they differ."""
    if is_qutip(value):
        if value.type not in ("ket", "bra", "oper"):
            raise InputError(f"This QuTiP object is of type {value.type!r}. Give a ket or a density matrix.")
        dims = tuple(value.dims[value.type == "bra"])
        if len(dims) > 1 and n > 1:
            notice(
                f"QuTiP's first tensor factor is the highest digit, so it is qudit {n - 1} here, and its last is qudit 0."
            )
    else:
        dims = tuple(value.dims()) if callable(getattr(value, "dims", None)) else ()
    if len(dims) > 1 and set(dims) != {2} and dims != (d,) * n:
        notice(
            f"The state's own dims are {dims}, but it is read as d = {d}, n = {n}. Give d and n if that is wrong."
        )


def vector_source(vector: Any, d: int | None, n: int) -> VectorSource:
    array = check_array("The vector", vector)
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim != 1:
        raise InputError(f"A vector has one axis, not shape {array.shape}. See State.from_density_matrix.")
    d, n = dimensions_for_size(len(array), d, n)
    _check_dims(vector, d, n)
    if is_qutip(vector) and vector.type == "bra":
        array = array.conj()
    norm = np.linalg.norm(array)
    if not abs(norm - 1) <= min(_ROUNDING * np.abs(array.view(float)).sum(), _MOST_CORRECTED):
        raise InputError(f"The vector is not normalised: its norm is {norm:.8g}. Divide it by its norm.")
    if abs(norm - 1) > TOLERANCE:
        notice(f"The vector's norm is {norm:.6f}, as if from rounding. It was divided by that.")
    array = array[occupied_rows(np.abs(array) ** 2, d, n)]
    return VectorSource(d, n, array / np.linalg.norm(array))


def matrix_source(matrix: Any, d: int | None, n: int) -> MatrixSource:
    given = check_square("The density matrix", matrix)
    d, n = dimensions_for_size(size := len(given), d, n)
    check_matrix_size("A density matrix", d, n)
    _check_dims(matrix, d, n)
    asymmetry = np.abs(given - given.conj().T).max()
    if asymmetry > 3 * _ROUNDING:
        raise InputError("The density matrix is not Hermitian. If that is rounding error, pass (ρ + ρ†)/2.")
    array = (given + given.conj().T) / 2
    trace = array.trace().real
    if not abs(trace - 1) <= min(_ROUNDING * size, _MOST_CORRECTED):
        raise InputError(f"The density matrix is not normalised: its trace is {trace:.8g}. Divide by it.")
    corrected = max(asymmetry, abs(trace - 1)) > TOLERANCE
    try:
        np.linalg.cholesky(array + TOLERANCE * np.eye(size))
    except np.linalg.LinAlgError:
        array, corrected = _made_positive(array), True
    rows = occupied_rows(array.diagonal().real, d, n)
    array = array / array.trace().real
    if corrected:
        notice(
            "The density matrix is not quite a state, as if from rounding. It was corrected, which moved no entry by "
            f"more than {np.abs(array - given).max():.1g}."
        )
    return MatrixSource(d, n, array[np.ix_(rows, rows)])


def _made_positive(array: np.ndarray) -> np.ndarray:
    """Eigenvalues no larger than the negative ones are rounding too. Each one kept would cost an ancilla's level."""
    weights, vectors = np.linalg.eigh(array)
    if (
        -weights[0] > min(2 * _ROUNDING * math.sqrt(len(array)), _MOST_CORRECTED)
        or weights[-1] < -4 * weights[0]
    ):
        raise InputError(
            f"The density matrix is not positive: it has the eigenvalue {weights[0]:.3g}. "
            "Set negative eigenvalues to zero and renormalise."
        )
    return (vectors * np.where(weights > -2 * weights[0], weights, 0)) @ vectors.conj().T
