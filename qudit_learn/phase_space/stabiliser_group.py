"""The displacements that leave a stabiliser state as it is, with their phases."""

from dataclasses import dataclass

import numpy as np

from .operator_forms import Shifts
from .points import Points, half_turns

_SPARE_GENERATORS = 40  # random elements then fail to generate the group once in 2⁴⁰


def _product(left: np.ndarray, right: np.ndarray, d: int) -> np.ndarray:
    """Modulo d. NumPy multiplies floats far faster than integers, and exactly while the sums are small."""
    kind = float if len(right) * d * d < 2**53 else np.int64
    return (left.astype(kind) @ right.astype(kind)).astype(np.int64) % d


@dataclass(eq=False)
class StabiliserGroup:
    """Generator i is e^{iπ·s[i]/d} X^q[i] Z^p[i]. The gates change it in place, as they would change the state."""

    d: int
    q: np.ndarray
    p: np.ndarray
    s: np.ndarray

    @classmethod
    def of_zero_state(cls, d: int, n: int) -> "StabiliserGroup":
        return cls(
            d, np.zeros((n, n), dtype=np.int64), np.eye(n, dtype=np.int64), np.zeros(n, dtype=np.int64)
        )

    @classmethod
    def of_amplitudes(cls, amplitudes: np.ndarray) -> "StabiliserGroup | None":
        """None unless the full map is that of a stabiliser state."""
        d, n = len(amplitudes), amplitudes.ndim // 2
        flat = np.flatnonzero(np.abs(amplitudes) > 1 - 1e-6)
        if len(flat) != d**n:
            return None
        flat = np.random.default_rng(0).choice(flat, len(flat).bit_length() + _SPARE_GENERATORS)
        points, turns = Points.from_flat(flat, d, n), np.angle(amplitudes.flat[flat]) * d / np.pi
        return cls(d, points.q, points.p, (points.q * points.p).sum(axis=1) - np.rint(turns).astype(np.int64))

    def x(self, k: int, power: int) -> None:
        self.s -= 2 * power * self.p[:, k]

    def z(self, k: int, power: int) -> None:
        self.s += 2 * power * self.q[:, k]

    def fourier(self, k: int, power: int) -> None:
        for _ in range(power % 4):
            self.s -= 2 * self.q[:, k] * self.p[:, k]
            self.q[:, k], self.p[:, k] = self.p[:, k].copy(), -self.q[:, k] % self.d

    def controlled_shift(self, control: int, target: int, power: int) -> None:
        self.q[:, target] = (self.q[:, target] + power * self.q[:, control]) % self.d
        self.p[:, control] = (self.p[:, control] - power * self.p[:, target]) % self.d

    def controlled_phase(self, first: int, second: int, power: int) -> None:
        self.s += 2 * power * self.q[:, first] * self.q[:, second]
        self.p[:, [first, second]] = (
            self.p[:, [first, second]] + power * self.q[:, [second, first]]
        ) % self.d

    def sample(self, count: int, rng: np.random.Generator) -> dict[Shifts, complex]:
        """That many distinct elements other than the identity, or all of them, as multiples of displacements."""
        d, n = self.d, self.q.shape[1]
        draws = count * _SPARE_GENERATORS if d**n < 4 * count else 2 * count + _SPARE_GENERATORS
        powers = rng.integers(d, size=(draws, len(self.s)))
        passing = _product(self.p, self.q.T, d)  # Z^p X^q = ω^{p·q} X^q Z^p
        s = powers @ (self.s % (2 * d)) + (powers * (powers - 1)) @ passing.diagonal()
        s += 2 * (_product(powers, np.triu(passing, 1), d) * powers).sum(axis=1)
        q, p = _product(powers, self.q, d), _product(powers, self.p, d)
        rows = np.sort(np.unique(np.hstack([q, p]), axis=0, return_index=True)[1])
        rows = rows[(q[rows] | p[rows]).any(axis=1)][:count]
        phases = half_turns(s - (q * p).sum(axis=1), d)
        return {
            tuple(
                (k, int(q[row, k]), int(p[row, k])) for k in np.flatnonzero(q[row] | p[row]).tolist()
            ): phases[row]
            for row in rows
        }
