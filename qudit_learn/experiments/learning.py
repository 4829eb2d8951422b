"""The protocol behind `learn`."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._limits import check_map, check_shots
from ..backends.base import BellRequest, Request
from ..estimators import estimate_squares, shots_from_epsilon
from ..estimators.roots import take_roots
from ..phase_space.points import Points, count_points
from .amplitudes import Amplitudes
from .protocol import Protocol, Rounds, States
from .provenance import Provenance

# y(0, 0) = 1 for every state, up to rounding in whatever it is compared with.
_ROUNDING = 1e-9


class Learning(Protocol):
    task: ClassVar[str] = "learn"

    epsilon: float | None = None
    shots: int | None = None
    delta: float = 0.05
    points: list[list[list[int]]] | None = None

    @cached_property
    def chosen(self) -> Points | None:
        return None if self.points is None else Points.parse(self.points, self.d, self.n)

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        if rounds:
            return None
        shots = self.shots
        if self.epsilon is not None:
            shots = shots_from_epsilon(
                self.epsilon, count_points(self.d, self.n, self.chosen), delta=self.delta
            )
        return BellRequest(states["state"], states["state"].conjugate(), check_shots(shots, self.n))

    def result(self, rounds: Rounds, provenance: Provenance) -> Amplitudes:
        squares = estimate_squares(rounds[0].data, points=self.chosen, delta=self.delta)
        t = max(float(squares.error_bound.flat[0]), (self.epsilon or 0) ** 2 / 3)
        roots = take_roots(squares, 2 * t)
        origin = (0,) * (2 * self.n) if self.chosen is None else self.chosen.at_origin
        roots.values[origin] = 1 if self.chosen is None else self.chosen.signs[origin]
        roots.error_bound[origin] = _ROUNDING
        return Amplitudes(
            d=self.d,
            n=self.n,
            values=roots.values,
            error_bound=roots.error_bound,
            squares=squares.values,
            squares_error_bound=squares.error_bound,
            epsilon=math.sqrt(3 * t),
            delta=self.delta,
            signed=False,
            provenance=provenance,
            caveats=("Each amplitude is known only up to its sign.", *provenance.caveats()),
            _points=self.chosen,
        )


def stored_points(points: object, d: int, n: int) -> list[list[list[int]]] | None:
    """Check a user's points, or that a full map fits, and give them as the run folder stores them."""
    if points is None:
        check_map(d, n)
        return None
    parsed = Points.parse(points, d, n)
    return np.stack([parsed.q, parsed.p], axis=1).tolist()
