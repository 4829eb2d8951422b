"""Turning what users hold into a `QuditOperator`, and rewriting one in terms that can be measured."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np

from .._limits import MAX_TERMS, check_square, fits_map, is_power_of_two, qubits_per_qudit
from ..errors import InputError
from .operators import displacement
from .points import Points
from .qudit_operator import (
    Factor,
    Product,
    QuditOperator,
    Scaled,
    by_support,
    check_term_count,
    factors_of,
    from_products,
    merged,
    product_of,
    products_of,
    scaled,
)
from .transforms import amplitudes_from_density

Shifts = tuple[tuple[int, int, int], ...]  # a displacement, as (qudit, q, p) for each qudit that it moves

_KETS = {"0": (1, 0), "1": (0, 1), "+": (1, 1), "-": (1, -1), "r": (1, 1j), "l": (1, -1j)}
_LETTERS = {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]} | {
    letter: np.outer(ket, np.conj(ket)) / np.vdot(ket, ket) for letter, ket in _KETS.items()
}
_SIGNS = {"": 1, "+": 1, "-": -1, "i": 1j, "+i": 1j, "-i": -1j}
_ROUNDING = 1e-12
_PROBES = 3


def is_pauli_form(value: Any) -> bool:
    """A label, or one of Qiskit's sums of Paulis. They are known by what they have, so that Qiskit is not imported."""
    return isinstance(value, str) or hasattr(value, "to_sparse_list") or hasattr(value, "to_label")


def _on_qubits(value: Any, name: str) -> QuditOperator:
    if hasattr(value, "to_sparse_list"):
        check_term_count(len(value))
        if getattr(value.coeffs, "dtype", None) == np.dtype(object):
            raise InputError(f"{name} has unbound parameters. Give them values with assign_parameters.")
        width, terms = value.num_qubits, value.to_sparse_list()
    else:
        label = value if isinstance(value, str) else value.to_label()
        if not (found := re.fullmatch(r"([+-]?i?)([IXYZ]+)", label)):
            raise InputError(
                f"{name}, {label[:40]!r}, is no Pauli label. Use the letters I, X, Y and Z, as in 'IZX'."
            )
        width, terms = len(found[2]), [(found[2][::-1], range(len(found[2])), _SIGNS[found[1]])]
    letters = {letter: scaled(np.array(matrix, dtype=complex)) for letter, matrix in _LETTERS.items()}
    if not np.isfinite([coefficient for *_, coefficient in terms]).all():
        raise InputError(
            f"{name} has a coefficient that is NaN or infinite. Check the calculation that made it."
        )
    return from_products(
        2,
        width,
        (
            product_of(
                complex(value), [(k, letters[each]) for each, k in zip(word, on, strict=True) if each != "I"]
            )
            for word, on, value in terms
        ),
    )


