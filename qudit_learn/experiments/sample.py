"""`bell_sample`: bare Bell outcomes, and the circuit that gives them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Unpack, overload

import numpy as np

from .._limits import Seed, check_shots
from ..backends.base import BellRequest, Request
from ..backends.profile import BackendOptions
from ..backends.resolve import resolve_backend
from ..records import BellRecord
from ..records.files import PathLike
from ..results.forecast import Forecast
from ..results.pending import Pending
from ..results.provenance import Provenance
from ..states import State
from .arguments import DEFAULT_SHOTS, Confirm, RunOptions, free_arguments, named_states, value_of
from .protocol import Protocol, Rounds, States, partner_of
from .runner import run

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class BellSampling(Protocol):
    task: ClassVar[str] = "bell_sample"

    shots: int

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        if rounds:
            return None
        return BellRequest(
            state=states["state"], partner=partner_of(states), shots=self.shots, purpose="Bell sampling"
        )

    def result(self, rounds: Rounds, provenance: Provenance) -> BellRecord:
        return replace(rounds[0].data, conditions=provenance.conditions)


def bell_circuit(state: State, *, partner: State | None = None) -> "QuantumCircuit":
    """The whole experiment as one circuit: prepare ρ⊗ρ*, and measure each pair of qudits in the Bell basis.

    Its register "outcome" is laid out as `BellRecord.from_counts` and `analyze` expect.

    Raises:
        InputError: `partner` differs from `state` in d or n.
    """
    from ..backends.workload import bell_circuit_of

    states = named_states(state, partner=partner)
    return bell_circuit_of(state, partner_of(states))


class SampleOptions(RunOptions, total=False):
    partner: State | None


@overload
def bell_sample(
    state: State,
    *,
    shots: int | None = ...,
    dry_run: Literal[False] = ...,
    wait: Literal[True] = ...,
    **options: Unpack[SampleOptions],
) -> BellRecord: ...
@overload
def bell_sample(
    state: State,
    *,
    shots: int | None = ...,
    dry_run: Literal[True],
    wait: bool = ...,
    **options: Unpack[SampleOptions],
) -> Forecast: ...
@overload
def bell_sample(
    state: State,
    *,
    shots: int | None = ...,
    dry_run: Literal[False] = ...,
    wait: bool,
    **options: Unpack[SampleOptions],
) -> BellRecord | Pending: ...
@overload
def bell_sample(
    state: State,
    *,
    shots: int | None = ...,
    dry_run: bool,
    wait: bool = ...,
    **options: Unpack[SampleOptions],
) -> BellRecord | Pending | Forecast: ...
def bell_sample(
    state: State,
    *,
    shots: int | None = None,
    partner: State | None = None,
    backend: Any = "aer",
    seed: Seed = None,
    out: PathLike | None = None,
    wait: bool = True,
    dry_run: bool = False,
    confirm: Confirm | None = None,
    **options: Unpack[BackendOptions],
) -> BellRecord | Pending | Forecast:
    """Measure state ⊗ partner in the Bell basis, with no calibration.

    The partner defaults to `state.conjugate()`, and `shots` to 10,000 or what fits the budget.
    The other arguments are as for `learn`.

    Raises:
        InputError: an argument is out of range, or the backend cannot hold the experiment.
        BackendError: the backend failed.

    Examples:
        >>> record = ql.bell_sample(ql.states.random_state(3, seed=1), shots=1000, seed=1)
        >>> record.a.shape
        (1000, 1)
    """
    states = named_states(state, partner=partner)
    protocol = BellSampling(d=state.d, n=state.n, shots=check_shots(value_of(shots, DEFAULT_SHOTS), state.n))
    return run(
        protocol,
        states,
        resolve_backend(backend, options),
        seed=seed,
        out=out,
        wait=wait,
        dry_run=dry_run,
        confirm=confirm,
        free=free_arguments(shots=shots),
    )
