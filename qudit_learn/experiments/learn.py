"""`learn`, and the Bell measurement under it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._limits import Seed, check_choice, check_fraction, check_shots
from ..backends.base import BellRequest
from ..backends.resolve import resolve_backend
from ..errors import InputError
from ..records import BellRecord
from ..records.files import PathLike
from ..states.state import State, check_state
from .learning import Learning, SingleCopyLearning, stored_points
from .protocol import Protocol, partner_of
from .runner import Confirm, run, split_options
from .sampling import BellSampling
from .sign_rounds import MAX_HYPOTHESIS_SIZE

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def named_states(state: State, **others: State | None) -> dict[str, State]:
    """The states of a run by role, after checking that they belong together."""
    state = check_state("state", state)
    return {"state": state} | {
        role: check_state(role, other, state) for role, other in others.items() if other is not None
    }


def bell_circuit(state: State, *, partner: State | None = None) -> QuantumCircuit:
    """The whole experiment as one circuit: prepare ρ⊗ρ*, and measure each pair of qudits in the Bell basis.

    Its register "outcome" is laid out as `BellRecord.from_counts` and `analyze` expect.

    Raises:
        InputError: `partner` differs from `state` in d or n.
    """
    from ..backends.workload import build_workload

    states = named_states(state, partner=partner)
    request = BellRequest(state=state, partner=partner_of(states), shots=1, purpose="")
    return build_workload(request).tasks[0].circuit("data")


def bell_sample(
    state: State,
    *,
    shots: int,
    partner: State | None = None,
    backend: Any = "aer",
    seed: Seed = None,
    out: PathLike | None = None,
    **options: Any,
) -> BellRecord:
    """Measure state ⊗ partner in the Bell basis, with no calibration.

    The partner defaults to `state.conjugate()`. The other arguments are as for `learn`.

    Raises:
        InputError: an argument is out of range, or the backend cannot hold the experiment.
        BackendError: the backend failed.
    """
    states = named_states(state, partner=partner)
    protocol = BellSampling(d=state.d, n=state.n, shots=check_shots(shots, state.n))
    control, options = split_options(options)
    return run(protocol, states, resolve_backend(backend, options), seed, out, **control)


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
    **options: Any,
) -> Any:
    """Estimate y(q, p) = Tr(D(q, p) ρ), with bounds that all hold together with probability 1 − δ.

    Args:
        state: ρ.
        epsilon: The precision to reach. 0.25 unless `shots` is given.
        shots: The most shots to spend on the state, over all rounds. The result states the ε reached.
        delta: The probability that any bound fails.
        signs: False stops after Algorithm 1, which gives each amplitude up to its sign.
        points: A list of (q, p). By default, the full map.
        backend: A name, a profile's path, a `BackendV2` or a V2 sampler.
        mitigate: Calibrate the measurement's noise. By default on for devices, real or fake.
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
    """
    states = named_states(state, partner=partner, hypothesis=hypothesis)
    if epsilon is not None and shots is not None:
        raise InputError("Give epsilon or shots, not both: each one fixes the other.")
    settings: dict[str, Any] = {
        "d": state.d,
        "n": state.n,
        "epsilon": check_fraction("epsilon", 0.25 if epsilon is None else epsilon) if shots is None else None,
        "shots": None if shots is None else check_shots(shots, state.n),
        "delta": check_fraction("delta", delta),
        "points": stored_points(points, state.d, state.n),
    }
    single = check_choice("protocol", protocol, ("conjugate", "single_copy")) == "single_copy"
    _check_sign_options(states, sign_method, has_sign_rounds=signs and not single)
    if single and partner is not None:
        raise InputError("Single copies have no partner. Leave it out, or use protocol='conjugate'.")

    resolved = resolve_backend(backend, options)
    # The ideal backend has no noise to measure.
    settings["mitigate"] = (
        resolved.is_device if mitigate is None else bool(mitigate)
    ) and resolved.origin.name != "ideal"
    chosen: Protocol = SingleCopyLearning(**settings)
    if not single:
        chosen = Learning(
            signs=bool(signs),
            sign_method=sign_method if hypothesis is None else "hypothesis",
            noiseless=resolved.origin.noiseless and partner is None,
            own_partner=partner is None,
            **settings,
        )
    return run(chosen, states, resolved, seed, out, wait=wait, dry_run=dry_run, confirm=confirm)


def _check_sign_options(states: dict[str, State], method: str, *, has_sign_rounds: bool) -> None:
    check_choice("sign_method", method, ("auto", "single_copy", "hypothesis"))
    state, given = states["state"], "hypothesis" in states
    if (given or method != "auto") and not has_sign_rounds:
        raise InputError("hypothesis and sign_method apply only with signs=True and protocol='conjugate'.")
    if given and method == "single_copy":
        raise InputError("sign_method='single_copy' uses no hypothesis. Leave one of them out.")
    if given:
        states["hypothesis"]._source.check_exact()
    elif method == "hypothesis" and state.d**state.n > MAX_HYPOTHESIS_SIZE:
        raise InputError(
            f"A hypothesis is fitted as a dense matrix, up to dimension {MAX_HYPOTHESIS_SIZE}. "
            "Use sign_method='auto', or pass your own as hypothesis=."
        )
