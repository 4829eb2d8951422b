"""`detect`: is there a signal, or only the maximally mixed state?"""

from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

from ..._limits import check_choice, check_fraction, check_shots
from ...backends.base import Backend
from ...errors import InputError
from ...results.detection import Detection
from ...states import State
from ..arguments import (
    DEFAULT_SHOTS,
    free_arguments,
    named_states,
    stored_points,
    value_of,
)
from ..task import RunOptions, Setup, task
from .protocols import PairSearch, SignalSearch, SingleCopySearch

PROTOCOLS = ("conjugate", "single_copy", "two_copies")


def _measures_mixed(backend: Backend, asked: bool | None) -> bool:
    if not backend.runs_circuits:  # its null is known exactly
        return False
    if asked is not None:
        return bool(asked)
    approximate = bool(backend.options.failure_probability)
    return backend.may_be_noisy or approximate


@task
def detect(
    state: State,
    *,
    shots: int | None = None,
    alpha: float = 0.01,
    protocol: str = "conjugate",
    partner: State | None = None,
    points: Any = None,
    adaptive: bool | None = None,
    against_mixed: bool | None = None,
    **options: Unpack[RunOptions],
) -> Detection:
    """Test whether any y(q, p) off the origin is nonzero. Returns a `Detection`.

    Args:
        state: ρ.
        shots: Pairs to measure or, for "single_copy", the most copies over all bases and rounds. By default 10,000,
            or what fits the budget.
        alpha: The chance of a false alarm on the maximally mixed state, over the whole search.
        protocol: "conjugate" measures ρ⊗ρ*, "two_copies" ρ⊗ρ in the same basis, and "single_copy" ρ in eigenbases.
        partner: Stands in for ρ*.
        points: Search only these (q, p).
        adaptive: For single copies, narrow the search over up to four rounds, which about halves the copies
            needed. On by default, except on devices, where each round is a wait in the queue.
        against_mixed: Test against a measured maximally mixed state. On by default wherever there may be noise.

    Raises:
        InputError: an argument is out of range, or a limit or the QPU budget would be passed.
        BackendError: the backend failed.

    Examples:
        >>> found = ql.detect(ql.states.noisy_signal(31, 4, 9, 0.7), shots=2000, backend="ideal", seed=1)
        >>> found.signal, found.point
        (True, (4, 9))
    """
    states = named_states(state, partner=partner)
    if check_choice("protocol", protocol, PROTOCOLS) != "conjugate" and partner is not None:
        raise InputError(f"protocol={protocol!r} has no partner. Leave it out, or use protocol='conjugate'.")
    if adaptive and protocol != "single_copy":
        raise InputError("adaptive applies only to protocol='single_copy'. Leave it out.")
    d, n, free = state.d, state.n, free_arguments(shots=shots)
    shots, alpha, points = (
        check_shots(value_of(shots, DEFAULT_SHOTS), n),
        check_fraction("alpha", alpha),
        stored_points(points, d, n),
    )
    setup = Setup(**options)
    kind: Callable[..., SignalSearch] = PairSearch
    if protocol == "single_copy":
        kind = partial(
            SingleCopySearch, adaptive=not setup.backend.is_device if adaptive is None else adaptive
        )
    search = kind(
        d=d,
        n=n,
        protocol=protocol,
        shots=shots,
        alpha=alpha,
        points=points,
        against_mixed=_measures_mixed(setup.backend, against_mixed),
    )
    if search.chosen is not None and not len(search.chosen):
        raise InputError("Every state has y = 1 at the origin. Give at least one other point.")
    return setup.run(search, states, free)
