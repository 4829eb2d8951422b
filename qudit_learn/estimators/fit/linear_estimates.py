"""Estimates that are linear in the counts. They are unbiased, and assume nothing about the state."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from .likelihood import Likelihood
from .terms import Counts

_MAX_STEPS, _TOLERANCE = 40, 1e-4
CALIBRATED_VARIANCE = 4  # at most this many times that of the data alone, once both references count


@dataclass(frozen=True)
class Linear:
    """A linear estimate with its standard error. `unmeasured` bounds the part that the single copies do not see."""

    value: float
    error: float
    unmeasured: float


class LinearEstimates:
    """Means of operators: the part that the single copies measure, plus the rest as it is in the state `guess`."""

    def __init__(self, likelihood: Likelihood, guess: np.ndarray) -> None:
        self._terms = [
            term.linearised(guess) for term in likelihood.terms if isinstance(term, Counts) and term.is_linear
        ]
        self._singles, self._guess = Likelihood(likelihood.space, self._terms), guess
        self._scales = [np.sqrt(term.shots[:, None] / max(self._singles.shots, 1)) for term in self._terms]
        self._states = self._singles.states(guess)

    def _split(self, vector: np.ndarray) -> list[np.ndarray]:
        pieces = np.split(vector, np.cumsum([term.counts.size for term in self._terms])[:-1])
        return [
            piece.reshape(term.counts.shape) * scale
            for piece, term, scale in zip(pieces, self._terms, self._scales, strict=True)
        ]

    def _combine(self, vector: np.ndarray) -> np.ndarray:
        """The sum of the outcomes' projectors, with these weights."""
        each = zip(self._terms, self._states, self._split(vector), strict=True)
        total = self._singles.operator([term.pull_back(state, weights) for term, state, weights in each])
        return np.ascontiguousarray(total + total.conj().T).ravel().view(float) / 2

    def _measure(self, flat: np.ndarray) -> np.ndarray:
        states = self._singles.states(np.ascontiguousarray(flat).view(complex).reshape(self._guess.shape))
        each = zip(self._terms, states, self._scales, strict=True)
        return np.concatenate(
            [
                (term.probabilities(state).reshape(term.counts.shape) * scale).ravel()
                for term, state, scale in each
            ]
        )

    def _solve(self, target: np.ndarray, *, transposed: bool) -> np.ndarray:
        shape = 2 * self._guess.size, sum(term.counts.size for term in self._terms)
        operator = LinearOperator(shape, self._combine, self._measure, dtype=float)
        return lsqr(
            operator.T if transposed else operator,
            target,
            atol=_TOLERANCE,
            btol=_TOLERANCE,
            iter_lim=_MAX_STEPS,
        )[0]

    def mean(self, operator: np.ndarray) -> Linear:
        """The linear estimate of a Hermitian operator's mean."""
        size, value, variance = len(operator), float(np.vdot(self._guess, operator).real), 0.0
        rest = (operator - operator.trace() / size * np.eye(size)).astype(complex)
        if self._singles.shots:
            solution = self._solve(rest.ravel().view(float), transposed=False)
            rest = rest - self._combine(solution).view(complex).reshape(size, size)
            for term, state, weights in zip(self._terms, self._states, self._split(solution), strict=True):
                shots = np.maximum(term.shots[:, None], 1)
                chances = term.probabilities(state).reshape(weights.shape)
                value += float((weights * (term.counts / shots - chances)).sum())
                # One more shot for each basis, spread evenly, stands for outcomes too rare to have been seen.
                seen = (term.counts + 1 / term.counts.shape[1]) / (shots + 1)
                spread = (seen * weights**2).sum(axis=1) - (seen * weights).sum(axis=1) ** 2
                variance += (spread / np.maximum(shots[:, 0] - 1, 1)).sum() * (
                    CALIBRATED_VARIANCE if term.is_calibrated else 1
                )
        eigenvalues = np.linalg.eigvalsh(rest)
        return Linear(value, math.sqrt(max(variance, 0)), float(eigenvalues[-1] - eigenvalues[0]))
