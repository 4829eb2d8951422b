"""Single-copy bases: which rotation diagonalises a displacement, and what its outcomes then mean.

Write F = W†, and S(s) = diag(e^{iπ·c·j²/d}) with c = s for even d and c = s(d+1) for odd d. With no
extra phase, F D(q, p) F† = D(−p, q) and S(s) D(q, p) S(s)† = D(q, p + cq).

A qudit's basis is a triple (f, s, t) for the rotation before a computational measurement: nothing if
f = 0, F·S(s) if f = 1, and F·S(t)·F·S(s) if f = 2. An array of bases has shape (K, n, 3).
"""

import itertools
import math

import numpy as np

from ..errors import InputError
from .points import Points, digits, half_turns

MAX_BASES = 100_000


def shear(s: np.ndarray, d: int) -> np.ndarray:
    """c, an integer equal to s modulo d that makes S(s) periodic in j."""
    return s * (d + 1 if d % 2 else 1) % (2 * d)


def quadratic_phases(s: np.ndarray, d: int) -> np.ndarray:
    """The diagonal of S(s), along a new last axis."""
    return half_turns(shear(s, d)[..., None] * (np.arange(d) ** 2 % (2 * d)), d)


def divide(numerator: np.ndarray, denominator: np.ndarray, d: int) -> np.ndarray:
    """The least x with denominator·x ≡ numerator (mod d), where there is one."""
    r, next_r = np.full_like(denominator, d), denominator % d
    x, next_x = np.zeros_like(r), np.ones_like(r)
    while (active := next_r != 0).any():  # Euclid's algorithm, on all entries at once
        quotient = r // np.where(active, next_r, 1)
        r, next_r = np.where(active, next_r, r), np.where(active, r - quotient * next_r, 0)
        x, next_x = np.where(active, next_x, x), np.where(active, x - quotient * next_x, 0)
    return x * (numerator % d // r) % (d // r)


def eigenbases(points: Points) -> np.ndarray:
    """For each point, the shallowest basis in which its D(q, p) is diagonal."""
    d, q, p = points.d, points.q % points.d, points.p % points.d
    if d == 2:  # one form for X, Y and Z costs nothing on a qubit, and lets one circuit serve all 3^n bases
        return np.stack([np.full_like(q, 2), q & (1 - p), q], axis=-1)
    common = np.gcd(np.gcd(q, p), d)
    fouriers = np.where(q == 0, 0, np.where(np.gcd(q, d) == common, 1, 2))
    s = np.where(fouriers == 1, divide(-p, q, d), 0)
    while (stuck := (fouriers == 2) & (np.gcd(p + s * q, d) != common)).any():
        s += stuck
    return np.stack([fouriers, s, np.where(fouriers == 2, divide(q, p + s * q, d), 0)], axis=-1)


def rotated(bases: np.ndarray, q: np.ndarray, p: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray]:
    """(Q, P) modulo 2d, with U D(q, p) U† = D(Q, P). D is diagonal in the basis where Q ≡ 0 (mod d)."""
    q, p = q % (2 * d), p % (2 * d)
    for layer in (1, 2):
        applies = bases[..., 0] >= layer
        q, p = np.where(applies, -(p + shear(bases[..., layer], d) * q) % (2 * d), q), np.where(applies, q, p)
    return q, p


def unrotated(bases: np.ndarray, p: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray]:
    """The (q, p) that each basis rotates to exactly Z^p."""
    q = np.zeros_like(p)
    for layer in (2, 1):
        if (applies := bases[..., 0] >= layer).any():
            q, p = (
                np.where(applies, p, q),
                np.where(applies, -(q + shear(bases[..., layer], d) * p) % (2 * d), p),
            )
    return q, p


def diagonal_points(bases: np.ndarray, d: int) -> Points:
    """The d^n points of each basis in turn. Point number Σ P_k d^k of a basis is rotated to exactly Z^P."""
    n = bases.shape[1]
    q, p = unrotated(bases[:, None], np.broadcast_to(digits(np.arange(d**n), d, n), (len(bases), d**n, n)), d)
    return Points(d, q.reshape(-1, n), p.reshape(-1, n))


def is_diagonal(basis: np.ndarray, points: Points) -> np.ndarray:
    return ~(rotated(basis, points.q, points.p, points.d)[0] % points.d).any(axis=-1)


def _filled(points: Points, candidates: np.ndarray) -> np.ndarray:
    """The first point's basis, with the qudits that it leaves alone turned to suit later points."""
    d, basis = points.d, candidates[0].copy()
    if (fixed := (points.q[0] % d != 0) | (points.p[0] % d != 0)).all():
        return basis
    support = (points.q % d != 0) | (points.p % d != 0)
    while True:
        clashes = (rotated(basis, points.q, points.p, d)[0] % d != 0) & fixed
        suitable = ~clashes.any(axis=1) & (support & ~fixed).any(axis=1)
        if not suitable.any():
            return basis
        best = int(np.argmax(suitable * support.sum(axis=1)))
        basis[support[best] & ~fixed] = candidates[best][support[best] & ~fixed]
        fixed |= support[best]


def with_equal_forms(bases: np.ndarray, d: int) -> np.ndarray:
    """Bases that diagonalise the same points, with two Fourier gates on each qudit where their numbers differed."""
    fouriers, s = bases[..., 0], bases[..., 1]
    longer = np.stack([np.full_like(s, 2), (s + 1) % d * fouriers, fouriers], axis=-1)
    return np.where(((fouriers < 2) & (fouriers != fouriers[0]).any(axis=0))[..., None], longer, bases)


def cover(points: Points, most: int | None = None) -> np.ndarray:
    """Few bases that between them diagonalise all the points, or else the first `most`, in the points' order."""
    candidates = eigenbases(points)
    # A point that lies on several lines is likely to be covered by the basis of one that does not.
    shared = np.log(np.gcd(np.gcd(points.q, points.p), points.d)).sum(axis=1)
    left = np.arange(len(points)) if most else np.argsort(shared, kind="stable")
    chosen: list[np.ndarray] = []
    while len(left) and len(chosen) != most:
        check_basis_count(len(chosen) + 1)
        chosen.append(_filled(points[left], candidates[left]))
        left = left[~is_diagonal(chosen[-1], points[left])]
    return np.array(chosen)


def prime_factors(d: int) -> list[int]:
    factors = []
    for candidate in range(2, math.isqrt(d) + 1):
        if d % candidate == 0:
            factors.append(candidate)
            while d % candidate == 0:
                d //= candidate
    return factors + [d] * (d > 1)


def count_bases(d: int, n: int) -> int:
    """The lines through the origin: d + 1 for each qudit of prime dimension, and more for a composite one."""
    primes = prime_factors(d)
    return (d // math.prod(primes) * math.prod(prime + 1 for prime in primes)) ** n


def check_basis_count(count: int) -> None:
    if count > MAX_BASES:
        raise InputError(
            f"This needs more than the limit of {MAX_BASES:,} single-copy bases. Choose fewer points."
        )


def all_bases(d: int, n: int) -> np.ndarray:
    check_basis_count(count_bases(d, n))
    # Every line has a generator whose q is 0 or divides d.
    divisors = np.flatnonzero(d % np.arange(1, d + 1) == 0) + 1
    q, p = (grid.reshape(-1, 1) for grid in np.meshgrid(divisors, np.arange(d)))
    single = np.unique(eigenbases(Points(d, q, p)[np.gcd(q, p)[:, 0] == 1])[:, 0], axis=0)
    return single[np.array(list(itertools.product(range(len(single)), repeat=n)))]


def rotate(bases: np.ndarray, vectors: np.ndarray, d: int) -> np.ndarray:
    """U·v for each basis and each row v, by FFT. The result has shape (K, rows, d^n)."""
    n = bases.shape[1]
    tensor = np.repeat(vectors.astype(complex)[None], len(bases), axis=0)
    for k, layer in itertools.product(range(n), (1, 2)):
        view, applies = tensor.reshape(len(bases), -1, d, d**k), bases[:, k, 0] >= layer
        phases = quadratic_phases(bases[applies, k, layer], d)
        view[applies] = np.fft.ifft(view[applies] * phases[:, None, :, None], axis=2, norm="ortho")
    return tensor
