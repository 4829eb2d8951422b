"""The arguments that every task shares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._limits import Seed, check_map
from ..backends.base import Backend
from ..backends.profile import BackendOptions
from ..phase_space.points import Points
from ..records.files import PathLike
from ..results.forecast import Forecast
from ..states.state import State, check_state

Confirm = Callable[[Forecast], bool]


class RunOptions(BackendOptions, total=False):
    """Every task's keywords but `wait` and `dry_run`, which its overloads spell out."""

    backend: Any
    seed: Seed
    out: PathLike | None
    confirm: Confirm | None


def named_states(state: State, **others: State | None) -> dict[str, State]:
    """The states of a run by role, after checking that they belong together."""
    state = check_state("state", state)
    return {"state": state} | {
        role: check_state(role, other, state) for role, other in others.items() if other is not None
    }


def stored_points(points: object, d: int, n: int) -> list[list[list[int]]] | None:
    """Check a user's points, or that a full map fits, and give them as the run folder stores them."""
    if points is None:
        check_map(d, n)
        return None
    parsed = Points.parse(points, d, n)
    return np.stack([parsed.q, parsed.p], axis=1).tolist()


def calibrates(backend: Backend, mitigate: bool | None) -> bool:
    if not backend.runs_circuits:  # there is no noise to measure
        return False
    return backend.is_noisy if mitigate is None else bool(mitigate)
