"""`characterize`: the entanglement, magic and stabilisers of a wide state, from two copies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Unpack

import numpy as np

from .._feedback import notice
from .._limits import check_fraction, check_integer, check_shots, is_power_of_two
from ..errors import InputError
from ..estimators.two_copy.extrapolated_analysis import on_purity_depth
from ..estimators.two_copy.pairs import Pairs
from ..records.noise_factors import at_factor, circuits_for, factors_of
from ..records.recipe import CALIBRATION_ROLES
from ..records.rounds import Round, data_role
from ..requests.cost import RoundCost
from ..requests.preparations import CALIBRATION, Pair, Twin, data_at
from ..requests.request import Bell, Request
from ..results.properties import Properties, extrapolated
from ..results.provenance import Provenance
from ..states.state import State, regrouped
from .arguments import DEFAULT_SHOTS, free_arguments, named_states, value_of
from .protocol import Protocol, Rounds, States
from .task import RunOptions, Setup, task

# Each factor has only a share of them, and extrapolation about triples its errors.
_SHOTS_TO_EXTRAPOLATE = 100_000


def _pairs(measured: Round[Any], index: int = 0) -> Pairs:
    references = tuple(measured.records[role] for role in CALIBRATION_ROLES if role in measured.records)
    return Pairs(measured.of_each_state[index], references)


def _circuits(factors: Sequence[float], magic: bool) -> int:
    """How many share the shots equally. The conjugate pairs run at the lowest factor alone."""
    return circuits_for(factors) + magic * circuits_for(factors[:1])


class Characterizing(Protocol):
    """ρ⊗Πρ*Π in the qudits' Bell basis, and ρ⊗ρ in the qubits'. For qubits that is one measurement, and so one round."""

    task: ClassVar[str] = "characterize"
    rounds_are_fixed: ClassVar[bool] = True

    shots: int
    magic: bool
    delta: float
    mitigate: bool
    noise_factors: tuple[int | float, ...] = ()

    @property
    def _shots_each(self) -> int:
        return self.shots // _circuits(self.noise_factors, self.magic)

    def precision(self, costs: Sequence[RoundCost]) -> str:
        what = "noise and extrapolation" if self.noise_factors else "noise"
        return f"a standard error of about {self._shots_each**-0.5:.2g} in a purity, before {what}"

    def on_survival(self, survival: float) -> list[str]:
        if not self.noise_factors:
            return super().on_survival(survival)
        return [on_purity_depth(survival, self.d, self.n)]

    def _requests(self, state: State) -> list[Request]:
        shots, calibration, factors = self._shots_each, CALIBRATION * self.mitigate, self.noise_factors
        preparations, info = data_at(factors, Pair(regrouped(state, 2), Twin.SAME))
        plain = Request(Bell(), preparations + calibration, shots, "Pairs of ρ⊗ρ", info)
        if not self.magic:
            return [plain]
        # Regrouped, a signal is a circuit and no draw, and so keeps its qubits in both rounds.
        pair = Pair(regrouped(state, self.d), Twin.CONJUGATE)
        if self.d == 2:
            both, info = data_at(factors[:1], pair, same := replace(pair, second=Twin.SAME))
            if factors:  # at each factor, the plain pair is the last state
                more, theirs = data_at(factors[1:], same)
                both = tuple(replace(each, role=data_role(k)) for k, each in enumerate(both + more))
                info = {name: own + theirs[name] for name, own in info.items()}
            return [Request(Bell(), both + calibration, shots, "Pairs of ρ⊗ρ* and ρ⊗ρ", info)]
        conjugate, info = data_at(factors[:1], pair)
        first = Request(
            Bell(reflected=True), conjugate + calibration, shots, "Pairs of ρ⊗ρ*", info, beside=plain
        )
        return [first, replace(plain, follow_up=True, beside=first)]

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        return next(iter(self._requests(states["state"])[len(rounds) :]), None)

    def later_requests(self, states: States) -> list[Request]:
        return self._requests(states["state"])[1:]

    def _at(self, factor: float, rounds: Rounds, whole: Provenance) -> Properties:
        own = [at_factor(measured, factor) for measured in rounds if factor in factors_of(measured)]
        provenance = Provenance.of(own, whole.origin, whole.seed, whole.folder, complete=whole.complete)
        ordinary = self.changed(noise_factors=(), magic=self.magic and factor == self.noise_factors[0])
        return ordinary.result(own, provenance)

    def result(self, rounds: Rounds, provenance: Provenance) -> Properties:
        if self.noise_factors:
            at = {factor: self._at(factor, rounds, provenance) for factor in self.noise_factors}
            return extrapolated(at, provenance.with_leaked(provenance.discarded))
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
    extrapolate: bool | Sequence[float] = False,
    **options: Unpack[RunOptions],
) -> Properties:
    """Measure two copies at a time, for the purity and entropy of any subsystem, the magic and the stabilisers.

    Args:
        state: ρ, of any width that the backend can hold twice.
        shots: The pairs in all. By default 10,000, or 100,000 with `extrapolate`, or what fits the budget.
        magic: Spend half of the pairs on ρ⊗ρ*, which the magic needs, and the stabilisers too unless d = 2. The
            others are plain copies, ρ⊗ρ, which give the purities.
        delta: The probability that an interval misses.
        mitigate: Calibrate the measurement's noise. It is on by default wherever noise is known.
        extrapolate: Give the purities, entropies and mutual information with no noise, from runs in which the
            preparation's noise is scaled by these factors. True is [1, 2, 3]. The magic and the stabilisers stay those
            of the noisy state at the lowest factor, and take only as many pairs as the purities do there.

    Raises:
        InputError: an argument is out of range, two copies do not fit the backend, or the circuit cannot be folded.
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
    if factors := setup.noise_factors(extrapolate):
        shots = check_shots(_SHOTS_TO_EXTRAPOLATE if "shots" in free else shots, state.num_qubits)
        check_integer("shots", shots, 4 * _circuits(factors, magic))
        if magic and state.d > 2:  # the round that is folded comes second
            from ..circuits.folding import check_foldable  # analysis runs without Qiskit
            from ..requests.state_circuits import StateCircuits

            check_foldable(StateCircuits().of(regrouped(state, 2)))
    protocol = Characterizing(
        d=state.d,
        n=state.n,
        shots=shots,
        magic=bool(magic),
        delta=delta,
        mitigate=setup.calibrates(mitigate, bool(factors)),
        noise_factors=tuple(factors),
    )
    return setup.run(protocol, states, free)
