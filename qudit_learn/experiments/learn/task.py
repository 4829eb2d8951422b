"""`learn`: checking its arguments, and choosing its protocol."""

from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

from ..._limits import check_choice, check_fraction, check_shots
from ...errors import InputError
from ...results.amplitudes import Amplitudes
from ...states.state import State, source_of
from ..arguments import free_arguments, named_states, stored_points, value_of
from ..protocol import Protocol
from ..task import RunOptions, Setup, task
from .protocols import Learning, SingleCopyLearning
from .sign_rounds import MAX_HYPOTHESIS_SIZE

DEFAULT_EPSILON = 0.25


@task
def learn(
    state: State,
    *,
    epsilon: float | None = None,
    shots: int | None = None,
    delta: float = 0.05,
    signs: bool = True,
    points: Any = None,
    mitigate: bool | None = None,
    protocol: str = "conjugate",
    sign_method: str = "auto",
    hypothesis: State | None = None,
    partner: State | None = None,
    **options: Unpack[RunOptions],
) -> Amplitudes:
    """Estimate y(q, p) = Tr(D(q, p) ρ), with bounds that all hold together with probability 1 − δ.

    Args:
        state: ρ.
        epsilon: The precision to reach. With neither this nor `shots`, 0.25 or the best that fits the budget.
        shots: The most shots to spend on the state, over all rounds. The result states the ε reached.
        delta: The probability that any bound fails.
        signs: False measures only the squares, which give each amplitude up to its sign.
        points: A list of (q, p). By default, the full map.
        mitigate: Calibrate the measurement's noise. By default on wherever there is known to be some.
        protocol: "conjugate" measures ρ⊗ρ*. "single_copy" measures ρ in eigenbases, and always gives signs.
        sign_method: "single_copy" measures each basis that is needed. "hypothesis" fits a state σ to a few
            bases, and then measures ρ⊗σ*. "auto" takes the cheaper.
        hypothesis: A state believed to be close to ρ, which replaces the adaptive rounds.
        partner: Stands in for ρ*. The squares then estimate y_ρ·y_{partner*}.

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

    setup = Setup(**options)
    kind: Callable[..., Protocol] = SingleCopyLearning
    if not single:
        kind = partial(
            Learning,
            signs=bool(signs),
            sign_method=sign_method if hypothesis is None else "hypothesis",
            noiseless=not setup.backend.may_be_noisy and partner is None,
            own_partner=partner is None,
        )
    chosen = kind(
        d=state.d,
        n=state.n,
        epsilon=epsilon,
        shots=shots,
        delta=delta,
        points=points,
        mitigate=setup.calibrates(mitigate),
    )
    return setup.run(chosen, states, free)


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
