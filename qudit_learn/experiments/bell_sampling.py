"""`bell_sample`: bare Bell outcomes, and the circuit that gives them."""

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Unpack

import numpy as np

from .._limits import check_shots
from ..records import BellRecord
from ..requests.preparations import data
from ..requests.request import Bell, Request
from ..results.provenance import Provenance
from ..states import State
from .arguments import DEFAULT_SHOTS, free_arguments, named_states, value_of
from .protocol import Protocol, Rounds, States, pair_of
from .task import RunOptions, Setup, task

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class BellSampling(Protocol):
    task: ClassVar[str] = "bell_sample"

    shots: int

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        if rounds:
            return None
        return Request(Bell(), data(pair_of(states)), self.shots, "Bell sampling")

    def result(self, rounds: Rounds, provenance: Provenance) -> BellRecord:
        return replace(rounds[0].data, conditions=provenance.conditions)


def bell_circuit(state: State, *, partner: State | None = None) -> "QuantumCircuit":
    """The whole experiment as one circuit: prepare ρ⊗ρ*, and measure each pair of qudits in the Bell basis.

    Its register "outcome" is laid out as `BellRecord.from_counts` and `analyze` expect.

    Raises:
        InputError: `partner` differs from `state` in d or n.
    """
    from ..requests.lowering import bell_circuit_of

    states = named_states(state, partner=partner)
    return bell_circuit_of(*pair_of(states).states()[0])


@task
def bell_sample(
    state: State,
    *,
    shots: int | None = None,
    partner: State | None = None,
    **options: Unpack[RunOptions],
) -> BellRecord:
    """Measure state ⊗ partner in the Bell basis, with no calibration.

    The partner defaults to `state.conjugate()`, and `shots` to 10,000 or what fits the budget.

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
    return Setup(**options).run(protocol, states, free_arguments(shots=shots))
