"""`detect`: is there a signal, or only the maximally mixed state?"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Unpack, overload

from ..._limits import Seed, check_choice, check_fraction, check_shots
from ...backends.base import Backend
from ...backends.profile import BackendOptions
from ...backends.resolve import resolve_backend
from ...errors import InputError
from ...records.files import PathLike
from ...results.detection import Detection
from ...results.forecast import Forecast
from ...results.pending import Pending
from ...states import State
from ..arguments import (
    DEFAULT_SHOTS,
    Confirm,
    RunOptions,
    free_arguments,
    named_states,
    stored_points,
    value_of,
)
from ..runner import run
from .protocols import PairSearch, Search, SingleCopySearch

PROTOCOLS = ("conjugate", "single_copy", "two_copies")


class DetectOptions(RunOptions, total=False):
    alpha: float
    protocol: str
    partner: State | None
    points: Any
    adaptive: bool | None
    against_mixed: bool | None


def _measures_mixed(backend: Backend, asked: bool | None) -> bool:
    if not backend.runs_circuits:  # its null is known exactly
        return False
    if asked is not None:
        return bool(asked)
    approximate = bool(backend.options.failure_probability)
    return backend.may_be_noisy or approximate


@overload
def detect(
    state: State,
    *,
    shots: int | None = ...,
    dry_run: Literal[False] = ...,
    wait: Literal[True] = ...,
    **options: Unpack[DetectOptions],
) -> Detection: ...
@overload
def detect(
    state: State,
    *,
    shots: int | None = ...,
    dry_run: Literal[True],
    wait: bool = ...,
    **options: Unpack[DetectOptions],
) -> Forecast: ...
@overload
def detect(
    state: State,
    *,
    shots: int | None = ...,
    dry_run: Literal[False] = ...,
    wait: bool,
    **options: Unpack[DetectOptions],
) -> Detection | Pending: ...
@overload
def detect(
    state: State,
    *,
    shots: int | None = ...,
    dry_run: bool,
    wait: bool = ...,
    **options: Unpack[DetectOptions],
) -> Detection | Pending | Forecast: ...
def detect(
    state: State,
    *,
    shots: int | None = None,
    alpha: float = 0.01,
    protocol: str = "conjugate",
    backend: Any = "aer",
    seed: Seed = None,
    partner: State | None = None,
    points: Any = None,
    adaptive: bool | None = None,
    against_mixed: bool | None = None,
    out: PathLike | None = None,
    wait: bool = True,
    dry_run: bool = False,
    confirm: Confirm | None = None,
    **options: Unpack[BackendOptions],
) -> Detection | Pending | Forecast:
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
        backend, seed, out, wait, dry_run, confirm, options: As for `learn`.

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
    resolved = resolve_backend(backend, options)
    kind: Callable[..., Search] = PairSearch
    if protocol == "single_copy":
        kind = partial(SingleCopySearch, adaptive=not resolved.is_device if adaptive is None else adaptive)
    search = kind(
        d=d,
        n=n,
        protocol=protocol,
        shots=shots,
        alpha=alpha,
        points=points,
        against_mixed=_measures_mixed(resolved, against_mixed),
    )
    if search.chosen is not None and not len(search.chosen):
        raise InputError("Every state has y = 1 at the origin. Give at least one other point.")
    return run(
        search, states, resolved, seed=seed, out=out, wait=wait, dry_run=dry_run, confirm=confirm, free=free
    )
