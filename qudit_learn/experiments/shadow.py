"""Classical shadows from the generalized Clifford group."""

from collections.abc import Sequence
from typing import Any, ClassVar, Unpack

import numpy as np

from .._limits import check_integer, check_map, check_shots
from ..errors import InputError
from ..estimators.amplitudes.shadow_means import (
    exact_variance,
)
from ..phase_space.bases import all_bases, prime_factors
from ..phase_space.operator_forms import as_matrix
from ..records.basis_record import BasisRecord
from ..records.batches import some_shots
from ..requests.cost import RoundCost
from ..requests.preparations import data
from ..requests.request import Bases, Request
from ..results.provenance import Provenance
from ..results.shadow import Shadow
from ..states.state import State, check_state, exact_amplitudes
from .arguments import DEFAULT_SHOTS, free_arguments, value_of
from .protocol import Protocol, Rounds, States
from .task import RunOptions, Setup, task

_MAX_VARIANCE_D = 521  # the formula has d³ terms


class Shadowing(Protocol):
    """For prime d, a random Clifford and a measurement amount to one of the d+1 stabiliser bases at random."""

    task: ClassVar[str] = "shadow"

    shots: int

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        if rounds:
            return None
        draws = rng.multinomial(self.shots, np.full(self.d + 1, 1 / (self.d + 1)))
        bases = Bases(all_bases(self.d, 1)[draws > 0], draws[draws > 0])
        purpose, info = "Random stabiliser bases", {"draws": draws.tolist()}
        return Request(bases, data(states["state"]), int(draws.max()), purpose, info)

    def precision(self, costs: Sequence[RoundCost]) -> str:
        return (
            f"a standard error of up to {(2 / self.shots) ** 0.5:.2g} in each matrix element, from shot noise"
        )

    def result(self, rounds: Rounds, provenance: Provenance) -> Shadow:
        """A device runs every basis equally often, so keep only as many shots as were drawn for each."""
        record, draws = rounds[0].data, np.array(rounds[0].info["draws"])
        counts = np.zeros_like(draws)
        counts[draws > 0] = np.minimum(record.counts, draws[draws > 0])
        rank = np.arange(record.shots) - np.repeat(np.cumsum(record.counts) - record.counts, record.counts)
        kept = some_shots(record, rank < np.repeat(counts[draws > 0], record.counts))
        bases = all_bases(self.d, 1)
        bases[draws > 0] = record.bases
        return Shadow(
            BasisRecord(self.d, bases, counts, kept.outcomes, batches=kept.batches), provenance, rounds
        )


def _check_prime_qudit(state: State) -> State:
    state = check_state("state", state)
    if state.n != 1 or prime_factors(state.d) != [state.d]:
        raise InputError(
            f"Clifford shadows need one qudit of prime dimension, not d = {state.d}, n = {state.n}. Only then do the "
            "stabiliser bases treat every direction alike, as the estimator assumes. Use learn(protocol='single_copy') "
            "or learn(), which work for every d and also give expectation values, or embed the state in a prime d."
        )
    return state


@task
def shadow(
    state: State,
    *,
    shots: int | None = None,
    **options: Unpack[RunOptions],
) -> Shadow:
    """Measure `shots` copies of ρ in random stabiliser bases, with d+1 settings in all. Returns a `Shadow`.

    `shots` defaults to 10,000, or to what fits the budget.

    Raises:
        InputError: d is not prime, n is not 1, or an argument is out of range.
        BackendError: the backend failed.

    Examples:
        >>> found = ql.shadow(ql.State.from_vector([0.6, 0.8j, 0]), shots=20_000, seed=1)
        >>> element = found.transition(1, 0)
        >>> abs(element.value - 0.48j) <= element.error_bound
        True
    """
    state = _check_prime_qudit(state)
    protocol = Shadowing(d=state.d, n=1, shots=check_shots(value_of(shots, DEFAULT_SHOTS)))
    return Setup(**options).run(protocol, {"state": state}, free_arguments(shots=shots))


def shadow_variance(matrix: Any, state: State) -> float:
    """The exact variance of one shot's estimate of Tr(Oρ), by the paper's formula.

    Raises:
        InputError: d is not prime or is past 521, or the matrix is not d×d.
    """
    d = check_integer("d", _check_prime_qudit(state).d, 2, _MAX_VARIANCE_D)
    check_map(d, 1)
    return exact_variance(as_matrix(matrix, d, 1, "The matrix"), exact_amplitudes(state))
