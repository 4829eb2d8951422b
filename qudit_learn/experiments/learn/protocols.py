"""The protocols behind `learn`."""

import math
from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..._limits import check_shots
from ...backends.base import Backend
from ...errors import InputError
from ...estimators import epsilon_from_shots
from ...estimators.amplitudes.from_rounds import AmplitudeEstimates, from_pairs, from_singles, magnitude_delta
from ...estimators.amplitudes.magnitudes import data_delta, magnitudes
from ...estimators.amplitudes.sign_votes import shots_for_signs
from ...estimators.amplitudes.signs import Signs, round_delta
from ...estimators.bounds import radius, shots_for_radius
from ...phase_space.bases import all_bases, count_bases, cover
from ...phase_space.points import Points, count_points
from ...requests.cost import RoundCost
from ...requests.preparations import (
    CALIBRATION,
    data,
)
from ...requests.request import Bases, Bell, Request
from ...results.amplitudes import Amplitudes
from ...results.provenance import Provenance
from ..protocol import Protocol, Rounds, States, pair_of
from .sign_rounds import (
    GOOD_GAIN,
    QUESTION_ROUNDS,
    SignPlanner,
    prefers_hypothesis,
    question_batch,
    sign_request,
)

# Uncertain damping widens a calibrated bound by up to this factor, most of all for the largest amplitudes.
_CALIBRATED_WIDENING = 3.5
# With a raw bound t, the damping has a relative error of 2t. A square at the threshold, ⅔ε², then stays within
# ε²/3 if t·(1 + 6·ε²/3) does.
_REFERENCE_NOISE = 6
# Less than the references' full share, since an eigenstate is immune to many of the errors that are forecast.
_SINGLE_COPY_REFERENCE_SHARE = 0.25
_LARGEST_USEFUL_EPSILON, _MANY_SHOTS = 0.7, 10**6
_FORECAST_BATCHES = 4  # of questions, in a forecast of the adaptive rounds
_HYPOTHESIS_ROUND = QUESTION_ROUNDS + 1


class AmplitudeProtocol(Protocol):
    """The settings of `learn`. One of `epsilon` and `shots` sets the size, and `points` None means all of them."""

    cost_exponent: ClassVar[int]  # shots grow as 1/ε to this power
    epsilon: float | None = None
    shots: int | None = None
    delta: float = 0.05
    mitigate: bool = False
    points: list[list[list[int]]] | None = None

    @cached_property
    def chosen(self) -> Points | None:
        return None if self.points is None else Points.parse(self.points, self.d, self.n)

    @property
    def weight(self) -> int | None:
        return None if self.chosen is None else self.chosen.weight

    @property
    def count(self) -> int:
        return count_points(self.d, self.n, self.chosen)

    @cached_property
    def num_bases(self) -> int:
        return count_bases(self.d, self.n) if self.chosen is None else len(self.bases())

    def bases(self) -> np.ndarray:
        return all_bases(self.d, self.n) if self.chosen is None else cover(self.chosen)

    @property
    def likely_protocol(self) -> str:
        return "conjugate" if isinstance(self, Learning) else "single_copy"

    def size(self) -> dict[str, Any]:
        return {"shots": self.shots} if self.epsilon is None else {"epsilon": self.epsilon}

    def cheaper(self, share: float, free: Collection[str], backend: Backend) -> Self | None:
        if self.epsilon is None:
            return super().cheaper(share, {"shots"} if "epsilon" in free else free, backend)
        if "epsilon" not in free:
            return None
        if self.epsilon >= _LARGEST_USEFUL_EPSILON:  # each basis of the signs needs some shots, whatever ε is
            return self.changed(epsilon=None, shots=_MANY_SHOTS)
        epsilon = math.ceil(100 * self.epsilon / share ** (1 / self.cost_exponent)) / 100
        return self.changed(epsilon=min(epsilon, _LARGEST_USEFUL_EPSILON))

    @abstractmethod
    def _epsilon_from_shots(self, signal_left: float) -> float: ...

    def precision(self, costs: Sequence[RoundCost]) -> str:
        epsilon = self.epsilon or self._epsilon_from_shots(max(costs[0].damping or 1, 1e-9))
        return f"every amplitude within about {min(epsilon, 1):.2g}"

    def _amplitudes(self, found: AmplitudeEstimates, rounds: Rounds, **fields: Any) -> Amplitudes:
        fields |= found._asdict() | {"chosen": self.chosen, "measured": rounds, "asked_epsilon": self.epsilon}
        return Amplitudes(d=self.d, n=self.n, delta=self.delta, **fields)