def coarsened(operator: QuditOperator, d: int) -> QuditOperator:
    """Its qubits taken a few at a time, as qudits of dimension d. Levels from d up are empty, and so are cut off."""
    if operator.d == d:
        return operator
    count = qubits_per_qudit(d) // qubits_per_qudit(operator.d)
    if not fits_map(d, 1):
        raise InputError(
            f"An operator on a qudit with d = {d} is past the size limit. Use a smaller d and a larger n."
        )

    @cache
    def joined(factors: Product) -> Scaled:
        matrices: list[Any] = [np.eye(operator.d)] * count
        for place, factor in factors:
            matrices[place] = factor.matrix
        return scaled(reduce(np.kron, matrices[::-1])[:d, :d], _ROUNDING)

    def term(key: Product, value: complex) -> tuple[Product, complex]:
        parts = defaultdict(list)
        for k, factor in key:
            parts[k // count].append((k % count, factor))
        return product_of(value, [(k, joined(tuple(factors))) for k, factors in parts.items()])

    return from_products(d, operator.n // count, itertools.starmap(term, products_of(operator).items()))


def _dense_shifts(matrix: np.ndarray, d: int, n: int) -> dict[Shifts, complex]:
    weights = amplitudes_from_density(matrix.conj().T, d, n).conj().ravel() / len(matrix)
    flat = np.flatnonzero(np.abs(weights) > _ROUNDING * np.abs(weights).max())
    check_term_count(len(flat))
    points = Points.from_flat(flat, d, n)
    rows = zip(points.q.tolist(), points.p.tolist(), weights[flat].tolist(), strict=True)
    return {tuple((k, q[k], p[k]) for k in range(n) if q[k] or p[k]): value for q, p, value in rows}


def from_shifts(d: int, n: int, shifts: Mapping[Shifts, complex]) -> QuditOperator:
    factor = cache(lambda q, p: scaled(displacement(d, q, p)))
    return from_products(
        d, n, (product_of(value, [(k, factor(q, p)) for k, q, p in key]) for key, value in shifts.items())
    )


def as_operator(value: Any, d: int, n: int, name: str = "The operator") -> QuditOperator:
    """From a `QuditOperator`, a Pauli form on the encoding qubits, or a matrix. It comes back with this d and n."""
    m = qubits_per_qudit(d)
    if is_pauli_form(value):
        if (found := _on_qubits(value, name)).n != n * m:
            raise InputError(
                f"{name} acts on {found.n} qubit(s), but the state has {n * m}. Give a letter for each."
            )
        return coarsened(found, d)
    if isinstance(value, QuditOperator):
        own = qubits_per_qudit(value.d)
        finer = is_power_of_two(d) and is_power_of_two(value.d) and m % own == 0 and own * value.n == m * n
        if (value.d, value.n) != (d, n) and not finer:
            raise InputError(
                f"{name} has d = {value.d}, n = {value.n}, but the state has d = {d}, n = {n}. Give both the same."
            )
        return coarsened(value, d)
    if not fits_map(d, n):
        raise InputError(
            f"{name} must be a QuditOperator or a Pauli form, as a matrix for d = {d}, n = {n} is too large."
        )
    matrix = check_square(name, value, d**n)
    return (
        QuditOperator(d, 1, [(1, {0: matrix})]) if n == 1 else from_shifts(d, n, _dense_shifts(matrix, d, n))
    )


def as_matrix(value: Any, d: int, n: int, name: str = "The operator") -> np.ndarray:
    """The dⁿ × dⁿ matrix of anything that `as_operator` takes."""
    if is_pauli_form(value):
        return as_operator(value, d, n, name).to_matrix()
    return check_square(name, value, d**n)


def _expanded(
    operator: QuditOperator, parts: Mapping[Factor, list[tuple[Any, complex]]]
) -> Iterator[tuple[list[tuple[int, Any]], complex]]:
    """With each factor replaced by the sum of its `parts`."""
    products = products_of(operator)
    if sum(math.prod(len(parts[factor]) for _, factor in key) for key in products) > 4 * MAX_TERMS:
        check_term_count(math.inf)
    for key, value in products.items():
        for choice in itertools.product(*(parts[factor] for _, factor in key)):
            yield (
                [(k, part) for (k, _), (part, _) in zip(key, choice, strict=True)],
                value * math.prod(weight for _, weight in choice),
            )


def shifts_of(operator: QuditOperator) -> dict[Shifts, complex]:
    """The operator as Σ coefficient · D(q, p)."""
    parts = {
        factor: list(_dense_shifts(factor.matrix, operator.d, 1).items()) for factor in factors_of(operator)
    }
    return merged(
        (tuple((k, *part[0][1:]) for k, part in choice if part), value)
        for choice, value in _expanded(operator, parts)
    )


def points_of(shifts: list[Shifts], d: int, n: int) -> Points:
    array = np.zeros((2, len(shifts), n), dtype=np.int64)
    rows = np.array(
        [(row, *entry) for row, key in enumerate(shifts) for entry in key], dtype=np.int64
    ).reshape(-1, 4)
    array[:, rows[:, 0], rows[:, 1]] = rows[:, 2:].T
    return Points(d, *array)


def with_eigenbases(operator: QuditOperator) -> QuditOperator:
    """A factor with no eigenbasis, such as a raising operator, is split into two Hermitian ones."""

    def split(factor: Factor) -> list[tuple[Scaled, complex]]:
        matrix, adjoint = factor.matrix, factor.matrix.conj().T
        if np.abs(matrix @ adjoint - adjoint @ matrix).max() < 1e-10:
            return [((1, factor), 1)]
        return [(scaled(matrix + adjoint), 0.5), (scaled(matrix - adjoint), 0.5)]

    parts = {factor: split(factor) for factor in factors_of(operator)}
    terms = (product_of(value, choice) for choice, value in _expanded(operator, parts))
    return from_products(operator.d, operator.n, terms)


def check_hermitian(operator: QuditOperator, name: str) -> None:
    """What does not cancel in O − O† term by term must vanish between random product states."""
    rng, rest = np.random.default_rng(0), operator - operator.adjoint()
    # Terms far smaller than the largest are the rounding of the calculation that made them.
    floor = 1e-9 * max(map(abs, products_of(operator).values()), default=0)
    probe = cache(
        lambda k: rng.standard_normal((2, _PROBES, 2 * operator.d)).view(complex) / (2 * operator.d) ** 0.5
    )

    @cache
    def log_element(k: int, factor: Factor) -> np.ndarray:
        """As a logarithm, since the product along a long string leaves the range of floats."""
        bra, ket = probe(k)
        return np.log((bra @ factor.matrix * ket).sum(axis=1) / (bra * ket).sum(axis=1))

    def cancel(logs: list[np.ndarray]) -> bool:
        values = np.exp(logs - np.real(logs).max(axis=0))
        return bool((np.abs(values.sum(axis=0)) <= 1e-9 * np.abs(values).sum(axis=0)).all())

    left, suspects = [], []
    for support, products in by_support(rest).items():
        logs = [
            sum((log_element(*each) for each in key), np.full(_PROBES, np.log(complex(value))))
            for key, value in products.items()
            if abs(value) > floor
        ]
        if logs and not cancel(logs):
            left += logs
            suspects.append(support)
    if left and not cancel(left):
        where = f"its terms on qudit(s) {list(suspects[0])[:8]} lack" if suspects[0] else "its constant lacks"
        raise InputError(
            f"{name} is not Hermitian: {where} a Hermitian conjugate. Add the conjugate, or give the Hermitian and "
            "anti-Hermitian parts as two observables."
        )
