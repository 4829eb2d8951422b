"""`learn`, and the Bell measurement under it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._limits import Seed, check_fraction, check_shots
from ..backends.base import BellRequest
from ..backends.resolve import resolve_backend
from ..errors import InputError
from ..records import BellRecord
from ..records.files import PathLike
from ..states.state import State, check_state
from .learning import Learning, stored_points
from .protocol import partner_of
from .runner import Confirm, run
from .sampling import BellSampling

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
    return run(protocol, states, resolve_backend(backend, options), seed, out)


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
    wait: bool = True,
    dry_run: bool = False,
    confirm: Confirm | None = None,
    **options: Any,
) -> Any:
    """Estimate y(q, p) = Tr(D(q, p) ρ) from Bell measurements on ρ⊗ρ*.

    Raises:
        InputError: an argument is out of range, or a limit would be passed. No shot has been spent.
        BackendError: the backend failed.
    """
    state = check_state("state", state)
    if epsilon is not None and shots is not None:
        raise InputError("Give epsilon or shots, not both: each one fixes the other.")
    protocol = Learning(
        d=state.d,
        n=state.n,
        epsilon=check_fraction("epsilon", 0.25 if epsilon is None else epsilon) if shots is None else None,
        shots=None if shots is None else check_shots(shots, state.n),
        delta=check_fraction("delta", delta),
        points=stored_points(points, state.d, state.n),
    )
    if signs:
        raise InputError("Signs are not available. Pass signs=False (--no-signs).")
    resolved = resolve_backend(backend, options)
    protocol = protocol.model_copy(
        update={"mitigate": resolved.is_device if mitigate is None else bool(mitigate)}
    )
    return run(protocol, {"state": state}, resolved, seed, out, wait=wait, dry_run=dry_run, confirm=confirm)
