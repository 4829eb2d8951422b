"""A state with few nonzero amplitudes, which can be sampled at any d with no matrix."""

import json
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._limits import CHUNK, MAX_EXACT_AMPLITUDES, check_map
from ..errors import InputError
from ..phase_space import Points, density_from_amplitudes
from ..phase_space.bases import eigenbases, rotated
from ..phase_space.points import digits, half_turns, modular_dot
from .sources import MatrixSource, Source

_CHI = (1 + 1j) / 2


class SignalSource(Source):
    """(1 + Σ ε E(q, p))/d^n. `support` lists each point off the origin where y ≠ 0, and `values` is y there."""

    def __init__(self, points: Points, strengths: np.ndarray) -> None:
        super().__init__(points.d, points.n)
        self.points, self.strengths = points, strengths
        both = Points(self.d, np.vstack([points.q, -points.q]), np.vstack([points.p, -points.p]))
        rows, slot = np.unique(np.hstack([both.q, both.p]) % self.d, axis=0, return_inverse=True)
        values = np.zeros(len(rows), dtype=complex)
        np.add.at(
            values, slot.ravel(), np.append(_CHI.conjugate() * strengths, _CHI * strengths) * both.signs
        )
        self.support = Points(self.d, rows[:, : self.n], rows[:, self.n :])[values != 0]
        self.values = values[values != 0]

    @classmethod
    def from_json(cls, text: bytes, d: int, n: int) -> "SignalSource":
        signals = json.loads(text)["signals"]
        q, p = (np.array([row[name] for row in signals], dtype=np.int64).reshape(-1, n) for name in "qp")
        return cls(Points(d, q, p), np.array([row["epsilon"] for row in signals], dtype=float))

    def description(self) -> str:
        return f"its {len(self.values)} nonzero amplitudes off the origin"

    def serialise(self) -> tuple[str, bytes]:
        columns = (self.points.q.tolist(), self.points.p.tolist(), self.strengths.tolist())
        signals = [{"q": q, "p": p, "epsilon": epsilon} for q, p, epsilon in zip(*columns, strict=True)]
        return ".json", json.dumps({"signals": signals}).encode()

    def conjugate(self) -> "SignalSource":
        return SignalSource(Points(self.d, -self.points.q, self.points.p), self.strengths)

    def amplitudes(self, points: Points | None) -> np.ndarray:
        if points is None:
            check_map(self.d, self.n)
            everywhere = np.zeros((self.d,) * (2 * self.n), dtype=complex)
            everywhere[self.support.index], everywhere.flat[0] = self.values, 1
            return everywhere
        rows = np.vstack([np.hstack([each.q, each.p]) for each in (self.support, points)]) % self.d
        slot = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
        table = np.zeros(len(rows), dtype=complex)
        table[slot[: len(self.values)]] = self.values
        return (table[slot[len(self.values) :]] + points.at_origin) * points.signs

    def matrix(self) -> np.ndarray:
        return density_from_amplitudes(self.amplitudes(None))

    @cached_property
    def _dense(self) -> MatrixSource:
        return MatrixSource(self.d, self.n, self.matrix())

    def factor(self) -> np.ndarray:
        return self._dense.factor()

    def check_exact(self) -> None:
        if self.d**self.n > MAX_EXACT_AMPLITUDES:
            raise InputError(
                f"A basis with {self.d}^{self.n} outcomes is past the limit of {MAX_EXACT_AMPLITUDES:,}. "
                "Measure conjugate pairs only, and ask for no signs."
            )

    @cached_property
    def eigenbasis(self) -> np.ndarray:
        """A product basis in which the first signal is diagonal."""
        if not len(self.points):
            return np.zeros((self.n, 3), dtype=np.int64)
        return eigenbases(self.points[:1])[0]

    def measure(self, basis: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
        """Outcomes (shots, n) in one basis, drawn by rejection, for any n."""
        d = self.d
        q, p = rotated(basis, self.support.q, self.support.p, d)
        diagonal = ~(q % d).any(axis=-1)
        image = Points(d, q[diagonal], p[diagonal])
        amplitudes = self.values[diagonal] * image.signs
        ceiling, parts = 1 + np.abs(amplitudes).sum(), [np.zeros((0, self.n), dtype=np.int64)]
        while shots > 0:
            size = min(int(1.05 * ceiling * shots) + 8, CHUNK // max(len(amplitudes), self.n) + 1)
            levels = rng.integers(d, size=(size, self.n))
            weights = 1 + (half_turns(-2 * modular_dot(levels, image.p, d), d) @ amplitudes).real
            parts.append(levels[rng.random(size) * ceiling < weights][:shots])
            shots -= len(parts[-1])
        return np.concatenate(parts)

    def basis_probabilities(self, bases: np.ndarray) -> Iterator[np.ndarray]:
        """Uniform, plus one wave for each point that the basis diagonalises."""
        d, size = self.d, self.d**self.n
        levels, step = digits(np.arange(size), d, self.n), max(1, CHUNK // size // max(len(self.values), 1))
        for low in range(0, len(bases), step):
            q, p = rotated(bases[low : low + step, None], self.support.q, self.support.p, d)
            basis, point = np.nonzero(~(q % d).any(axis=-1))
            image = Points(d, q[basis, point], p[basis, point])
            waves = half_turns(-2 * modular_dot(image.p, levels, d), d)
            weights = np.ones((len(q), size))
            np.add.at(weights, basis, (waves * (self.values[point] * image.signs)[:, None]).real)
            yield np.maximum(weights, 0, out=weights)
