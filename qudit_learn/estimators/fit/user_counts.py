"""The terms of the likelihood for a user's own counts: in Pauli bases, in any bases, or of one detector."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy.special
from scipy.sparse import csr_array

from ..._limits import CHUNK
from .flat_transforms import Space
from .terms import BasisCounts, Counts

Readout = Sequence[np.ndarray]  # P(read i | was j) for each digit of an outcome, from the lowest up

_MAX_EXACT_SPAN = 32
_IMPOSSIBLE, _PLAUSIBLE = 1e-6, 1e-3


def _misread(chances: np.ndarray, readout: Readout) -> np.ndarray:
    shape = chances.shape
    for k, matrix in enumerate(readout):
        chances = matrix @ chances.reshape(-1, len(matrix), len(matrix) ** k)
    return chances.reshape(shape)


class PauliCounts(BasisCounts):
    """Setting k has X or Y on the qubits in the bits of `shifts[k]`, and Z or Y on those of `clocks[k]`."""

    def __init__(
        self, space: Space, shifts: np.ndarray, clocks: np.ndarray, counts: np.ndarray, readout: Readout
    ) -> None:
        self.space, self._space = space, space.for_real_qubit_data()
        masks = np.arange(space.size)
        self._points = ((shifts[:, None] & masks) * space.size + (clocks[:, None] & masks)).ravel()
        rows = np.arange(len(self._points) + 1)
        self._lines = csr_array(
            (np.ones(len(self._points)), self._points, rows), (len(self._points), space.size**2)
        )
        self._readout = readout
        self._set_counts(counts)

    def probabilities(self, state: np.ndarray) -> np.ndarray:
        return _misread(super().probabilities(state.real), self._readout)

    def pull_back(self, state: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return super().pull_back(state, _misread(slopes, [each.T for each in self._readout]))

    def _agreement(self, counts: np.ndarray) -> tuple[float, float]:
        """χ² between the settings that measure the same Pauli, whatever the state is, and its p-value."""
        sums, shots = self._space.fourier(counts, 1).real.ravel(), np.repeat(self.shots, self._space.size)
        totals, weights = (np.bincount(self._points, each)[self._points] for each in (sums, shots))
        used = shots > 0
        chi2 = float(((sums - shots * totals / np.maximum(weights, 1e-300))[used] ** 2 / shots[used]).sum())
        freedom = int(used.sum()) - len(np.unique(self._points[used]))
        # Paulis of one setting are correlated, which can double the statistic's spread.
        return chi2, float(scipy.special.chdtrc(max(freedom, 1) / 2, chi2 / 2))

    def fits_only_reversed(self) -> bool:
        """Whether the settings contradict each other, and would not with each bitstring reversed."""
        reversed_ = self._space.levels @ 2 ** np.arange(self._space.n)[::-1]
        given, chance = self._agreement(self.counts)
        other, other_chance = self._agreement(self.counts[:, reversed_])
        return chance < _IMPOSSIBLE and (other_chance > _PLAUSIBLE or other < given / 3)


class UnitaryCounts(Counts):
    """A user's own bases, with the outcomes as the columns of each unitary."""

    def __init__(self, bases: np.ndarray, counts: np.ndarray, readout: Readout = ()) -> None:
        self._set_kets(bases.swapaxes(0, 1).reshape(bases.shape[1], -1))
        self._readout = readout
        self._set_counts(counts)

    def _set_kets(self, kets: np.ndarray) -> None:
        self.outcomes = np.ascontiguousarray(kets)
        self._conjugates = self.outcomes.conj()

    def _overlaps(self, state: np.ndarray) -> np.ndarray:
        return np.einsum("ik,ik->k", self._conjugates, state @ self.outcomes).real

    def _projectors(self, weights: np.ndarray) -> np.ndarray:
        return (self._conjugates * weights) @ self.outcomes.T

    def probabilities(self, state: np.ndarray) -> np.ndarray:
        return _misread(self._overlaps(state), self._readout)

    def pull_back(self, state: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return self._projectors(_misread(slopes, [each.T for each in self._readout]).ravel())

    def on_points(self, space: Space, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The counts as a sum over shots at each point, as if the bases covered every point alike."""
        sums = space.amplitudes(self._projectors(self._for_each_ket(counts)).T)
        return sums, np.full(sums.shape, self.shots.sum() / space.size)

    def _for_each_ket(self, values: np.ndarray) -> np.ndarray:
        return values.ravel()

    def _effects(self) -> csr_array:
        """Which kets make up each outcome that was looked for."""
        kets = np.flatnonzero(np.repeat(self.shots > 0, len(self.outcomes)))
        return csr_array(
            (np.ones(len(kets)), kets, np.arange(len(kets) + 1)), (len(kets), self.outcomes.shape[1])
        )

    def span(self) -> int:
        """How many of ρ's D² real parameters it measures, with the trace. For a large D, at most that many."""
        size, effects = len(self.outcomes), self._effects()
        if size > _MAX_EXACT_SPAN:
            return min(size**2, 1 + effects.shape[0] - np.count_nonzero(self.shots))
        gram = np.zeros((size**2,) * 2, dtype=complex)
        for start in range(0, effects.shape[0], step := CHUNK // size**3):
            some = effects[start : start + step]
            kets = self.outcomes.T[used := np.unique(some.indices)]
            rows = some[:, used] @ (kets[:, :, None] * kets[:, None].conj()).reshape(len(kets), -1)
            rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
            gram += rows.T @ rows.conj()
        return int(np.linalg.matrix_rank(gram, hermitian=True, rtol=1e-9))


class EffectCounts(UnitaryCounts):
    """Poisson counts at an unknown rate, which leaves the chances Tr(E_k ρ)/Σ_j Tr(E_j ρ).

    E_k, with its exposure, is the sum of |ket⟩⟨ket| over the columns of `kets` whose `owner` is k.
    """

    _around: tuple[np.ndarray, float] | None = None

    def __init__(self, kets: np.ndarray, owner: np.ndarray, counts: np.ndarray) -> None:
        self._set_kets(kets * (len(counts) ** 0.5 / np.linalg.norm(kets)))  # a mean trace of 1, as in a basis
        self._owner = owner
        self._set_counts(counts[None])

    def _rates(self, state: np.ndarray) -> np.ndarray:
        return np.bincount(self._owner, self._overlaps(state), self.counts.size)

    def _shares(self, state: np.ndarray) -> tuple[np.ndarray, float]:
        rates = self._rates(state)
        return rates / (total := max(float(rates.sum()), 1e-300)), total

    def linearised(self, density: np.ndarray) -> Self:
        other = copy.copy(self)
        other._around = self._shares(density)
        return other

    def probabilities(self, state: np.ndarray) -> np.ndarray:
        if self._around is None:
            return self._shares(state)[0]
        (shares, total), rates = self._around, self._rates(state)
        return (rates - shares * rates.sum()) / total + shares * state.trace().real

    def pull_back(self, state: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        shares, total = self._around or self._shares(state)
        mean = slopes.ravel() @ shares
        slope = self._projectors(self._for_each_ket(slopes - mean) / total)
        return slope if self._around is None else slope + mean * np.eye(len(state))

    def _for_each_ket(self, values: np.ndarray) -> np.ndarray:
        return values.ravel()[self._owner]

    def _effects(self) -> csr_array:
        return csr_array(
            (np.ones(len(self._owner)), (self._owner, np.arange(len(self._owner)))),
            (self.counts.size, len(self._owner)),
        )
