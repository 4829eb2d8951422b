"""Operators on many qudits as sums of products, which need no matrix of the whole."""

import cmath
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sized
from functools import lru_cache, reduce
from numbers import Number
from typing import Any, Self

import numpy as np

from .._limits import MAX_TERMS, check_dimensions, check_integer, check_matrix_size, check_square
from ..errors import InputError
from .points import digits

_ROUNDING = 1e-12
_PIVOT_SHARE = 0.618  # unlike the ratio of any two entries that people write


def spin_matrices(d: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(Sx, Sy, Sz) for the spin s = (d − 1)/2, with ħ = 1. Level j has m = s − j.

    Examples:
        >>> ql.spin_matrices(3)[2].diagonal().real
        array([ 1.,  0., -1.])
    """
    d, _ = check_dimensions(d)
    check_matrix_size("A spin matrix", d, 1)
    steps = np.arange(1, d)
    raising = np.diag(np.sqrt(steps * (d - steps)), 1).astype(complex)
    return (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag((d - 1) / 2 - np.arange(d) + 0j)


class Factor:
    """One qudit's matrix, scaled so that its multiples are equal."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix, self._key = matrix, (matrix.round(11) + 0j).tobytes()
        matrix.flags.writeable = False

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Factor) and self._key == other._key


Product = tuple[tuple[int, Factor], ...]  # by rising qudit, with no identity
Scaled = tuple[complex, Factor | None]  # None is the identity


def scaled(matrix: np.ndarray, noise: float = 0) -> Scaled:
    """A matrix with no entry past `noise` is 0."""
    sizes = np.abs(matrix)
    if sizes.max() <= noise:
        return 0, None
    pivot = complex(matrix.flat[np.argmax(sizes > _PIVOT_SHARE * sizes.max())])
    unit = matrix / pivot
    return pivot, None if np.abs(unit - np.eye(len(unit))).max() < _ROUNDING else Factor(unit)


@lru_cache(maxsize=4096)
def _times(left: Factor, right: Factor) -> Scaled:
    return scaled(left.matrix @ right.matrix, _ROUNDING)


def product_of(coefficient: complex, factors: Iterable[tuple[int, Scaled]]) -> tuple[Product, complex]:
    kept = []
    for qudit, (scale, factor) in sorted(factors, key=lambda item: item[0]):
        coefficient *= scale
        if factor is not None:
            kept.append((qudit, factor))
    return tuple(kept), coefficient


def check_term_count(count: float) -> None:
    if count > MAX_TERMS:
        raise InputError(
            f"The operator has more than the limit of {MAX_TERMS:,} terms. Leave out the smallest, or split it."
        )


def merged(
    terms: Iterable[tuple[Any, complex]], start: Mapping[Any, complex] | None = None
) -> dict[Any, complex]:
    """Like terms added up, without those that cancel."""
    sums = dict(start or {})
    for key, coefficient in terms:
        sums[key] = sums.get(key, 0) + coefficient
        if abs(sums[key]) <= _ROUNDING * abs(coefficient):
            del sums[key]
        check_term_count(len(sums))
    return sums


def _coefficient(value: Any, name: str) -> complex:
    if not isinstance(value, Number) or not cmath.isfinite(number := complex(value)):  # type: ignore[call-overload]
        raise InputError(f"{name} must be a finite number, not this {type(value).__name__}.")
    return number


def _parsed(terms: Any, d: int, n: int) -> Iterator[tuple[Product, complex]]:
    if not isinstance(terms, Iterable) or isinstance(terms, str | Mapping):
        raise InputError("terms must be a list of (coefficient, {qudit: matrix}).")
    check_term_count(len(terms) if isinstance(terms, Sized) else 0)
    known: dict[bytes, Scaled] = {}

    def factor(matrix: Any, name: str) -> Scaled:
        array = check_square(name, matrix, d)
        if (key := array.tobytes()) not in known:
            known[key] = scaled(array)
        return known[key]

    for index, term in enumerate(terms):
        check_term_count(index + 1)
        if not (isinstance(term, tuple | list) and len(term) == 2 and isinstance(term[1], Mapping)):
            raise InputError(
                f"Term {index} must be (coefficient, {{qudit: matrix}}), such as (0.5, {{0: sz, 1: sz}})."
            )
        factors = []
        for qudit, matrix in term[1].items():
            if not 0 <= (k := check_integer(f"A qudit of term {index}", qudit)) < n:
                raise InputError(f"Term {index} acts on qudit {k}, but n = {n} has qudits 0 to {n - 1}.")
            factors.append((k, factor(matrix, f"The factor of term {index} on qudit {k}")))
        yield product_of(_coefficient(term[0], f"The coefficient of term {index}"), factors)


