"""Finding the best state, and choosing its rank."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from .likelihood import FINAL, FLOORS, ROUGHLY, Likelihood, Model
from .terms import BasisCounts, BellCounts, HypothesisMeans
from .user_counts import UnitaryCounts

# Twice the gain in log-likelihood that earns a background, and that earns each parameter of a further rank.
# At a low rank, noise alone offers the next one about 2 for each, so there it takes more.
_BACKGROUND_GAIN, _GAIN, _GAIN_AT_LOW_RANK = 9.0, 2.0, 2.6
_NEARLY_FREE_OF_BACKGROUND = 0.3
_CLEARLY_MIXED = 0.05
_RANK_GROWTH = 1.4
_HEDGE = 1.0
_POLISH = 1e-3
_SETTLING = FLOORS[2:]


@dataclass(frozen=True, eq=False)
class Choice:
    """The `best` model, and the `richer` one that the data did not call for."""

    best: Model
    richer: Model


def leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues of the Hermitian part, largest first, and their vectors."""
    size = len(matrix)
    weights, vectors = scipy.linalg.eigh(
        (matrix + matrix.conj().T) / 2, subset_by_index=(size - count, size - 1)
    )
    return weights[::-1], vectors[:, ::-1]


def _truncated(matrix: np.ndarray, rank: int, background: float | None) -> Model:
    weights, vectors = leading(matrix, rank)
    weights = np.maximum(weights, 0.02 / len(matrix))
    return Model(vectors * np.sqrt(weights / weights.sum() * (1 - (background or 0))), background)


class Search:
    def __init__(self, likelihood: Likelihood) -> None:
        self._all, self._size = likelihood, likelihood.space.size
        self._linear = Likelihood(likelihood.space, [term for term in likelihood.terms if term.is_linear])
        self._bell = next((term for term in likelihood.terms if isinstance(term, BellCounts)), None)

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        sums, shots = np.zeros((self._size,) * 2, dtype=complex), np.zeros((self._size,) * 2)
        for term in (term for term in self._linear.terms if term.space in (None, self._all.space)):
            if isinstance(term, BasisCounts | HypothesisMeans):
                more, weight = term.sums()
            else:
                assert isinstance(term, UnitaryCounts)
                more, weight = term.residuals(self._all.space, np.eye(self._size) / self._size)
            sums, shots = sums + more, shots + weight
        return sums, shots

    def _first_guess(self, *, from_squares: bool) -> np.ndarray:
        """The mean of y given the single copies: for a generic state, or given that it is ± a measured root."""
        (sums, shots), rng = self._sums, np.random.default_rng(0)
        guess = sums / (shots + self._size)
        if from_squares and self._bell:
            roots = np.sqrt(self._bell.means(self._bell.counts))
            guess = roots * np.tanh((roots.conj() * sums).real)
        # A little noise, so that no symmetry of the data can hold the descent on a saddle.
        guess = guess + 0.01 / self._size * rng.standard_normal(guess.shape) * (1 + 1j)
        return self._all.space.operator(guess.conj()) / self._size

    def from_scratch(self, rank: int, background: float | None, *, from_squares: bool = False) -> Model:
        start = _truncated(self._first_guess(from_squares=from_squares), rank, background)
        if self._bell and self._linear.terms and not from_squares:
            start = self._linear.descend(start, FLOORS[1:2], precision=ROUGHLY)
        return self._all.descend(start, FLOORS)

    def _grown(self, model: Model, rank: int) -> Model:
        """The model refitted at a higher rank, from new columns along which the likelihood rises fastest."""
        background = model.background or 0
        slope = self._all.loss(model.density, FLOORS[3])[1]
        span = np.linalg.qr(model.factor)[0]
        slope = slope - span @ (span.conj().T @ slope)
        slope = slope - (slope @ span) @ span.conj().T
        outside = leading(-slope - np.abs(slope).sum() * span @ span.conj().T, rank - model.rank)[1]
        weight = max(background / 2 / outside.shape[1] if model.rank < 4 else background / self._size, 1e-3)
        factor = np.hstack([model.factor, outside * math.sqrt(weight)])
        return self._all.descend(Model(factor, None if rank == self._size else background / 2), FLOORS[3::2])

    def _without_background(self, model: Model) -> Model:
        """The model refitted without its background, unless the data call for one."""
        if model.background is None or model.background > _NEARLY_FREE_OF_BACKGROUND:
            return model
        plain = self._all.descend(Model(model.factor), FLOORS[4:])
        return plain if 2 * (plain.loss - model.loss) < _BACKGROUND_GAIN else model

    def _best_start(self, rank: int, background: float | None) -> Model:
        model = self.from_scratch(rank, background)
        if self._bell and (model.background is None or model.background > 1e-3):
            # What looks like mixedness may be a wrong optimum.
            other = self.from_scratch(rank, background, from_squares=True)
            model = min(model, other, key=lambda each: each.loss)
        return model

    def with_rank(self, rank: int) -> Choice:
        best = self._best_start(rank, None)
        if rank > 1:  # a high floor can empty a column, which no gradient then fills again
            revived = self._all.descend(_truncated(best.density, rank, None), FINAL, precision=_POLISH)
            best = min(best, revived, key=lambda model: model.loss)
        return Choice(best, best if rank == self._size else self._grown(best, rank + 1))

    def any_rank(self) -> Choice:
        """The best model of any rank. Ranks grow, each with a background, while each step pays for its parameters."""
        best = richer = self._best_start(1, 0.1)
        while best.rank < self._size:
            richer = self._grown(best, min(self._size, max(best.rank + 1, int(best.rank * _RANK_GROWTH))))
            if self._bell and self._linear.terms and (best.background or 0) > _CLEARLY_MIXED:
                # Squares have many optima, and the single copies point to the right one.
                richer = min(
                    richer, self.from_scratch(richer.rank, richer.background), key=lambda model: model.loss
                )
            price = (_GAIN_AT_LOW_RANK if best.rank <= 2 else _GAIN) * (richer.parameters - best.parameters)
            if 2 * (best.loss - richer.loss) <= price + _BACKGROUND_GAIN:
                break
            # The larger model may only have found the way out of a wrong optimum.
            again = self._all.descend(_truncated(richer.density, best.rank, 0.01), _SETTLING)
            best = again if again.loss < best.loss - _BACKGROUND_GAIN else richer
        return self._spread(Choice(self._without_background(best), richer))

    def _spread(self, choice: Choice) -> Choice:
        """The choice, or for a state with weight all over a full rank held off the edge, which serves it better."""
        best = choice.best
        if best.rank < max(2, self._size // 4) or (best.background is None and best.rank < self._size):
            return choice
        start = _truncated(0.9 * best.density + 0.1 * np.eye(self._size) / self._size, self._size, None)
        hedged = self._all.descend(replace(start, hedge=_HEDGE), FINAL)
        return Choice(hedged, choice.richer)