class Learning(AmplitudeProtocol):
    """Algorithm 1 and then, for signs, Algorithms 2 and 3.

    `noiseless` allows the sign test to count on the full signal. `own_partner` is False if the user gave one.
    """

    task: ClassVar[str] = "learn"
    cost_exponent: ClassVar[int] = 4

    signs: bool = False
    sign_method: str = "auto"
    noiseless: bool = False
    own_partner: bool = True

    @property
    def _magnitude_delta(self) -> float:
        return magnitude_delta(self.delta, self.signs)

    def sign_shots(self, epsilon: float, gain: float = 1.0) -> int:
        """The shots in one setting that settle the sign of the weakest point that Algorithm 1 can keep."""
        signal = gain * epsilon * math.sqrt((1 if self.noiseless else 2) / 3)
        delta = data_delta(round_delta(self.delta, 1 if gain == 1 else _HYPOTHESIS_ROUND), self.mitigate)
        return shots_for_signs(signal, self.count, delta, noiseless=self.noiseless, calibrated=self.mitigate)

    @property
    def _reference_share(self) -> float:
        """The share of each bound that is set aside for the references' own shot noise. It grows with ε."""
        added = _REFERENCE_NOISE * self.epsilon**2 / 3 if self.epsilon and self.mitigate else 0
        return added / (1 + added)

    def bell_shots(self) -> int:
        delta = data_delta(self._magnitude_delta, self.mitigate)
        if self.epsilon is not None:
            return shots_for_radius((1 - self._reference_share) * self.epsilon**2 / 3, self.count, delta)
        assert self.shots is not None
        if not self.signs:
            return self.shots
        direct = self.num_bases * self.sign_shots(epsilon_from_shots(self.shots, self.count, delta=delta))
        return self.shots - min(self.shots // 2, self.shots if self.sign_method == "hypothesis" else direct)

    def _epsilon_from_shots(self, signal_left: float) -> float:
        delta = data_delta(self._magnitude_delta, self.mitigate)
        return epsilon_from_shots(self.bell_shots(), self.count, delta=delta) / math.sqrt(signal_left)

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        if not rounds:
            return Request(
                Bell(),
                data(pair_of(states)) + CALIBRATION * self.mitigate,
                purpose="Bell sampling of ρ⊗ρ*",
                shots=check_shots(self.bell_shots(), self.n),
                outgrow_noise=self.epsilon is not None and self.mitigate,
                reference_share=self._reference_share,
                weight=self.weight,
            )
        if not self.signs:
            return None
        found = magnitudes(rounds[0], self.chosen, self._magnitude_delta, self.epsilon)
        planner = SignPlanner(
            state=states["state"],
            signs=Signs.of(found, self.chosen, rounds, delta=self.delta, noiseless=self.noiseless),
            rounds=rounds,
            epsilon=self.epsilon or found.epsilon,
            delta=self.delta,
            noiseless=self.noiseless,
            calibrate=self.mitigate,
            weight=self.weight,
            budget=None if self.shots is None else self.shots - sum(each.shots for each in rounds),
        )
        return planner.next_request(self.sign_method, states.get("hypothesis"))

    def later_requests(self, states: States) -> list[Request]:
        """For the forecast: every basis, or else a few batches of bases and a hypothesis as good as the state."""
        left = self.shots - self.bell_shots() if self.shots else math.inf
        if not self.signs or left < 1:
            return []
        epsilon, size = self.epsilon or epsilon_from_shots(self.bell_shots(), self.count), self.d**self.n
        state, common = states["state"], (self.mitigate, self.weight, self.shots)
        requests: list[Request] = []
        adaptive = self.sign_method == "hypothesis" or (
            self.sign_method == "auto" and prefers_hypothesis(self.num_bases, epsilon, size)
        )
        if "hypothesis" not in states:
            bases, share = self.bases(), 1.0
            if adaptive:
                questions = _FORECAST_BATCHES * (question_batch(size, 0) or 1)
                bases, share = bases[:: max(1, len(bases) // questions)], 0.5
            shots = max(1, int(min(self.sign_shots(epsilon), share * left / len(bases))))
            requests.append(sign_request(state, bases, shots, *common))
            left -= shots * len(bases)
        if adaptive:
            shots = max(1, int(min(self.sign_shots(epsilon, gain=GOOD_GAIN * epsilon), left)))
            requests.append(sign_request(state, states.get("hypothesis", state), shots, *common))
        return requests

    def result(self, rounds: Rounds, provenance: Provenance) -> Amplitudes:
        found = from_pairs(
            rounds,
            self.chosen,
            self.delta,
            self.epsilon,
            signed=self.signs,
            noiseless=self.noiseless,
            conjugate=self.own_partner,
        )
        return self._amplitudes(
            found,
            rounds,
            record=replace(rounds[0].data, conditions=provenance.conditions),
            signed=self.signs,
            protocol="conjugate" if self.own_partner else "partner",
            provenance=provenance,
        )


class SingleCopyLearning(AmplitudeProtocol):
    """One round, with equal shots in each of the bases that cover the points."""

    task: ClassVar[str] = "learn_single_copy"
    cost_exponent: ClassVar[int] = 2

    @property
    def least_size(self) -> int:
        return max(super().least_size, self.num_bases)

    def _epsilon_from_shots(self, signal_left: float) -> float:
        raw = radius(self.shots_each(), self.count, data_delta(self.delta, self.mitigate))
        return raw * (_CALIBRATED_WIDENING if self.mitigate else 1) / signal_left

    def shots_each(self) -> int:
        if self.epsilon is not None:
            return shots_for_radius(
                self.epsilon / (_CALIBRATED_WIDENING if self.mitigate else 1),
                self.count,
                data_delta(self.delta, self.mitigate),
            )
        assert self.shots is not None
        if self.shots < self.num_bases:
            raise InputError(
                f"These points lie in {self.num_bases:,} bases, so give at least that many shots."
            )
        return self.shots // self.num_bases

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        if rounds:
            return None
        check_shots(self.shots_each() * self.num_bases, self.n)
        return Request(
            Bases(self.bases()),
            data(states["state"]) + CALIBRATION * self.mitigate,
            purpose="Single-copy measurements",
            shots=self.shots_each(),
            outgrow_noise=self.epsilon is not None and self.mitigate,
            reference_share=_SINGLE_COPY_REFERENCE_SHARE,
            weight=self.weight,
        )

    def result(self, rounds: Rounds, provenance: Provenance) -> Amplitudes:
        found = from_singles(rounds, self.chosen, self.delta)
        return self._amplitudes(found, rounds, signed=True, protocol="single_copy", provenance=provenance)
