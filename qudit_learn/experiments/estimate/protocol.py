"""The protocol behind `estimate`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...estimators.amplitudes.magnitudes import magnitudes
from ...estimators.bounds import log_failures
from ...estimators.drift_and_range import drift_finding, range_finding
from ...estimators.estimate import Estimates
from ...estimators.mitigation.confusion import Confusion
from ...estimators.observables.correlated_errors import correlated_shares
from ...estimators.observables.error_budget import ErrorBudget
from ...estimators.observables.grouping import MAX_SETTINGS, Grouper, Grouping
from ...estimators.observables.term_means import ObservableMeans, observable_means
from ...estimators.observables.term_table import TermTable
from ...estimators.observables.value_range import value_ranges
from ...phase_space.local_bases import OWN_BASIS
from ...records.batches import halves
from ...records.recipe import CALIBRATION_ROLES
from ...records.rounds import Round
from ...requests.cost import RoundCost
from ...requests.preparations import (
    CALIBRATION,
    Pair,
    Twin,
    data,
)
from ...requests.request import Bases, Bell, LocalBases, Request, conjugate_pairs
from ...results.expectations import Expectations
from ...results.provenance import Provenance
from ...states.state import State, regrouped
from ..protocol import Protocol, Rounds, States
from .shot_shares import Design, repeats_for, scales_of, whole_shares

_SHOTS_PER_FOLLOW_UP, _FORECAST_SETTINGS = 50, 32


def state_role(index: int) -> str:
    return f"state{index or ''}"


def unseen_size(pairs: int) -> float:
    """The typical error of a small term that is taken as 0: the root of its square's noise and of what was found."""
    return math.sqrt(2 / math.sqrt(pairs))


