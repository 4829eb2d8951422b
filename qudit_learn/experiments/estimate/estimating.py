"""The protocol behind `estimate`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...backends.base import BellRequest, LocalRequest, Request
from ...backends.cost import RoundCost
from ...estimators.observables.confusion import Confusion
from ...estimators.observables.grouping import MAX_SETTINGS, Grouper, Grouping
from ...estimators.observables.term_means import Means, observable_means
from ...estimators.observables.term_table import TermTable
from ...estimators.squares import Estimates
from ...phase_space.local_bases import OWN_BASIS
from ...records.recipe import CALIBRATION_ROLES
from ...records.rounds import Round
from ...results.expectations import Expectations
from ...results.provenance import Provenance
from ...states.state import State, regrouped
from ..learn.magnitudes import magnitudes
from ..protocol import Protocol, Rounds, States
from .shot_shares import Design, repeats_for, scales_of, whole_shares

_SHOTS_PER_FOLLOW_UP, _FORECAST_SETTINGS = 50, 32


def state_role(index: int) -> str:
    return f"state{index or ''}"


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
    observables: dict[
        str, Any
    ]  # the "terms" as a `TermTable`, their "names", and each one's "unsampled" share
    plan: dict[str, Any] | None

    @cached_property
    def table(self) -> TermTable:
        return TermTable.from_json(self.observables["terms"])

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
        return (
            f"standard errors of up to about {self.plan['spread'] / math.sqrt(self.shots):.2g}, before noise"
        )

    def _common(self, states: States) -> dict[str, Any]:
        first, *others = (regrouped(states[state_role(index)], self.table.d) for index in self.order)
        return {
            "state": first,
            "others": tuple(others),
            "calibrate": self.mitigate,
            "weight": self.table.which.shape[1],
        }

    def _singles(self, states: States, plan: dict[str, Any], shots: int, **more: Any) -> Request:
        grouping, shares, levels = Grouping.from_json(plan), np.array(plan["shares"]), self._levels
        repeats = (
            repeats_for(shares, shots // levels) if self.equal_shots else np.ones(len(shares), dtype=int)
        )
        settings = np.repeat(grouping.settings, repeats * levels, axis=0)
        prepared = (np.arange(len(settings))[:, None] + np.arange(self.table.n)) % levels
        each = None if self.equal_shots else whole_shares(np.repeat(shares, levels), shots, 2)
        return LocalRequest(
            purpose="Single copies",
            unitaries=grouping.unitaries,
            bases=np.stack([np.full_like(settings, OWN_BASIS), settings, prepared], axis=-1),
            shots=math.ceil(shots / len(settings)),
            shots_each=each,
            **self._common(states),
            **more,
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
        return self._singles(
            states, plan, shots, follow_up=True, among_pairs=self.shots // 2, info={"plan": plan}
        )

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        if self.plan:
            return None if rounds else self._singles(states, self.plan, self.shots)
        if not rounds:
            common = self._common(states)
            partner: State = common["state"].conjugate()
            return BellRequest(
                purpose="Bell sampling of ρ⊗ρ*", partner=partner, shots=self.shots // 2, **common
            )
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

    def _from_singles(self, measured: Round[Any]) -> tuple[Grouping, list[Means], Confusion | None]:
        grouping, confusion = Grouping.from_json(self.plan or measured.info["plan"]), None
        if CALIBRATION_ROLES[0] in measured.records:
            once, folded = (measured.records[role] for role in CALIBRATION_ROLES)
            confusion = Confusion.of(once, folded, self.table.d)
        return grouping, observable_means(self.table, grouping, measured.of_each_state, confusion), confusion

    def _sampling_variance(self, means: Means) -> np.ndarray:
        """A fidelity from some of the stabilisers also varies with which of them were drawn."""
        variance = np.zeros(len(means.values))
        for row, unsampled in enumerate(self.observables["unsampled"]):
            if unsampled:
                weights = self.table.weights[[row]].tocoo()
                parts = (weights.data * means.terms[weights.coords[1]]).real
                variance[row] = unsampled * max(len(parts) * parts.var(ddof=1) - means.shot_variance[row], 0)
        return variance

    def result(self, rounds: Rounds, provenance: Provenance) -> Expectations:
        table, count = self.table, len(self.order) * len(self.table.offsets)
        shape, sizes = (len(self.order), len(table.offsets)), abs(table.weights)
        values, variances, bounds = np.tile(table.offsets, (shape[0], 1)), np.zeros(shape), np.zeros(shape)
        scatter = np.zeros((2, *shape))
        leaked, unread, notes, unknown = (
            np.zeros(shape[0], dtype=int),
            np.ones(len(table), dtype=bool),
            [],
            False,
        )
        if self.plan or len(rounds) > 1:
            grouping, found, confusion = self._from_singles(rounds[-1])
            unread, delta = grouping.home < 0, self.delta if self.plan else self.delta / 2
            drawn = (
                np.where(self.observables["unsampled"], 2 * sizes.max(axis=1).toarray(), 0)
                if len(table)
                else 0
            )
            for row, means in enumerate(found):
                variance = means.shot_variance + self._sampling_variance(means)
                means = replace(means, shot_variance=variance, reach=np.maximum(means.reach, drawn))
                values[row], bounds[row], leaked[row] = (
                    means.values,
                    means.error_bound(count, delta),
                    means.leaked,
                )
                variances[row] = variance + means.calibration_variance + (means.unknown / 2) ** 2
                noise = np.sqrt(variance + means.calibration_variance)
                scatter[:, row] = noise, math.sqrt(2 * math.log(2 * count / delta)) * noise
                unknown |= bool(means.unknown.any())
                if confusion is not None:
                    bounds[row] += 2 * confusion.correlation * sizes @ np.abs(means.terms)
            if confusion is not None and confusion.correlation:
                notes.append(
                    "The calibration shots show errors that are correlated between qudits, which "
                    "calibration does not remove. They can move a term by about "
                    f"{2 * confusion.correlation:.1%} of its value. The bounds include that, and the "
                    "standard errors do not."
                )
        if self.plan is None:
            for row, (squares, _) in enumerate(self._squares(rounds[0])):
                leaked[row] += rounds[0].of_each_state[row].discarded
                variances[row] += (
                    sizes.power(2) @ (unread * np.minimum(np.abs(squares.values), 1)) * min(table.d - 1, 2)
                )
                bounds[row] += sizes @ (
                    unread * np.sqrt(np.minimum(np.abs(squares.values) + squares.error_bound, 1))
                )
            if unread.any():
                notes.append(
                    f"{np.count_nonzero(unread):,} of the {len(table):,} terms were measured in pairs alone, and are taken "
                    "as 0. The bounds cover that. The standard errors count the size that pairs found for those terms, "
                    "and are only a guide."
                )
        if unknown:
            notes.append(
                "Some terms have no usable shots: too many leaked, or their readout is too noisy to calibrate. The errors "
                "cover their whole range. Take more shots, or use fewer or better qubits."
            )
        widest = sizes @ table.norms + np.abs(values - table.offsets)
        scatter[1, bounds > widest] = 0
        place = np.argsort(self.order)
        return Expectations(
            d=self.d,
            n=self.n,
            delta=self.delta,
            protocol=self.likely_protocol,
            names=tuple(self.observables["names"]),
            provenance=provenance.with_leaked(int(leaked.sum())),
            _numbers=np.array(
                [values, np.sqrt(variances), np.minimum(bounds, widest) + 1e-12 * np.abs(values)]
            )[:, place],
            _scatter=scatter[:, place],
            _leaked=leaked[place],
            _axes=self.axes,
            _notes=tuple(notes),
        )
