"""The protocol behind `learn`."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from .._limits import check_map, check_shots
from ..backends.base import BellRequest, Request
from ..estimators import shots_from_epsilon
from ..phase_space.points import Points, count_points
from .amplitudes import Amplitudes
from .magnitudes import data_delta, magnitudes
from .protocol import Protocol, Rounds, States, partner_of
from .provenance import Provenance


class Learning(Protocol):
    task: ClassVar[str] = "learn"

    epsilon: float | None = None
    shots: int | None = None
    delta: float = 0.05
    mitigate: bool = False
    points: list[list[list[int]]] | None = None

    @cached_property
    def chosen(self) -> Points | None:
        return None if self.points is None else Points.parse(self.points, self.d, self.n)

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        if rounds:
            return None
        shots = self.shots
        if self.epsilon is not None:
            count = count_points(self.d, self.n, self.chosen)
            shots = shots_from_epsilon(self.epsilon, count, delta=data_delta(self.delta, self.mitigate))
        return BellRequest(
            state=states["state"],
            partner=partner_of(states),
            purpose="Bell sampling of ρ⊗ρ*",
            shots=check_shots(shots, self.n),
            outgrow_noise=self.epsilon is not None and self.mitigate,
            calibrate=self.mitigate,
        )

    def result(self, rounds: Rounds, provenance: Provenance) -> Amplitudes:
        found = magnitudes(rounds[0], self.chosen, self.delta, self.epsilon)
        return Amplitudes(
            d=self.d,
            n=self.n,
            values=found.roots.values,
            error_bound=found.roots.error_bound,
            squares=found.squares.values,
            squares_error_bound=found.squares.error_bound,
            raw_squares=found.raw.values,
            damping=found.damping.values if found.damping else None,
            flagged=found.damping.flagged
            if found.damping
            else np.broadcast_to(False, found.raw.values.shape),
            epsilon=found.epsilon,
            delta=self.delta,
            signed=False,
            provenance=provenance,
            _points=self.chosen,
        )


def stored_points(points: object, d: int, n: int) -> list[list[list[int]]] | None:
    """Check a user's points, or that a full map fits, and give them as the run folder stores them."""
    if points is None:
        check_map(d, n)
        return None
    parsed = Points.parse(points, d, n)
    return np.stack([parsed.q, parsed.p], axis=1).tolist()
