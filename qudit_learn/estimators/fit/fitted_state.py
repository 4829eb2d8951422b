"""A fitted state, with the checks of the fit and the error of each quantity that follows from it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._feedback import notice, progress
from ..._limits import check_integer
from ...errors import InputError
from ...records.rounds import Rounds
from ..amplitudes.linear_inversion import is_hermitian
from ..batch_checks import scatter_note
from ..estimate import Estimate
from .flat_transforms import space_of
from .likelihood import Likelihood
from .linear_checks import differs, disagreements
from .rank_search import Choice, Search
from .rival_states import why_unidentified
from .terms import BellCounts, term_of
from .uncertainty import MAX_RATIO_SIZE, Uncertainty, root_fidelity

MIN_P_VALUE = 1e-3


@dataclass(frozen=True, eq=False)
class FittedState:
    """The statistics of one fit. `limits` has its caveats, and each estimate has only those that concern it alone."""

    likelihood: Likelihood
    choice: Choice
    given_rank: int | None
    delta: float
    findings: tuple[str, ...]  # contradictions that were found in the data before the fit
    mismatch: float  # how far the two copies of a pair may differ
    widening: float  # the likelihood takes shots as independent, and batches may scatter by this factor more

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self.likelihood, self.choice, self.given_rank, self.delta)

    @cached_property
    def unidentified(self) -> str | None:
        return why_unidentified(self.likelihood, self.choice.best)

    @property
    def _systematic(self) -> float:
        """The error that no shots remove: pairs see a state between two unlike copies, and calibration is inexact."""
        return self.mismatch / 2 + self.likelihood.model_error

    @property
    def _likely_causes(self) -> str:
        pairs = " the second copy may not be ρ*," * self.has_pairs
        return f"The rank may be too low,{pairs} or the measurement has noise that the model lacks."

    def _disagreement(self, finding: str) -> str:
        return f"An unbiased estimate from the same data disagrees with the fit: {finding}. {self._likely_causes}"

    @cached_property
    def _disagreements(self) -> list[str]:
        found = disagreements(self.likelihood, self.density, self._uncertainty.linear, 2 * self._systematic)
        return list(map(self._disagreement, found))

    @property
    def density(self) -> np.ndarray:
        return self.choice.best.density

    @property
    def has_pairs(self) -> bool:
        return any(isinstance(term, BellCounts) for term in self.likelihood.terms)

    @property
    def p_value(self) -> float:
        return self._uncertainty.repeats.p_value

    @property
    def consistent(self) -> bool:
        return not (self.findings or self._disagreements) and self.p_value >= MIN_P_VALUE

    @property
    def checked(self) -> bool:
        """Whether `consistent` is known without further work."""
        return bool(self.findings) or "_disagreements" in vars(self)

    @property
    def _doubts(self) -> list[str]:
        doubts = []
        if self.unidentified:
            doubts.append(
                f"The data cannot identify the state: {self.unidentified}. This is one of those that fit, and the "
                "intervals cover all states that agree with what was measured. Add single copies in more bases."
            )
        if not self.choice.best.converged:
            doubts.append("The optimiser has not converged, so a better state may exist. Try a lower rank.")
        return doubts

    @property
    def limits(self) -> list[str]:
        notes = [*self.findings, *self._doubts]
        if self.p_value < MIN_P_VALUE:
            point, gap = self._uncertainty.repeats.worst_point()
            notes.append(
                f"The data contradict the fit (p = {self.p_value:.1g}), so its intervals do not hold. They differ most at "
                f"(q, p) = {point}, by {gap:.3f} in a mean. {self._likely_causes}"
            )
        notes += self._disagreements
        notes += scatter_note(self.widening, "The errors and intervals are widened by that factor.")
        if self.given_rank not in (None, len(self.density)):
            notes.append(
                f"The intervals assume that the state has rank {self.given_rank}, as was given. Leave rank out for "
                "intervals that allow for any admixture."
            )
        if not self._uncertainty.affordable:
            notes.append(
                f"Past dimension {MAX_RATIO_SIZE}, the intervals come from the single copies alone, and can be very "
                "wide. For narrower ones, fit a few qudits, or give a rank that you are prepared to assume."
            )
        return notes

    def announced(self) -> Self:
        """Give notice of any doubt at once, since a script may go straight on to the density matrix."""
        for doubt in (*self.findings, *self._doubts):
            notice(doubt)
        return self

    def refitted(self, rank: int | None) -> Self:
        choice, rank = most_likely(self.likelihood, rank)
        return replace(self, choice=choice, given_rank=rank).announced()

    def _estimate(
        self,
        quantity: Callable[[np.ndarray], complex],
        value: complex,
        bound: float,
        widest: float,
        slope: float,
        own: Sequence[str] = (),
    ) -> Estimate:
        """Widen the statistical `bound` on a `quantity` of ρ by the batches' scatter and the systematic error.

        No error is past `widest`. `slope` is the most that the quantity moves for each unit of systematic error,
        and `own` are contradictions that concern this quantity alone.
        """
        bound = min(bound, widest)
        error = bound / math.sqrt(3) if self.unidentified else self._uncertainty.std_error(quantity, bound)
        error, bound = error * self.widening, min(bound * self.widening + slope * self._systematic, widest)
        return Estimate(
            value, float(bound), tuple(own), self.consistent and not own, float(min(error, bound))
        )

    def _mean(self, matrix: np.ndarray, name: str, slope: float) -> tuple[float, list[str]]:
        """The bound on Tr(Oρ), from its real and imaginary parts, and whether the single copies alone disagree."""
        found, bounds, own = self._uncertainty, [], []
        for turn in (1,) if is_hermitian(matrix) else (1, -1j):
            part = (matrix * turn + (matrix * turn).conj().T) / 2
            linear, value = found.linear.mean(part), np.vdot(self.density, part).real
            bounds.append(found.unbiased(linear, value) if self.unidentified else found.mean(part, linear))
            if differs(linear, value, found.scatter(part) + slope * self._systematic):
                alone = f"{linear.value:.4f} ± {linear.error:.4f} by the single copies alone"
                subject = name if turn == 1 else "its imaginary part"
                own.append(self._disagreement(f"{subject} is {value:.4f} in the fit, and {alone}"))
        return math.hypot(*bounds), own

    def expectation(self, matrix: np.ndarray) -> Estimate:
        value = complex(np.vdot(self.density, matrix))
        widest = float(np.linalg.norm(matrix - value * np.eye(len(matrix)), 2))
        bound, own = self._mean(matrix, "this expectation", widest)
        value = value.real if is_hermitian(matrix) else value
        return self._estimate(lambda rho: complex(np.vdot(rho, matrix)), value, bound, widest, widest, own)

    def fidelity(self, factor: np.ndarray) -> Estimate:
        """The fidelity with the state σ = factor·factor†."""
        root = root_fidelity(self.density, factor)
        if factor.shape[1] == 1:
            bound, own = self._mean(factor @ factor.conj().T, "this fidelity", 1)
        else:
            bound, own = _fidelity_range(root, self._angle), []
        widest = max(root**2, 1 - root**2)
        return self._estimate(lambda rho: root_fidelity(rho, factor) ** 2, root**2, bound, widest, 1, own)

    @property
    def _angle(self) -> float:
        """The Bures angle within which the true state lies."""
        return math.pi / 2 if self.unidentified else min(self._uncertainty.angle, math.pi / 2)

    @property
    def mean_bound(self) -> float:
        """A bound on the means of all operators of norm 1 together, since the trace distance is at most sin(angle)."""
        return 2 * min(math.sin(self._angle) * self.widening + self._systematic, 1)

    def fidelity_between(self, other: Self, each: Sequence[Estimate]) -> Estimate:
        """The fidelity of two fits, from that of `each` with the other taken as exact. Their Bures angles add."""
        value = each[0].value.real
        bound = _fidelity_range(value**0.5, self._angle * self.widening + other._angle * other.widening)
        bound += self._systematic + other._systematic
        bound = min(max(bound, math.hypot(*(one.error_bound for one in each))), max(value, 1 - value))
        notes = tuple(dict.fromkeys(note for one in each for note in one.caveats))
        error = min(math.hypot(*(one.std_error for one in each)), bound)
        return Estimate(value, bound, notes, all(one.consistent for one in each), error)

    def purity(self) -> Estimate:
        value = min(float(np.linalg.norm(self.density) ** 2), 1.0)
        widest = max(1 - value, value - 1 / len(self.density))
        bound = math.inf if self.unidentified else self._uncertainty.purity
        return self._estimate(lambda rho: np.vdot(rho, rho).real, value, bound, widest, 2)


def _fidelity_range(root: float, angle: float) -> float:
    """How far a fidelity of root² can move if one state turns by this Bures angle."""
    ends = np.clip(math.acos(min(root, 1)) + np.array([-angle, angle]), 0, np.pi / 2)
    return float(np.abs(np.cos(ends) ** 2 - root**2).max())


def check_rank(rank: Any, size: int) -> int | None:
    return None if rank is None else check_integer("rank", rank, 1, size)


def likelihood_of(rounds: Rounds) -> Likelihood:
    """Each round has its own space, since it may read the same qubits as qudits of another size."""
    spaces = [space_of(measured.data.d, measured.data.n) for measured in rounds]
    return Likelihood(spaces[-1], list(map(term_of, spaces, rounds)))


def most_likely(likelihood: Likelihood, rank: Any) -> tuple[Choice, int | None]:
    """The best state of this rank, or of a rank that the data choose, and the `rank` as checked."""
    search, rank = Search(likelihood), check_rank(rank, likelihood.space.size)
    if not likelihood.shots:
        raise InputError(
            "There are no shots to fit: the counts are empty, or every shot was discarded for a level "
            "from d up. Check d."
        )
    with progress("Fitting the state"):
        return search.any_rank() if rank is None else search.with_rank(rank), rank
