"""Checking the arguments that several tasks have: states, points and sizes."""

from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from .._limits import check_map, check_real
from .._switches import check_switch
from ..errors import InputError
from ..phase_space.points import Points
from ..states.state import State, check_state

T = TypeVar("T")
DEFAULT_SHOTS = 10_000
_NOISE_FACTORS, _MAX_NOISE_FACTOR, _MOST_NOISE_FACTORS = (1, 2, 3), 25, 12


@dataclass(frozen=True, eq=False)
class _Default:
    value: Any

    def __eq__(self, other: object) -> bool:
        return bool(self.value == other)

    def __repr__(self) -> str:
        return repr(self.value)


def default(value: T) -> T:
    """A size that the user did not give, and that a budget may therefore change."""
    return cast(T, _Default(value))


def free_arguments(**sizes: Any) -> set[str]:
    """Those that the user left out."""
    return {name for name, value in sizes.items() if value is None or isinstance(value, _Default)}


def value_of(size: T | None, otherwise: Any = None) -> T:
    return size.value if isinstance(size, _Default) else otherwise if size is None else size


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


def checked_noise_factors(extrapolate: Any) -> list[float]:
    """From the argument `extrapolate`, in rising order. False gives none."""
    if not isinstance(extrapolate, list | tuple | range | np.ndarray) or np.ndim(extrapolate) == 0:
        try:
            return list[float](_NOISE_FACTORS) * bool(check_switch("extrapolate", extrapolate))
        except InputError:
            raise InputError(
                f"extrapolate must be True, False or a list of noise factors such as [1, 2, 3], not {extrapolate!r:.40}."
            ) from None
    if not 2 <= len(extrapolate) <= _MOST_NOISE_FACTORS:
        raise InputError(
            f"extrapolate needs from 2 to {_MOST_NOISE_FACTORS} noise factors, such as [1, 2, 3], not {len(extrapolate)}."
        )
    factors = sorted(check_real("A noise factor", each) for each in extrapolate)
    if factors[0] < 1 or factors[-1] > _MAX_NOISE_FACTOR:
        raise InputError(
            f"Folding can only add noise, so each noise factor must be from 1 to {_MAX_NOISE_FACTOR}, unlike {factors}."
        )
    if len(set(factors)) < len(factors):
        raise InputError(
            f"The noise factors {factors} repeat one. Give each once, and more shots if you want them."
        )
    return [int(each) if each % 1 == 0 else each for each in factors]
