"""The transforms in the fit's inner loop, on flat D×D arrays [Σ q_k d^k, Σ p_k d^k]."""

import copy
from functools import lru_cache, reduce

import numpy as np
import scipy.fft

from ...errors import InputError
from ...phase_space.points import Points, digits, half_turns

MAX_FIT_SIZE = 1024
_DENSE = 64  # up to this size, a matrix product beats an FFT, and most of all one over many short axes


def check_fit_size(d: int, n: int) -> None:
    if n > MAX_FIT_SIZE.bit_length() or d**n > MAX_FIT_SIZE:
        raise InputError(
            f"The whole state can be fitted up to dimension {MAX_FIT_SIZE:,}, and d = {d}, n = {n} is past that. "
            "Use learn with chosen points, or fit a few qudits through analyze(qudits=)."
        )


class Space:
    def __init__(self, d: int, n: int) -> None:
        self.d, self.n, self.size = d, n, d**n
        self.levels = digits(np.arange(self.size), d, n)
        shifted = sum((column + column[:, None]) % d * d**k for k, column in enumerate(self.levels.T))
        self._diagonals = np.arange(self.size) * self.size + shifted  # where ρ[j, j+q] lies, by [q, j]
        self._transposed = np.argsort(self._diagonals, axis=None).reshape(self.size, -1).T.copy()
        self._phases = half_turns(self.levels @ self.levels.T, d)
        counts = [n] if self.size <= _DENSE else [n - n // 2, n // 2]
        self._dense: dict[int, list[np.ndarray]] = {}
        if d ** counts[0] <= _DENSE:
            one = half_turns(2 * np.outer(np.arange(d), np.arange(d)), d)
            self._dense = {
                sign: [reduce(np.kron, [one**sign] * count) for count in counts] for sign in (1, -1)
            }

    def for_real_qubit_data(self) -> "Space":
        """At d = 2 the transform is real, so real data can stay real, which is several times quicker."""
        other = copy.copy(self)
        other._dense = {sign: [each.real.copy() for each in parts] for sign, parts in self._dense.items()}
        return other

    def fourier(self, array: np.ndarray, sign: int, axis: int = 1) -> np.ndarray:
        """Σ_j ω^{sign·j·k} x_j, along one axis of a matrix."""
        if not self._dense:
            shape = (*array.shape[:axis], *(self.d,) * self.n, *array.shape[axis + 1 :])
            transform, norm = (scipy.fft.ifftn, "forward") if sign > 0 else (scipy.fft.fftn, "backward")
            return transform(array.reshape(shape), axes=range(axis, axis + self.n), norm=norm).reshape(
                array.shape
            )
        high, *low = self._dense[sign]
        if not low:
            return array @ high if axis else high @ array
        if axis:
            done = high @ (array.reshape(-1, len(low[0])) @ low[0]).reshape(len(array), len(high), -1)
        else:
            done = low[0] @ (high @ array.reshape(len(high), -1)).reshape(len(high), len(low[0]), -1)
        return done.reshape(array.shape)

    def amplitudes(self, density: np.ndarray) -> np.ndarray:
        return self.fourier(density.take(self._diagonals), 1) * self._phases

    def operator(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights·D(q, p): `amplitudes` in reverse, which turns a gradient in y into one in ρ."""
        return self.fourier(weights * self._phases, 1).take(self._transposed)

    def flat(self, points: Points) -> np.ndarray:
        powers = self.d ** np.arange(self.n)
        return points.q % self.d @ powers * self.size + points.p % self.d @ powers


@lru_cache(maxsize=2)
def space_of(d: int, n: int) -> Space:
    check_fit_size(d, n)
    return Space(d, n)