class QuditOperator:
    """Σ coefficient · ⊗ matrix, on n qudits of dimension d. A term is the identity on the qudits that it leaves out.

    Operators add, subtract, scale with `*` and multiply with `@`. A number in a sum is that multiple of the identity.

    Args:
        d, n: The dimension of a qudit, and the number of qudits.
        terms: Up to 100,000 of (coefficient, {qudit: d×d matrix}).

    Raises:
        InputError: a term names a missing qudit, a matrix is not d×d, or there are too many terms.

    Examples:
        >>> bond = ql.QuditOperator(3, 2, terms=[(1, {0: s, 1: s}) for s in ql.spin_matrices(3)])
        >>> (bond + bond @ bond / 3).to_matrix().shape
        (9, 9)
    """

    __array_ufunc__ = None  # or a NumPy number on the left would make a matrix of it

    def __init__(self, d: int, n: int, terms: Iterable[tuple[complex, Mapping[int, Any]]] = ()) -> None:
        self._d, self._n = check_dimensions(d, n)
        self._products: dict[Product, complex] = merged(_parsed(terms, self._d, self._n))

    @property
    def d(self) -> int:
        return self._d

    @property
    def n(self) -> int:
        return self._n

    @property
    def terms(self) -> list[tuple[complex, dict[int, np.ndarray]]]:
        """Like terms are added up, and a matrix's scale is moved into the coefficient."""
        return [(value, {k: factor.matrix for k, factor in key}) for key, value in self._products.items()]

    def _with(self, products: dict[Product, complex]) -> Self:
        other = type(self)(self.d, self.n)
        other._products = products
        return other

    def _products_of(self, other: Any) -> dict[Product, complex]:
        if isinstance(other, Number):
            return {(): _coefficient(other, "A constant")}
        if not isinstance(other, QuditOperator):
            raise InputError(
                f"Expected a QuditOperator, not this {type(other).__name__}. Give it as a term of one."
            )
        if (other.d, other.n) != (self.d, self.n):
            raise InputError(
                f"One operator has d = {self.d}, n = {self.n}, and the other d = {other.d}, n = {other.n}. "
                "Give both the same d and n."
            )
        return other._products

    def __add__(self, other: "QuditOperator | complex") -> Self:
        return self._with(merged(self._products_of(other).items(), self._products))

    __radd__ = __add__

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: "QuditOperator | complex") -> Self:
        return self + -self._with(self._products_of(other))

    def __rsub__(self, other: complex) -> Self:
        return -self + other

    def __mul__(self, number: complex) -> Self:
        if isinstance(number, QuditOperator):
            raise InputError("* scales an operator by a number. Multiply two operators with @.")
        scale = _coefficient(number, "An operator's factor")
        return self._with(merged((key, value * scale) for key, value in self._products.items()))

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> Self:
        if not (divisor := _coefficient(number, "An operator's divisor")):
            raise InputError("An operator's divisor must not be 0.")
        return self * (1 / divisor)

    def __matmul__(self, other: "QuditOperator") -> Self:
        theirs = self._products_of(other)
        check_term_count(len(self._products) * len(theirs))

        def times(left: Product, right: Product, coefficient: complex) -> tuple[Product, complex]:
            factors: dict[int, Scaled] = {k: (1, factor) for k, factor in left}
            for k, factor in right:
                factors[k] = _times(factors[k][1], factor) if k in factors else (1, factor)
            return product_of(coefficient, factors.items())

        pairs = itertools.product(self._products.items(), theirs.items())
        return self._with(merged(times(left, right, a * b) for (left, a), (right, b) in pairs))

    def adjoint(self) -> Self:
        """The Hermitian conjugate, for sums such as `hop + hop.adjoint()`."""
        images = {factor: scaled(factor.matrix.conj().T) for factor in factors_of(self)}
        return self._with(
            merged(
                product_of(value.conjugate(), [(k, images[factor]) for k, factor in key])
                for key, value in self._products.items()
            )
        )

    def to_matrix(self) -> np.ndarray:
        """The dⁿ × dⁿ matrix, whose index is Σ j_k d^k.

        Raises:
            InputError: the matrix is past the size limit.
        """
        d, n = self.d, self.n
        check_matrix_size("A matrix", d, n)
        whole = np.zeros((d**n, d**n), dtype=complex)
        for support, products in by_support(self).items():
            inside, outside = (
                digits(np.arange(d ** len(qudits)), d, len(qudits)) @ d ** np.array(qudits, dtype=int)
                for qudits in (support, np.setdiff1d(np.arange(n), support))
            )
            index = outside[:, None] + inside
            whole[index[:, :, None], index[:, None]] += local_matrix(products)
        return whole

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.to_matrix(), dtype=dtype)

    def __repr__(self) -> str:
        return f"QuditOperator(d={self.d}, n={self.n}, {len(self._products):,} term(s))"


def products_of(operator: QuditOperator) -> Mapping[Product, complex]:
    return operator._products


def from_products(d: int, n: int, terms: Iterable[tuple[Product, complex]]) -> QuditOperator:
    return QuditOperator(d, n)._with(merged(terms))


def factors_of(operator: QuditOperator) -> list[Factor]:
    return list(dict.fromkeys(factor for key in operator._products for _, factor in key))


def by_support(operator: QuditOperator) -> dict[tuple[int, ...], dict[Product, complex]]:
    """The terms, by the qudits that they act on."""
    groups: dict[tuple[int, ...], dict[Product, complex]] = defaultdict(dict)
    for key, value in operator._products.items():
        groups[tuple(k for k, _ in key)][key] = value
    return groups


def local_matrix(products: Mapping[Product, complex]) -> np.ndarray:
    """The sum of terms on the same qudits, as a matrix on those alone."""
    terms = (
        reduce(np.kron, [factor.matrix for _, factor in reversed(key)], np.full((1, 1), value))
        for key, value in products.items()
    )
    return reduce(np.add, terms)
