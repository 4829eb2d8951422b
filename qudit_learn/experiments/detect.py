"""`detect`: is there a signal, or only the maximally mixed state?"""

from typing import Any

from .._limits import Seed, check_choice, check_fraction, check_shots
from ..backends.base import Backend
from ..backends.resolve import resolve_backend
from ..errors import InputError
from ..records.files import PathLike
from ..states import State
from .learn import named_states
from .learning import stored_points
from .runner import run, split_options
from .search import PairSearch, Search, SingleCopySearch

PROTOCOLS = ("conjugate", "single_copy", "two_copies")


def needs_mixed_reference(backend: Backend) -> bool:
    approximate = backend.profile and backend.profile.failure_probability
    return not backend.origin.noiseless or bool(approximate)


def detect(
    state: State,
    *,
    shots: int,
    alpha: float = 0.01,
    protocol: str = "conjugate",
    backend: Any = "aer",
    seed: Seed = None,
    partner: State | None = None,
    points: Any = None,
    adaptive: bool | None = None,
    against_mixed: bool | None = None,
    out: PathLike | None = None,
    **options: Any,
) -> Any:
    """Test whether any y(q, p) off the origin is nonzero. Returns a `Detection`.

    Args:
        state: ρ.
        shots: Pairs to measure or, for "single_copy", the most copies over all bases and rounds.
        alpha: The chance of a false alarm on the maximally mixed state, over the whole search.
        protocol: "conjugate" measures ρ⊗ρ*, "two_copies" ρ⊗ρ in the same basis, and "single_copy" ρ in eigenbases.
        partner: Stands in for ρ*.
        points: Search only these (q, p).
        adaptive: For single copies, narrow the search over up to four rounds, which about halves the copies
            needed. On by default, except on devices, where each round is a wait in the queue.
        against_mixed: Test against a measured maximally mixed state. On by default wherever there may be noise.
        backend, seed, out, options: As for `learn`, with `wait`, `dry_run` and `confirm`.

    Raises:
        InputError: an argument is out of range, or a limit or the QPU budget would be passed.
        BackendError: the backend failed.
    """
    states = named_states(state, partner=partner)
    if check_choice("protocol", protocol, PROTOCOLS) != "conjugate" and partner is not None:
        raise InputError(f"protocol={protocol!r} has no partner. Leave it out, or use protocol='conjugate'.")
    if adaptive and protocol != "single_copy":
        raise InputError("adaptive applies only to protocol='single_copy'. Leave it out.")
    settings: dict[str, Any] = {
        "d": state.d,
        "n": state.n,
        "protocol": protocol,
        "shots": check_shots(shots, state.n),
        "alpha": check_fraction("alpha", alpha),
        "points": stored_points(points, state.d, state.n),
    }
    control, options = split_options(options)
    resolved = resolve_backend(backend, options)
    wanted = needs_mixed_reference(resolved) if against_mixed is None else bool(against_mixed)
    settings["against_mixed"] = wanted and resolved.origin.name != "ideal"  # whose null is known exactly
    search: Search = PairSearch(**settings)
    if protocol == "single_copy":
        search = SingleCopySearch(
            adaptive=not resolved.is_device if adaptive is None else adaptive, **settings
        )
    if search.chosen is not None and not len(search.chosen):
        raise InputError("Every state has y = 1 at the origin. Give at least one other point.")
    return run(search, states, resolved, seed, out, **control)
