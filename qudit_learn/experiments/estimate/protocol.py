"""The protocol behind `estimate`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from ..._limits import qubits_per_qudit
from ...estimators.mitigation.extrapolation import expected_rate, on_depth
from ...estimators.observables.from_rounds import estimate_observables, noise_points
from ...estimators.observables.grouping import MAX_SETTINGS, Grouper, Grouping
from ...estimators.observables.term_squares import clear_sizes
from ...estimators.observables.term_table import TermTable
from ...estimators.observables.value_range import value_ranges
from ...phase_space.local_bases import OWN_BASIS
from ...records.noise_factors import at_factor, circuits_for, draws_for
from ...requests.cost import RoundCost
from ...requests.preparations import (
    CALIBRATION,
    Pair,
    Twin,
    data_at,
)
from ...requests.request import Bases, Bell, LocalBases, Request, conjugate_pairs
from ...results.expectations import Expectations
from ...results.noise_scan import NoiseScan
from ...results.provenance import Provenance
from ...states.state import State, regrouped
from ..protocol import Protocol, Rounds, States
from .shot_shares import Design, repeats_for, scales_of, whole_shares

_SHOTS_PER_FOLLOW_UP, _FORECAST_SETTINGS = 50, 32


def state_role(index: int) -> str:
    return f"state{index or ''}"


class Estimating(Protocol):
    """Single copies in the settings of `plan`. With no plan, pairs first find the terms that are worth measuring.

    Attributes:
        plan: A `Grouping` as JSON, with each setting's "shares" of the shots.
        order: The order in which the states run. The one with the most gates is first, and so chooses the qubits.
        equal_shots: Whether every circuit must get the same number of shots, as on a device.
        axes: Whether the user gave a list of states, and whether a list of observables.
        noise_factors: Those to extrapolate from, which share the shots. An ordinary run has none.
    """

    task: ClassVar[str] = "estimate"

    shots: int
    delta: float
    mitigate: bool
    equal_shots: bool
    order: list[int]
    axes: tuple[bool, bool]
    # The "terms" as a `TermTable`, their "names", the "unsampled" share of each fidelity's stabilisers, and "notes".
    observables: dict[str, Any]
    plan: dict[str, Any] | None
    noise_factors: tuple[float, ...] = ()

    @cached_property
    def table(self) -> TermTable:
        return TermTable.from_json(self.observables["terms"])

    @cached_property
    def ranges(self) -> np.ndarray:
        """The least and the most that any state could give, by (end, observable)."""
        return np.where(self.observables["unsampled"], [[0], [1]], value_ranges(self.table))

    @property
    def likely_protocol(self) -> str:
        return "single_copy" if self.plan else "conjugate"

    @property
    def _levels(self) -> int:
        """How often each setting is run: calibration prepares each of the d levels in turn."""
        return self.table.d if self.mitigate else 1

    @property
    def least_size(self) -> int:
        settings = len(self.plan["shares"]) if self.plan else 2
        return circuits_for(self.noise_factors) * max(super().least_size, 2 * self._levels * settings)

    @property
    def _error_growth(self) -> float:
        """How much wider shot noise is at the intercept of a line through the noise factors than in all shots."""
        if not (factors := self.noise_factors):
            return 1
        shares = list(map(draws_for, factors))
        mean = np.average(factors, weights=shares)
        return math.sqrt(1 + mean**2 / np.average((np.array(factors) - mean) ** 2, weights=shares))

    def on_survival(self, survival: float) -> list[str]:
        if not self.noise_factors:
            return super().on_survival(survival)
        qubits = self.n * qubits_per_qudit(self.d)
        return [on_depth(expected_rate(survival, qubits, self.table.widths.max()))]

    def precision(self, costs: Sequence[RoundCost]) -> str:
        if self.plan is None:
            return f"terms smaller than about {(self.shots / 100) ** -0.25:.1g} to be taken as 0"
        spread = self.plan["spread"] * self._error_growth
        error = math.hypot(spread / math.sqrt(self.shots), self.plan.get("left_out", 0))
        return f"standard errors of up to about {error:.2g}, before noise"

    def _states(self, states: States) -> list[State]:
        return [regrouped(states[state_role(index)], self.table.d) for index in self.order]

    def _request(
        self, measurement: Bell | Bases, sources: Sequence[Any], shots: int, purpose: str
    ) -> Request:
        preparations, info = data_at(self.noise_factors, *sources)
        preparations += CALIBRATION * self.mitigate
        return Request(measurement, preparations, shots, purpose, info, weight=self.table.which.shape[1])

    def _singles(self, states: States, plan: dict[str, Any], shots: int) -> Request:
        grouping, shares, levels = Grouping.from_json(plan), np.array(plan["shares"]), self._levels
        repeats = (
            repeats_for(shares, shots // levels) if self.equal_shots else np.ones(len(shares), dtype=int)
        )
        settings = np.repeat(grouping.settings, repeats * levels, axis=0)
        prepared = (np.arange(len(settings))[:, None] + np.arange(self.table.n)) % levels
        each = None if self.equal_shots else whole_shares(np.repeat(shares, levels), shots, 2)
        bases = np.stack([np.full_like(settings, OWN_BASIS), settings, prepared], axis=-1)
        measurement = LocalBases(bases, each, unitaries=grouping.unitaries)
        return self._request(
            measurement, self._states(states), math.ceil(shots / len(settings)), "Single copies"
        )

    def _follow_up(self, states: States, terms: np.ndarray, most: int) -> Request:
        shots = self.shots - self.shots // 2
        most = int(np.clip(shots // max(_SHOTS_PER_FOLLOW_UP, 2 * self._levels), 1, most))
        grouping = Grouper(self.table).in_order(terms, most, partial=True)
        assert grouping is not None
        shares = Design.of(self.table, grouping, [], noisy=self.mitigate).spreads(scales_of(self.table))
        plan = grouping.to_json() | {"shares": shares.tolist()}
        singles = self._singles(states, plan, shots)
        pairs = conjugate_pairs(singles.state, self.shots // 2, self.mitigate, follow_up=True)
        return replace(singles, follow_up=True, beside=pairs, info={"plan": plan})

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        if self.plan:
            shots = self.shots // circuits_for(self.noise_factors)
            return None if rounds else self._singles(states, self.plan, shots)
        if not rounds:
            pairs = [Pair(state, Twin.CONJUGATE) for state in self._states(states)]
            return self._request(Bell(), pairs, self.shots // 2, "Bell sampling of ρ⊗ρ*")
        if len(rounds) > 1:
            return None
        sizes = clear_sizes(self.table, rounds[0], self.delta)
        # If none stands out, the shots go to the heaviest terms.
        weights = self.table.mixed_variances.sum(axis=0)
        order = np.lexsort((-weights, -sizes * weights))
        return self._follow_up(states, order[: np.count_nonzero(sizes) or _FORECAST_SETTINGS], MAX_SETTINGS)

    def later_requests(self, states: States) -> list[Request]:
        return (
            []
            if self.plan
            else [self._follow_up(states, np.arange(len(self.table))[:1000], _FORECAST_SETTINGS)]
        )

    def result(self, rounds: Rounds, provenance: Provenance) -> Expectations:
        return (self._extrapolated if self.noise_factors else self._as_measured)(rounds, provenance)

    def _labels(self) -> dict[str, Any]:
        names = tuple(self.observables["names"])
        return {
            "d": self.d,
            "n": self.n,
            "delta": self.delta,
            "protocol": self.likely_protocol,
            "names": names,
            "_axes": self.axes,
        }

    def _extrapolated(self, rounds: Rounds, provenance: Provenance) -> Expectations:
        assert self.plan is not None
        (measured,), place, at = rounds, np.argsort(self.order), {}
        points, budget = noise_points(
            measured, self.table, Grouping.from_json(self.plan), self.observables["unsampled"]
        )
        for factor in points.factors:
            own = [at_factor(measured, factor)]
            origin = provenance.origin, provenance.seed, provenance.folder
            at[factor] = partial(self._as_measured, own, Provenance.of(own, *origin))
        scan = NoiseScan(points.of_states(place), self.ranges, at, tuple(budget.findings))
        return Expectations(
            **self._labels(),
            **scan.fields(self.delta),
            provenance=provenance,
            _leaked=budget.leaked[place],
            _notes=(*self.observables.get("notes", ()), *budget.notes),
        )

    def _as_measured(self, rounds: Rounds, provenance: Provenance) -> Expectations:
        plan, place = self.plan or rounds[-1].info.get("plan"), np.argsort(self.order)
        found = estimate_observables(
            rounds,
            self.table,
            Grouping.from_json(plan) if plan else None,
            ranges=self.ranges,
            unsampled=self.observables["unsampled"],
            delta=self.delta,
        )
        return Expectations(
            **self._labels(),
            provenance=provenance.with_leaked(int(found.leaked.sum())),
            _numbers=found.numbers[:, place],
            _scatter=found.scatter[:, place],
            _leaked=found.leaked[place],
            _notes=(*self.observables.get("notes", ()), *found.notes),
            _findings=found.findings,
            _leaks=found.leaks,
        )
