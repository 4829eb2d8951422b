"""Fitting a run to its budget of QPU time: first with tiles, and then with a lower precision."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._feedback import one_step
from .._fixable_errors import FixableError, as_keywords
from ..backends.base import Backend, PaidBackend
from ..errors import TooManyShots
from ..requests.cost import RoundCost
from ..requests.request import Request
from .protocol import Protocol, States

_MAX_STEPS = 30
_JOB_SECONDS = 2.5  # the overhead, and half a second of rounding up
# Of the budget. The rest is for the next calibration, for later rounds, and for what a pilot finds.
_SHARE_TO_FILL, _SHARE_WITH_PILOT = 0.95, 0.875


def has_budget(backend: Backend) -> bool:
    """Whether runs are fitted to one. A rehearsal's are only if it is given a budget."""
    return isinstance(backend, PaidBackend) or (
        backend.is_device and backend.options.states("max_qpu_seconds")
    )


def _use_tiles(backend: Backend, tiles: int | str) -> None:
    backend.options = backend.options.model_copy(update={"pairs_per_shot": tiles})


def later_costs(
    protocol: Protocol, requests: list[Request], states: States, backend: Backend
) -> list[RoundCost]:
    """Where the outcomes may call for another last round than the likely one, the budget must allow for the dearer."""
    costs = list(filter(None, map(backend.cost, requests)))
    other = protocol.other_last_request(states) if costs and backend.is_device else None
    if other and (cost := backend.cost(other)):
        costs[-1] = replace(
            costs[-1], reserved_seconds=max(each.reserved_seconds or 0 for each in (costs[-1], cost))
        )
    return costs


def round_costs(protocol: Protocol, states: States, backend: Backend) -> list[RoundCost]:
    first = protocol.next_request(states, [], np.random.default_rng(0))
    assert first is not None
    costs = list(filter(None, [backend.cost(first)]))
    return costs + later_costs(protocol, protocol.later_requests(states), states, backend)


@dataclass(frozen=True)
class Candidate:
    """A size, and the cost of its rounds. There are none if it is past the limit on shots."""

    protocol: Protocol
    costs: list[RoundCost]

    @classmethod
    def of(cls, protocol: Protocol, states: States, backend: Backend) -> "Candidate":
        protocol = protocol.adapted_to(backend, states)
        try:
            return cls(protocol, round_costs(protocol, states, backend))
        except TooManyShots:
            return cls(protocol, [])

    @property
    def seconds(self) -> float:
        return sum(cost.reserved_seconds or 0 for cost in self.costs) or math.inf

    @property
    def tiles(self) -> int:
        return max((len(cost.tiles or ()) for cost in self.costs), default=0)

    def share_that_fits(self, budget: float) -> float:
        """Each round's own overhead stays, however few its shots."""
        if not self.costs:
            return 0.01
        fixed = _JOB_SECONDS * (len(self.costs) + self.costs[0].pilot)
        room = budget * (_SHARE_WITH_PILOT if self.costs[0].pilot else _SHARE_TO_FILL) - fixed
        return float(np.clip(room / max(self.seconds - fixed, 1), 0.01 if room > 0 else 0.5, 0.95))


def _search(
    protocol: Protocol, states: States, backend: Backend, free: Collection[str], *, tile: bool
) -> Candidate | None:
    """The largest size found within the budget. The backend is left with tiles only if that size has some."""
    budget, asked = backend.options.max_qpu_seconds, backend.options.pairs_per_shot
    if tile:
        _use_tiles(backend, "auto")
    found = None
    for _ in range(_MAX_STEPS):
        candidate = Candidate.of(protocol, states, backend)
        if candidate.seconds <= budget:
            found = candidate
            break
        if (smaller := candidate.protocol.cheaper(candidate.share_that_fits(budget), free, backend)) is None:
            break
        protocol = smaller
    if found is None or (found.tiles == 1 and asked == 1):
        _use_tiles(backend, asked)
    return found


@one_step("Sizing the run")
def fit_to_budget(
    protocol: Protocol, states: States, backend: Backend, free: Collection[str]
) -> tuple[Protocol, str | None]:
    """The protocol to run, and a sentence on what was chosen. If no size fits, it is the one that was passed."""
    budget, tile = backend.options.max_qpu_seconds, not backend.options.states("pairs_per_shot")
    found: Candidate | None = Candidate.of(protocol, states, backend) if tile else None
    if found is None or found.seconds > budget:
        found = _search(protocol, states, backend, free, tile=tile)
    if found is None:
        return protocol.adapted_to(backend, states), None
    given = protocol.size().keys() - set(free)
    chosen = {name: value for name, value in found.protocol.size().items() if name not in given}
    if tile and found.tiles > 1:
        chosen["pairs_per_shot"] = "auto"
    return found.protocol, (
        f"To fit max_qpu_seconds = {budget:g}, this run takes {as_keywords(chosen)}. "
        f"Expect {found.protocol.precision(found.costs)}."
    )


@one_step("Looking for a size that fits")
def explain(
    refusal: FixableError, protocol: Protocol, states: States, backend: Backend, free: Collection[str]
) -> None:
    """Add to a refusal the arguments with which the run would be accepted."""
    if not isinstance(backend, PaidBackend):  # no budget stops a rehearsal, so it had too many tiles
        refusal.changes = {"pairs_per_shot": "auto"}
        refusal.args = (f"{refusal} Ask for fewer, or use {as_keywords(refusal.changes)}.",)
        return
    asked, before = backend.options.pairs_per_shot, protocol.size()
    found = _search(protocol, states, backend, {*free, next(iter(before))}, tile=True)
    changes: dict[str, Any] = {}
    if found is None:
        _use_tiles(backend, "auto")
        found = Candidate.of(protocol, states, backend)
        if not found.costs:
            return
        changes["max_qpu_seconds"] = math.ceil(found.seconds / _SHARE_TO_FILL)
        outcome = "No smaller run fits this budget. It would be accepted with"
    else:
        changes = {name: value for name, value in found.protocol.size().items() if value != before.get(name)}
        if changes:  # a size that is left out could be chosen otherwise once another is given
            changes |= {name: value for name, value in found.protocol.size().items() if name in free}
        changes |= dict.fromkeys(before.keys() - found.protocol.size().keys())
        outcome = "It fits with"
    if asked != "auto" and (asked != 1 or found.tiles > 1):
        changes = {"pairs_per_shot": "auto"} | changes
    if changes:
        expect = f" Expect {found.protocol.precision(found.costs)}." if set(changes) & set(before) else ""
        refusal.changes, refusal.args = changes, (f"{refusal} {outcome} {as_keywords(changes)}.{expect}",)
