"""The protocols behind `detect`."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...estimators.bounds import radius
from ...estimators.detection.fourier_search import (
    Samples,
    count_components,
    log_p_value,
    strongest,
    strongest_among,
)
from ...phase_space import Points
from ...phase_space.bases import all_bases, cover, rotated, unrotated
from ...phase_space.points import count_points
from ...records import BellRecord
from ...records.basis_record import BasisRecord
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
_LEAST_LOG_P = -690  # near the smallest float


def _finds(amplitude: float) -> str:
    if amplitude >= 1:
        return "that even the strongest signal may be missed"
    return f"to find a signal from about |y| = {amplitude:.2g} up"


class SignalSearch(Protocol):
    """`points` None searches all of phase space."""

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
        """The reference, where there is one, doubles the variance."""
        count = count_points(self.d, self.n, self.chosen)
        return radius(shots / (1 + self.against_mixed), count, self.alpha) / max(costs[0].signal_left, 1e-9)

    def conclude(
        self, samples: Samples, frequency: np.ndarray, *, tests: int, point: Points, provenance: Provenance
    ) -> Detection:
        """`samples` is one setting. Multiplying by the number of tests pays for the search."""
        log_p = min(0.0, log_p_value(samples, frequency) + math.log(tests))
        twins = [Points(self.d, each.q % self.d, each.p % self.d).to_list()[0] for each in (point, -point)]
        if self.chosen is not None:
            asked = self.chosen.matches(point) | self.chosen.matches(-point)
            twins = self.chosen[asked].to_list()[:1]
        return Detection(
            d=self.d,
            n=self.n,
            p_value=math.exp(max(log_p, _LEAST_LOG_P)),
            alpha=self.alpha,
            point=min(twins),
            strength=float(abs(samples.sums(frequency[None])[0]) / max(len(samples.outcomes), 1)),
            protocol=self.protocol,
            against_mixed=self.against_mixed,
            provenance=provenance,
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

    def result(self, rounds: Rounds, provenance: Provenance) -> Detection:
        n, records = self.n, rounds[0].records
        samples = _paired(self.d, 1, {role: _pair_rows(record) for role, record in records.items()})
        if self.chosen is None:
            frequency, tests = strongest(samples)[0][0], count_components(self.d, 2 * n)
        else:
            frequency, _ = strongest_among(samples, np.hstack([self.chosen.p, -self.chosen.q]))
            tests = len(self.chosen)
        point = Points(self.d, -frequency[None, n:], frequency[None, :n])
        return self.conclude(samples, frequency, tests=tests, point=point, provenance=provenance)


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
        frequencies, heights, _ = self._peaks(self._samples(rounds), rounds[-1].data.bases)
        best = np.argsort(-heights, kind="stable")[:count]
        info = {"frequency": frequencies[best[0]].tolist()} if index == len(self.schedule) - 1 else {}
        return self._request(states, index, rounds[-1].data.bases[best], **info)

    def _samples(self, rounds: Rounds) -> Samples:
        """Every shot of these rounds in the bases of the last."""
        bases = rounds[-1].data.bases
        rows = {
            role: _basis_rows([each.records[role] for each in rounds], bases) for role in rounds[-1].records
        }
        return _paired(self.d, len(bases), rows)

    def _peaks(self, samples: Samples, bases: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """Each basis's strongest frequency and its height, and the number of frequencies searched in all."""
        if self.chosen is None:
            return *strongest(samples), len(bases) * count_components(self.d, self.n)
        images = (rotated(basis, self.chosen.q, self.chosen.p, self.d) for basis in bases)
        candidates = [p[~(q % self.d).any(axis=1)] % self.d for q, p in images]
        found = [strongest_among(samples.setting(k), each) for k, each in enumerate(candidates)]
        frequencies, heights = map(np.array, zip(*found, strict=True))
        return frequencies, heights, sum(map(len, candidates))

    def result(self, rounds: Rounds, provenance: Provenance) -> Detection:
        last, samples = rounds[-1], self._samples(rounds[-1:])
        if "frequency" in last.info:  # chosen before these shots were taken, so there is no search to pay for
            best, frequency, tests = 0, np.array(last.info["frequency"]), 1
        else:
            frequencies, heights, tests = self._peaks(samples, last.data.bases)
            best = int(heights.argmax())
            frequency = frequencies[best]
        point = Points(self.d, *unrotated(last.data.bases[best], frequency[None], self.d))
        return self.conclude(
            samples.setting(best), frequency, tests=tests, point=point, provenance=provenance
        )


Rows = tuple[np.ndarray, np.ndarray]  # each shot's setting, and its outcome


def _pair_rows(record: BellRecord) -> Rows:
    return np.zeros(record.shots, dtype=np.int64), np.hstack([record.a, record.b])


def _basis_rows(records: Sequence[BasisRecord], bases: np.ndarray) -> Rows:
    position = {basis.tobytes(): index for index, basis in enumerate(bases)}
    settings = np.concatenate(
        [
            np.repeat([position.get(basis.tobytes(), -1) for basis in each.bases], each.counts)
            for each in records
        ]
    )
    return settings[settings >= 0], np.concatenate([each.outcomes for each in records])[settings >= 0]


def _paired(d: int, count: int, rows: dict[str, Rows]) -> Samples:
    """Discards leave the roles with unequal shots, so a random subset of the larger is paired with the smaller."""
    totals = {role: np.bincount(settings, minlength=count) for role, (settings, _) in rows.items()}
    counts, rng, kept = np.min(list(totals.values()), axis=0), np.random.default_rng(0), {}
    for role, (settings, outcomes) in rows.items():
        order = rng.permutation(len(settings)) if "mixed" in rows else np.arange(len(settings))
        order = order[np.argsort(settings[order], kind="stable")]
        rank = np.arange(len(order)) - np.repeat(np.cumsum(totals[role]) - totals[role], totals[role])
        kept[role] = outcomes[order[rank < counts[settings[order]]]]
    return Samples(d, counts, kept["data"], kept.get("mixed"))