class Estimating(Protocol):
    """Single copies in the settings of `plan`. With no plan, pairs first find the terms that are worth measuring.

    `plan` is a `Grouping` with each setting's "shares" of the shots. The states run in this `order`, so that the one with
    the most gates chooses the qubits. `equal_shots` is for a device, and `axes` says which arguments were lists.
    """

    task: ClassVar[str] = "estimate"

    shots: int
    delta: float
    mitigate: bool
    equal_shots: bool
    order: list[int]
    axes: tuple[bool, bool]
    # The "terms" as a `TermTable`, their "names", each one's "unsampled" share, and "notes" on how they were read.
    observables: dict[str, Any]
    plan: dict[str, Any] | None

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
        """Each setting is run once for each level of its reference."""
        return self.table.d if self.mitigate else 1

    @property
    def least_size(self) -> int:
        return max(super().least_size, 2 * self._levels * (len(self.plan["shares"]) if self.plan else 2))

    def precision(self, costs: Sequence[RoundCost]) -> str:
        if self.plan is None:
            return f"terms smaller than about {(self.shots / 100) ** -0.25:.1g} to be taken as 0"
        error = math.hypot(self.plan["spread"] / math.sqrt(self.shots), self.plan.get("left_out", 0))
        return f"standard errors of up to about {error:.2g}, before noise"

    def _states(self, states: States) -> list[State]:
        return [regrouped(states[state_role(index)], self.table.d) for index in self.order]

    def _request(
        self, measurement: Bell | Bases, sources: Sequence[Any], shots: int, purpose: str
    ) -> Request:
        preparations = data(*sources) + CALIBRATION * self.mitigate
        return Request(measurement, preparations, shots, purpose, weight=self.table.which.shape[1])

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

    def _squares(self, measured: Round[Any]) -> list[tuple[Estimates, np.ndarray]]:
        """For each state: y² of every term, and which are clearly not 0."""
        references = {role: measured.records[role] for role in CALIBRATION_ROLES if role in measured.records}
        found = []
        for record in measured.of_each_state:
            own = magnitudes(
                Round({"data": record} | references),
                self.table.points,
                self.delta / 2 / len(self.order),
                None,
            )
            found.append((own.squares, np.abs(own.squares.values) > own.squares.error_bound))
        return found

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
            return None if rounds else self._singles(states, self.plan, self.shots)
        if not rounds:
            pairs = [Pair(state, Twin.CONJUGATE) for state in self._states(states)]
            return self._request(Bell(), pairs, self.shots // 2, "Bell sampling of ρ⊗ρ*")
        if len(rounds) > 1:
            return None
        sizes = np.max(
            [np.abs(squares.values) * clear for squares, clear in self._squares(rounds[0])], axis=0
        )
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

    def _means(self, measured: Round[Any], grouping: Grouping) -> list[ObservableMeans]:
        confusion = None
        if CALIBRATION_ROLES[0] in measured.records:
            once, folded = (measured.records[role] for role in CALIBRATION_ROLES)
            confusion = Confusion.of(once, folded, self.table.d, measured.of_each_state)
        return observable_means(self.table, grouping, measured.of_each_state, confusion)

    def _drift(self, measured: Round[Any], grouping: Grouping) -> tuple[str, ...]:
        """Each half of the run has its own calibration, so a drift that calibration follows is no finding."""
        if (both := halves(measured)) is None:
            return ()
        found = [self._means(half, grouping) for half in both]
        early, late = np.array([[means.values for means in half] for half in found])
        variances = np.array([[means.variance + means.unknown**2 for means in half] for half in found])
        return drift_finding(early, late, np.sqrt(variances.sum(axis=0)))

    def _correlated(self, measured: Round[Any], found: list[ObservableMeans]) -> np.ndarray:
        """How far errors that strike several qudits together may move each (state, observable)."""
        table, reference = self.table, measured.records.get(CALIBRATION_ROLES[0])
        shares = np.zeros(len(table)) if reference is None else correlated_shares(table, reference)
        # Twirled errors only scale a Pauli string. Any other term can be moved away from 0.
        scaled = table.is_pauli & (measured.info.get("twirl") in ("measurement", "everything"))
        sizes = abs(table.weights)
        return np.array(
            [sizes @ (shares * np.where(scaled, np.abs(each.terms), table.norms)) for each in found]
        )

    def _sampling_variance(self, means: ObservableMeans) -> np.ndarray:
        """A fidelity from some of the stabilisers also varies with which of them were drawn."""
        variance = np.zeros(len(means.values))
        for row, unsampled in enumerate(self.observables["unsampled"]):
            if unsampled:
                weights = self.table.weights[[row]].tocoo()
                parts = (weights.data * means.terms[weights.coords[1]]).real
                variance[row] = unsampled * max(len(parts) * parts.var(ddof=1) - means.shot_variance[row], 0)
        return variance

    def _add_singles(self, budget: ErrorBudget, measured: Round[Any]) -> np.ndarray:
        """Returns which terms were not read."""
        grouping, table = Grouping.from_json(self.plan or measured.info["plan"]), self.table
        found, delta = self._means(measured, grouping), self.delta if self.plan else self.delta / 2
        count, heaviest = budget.values.size, abs(table.weights).max(axis=1).toarray() if len(table) else 0
        drawn = np.where(self.observables["unsampled"], 2 * heaviest, 0)
        for row, means in enumerate(found):
            variance = means.shot_variance + self._sampling_variance(means)
            means = replace(means, shot_variance=variance, reach=np.maximum(means.reach, drawn))
            budget.values[row], budget.leaked[row] = means.values, means.leaked
            budget.noise[row], budget.bias[row] = np.sqrt(means.variance), means.unknown / 2
            budget.bounds[row] = means.error_bound(count, delta)
            budget.spread[row] = np.sqrt(
                2 * log_failures(count, delta) * (variance + means.calibration_variance)
            )
        if budget.bias.any():
            budget.notes.append(
                "Some terms have no usable shots: too many leaked, or their readout is too noisy to calibrate. The errors "
                "cover their whole range. Take more shots, or use fewer or better qubits."
            )
        budget.correlated = self._correlated(measured, found)
        if budget.correlated.any():
            budget.notes.append(
                "The calibration shots show errors that strike several qudits together, which calibration does not "
                f"remove. Judged by those shots, they can move a value by up to about {budget.correlated.max():.2g}. "
                "The standard errors and the bounds are wider by each value's own share of that."
            )
        budget.findings += self._drift(measured, grouping)
        return grouping.home < 0

    def _add_pairs(self, budget: ErrorBudget, measured: Round[Any], unread: np.ndarray) -> None:
        """The terms that are taken as 0 may all share a sign, so their sizes add up."""
        sizes, sigmas = abs(self.table.weights), math.sqrt(2 * log_failures(max(len(unread), 1), self.delta))
        for row, (squares, _) in enumerate(self._squares(measured)):
            seen, radius = np.abs(squares.values), squares.error_bound
            noise = np.where(radius < 1, radius / sigmas, 1)
            budget.leaked[row] += measured.of_each_state[row].discarded
            budget.bias[row] += sizes @ (unread * np.sqrt(np.minimum(seen + noise, 1)))
            budget.bounds[row] += sizes @ (unread * np.sqrt(np.minimum(seen + radius, 1)))
        if unread.any():
            budget.notes.append(
                f"{np.count_nonzero(unread):,} of the {len(unread):,} terms were measured in pairs alone, and are taken "
                "as 0. The standard errors and the bounds add up the sizes that those terms may have. For a sum of "
                "many terms, single copies give far smaller errors."
            )

    def _add_left_out(self, budget: ErrorBudget, unread: np.ndarray) -> None:
        most = abs(self.table.weights) @ (unread * self.table.norms)
        budget.bias += most
        budget.bounds += most
        budget.notes.append(
            f"The lightest {np.count_nonzero(unread):,} of the {len(unread):,} terms needed more settings than the run "
            f"could have, and are taken as 0. They can add up to {most.max():.2g}, which the standard errors and the "
            "bounds include."
        )

    def result(self, rounds: Rounds, provenance: Provenance) -> Expectations:
        budget = ErrorBudget(np.tile(self.table.offsets, (len(self.order), 1)))
        unread = np.ones(len(self.table), dtype=bool)
        if self.plan or len(rounds) > 1:
            unread = self._add_singles(budget, rounds[-1])
        if self.plan is None:
            self._add_pairs(budget, rounds[0], unread)
        elif unread.any():
            self._add_left_out(budget, unread)
        (numbers, scatter), place = budget.totals(self.ranges), np.argsort(self.order)
        outside = range_finding(budget.values, np.hypot(budget.noise, budget.bias), *self.ranges)
        return Expectations(
            d=self.d,
            n=self.n,
            delta=self.delta,
            protocol=self.likely_protocol,
            names=tuple(self.observables["names"]),
            provenance=provenance.with_leaked(int(budget.leaked.sum())),
            _numbers=numbers[:, place],
            _scatter=scatter[:, place],
            _leaked=budget.leaked[place],
            _axes=self.axes,
            _notes=(*self.observables.get("notes", ()), *budget.notes),
            _findings=(*outside, *budget.findings),
        )
