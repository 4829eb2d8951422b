"""How far a quantity can move among all states that explain the data nearly as well as the best of any rank."""

import math
from functools import cached_property

import numpy as np

from .likelihood import FLOORS, Likelihood, Model, Smooth
from .rank_search import Choice, leading

# On the edge of the states Wilks's theorem fails. In simulation, twice the loss in log-likelihood at the true value
# stayed within this multiple of a χ² with two degrees of freedom.
_EDGE_FACTOR = 1.1
_SEED_COUNTS = 3  # of weight, spread over all directions, since no gradient fills an empty one
_RESOLUTION = 0.1  # in units of shot noise


def _padded(density: np.ndarray, rank: int, weight: float) -> Model:
    weights, vectors = leading(density, rank)
    weights = np.maximum(weights, 0) + min(weight, 0.5) / len(density)
    return Model(vectors * np.sqrt(weights / weights.sum()))


class LikelihoodRatio:
    """Likelihood-ratio intervals, over the states of at most this `rank`."""

    def __init__(self, likelihood: Likelihood, choice: Choice, rank: int, delta: float) -> None:
        self._likelihood, self._choice, self._rank = likelihood, choice, rank
        self._allowed = -_EDGE_FACTOR * math.log(delta)
        self._shots = max(likelihood.shots, 1)

    @cached_property
    def centre(self) -> Model:
        """The state of greatest likelihood, with no regard for its number of parameters."""
        best, richer = self._choice.best, self._choice.richer
        if self._rank == best.rank and best.background is None and not best.hedge:
            return best
        weight = 0.3 * math.sqrt(len(best.factor) / self._shots)
        start = _padded((best.density + richer.density) / 2, self._rank, weight)
        return self._likelihood.descend(start, FLOORS[4:])

    @cached_property
    def _start(self) -> Model:
        return _padded(
            self.centre.density, self._rank, _SEED_COUNTS / self._shots + 0.03 / math.sqrt(self._shots)
        )

    def end(self, quantity: Smooth, sign: int, scale: float) -> float:
        """The most (`sign` 1) or the least (−1) that the data allow, for a quantity with a range of about `scale`.

        A pull that falls as 1/distance finds the edge in one descent, however far off it lies. The tangent there
        bounds what is left of the way, wherever the loss is convex.
        """
        origin, strength = quantity(self.centre.density)[0], 2 * self._allowed
        softness = _RESOLUTION * scale / math.sqrt(self._shots)

        def pull(density: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = quantity(density)
            moved = sign * (value - origin) / softness
            gain = math.log1p(moved) if moved > 0 else moved
            return -strength * gain, -sign * strength / softness / (1 + max(moved, 0)) * slope

        far = self._likelihood.pulled(self._start, pull)
        if not far.converged:
            return sign * math.inf
        moved = max(sign * (quantity(far.density)[0] - origin), 0)
        left = self._allowed - (far.loss - self.centre.loss)
        return origin + sign * max(moved + left * (moved + softness) / strength, moved / 2)
