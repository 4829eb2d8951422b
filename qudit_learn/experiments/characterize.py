"""`characterize`: the entanglement, magic and stabilisers of a wide state, from two copies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Unpack

import numpy as np

from .._feedback import notice
from .._limits import check_fraction, check_integer, check_shots, is_power_of_two
from ..errors import InputError
from ..estimators.two_copy.pairs import Pairs
from ..records.recipe import CALIBRATION_ROLES
from ..records.rounds import Round
from ..requests.cost import RoundCost
from ..requests.preparations import CALIBRATION, Pair, Twin, data
from ..requests.request import Bell, Request
from ..results.properties import Properties
from ..results.provenance import Provenance
from ..states.state import State, regrouped
from .arguments import DEFAULT_SHOTS, free_arguments, named_states, value_of
from .protocol import Protocol, Rounds, States
from .task import RunOptions, Setup, task


def _pairs(measured: Round[Any], index: int = 0) -> Pairs:
    references = tuple(measured.records[role] for role in CALIBRATION_ROLES if role in measured.records)
    return Pairs(measured.of_each_state[index], references)


class Characterizing(Protocol):
    """ρ⊗Πρ*Π in the qudits' Bell basis, and ρ⊗ρ in the qubits'. For qubits that is one measurement, and so one round."""

    task: ClassVar[str] = "characterize"
    rounds_are_fixed: ClassVar[bool] = True

    shots: int
    magic: bool
    delta: float
    mitigate: bool

    def precision(self, costs: Sequence[RoundCost]) -> str:
        return f"a standard error of about {(self.shots / (1 + self.magic)) ** -0.5:.2g} in a purity, before noise"

    def _requests(self, state: State) -> list[Request]:
        shots, calibration = self.shots // (1 + self.magic), CALIBRATION * self.mitigate
        plain = Request(
            Bell(), data(Pair(regrouped(state, 2), Twin.SAME)) + calibration, shots, "Pairs of ρ⊗ρ"
        )
        if not self.magic:
            return [plain]
        # Regrouped, a signal is a circuit and no draw, and so keeps its qubits in both rounds.
        pair = Pair(regrouped(state, self.d), Twin.CONJUGATE)
        if self.d == 2:
            both = data(pair, replace(pair, second=Twin.SAME))
            return [Request(Bell(), both + calibration, shots, "Pairs of ρ⊗ρ* and ρ⊗ρ")]
        first = Request(Bell(reflected=True), data(pair) + calibration, shots, "Pairs of ρ⊗ρ*", beside=plain)
        return [first, replace(plain, follow_up=True, beside=first)]

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        return next(iter(self._requests(states["state"])[len(rounds) :]), None)

    def later_requests(self, states: States) -> list[Request]:
        return self._requests(states["state"])[1:]

    def result(self, rounds: Rounds, provenance: Provenance) -> Properties:
        measured = self.d == 2 or len(rounds) > self.magic
        return Properties(
            d=self.d,
            n=self.n,
            delta=self.delta,
            provenance=provenance.with_leaked(provenance.discarded),
            _plain=_pairs(rounds[-1], -1) if measured else None,
            _conjugate=_pairs(rounds[0]) if self.magic else None,
        )


@task
def characterize(
    state: State,
    *,
    shots: int | None = None,
    magic: bool = True,
    delta: float = 0.05,
    mitigate: bool | None = None,
    **options: Unpack[RunOptions],
) -> Properties:
    """Measure two copies at a time, for the purity and entropy of any subsystem, the magic and the stabilisers.

    Args:
        state: ρ, of any width that the backend can hold twice.
        shots: The pairs in all. By default 10,000, or what fits the budget.
        magic: Spend half of the pairs on ρ⊗ρ*, which the magic needs, and the stabilisers too unless d = 2. The
            others are plain copies, ρ⊗ρ, which give the purities.
        delta: The probability that an interval misses.
        mitigate: Calibrate the measurement's noise. It is on by default wherever noise is known.

    Raises:
        InputError: an argument is out of range, or two copies do not fit the backend.
        BackendError: the backend failed.

    Examples:
        >>> found = ql.characterize(ql.states.ghz_state(2, 6), shots=4000, seed=1)
        >>> round(found.entropy([0, 1]).value), found.magic().value, len(found.stabilizers())
        (1, 0.0, 6)
    """
    states, free = named_states(state), free_arguments(shots=shots)
    shots = check_shots(check_integer("shots", value_of(shots, DEFAULT_SHOTS), 8), state.num_qubits)
    if not isinstance(magic, bool | np.bool_):
        raise InputError(f"magic must be True or False, not {magic!r}.")
    if state.n == 1 and state.d > 4 and is_power_of_two(state.d):
        notice(
            f"The state is one qudit with d = {state.d:,}, so it has no subsystems. For the entanglement and magic of "
            f"its qubits, make it with d=2, n={state.num_qubits} (-d 2 -n {state.num_qubits})."
        )
    setup, delta = Setup(**options), check_fraction("delta", delta)
    protocol = Characterizing(
        d=state.d, n=state.n, shots=shots, magic=bool(magic), delta=delta, mitigate=setup.calibrates(mitigate)
    )
    return setup.run(protocol, states, free)
