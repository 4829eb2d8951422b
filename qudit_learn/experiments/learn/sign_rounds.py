"""Which round to measure next, to find the signs that Algorithm 1 leaves open. See docs/methods/amplitudes.md."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._limits import check_shots
from ...estimators.amplitudes.magnitudes import data_delta
from ...estimators.amplitudes.multiplicative_weights import fit_amplitudes
from ...estimators.amplitudes.sign_votes import shots_for_signs
from ...estimators.amplitudes.signs import Signs, round_delta
from ...phase_space.bases import cover, is_diagonal
from ...records import BellRecord
from ...requests.preparations import (
    CALIBRATION,
    Pair,
    StandIn,
    data,
)
from ...requests.request import Bases, Bell, Request, conjugate_pairs
from ...states import State, exact_amplitudes
from ...states.state import source_of
from ..protocol import Rounds

MIN_GAIN = 0.3  # times ε: the least |ỹ| at which a hypothesis can settle a sign
GOOD_GAIN = 0.8  # the share of an amplitude that a good hypothesis keeps
QUESTION_ROUNDS = 3
_FIT_TOLERANCE = 0.1  # times ε
MAX_HYPOTHESIS_SIZE = 1024
_MAX_AUTOMATIC_SIZE = 512  # past this, fitting takes longer than the saving in shots is likely worth
BASIS_PURPOSE, HYPOTHESIS_PURPOSE = "Single-copy signs", "Bell sampling of ρ ⊗ hypothesis*"


def sign_request(
    state: State,
    against: np.ndarray | State,
    shots: int,
    calibrate: bool,
    weight: int | None,
    limit: int | None,
) -> Request:
    """Measure ρ in these bases, or beside this hypothesis's conjugate. `limit` is the user's cap on shots, if any."""
    measurement, source, purpose = (
        (Bell(), Pair(state, StandIn(against.conjugate(), classical=True)), HYPOTHESIS_PURPOSE)
        if isinstance(against, State)
        else (Bases(against), state, BASIS_PURPOSE)
    )
    return Request(
        measurement,
        data(source) + CALIBRATION * calibrate,
        shots,
        purpose,
        follow_up=True,
        beside=conjugate_pairs(state, shots, calibrate),
        outgrow_noise=limit is None,
        weight=weight,
    )


def prefers_hypothesis(bases: int, epsilon: float, size: int) -> bool:
    """Whether measuring each basis costs more than the worst case of one round on ρ ⊗ hypothesis*."""
    return bases > 2 / (MIN_GAIN * epsilon) ** 2 and size <= _MAX_AUTOMATIC_SIZE


def question_batch(size: int, asked_before: int) -> int | None:
    """How many bases the next round of single copies takes. None, for the last round, means all still in doubt."""
    return None if asked_before + 1 >= QUESTION_ROUNDS else 3**asked_before * math.ceil(2 * math.log2(size))


@dataclass(eq=False)
class SignPlanner:
    """Chooses the next round of signs. `budget` is the shots left, if the user set a number."""

    state: State
    signs: Signs
    rounds: Rounds
    epsilon: float
    delta: float
    noiseless: bool
    calibrate: bool
    budget: int | None
    weight: int | None
    _fits: dict[int, State] = field(default_factory=dict)

    @cached_property
    def _open(self) -> np.ndarray:
        """The points whose sign is still sought. One that single copies failed to settle is not tried again."""
        return (self.signs.votes == 0) & ~self.signs.asked

    def next_request(self, method: str, hypothesis: State | None) -> Request | None:
        spent = self.budget is not None and self.budget < 1
        if (
            spent
            or not len(self.signs.where)
            or (len(self.rounds) > 1 and isinstance(self.rounds[-1].data, BellRecord))
        ):
            return None
        if hypothesis is not None:
            return self._bell_round(hypothesis, self._open)
        forced, size = method == "hypothesis", self.state.d**self.state.n
        if not self._open.any():
            return self._bell_round(self._fit(-1), ~self._open) if forced else None
        if len(self.rounds) == 1 and not forced:
            bases = cover(self.signs.points)
            if method == "single_copy" or not prefers_hypothesis(len(bases), self.epsilon, size):
                return self._basis_round(bases, share=1)
        elif not forced and self.rounds[-1].info.get("settles_all"):
            return None

        doubts = []
        for known in (-1, -2)[: len(self.signs.history)]:  # the last questions were those of the previous fit
            fit = self._fit(known)
            doubts.append(self._open & ~self._usable(fit))
            if not doubts[-1].any():
                return self._bell_round(fit, self._open)
        if len(self.rounds) > QUESTION_ROUNDS:
            return self._bell_round(self._fit(-1), self._open)
        return self._basis_round(
            cover(self.signs.points[doubts[0]], question_batch(size, len(self.rounds) - 1)),
            share=QUESTION_ROUNDS + 1,
        )

    def _gains(self, hypothesis: State) -> np.ndarray:
        return exact_amplitudes(hypothesis, points=self.signs.points)

    def _usable(self, hypothesis: State) -> np.ndarray:
        return np.abs(self._gains(hypothesis)) >= MIN_GAIN * min(self.epsilon, 1)

    def _fit(self, known: int) -> State:
        if known not in self._fits:
            self._fits[known] = self._fit_anew(known)
        return self._fits[known]

    def _fit_anew(self, known: int) -> State:
        """A hypothesis fitted to the signs in `history[known]`, at the least rank that serves nearly as well."""
        votes, signs, (d, n) = self.signs.history[known], self.signs, (self.state.d, self.state.n)
        settled = votes != 0
        density = fit_amplitudes(
            signs.points[settled],
            (votes * signs.roots)[settled],
            signs.radii[settled],
            tolerance=_FIT_TOLERANCE * self.epsilon,
        )
        full = State.from_density_matrix(density, d, n)
        wanted = self._usable(full) & (self._open if self._open.any() else True)
        factor = source_of(full).factor()
        floor = max(MIN_GAIN * self.epsilon, GOOD_GAIN * np.abs(self._gains(full))[wanted].min(initial=1))
        for rank in 2 ** np.arange((factor.shape[1] - 1).bit_length() if wanted.any() else 0):
            part = factor[:, :rank] / np.linalg.norm(factor[:, :rank])
            smaller = State.from_density_matrix(part @ part.conj().T, d, n)
            if np.abs(self._gains(smaller))[wanted].min() >= floor:
                return smaller
        return full

    def _shots(self, gains: np.ndarray | float, which: np.ndarray) -> int:
        signals = (self.signs.margins if self.noiseless else np.abs(self.signs.roots)) * np.abs(gains)
        delta = data_delta(round_delta(self.delta, len(self.rounds)), self.calibrate)
        return shots_for_signs(
            signals[which].min(), len(which), delta, noiseless=self.noiseless, calibrated=self.calibrate
        )

    def _basis_round(self, bases: np.ndarray, share: int) -> Request:
        """Single copies in these bases. With a budget, they use at most 1/`share` of what is left."""
        covered = np.zeros(len(self._open), dtype=bool)
        for basis in bases:
            covered |= is_diagonal(basis, self.signs.points)
        shots = self._shots(1.0, covered & self._open)
        if self.budget is not None:
            bases = bases[: max(1, self.budget // share)]
            shots = max(1, min(shots, self.budget // share // len(bases)))
        check_shots(shots * len(bases), self.state.n)
        return self._request(bases, shots, settles_all=share == 1)

    def _request(self, against: np.ndarray | State, shots: int, **info: Any) -> Request:
        return replace(
            sign_request(self.state, against, shots, self.calibrate, self.weight, self.budget), info=info
        )

    def _bell_round(self, hypothesis: State, wanted: np.ndarray) -> Request | None:
        gains, usable = self._gains(hypothesis), self._usable(hypothesis)
        if not (usable & wanted).any():
            return None
        points = self.signs.points[usable]
        stored = {
            "points": np.stack([points.q, points.p], axis=1).tolist(),
            "amplitudes": np.stack([gains.real, gains.imag], axis=1)[usable].tolist(),
        }
        shots = self._shots(gains, usable & wanted)
        shots = check_shots(shots if self.budget is None else min(shots, self.budget), self.state.n)
        return self._request(hypothesis, shots, hypothesis=stored)
