"""The Clifford group of one qudit, for any d."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._limits import Seed, check_dimensions, check_integer, check_map, resolve_seed
from ..errors import InputError
from .bases import quadratic_phases, shear
from .points import half_turns

# (φ, q, p) stands for e^{iπφ/d} X^q Z^p, with φ modulo 2d and the others modulo d.
Weyl = tuple[int, int, int]


@dataclass(frozen=True)
class Clifford:
    """A unitary U that maps displacements to displacements, up to its global phase.

    Make one with `random`, `from_symplectic` or `fourier`, and compose with `@`. It is held as the images
    U X U† and U Z U†, so that equal unitaries compare equal.
    """

    d: int
    _x_image: Weyl
    _z_image: Weyl

    def __repr__(self) -> str:
        return f"Clifford(d={self.d}, X → {self._x_image}, Z → {self._z_image})"

    @classmethod
    def fourier(cls, d: int) -> "Clifford":
        """The paper's W."""
        d, _ = check_dimensions(d)
        return cls(d, (0, 0, d - 1), (0, 1, 0))

    @classmethod
    def from_symplectic(cls, d: int, matrix: object, shift: tuple[int, int] = (0, 0)) -> "Clifford":
        """D(shift)·V, where V D(q, p) V† is D(matrix·(q, p)) up to a sign.

        Raises:
            InputError: the matrix is not a 2×2 integer matrix with determinant 1 modulo d.
        """
        d, _ = check_dimensions(d)
        array = np.asarray(matrix)
        if array.shape != (2, 2) or array.dtype.kind not in "iu":
            raise InputError("A symplectic matrix is a 2×2 array of integers.")
        (a, b), (c, e) = (array % d).tolist()
        if (a * e - b * c) % d != 1:
            raise InputError(f"The determinant must be 1 modulo {d}, not {(a * e - b * c) % d}.")
        q, p = (check_integer("shift", value) for value in shift)

        def image(u: int, v: int) -> Weyl:
            return (u * v * (d + 1 if d % 2 else 1) + 2 * (u * p - v * q)) % (2 * d), u, v

        return cls(d, image(a, c), image(b, e))

    @classmethod
    def random(cls, d: int, seed: Seed = None) -> "Clifford":
        """A uniformly random element."""
        (d, _), rng = check_dimensions(d), np.random.default_rng(resolve_seed(seed))
        while True:
            a, c, k, q, p = rng.integers(d, size=5).tolist()
            if math.gcd(a, c, d) == 1:
                break
        # One second column that completes (a, c), plus a uniform multiple of the first.
        s = _unit_step(a, c, d)
        e = pow(a + s * c, -1, d)
        return cls.from_symplectic(d, [[a, (k * a - s * e) % d], [c, (e + k * c) % d]], (q, p))

    @property
    def symplectic(self) -> np.ndarray:
        """The matrix C with U D(q, p) U† ∝ D(C·(q, p))."""
        return np.array([self._x_image[1:], self._z_image[1:]]).T

    def _conjugated(self, operator: Weyl) -> Weyl:
        phase, q, p = operator
        (x_phase, a, c), (z_phase, b, e) = self._x_image, self._z_image
        phase += q * x_phase + a * c * q * (q - 1) + p * z_phase + b * e * p * (p - 1) + 2 * c * q * b * p
        return phase % (2 * self.d), (a * q + b * p) % self.d, (c * q + e * p) % self.d

    def __matmul__(self, other: "Clifford") -> "Clifford":
        """`other` first, then this one, as for matrices."""
        if not isinstance(other, Clifford) or other.d != self.d:
            raise InputError(f"Only a Clifford with d = {self.d} composes with this one.")
        return Clifford(self.d, self._conjugated(other._x_image), self._conjugated(other._z_image))

    def inverse(self) -> "Clifford":
        """U†."""
        (a, b), (c, e) = self.symplectic.tolist()
        guess = Clifford.from_symplectic(self.d, [[e, -b], [-c, a]])
        q, p = (guess @ self)._as_displacement()
        return Clifford.from_symplectic(self.d, [[1, 0], [0, 1]], (-q, -p)) @ guess

    def _as_displacement(self) -> tuple[int, int]:
        return -self._z_image[0] // 2 % self.d, self._x_image[0] // 2

    def _layers(self) -> list[tuple[int, int]]:
        """(s, u) for diagonal layers S(s)·Z^u in the order applied, with an F = W† between each two."""
        d = self.d
        (a, b), (c, e) = self.symplectic.tolist()
        shears = []
        if math.gcd(b, d) != 1:  # split off F·S(k), which leaves a unit in that corner
            shears.append(k := _unit_step(a, -b, d))
            a, b, e = -b, a - k * b, c - k * e
        inverse = pow(b, -1, d)
        shears += [(a + 1) * inverse % d, b % d, (e + 1) * inverse % d]
        fourier = Clifford.fourier(d).inverse()
        gates = [Clifford(d, (int(shear(np.array(s), d)), 1, s), (0, 0, 1)) for s in shears]
        word = reduce(lambda so_far, gate: gate @ fourier @ so_far, gates)
        q, p = (self @ word.inverse())._as_displacement()
        return list(zip(shears, [0] * (len(shears) - 2) + [-q % d, (p - shears[-1] * q) % d], strict=True))

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """U·v for each vector along the last axis, by FFT."""
        for index, (s, u) in enumerate(self._layers()):
            vectors = np.fft.ifft(vectors, norm="ortho") if index else vectors
            vectors = (
                vectors
                * quadratic_phases(np.array(s), self.d)
                * half_turns(2 * u * np.arange(self.d), self.d)
            )
        return vectors

    def matrix(self) -> np.ndarray:
        """U as a d×d array."""
        check_map(self.d, 1)
        return self.apply(np.eye(self.d)).T


def _unit_step(start: int, step: int, d: int) -> int:
    """The least k that makes start + k·step a unit modulo d."""
    return next(k for k in range(d) if math.gcd(start + k * step, d) == 1)


def layers_of(clifford: Clifford) -> list[tuple[int, int]]:
    return clifford._layers()
