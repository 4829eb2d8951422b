"""`learn`: checking its arguments, and choosing its protocol."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Unpack, overload

from ..._limits import Seed, check_choice, check_fraction, check_shots
from ...backends.profile import BackendOptions
from ...backends.resolve import resolve_backend
from ...errors import InputError
from ...records.files import PathLike
from ...results.amplitudes import Amplitudes
from ...results.forecast import Forecast
from ...results.pending import Pending
from ...states.state import State, source_of
from ..arguments import Confirm, RunOptions, calibrates, free_arguments, named_states, stored_points, value_of
from ..protocol import Protocol
from ..runner import run
from .protocols import Learning, SingleCopyLearning
from .signs import MAX_HYPOTHESIS_SIZE

DEFAULT_EPSILON = 0.25


class LearnOptions(RunOptions, total=False):
    epsilon: float | None
    shots: int | None
    delta: float
    signs: bool
    points: Any
    mitigate: bool | None
    protocol: str
    sign_method: str
    hypothesis: State | None
    partner: State | None


@overload
def learn(
    state: State, *, dry_run: Literal[False] = ..., wait: Literal[True] = ..., **options: Unpack[LearnOptions]
) -> Amplitudes: ...
@overload
def learn(
    state: State, *, dry_run: Literal[True], wait: bool = ..., **options: Unpack[LearnOptions]
) -> Forecast: ...
@overload
def learn(
    state: State, *, dry_run: Literal[False] = ..., wait: bool, **options: Unpack[LearnOptions]
) -> Amplitudes | Pending: ...
@overload
def learn(
    state: State, *, dry_run: bool, wait: bool = ..., **options: Unpack[LearnOptions]
) -> Amplitudes | Pending | Forecast: ...
def learn(
    state: State,
    *,
    epsilon: float | None = None,
    shots: int | None = None,
    delta: float = 0.05,
    signs: bool = True,
    points: Any = None,
    backend: Any = "aer",
    mitigate: bool | None = None,
    seed: Seed = None,
    out: PathLike | None = None,
    protocol: str = "conjugate",
    sign_method: str = "auto",
    hypothesis: State | None = None,
    partner: State | None = None,
    wait: bool = True,
    dry_run: bool = False,
    confirm: Confirm | None = None,
    **options: Unpack[BackendOptions],
) -> Amplitudes | Pending | Forecast:
    """Estimate y(q, p) = Tr(D(q, p) ρ), with bounds that all hold together with probability 1 − δ.

    Args:
        state: ρ.
        epsilon: The precision to reach. With neither this nor `shots`, 0.25 or the best that fits the budget.
        shots: The most shots to spend on the state, over all rounds. The result states the ε reached.
        delta: The probability that any bound fails.
        signs: False stops after Algorithm 1, which gives each amplitude up to its sign.
        points: A list of (q, p). By default, the full map.
        backend: A name, a profile's path, a `BackendV2` or a V2 sampler.
        mitigate: Calibrate the measurement's noise. By default on wherever there is known to be some.
        seed: Fixes everything that runs locally.
        out: A new folder to store the run in. A run on a real device always gets one.
        protocol: "conjugate" measures ρ⊗ρ*. "single_copy" measures ρ in eigenbases, and always gives signs.
        sign_method: "single_copy" measures each basis that is needed. "hypothesis" takes the paper's full
            route, through ρ ⊗ hypothesis*. "auto" takes the cheaper.
        hypothesis: A state believed to be close to ρ, which replaces the adaptive rounds.
        partner: Stands in for ρ*. The squares then estimate y_ρ·y_{partner*}.
        wait: False leaves a real device's jobs in the queue, and returns a `Pending`.
        dry_run: Run nothing, and return a `Forecast` of the cost.
        confirm: Called with the `Forecast` before anything is sent to a real device. False stops the run.
        options: Backend options, such as `pairs_per_shot` and `max_qpu_seconds`. See docs/hardware.md.

    Returns:
        `Amplitudes`, unless `wait` or `dry_run` says otherwise.

    Raises:
        InputError: an argument is out of range, or a limit or the QPU budget would be passed.
        BackendError: the backend failed. If there is a run folder, `resume` continues from it.

    Examples:
        >>> result = ql.learn(ql.State.from_vector([0.6, 0.8j]), epsilon=0.2, seed=1)
        >>> round(result[0, 1].real, 1)  # ⟨Z⟩ = 0.36 − 0.64
        -0.3
    """
    states = named_states(state, partner=partner, hypothesis=hypothesis)
    if epsilon is not None and shots is not None:
        raise InputError("Give epsilon or shots, not both: each one fixes the other.")
    free = free_arguments(epsilon=epsilon) if shots is None else set()
    if shots is None:
        epsilon = check_fraction("epsilon", value_of(epsilon, DEFAULT_EPSILON))
    else:
        shots = check_shots(shots, state.n)
    delta, points = check_fraction("delta", delta), stored_points(points, state.d, state.n)
    single = check_choice("protocol", protocol, ("conjugate", "single_copy")) == "single_copy"
    _check_sign_options(states, sign_method, has_sign_rounds=signs and not single)
    if single and partner is not None:
        raise InputError("Single copies have no partner. Leave it out, or use protocol='conjugate'.")

    resolved = resolve_backend(backend, options)
    kind: Callable[..., Protocol] = SingleCopyLearning
    if not single:
        kind = partial(
            Learning,
            signs=bool(signs),
            sign_method=sign_method if hypothesis is None else "hypothesis",
            noiseless=not resolved.may_be_noisy and partner is None,
            own_partner=partner is None,
        )
    chosen = kind(
        d=state.d,
        n=state.n,
        epsilon=epsilon,
        shots=shots,
        delta=delta,
        points=points,
        mitigate=calibrates(resolved, mitigate),
    )
    return run(
        chosen, states, resolved, seed=seed, out=out, wait=wait, dry_run=dry_run, confirm=confirm, free=free
    )


def _check_sign_options(states: dict[str, State], method: str, *, has_sign_rounds: bool) -> None:
    check_choice("sign_method", method, ("auto", "single_copy", "hypothesis"))
    state, given = states["state"], "hypothesis" in states
    if (given or method != "auto") and not has_sign_rounds:
        raise InputError("hypothesis and sign_method apply only with signs=True and protocol='conjugate'.")
    if given and method == "single_copy":
        raise InputError("sign_method='single_copy' uses no hypothesis. Leave one of them out.")
    if given:
        source_of(states["hypothesis"]).check_exact()
    elif method == "hypothesis" and state.d**state.n > MAX_HYPOTHESIS_SIZE:
        raise InputError(
            f"A hypothesis is fitted as a dense matrix, up to dimension {MAX_HYPOTHESIS_SIZE}. "
            "Use sign_method='auto', or pass your own as hypothesis=."
        )
