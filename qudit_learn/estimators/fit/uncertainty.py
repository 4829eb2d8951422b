"""The intervals of a fit. Each is the widest of three, which fail in different places. See docs/methods/whole_state.md."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.special

from .bootstrap import Repeats
from .likelihood import Likelihood, Smooth
from .likelihood_ratio import LikelihoodRatio
from .linear_estimates import Linear, LinearEstimates
from .rank_search import Choice
from .terms import Counts

MAX_RATIO_SIZE = 512  # past this, a descent over states of every rank takes many minutes
_ANGLE_MARGIN = 1.3  # on the squared Bures angle, whose repeats run low for a mixed state
_INTERVAL_SLACK = 2  # an interval up to this much wider than a normal one is no sign of a hidden error


def root_fidelity(density: np.ndarray, factor: np.ndarray) -> float:
    overlaps = np.linalg.eigvalsh(factor.conj().T @ density @ factor)
    return min(float(np.sqrt(overlaps[overlaps > 1e-14]).sum()), 1.0)


def _purity(density: np.ndarray) -> tuple[float, np.ndarray]:
    return float(np.vdot(density, density).real), 2 * density


class Uncertainty:
    """Each method gives how far the truth may lie from the fitted value. `rank` is one that the user gave."""

    def __init__(self, likelihood: Likelihood, choice: Choice, rank: int | None, delta: float) -> None:
        self._best, self._size = choice.best.density, likelihood.space.size
        self.repeats = Repeats(likelihood, choice.best, delta)
        self.linear = LinearEstimates(likelihood, self._best)
        self._ratio = LikelihoodRatio(likelihood, choice, rank or self._size, delta)
        self.affordable = self._size * (rank or self._size) <= MAX_RATIO_SIZE**2
        self._sigmas = float(-scipy.special.ndtri(delta / 2))
        self._calibrated = any(isinstance(term, Counts) and term.is_calibrated for term in likelihood.terms)

    def _bound(
        self, quantity: Smooth, low: float, high: float, linear: Linear, *, both: bool = False
    ) -> float:
        """The bound on a quantity within [`low`, `high`]. `both` adds the repeats' and the likelihood's in quadrature."""
        value = quantity(self._best)[0]
        if high - low < 1e-12 * max(abs(low), abs(high), 1e-300):
            return 0.0
        unbiased = self.unbiased(linear, value)
        if not self.affordable:
            return unbiased
        scatter, allowed = self.repeats.reach(lambda density: quantity(density)[0]), 0.0
        for sign, limit in sorted([(-1, low), (1, high)], key=lambda end: -abs(end[1] - value)):
            if abs(limit - value) > max(allowed, scatter):
                end = self._ratio.end(quantity, sign, high - low)
                allowed = max(
                    allowed,
                    min(sign * (end - value), unbiased if math.isinf(end) else math.inf, abs(limit - value)),
                )
        # The likelihood takes the damping as known, and only the repeats draw it again.
        bound = math.hypot(allowed, scatter) if both or self._calibrated else max(allowed, scatter)
        if self._sigmas * linear.error + linear.unmeasured < bound:
            return max(bound, unbiased)  # the linear estimate is about as precise, and needs no model
        return bound

    def std_error(self, quantity: Callable[[np.ndarray], complex], bound: float) -> float:
        """The repeats' scatter, or more if a far wider `bound` shows what the fitted state leaves out."""
        return max(self.repeats.rms(quantity), bound / (_INTERVAL_SLACK * self._sigmas))

    def unbiased(self, linear: Linear, value: float) -> float:
        """The bound by the linear estimate alone, which holds however little the data say of the rest of the state."""
        return abs(linear.value - value) + self._sigmas * linear.error + linear.unmeasured

    def scatter(self, operator: np.ndarray) -> float:
        """The bound on an operator's fitted mean, by the repeats alone."""
        return self.repeats.reach(lambda density: np.vdot(density, operator).real)

    def mean(self, operator: np.ndarray, linear: Linear) -> float:
        """The bound on a Hermitian operator's fitted mean."""
        low, *_, high = np.linalg.eigvalsh(operator)
        return self._bound(
            lambda density: (float(np.vdot(density, operator).real), operator), low, high, linear
        )

    @cached_property
    def purity(self) -> float:
        """The bound on the purity. Every fitted parameter raises it, which the repeats show and the likelihood does not."""
        if not self.affordable:
            return math.inf
        return self._bound(_purity, 1 / self._size, 1, Linear(0, math.inf, 0), both=True)

    @cached_property
    def angle(self) -> float:
        """The Bures angle to the true state, by which that to any mixed target can be off."""
        if not self.affordable:
            return math.pi / 2
        weights, vectors = np.linalg.eigh(self._best)
        factor = vectors[:, weights > 1e-14] * np.sqrt(weights[weights > 1e-14])

        def squared(density: np.ndarray) -> float:
            return math.acos(root_fidelity(density, factor)) ** 2

        outside = vectors[:, weights <= 1e-14]
        unseen = 0.0
        if outside.size:  # the weight that may lie where the fit has none
            projector = outside @ outside.conj().T
            unseen = min(
                self._ratio.end(lambda density: (float(np.vdot(density, projector).real), projector), 1, 1), 1
            )
        return math.sqrt(
            _ANGLE_MARGIN * self.repeats.reach(squared) + max(squared(self._ratio.centre.density), unseen)
        )
