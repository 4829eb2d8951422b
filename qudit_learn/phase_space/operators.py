"""Dense matrices and vectors. For n qudits a vector's index is Σ j_k d^k, which is Qiskit's order."""

from collections.abc import Sequence

import numpy as np

from .._limits import check_dimensions, check_matrix_size
from ..errors import InputError
from .points import Points, digits, half_turns, modular_dot

Index = int | Sequence[int]


def _one_point(d: int, q: Index, p: Index) -> Points:
    d, n = check_dimensions(d, np.size(q))
    try:
        point = Points.parse([(q, p)], d, n)
    except InputError:
        raise InputError(
            f"Give two integers, or two equally long sequences of them, not {q!r} and {p!r}."
        ) from None
    check_matrix_size("A dense array", d, n)
    return point


def displacement_entries(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """For each point and each column j, the row and the value of the one nonzero entry of D."""
    d, n = points.d, points.n
    q, p = points.q % (2 * d), points.p % (2 * d)
    levels = digits(np.arange(d**n), d, n)
    rows = np.zeros((len(points), d**n), dtype=np.int64)
    for k in range(n):
        rows += (levels[:, k] + q[:, k, None]) % d * d**k
    exponent = 2 * modular_dot(p, levels, d) + (q * p % (2 * d)).sum(axis=1, keepdims=True)
    return rows, half_turns(exponent, d)


def displacement(d: int, q: Index, p: Index) -> np.ndarray:
    """D(q, p) = e^{iπqp/d} X^q Z^p, for any integers q and p.

    For n qudits, q and p are sequences of length n. D is not periodic: D(q+d, p) = (−1)^p D(q, p).

    Raises:
        InputError: d < 2, q or p is not an integer, or the matrix is past the size limit.
    """
    (rows,), (values,) = displacement_entries(_one_point(d, q, p))
    matrix = np.zeros((len(rows), len(rows)), dtype=complex)
    matrix[rows, np.arange(len(rows))] = values
    return matrix


def observable(d: int, q: Index, p: Index) -> np.ndarray:
    """E(q, p) = χ D(q, p) + χ* D(q, p)†, with χ = (1 + i)/2. It is Hermitian, with norm at most √2."""
    half = (1 + 1j) / 2 * displacement(d, q, p)
    return half + half.conj().T


def fourier_matrix(d: int) -> np.ndarray:
    """W|b⟩ = d^{−1/2} Σ_j ω^{−bj}|j⟩."""
    levels = np.arange(_one_point(d, 0, 0).d)
    return half_turns(-2 * np.outer(levels, levels), len(levels)) / np.sqrt(d)


def bell_state(d: int, a: Index, b: Index) -> np.ndarray:
    """|Φ(a, b)⟩ = d^{−1/2} Σ_j ω^{bj}|j+a⟩|−j⟩. The first system is the low digits of the index."""
    point = _one_point(d, a, b)
    d, n = point.d, point.n
    levels, weights = digits(np.arange(d**n), d, n), d ** np.arange(n)
    vector = np.zeros(d ** (2 * n), dtype=complex)
    index = (levels + point.q % d) % d @ weights + d**n * (-levels % d @ weights)
    vector[index] = half_turns(2 * levels @ (point.p[0] % d), d) / np.sqrt(d**n)
    return vector
