"""The protocols behind `detect`."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...estimators.bounds import radius
from ...estimators.detection.from_rounds import basis_peaks, strongest_signal
from ...phase_space import Points
from ...phase_space.bases import all_bases, cover
from ...phase_space.points import count_points
from ...requests.cost import RoundCost
from ...requests.preparations import (
    MIXED,
    Pair,
    Twin,
    data,
)
from ...requests.request import Bases, Bell, Request
from ...results.detection import Detection
from ...results.provenance import Provenance
from ..protocol import Protocol, Rounds, States, pair_of

# After the first round: the share of bases kept, and the shots in each as a multiple of the first round's.
_SCREENS = ((1 / 2, 0.5), (1 / 10, 1.0))
_CONFIRMATION = 3.0


def _finds(amplitude: float) -> str:
    if amplitude >= 1:
        return "that even the strongest signal may be missed"
    return f"to find a signal from about |y| = {amplitude:.2g} up"


class SignalSearch(Protocol):
    """Search the `points`, or all of phase space if they are None, for a signal that chance does not explain."""

    protocol: str
    shots: int
    alpha: float
    against_mixed: bool = False
    points: list[Any] | None = None

    @cached_property
    def chosen(self) -> Points | None:
        if self.points is None:
            return None
        points = Points.parse(self.points, self.d, self.n)
        return points[~points.at_origin]

    def _weakest_mean(self, shots: int, costs: Sequence[RoundCost]) -> float:
        """The least mean that these shots can find. Subtracting the maximally mixed state doubles the variance."""
        count = count_points(self.d, self.n, self.chosen)
        return radius(shots / (1 + self.against_mixed), count, self.alpha) / max(costs[0].signal_left, 1e-9)

    def result(self, rounds: Rounds, provenance: Provenance) -> Detection:
        return Detection(
            d=self.d,
            n=self.n,
            alpha=self.alpha,
            protocol=self.protocol,
            against_mixed=self.against_mixed,
            provenance=provenance,
            **strongest_signal(rounds[-1], self.chosen)._asdict(),
        )


class PairSearch(SignalSearch):
    task: ClassVar[str] = "detect"

    def precision(self, costs: Sequence[RoundCost]) -> str:
        return _finds(self._weakest_mean(self.shots, costs) ** 0.5)

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        if rounds:
            return None
        pair = Pair(states["state"], Twin.SAME) if self.protocol == "two_copies" else pair_of(states)
        return Request(Bell(), data(pair) + MIXED * self.against_mixed, self.shots, "Bell sampling")


class SingleCopySearch(SignalSearch):
    """If `adaptive`, drop the quiet bases round by round, and then test the best point alone on fresh copies."""

    task: ClassVar[str] = "detect_single_copy"

    adaptive: bool

    @cached_property
    def bases(self) -> np.ndarray:
        return all_bases(self.d, self.n) if self.chosen is None else cover(self.chosen)

    def _weights(self, count: int) -> list[tuple[int, float]]:
        if not self.adaptive or (self.chosen is not None and len(self.chosen) == 1):
            return [(count, 1.0)]
        screens = [(math.ceil(count * share), weight) for share, weight in _SCREENS if count * share > 1]
        return [(count, 1.0), *screens, (1, _CONFIRMATION)]

    @cached_property
    def schedule(self) -> list[tuple[int, int]]:
        """For each round, the number of bases and the shots in each. They add up to at most `shots`.

        A few shots cannot show even the strongest signal, so a small budget is spent on some of the bases only.
        """
        outcomes = self.d**self.n if self.chosen is None else 1 + len(self.chosen) / len(self.bases)
        count = min(len(self.bases), max(1, self.shots // math.ceil(4 + 2 * math.log(outcomes))))
        weights = self._weights(count)
        unit = self.shots / sum(bases * weight for bases, weight in weights)
        if unit < 2:
            return [(count, self.shots // count)]
        plan = [(bases, int(unit * weight)) for bases, weight in weights]
        for index in (1, len(plan) - 1) if len(plan) > 1 else ():  # hand on what rounding down has left
            bases, each = plan[index]
            plan[index] = bases, each + (self.shots - sum(map(math.prod, plan))) // bases
        return plan

    def precision(self, costs: Sequence[RoundCost]) -> str:
        return _finds(self._weakest_mean(self.shots // len(self.bases), costs))

    def _request(self, states: States, index: int, bases: np.ndarray, **info: Any) -> Request:
        return Request(
            Bases(bases),
            data(states["state"]) + MIXED * self.against_mixed,
            shots=self.schedule[index][1],
            follow_up=index > 0,
            purpose="Single copies, to confirm the best point"
            if 0 < index == len(self.schedule) - 1
            else "Single copies",
            info=info,
        )

    def later_requests(self, states: States) -> list[Request]:
        return [
            self._request(states, k, self.bases[-count:]) for k, (count, _) in enumerate(self.schedule) if k
        ]

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        index = len(rounds)
        if index >= len(self.schedule):
            return None
        count = self.schedule[index][0]
        if not rounds:
            return self._request(states, 0, self.bases[np.sort(rng.permutation(len(self.bases))[:count])])
        frequencies, heights = basis_peaks(rounds, self.chosen)
        best = np.argsort(-heights, kind="stable")[:count]
        info = {"frequency": frequencies[best[0]].tolist()} if index == len(self.schedule) - 1 else {}
        return self._request(states, index, rounds[-1].data.bases[best], **info)
