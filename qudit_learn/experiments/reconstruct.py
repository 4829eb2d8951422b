"""`reconstruct`: the whole state, from a budget of copies in at most three rounds."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar, Self, Unpack

import numpy as np

from .._limits import check_choice, check_fraction, check_integer, check_shots, is_power_of_two
from ..backends.base import Backend, probe
from ..errors import InputError
from ..estimators.fit.fitted_state import check_rank, likelihood_of
from ..estimators.fit.flat_transforms import check_fit_size
from ..estimators.fit.pair_information import blindness, is_pure_enough, pair_information
from ..estimators.fit.rank_search import Search
from ..estimators.squares import bell_means
from ..phase_space import Points, amplitudes_from_density
from ..phase_space.bases import all_bases, count_bases, cover, prime_factors
from ..requests.cost import RoundCost
from ..requests.preparations import CALIBRATION, data
from ..requests.request import Bases, Request, conjugate_pairs
from ..results.provenance import Provenance
from ..results.state_fit import StateFit, fit_rounds
from ..states import State, exact_amplitudes
from ..states.state import regrouped, source_of
from .arguments import free_arguments, named_states, value_of
from .protocol import Protocol, Rounds, States
from .task import RunOptions, Setup, task

DEFAULT_COPIES = 100_000
SINGLE_SHARE = 0.08  # of the copies, to choose among the states that share their squares
_LEAST_SINGLES, _MOST_SINGLE_SHARE = 20, 0.3  # for each level, which a first guess needs
_BLIND_SINGLE_SHARE = 0.4  # where pairs are blind. A pure state then loses a fifth of its information
_LEAST_GAIN = 1.3  # pairs also need twice the qubits, and so worse ones
_MAX_CELLS = 2**22  # bases × outcomes
_SPARE_HITS = 7
_LEAST_CALIBRATED_SHOTS = 16


class Reconstructing(Protocol):
    """With "auto", a few single copies come first, and their purity and sparsity decide how the rest are spent.

    `pair_damping` is what the backend expects of a Bell measurement, or 0 if it has no room for one.
    `expected_purity` and `expected_blindness` serve the forecast alone. With
    `joint_bases`, a complete set of bases is that of one large qudit: it tells more, and its circuits are deeper.
    """

    task: ClassVar[str] = "reconstruct"
    size_argument: ClassVar[str] = "copies"

    copies: int
    protocol: str
    rank: int | None
    delta: float
    mitigate: bool
    pair_damping: float = 1.0
    expected_purity: float = 1.0
    expected_blindness: float = 0.0
    joint_bases: bool

    @property
    def _size(self) -> int:
        return self.d**self.n

    @property
    def least_size(self) -> int:
        return 10 * self._size

    def adapted_to(self, backend: Backend, states: States) -> Self:
        if self.protocol != "auto":
            return self
        state, purity, blind = states["state"], 1.0, 0.0
        pairs = conjugate_pairs(state, self.copies // 2)
        with suppress(InputError):  # its ancillas may be too many to simulate
            factor = source_of(state).factor()
            purity = float(np.linalg.norm(factor.conj().T @ factor) ** 2)
            blind = blindness(exact_amplitudes(state), self.d, purity, self._few)
        cost = probe(backend, pairs)
        survival = (cost and cost.survival) or 1
        damping = 0 if cost is None else cost.signal_left
        return self.changed(
            pair_damping=damping,
            expected_blindness=blind,
            expected_purity=purity * survival**2 + (1 - survival**2) / self._size,
        )

    @property
    def likely_protocol(self) -> str:
        mixed = self.protocol == "auto" and not is_pure_enough(self.expected_purity, self._size)
        return "single_copy" if mixed or self._single_only else "conjugate"

    def precision(self, costs: Sequence[RoundCost]) -> str:
        infidelity = (self._size - 1) / self.copies / max(costs[-1].damping or 1, 1e-9) ** 2
        return f"shot noise to leave a pure state an infidelity of about {min(infidelity, 1):.1g}"

    @property
    def _few(self) -> int:
        """The single copies of a first look at the state, or of its signs."""
        return int(
            min(
                max(SINGLE_SHARE * self.copies, _LEAST_SINGLES * self._size), _MOST_SINGLE_SHARE * self.copies
            )
        )

    @property
    def _single_only(self) -> bool:
        """Whether pairs are ruled out: by the user, or by noise that undoes their twofold gain in information."""
        return self.protocol == "single_copy" or (
            self.protocol == "auto" and 2 * pair_information(self.pair_damping) < _LEAST_GAIN
        )

    def _sign_bases(self) -> int:
        """How many bases fix the signs even of a stabiliser state, whose few amplitudes most bases miss."""
        if self.n > 1 and prime_factors(self.d) == [self.d]:
            return math.ceil((self.n + _SPARE_HITS) * count_bases(self.d, self.n) / self._size)
        return _MAX_CELLS

    def _singles(
        self,
        state: State,
        copies: int,
        most: int,
        rng: np.random.Generator,
        *,
        first: np.ndarray | None = None,
        follow_up: bool = False,
    ) -> Request:
        most = max(
            1,
            min(most, _MAX_CELLS // self._size, copies // (_LEAST_CALIBRATED_SHOTS if self.mitigate else 1)),
        )
        bases = all_bases(state.d, state.n)
        if len(bases) > most:
            # Those that are the same on every qudit go first, as symmetric states need them.
            alike = (bases == bases[:, :1]).all(axis=(1, 2))
            bases = bases[np.argsort(rng.random(len(bases)) - alike)]
            bases = np.concatenate([bases[:0] if first is None else first[: most // 2], bases])[:most]
        return Request(
            Bases(bases),
            data(state) + CALIBRATION * self.mitigate,
            shots=copies // len(bases),
            purpose="Single copies",
            follow_up=follow_up,
            beside=None if self._single_only else self._pairs(state, self.copies, follow_up=follow_up),
        )

    def _complete(
        self, state: State, copies: int, rng: np.random.Generator, *, follow_up: bool = False
    ) -> Request:
        whole = regrouped(state, self._size) if self.joint_bases else state
        return self._singles(whole, copies, _MAX_CELLS, rng, follow_up=follow_up)

    def _pairs(self, state: State, copies: int, *, follow_up: bool = False) -> Request:
        return conjugate_pairs(
            state, copies // 2, self.mitigate, purpose="Bell sampling of ρ⊗ρ*", follow_up=follow_up
        )

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        state, left = states["state"], self.copies - sum(measured.copies for measured in rounds)
        if not rounds and self._single_only:
            return self._complete(state, left, rng)
        if not rounds and self.protocol == "conjugate":
            return self._pairs(state, left - self._few)
        if not rounds:
            return self._singles(state, self._few, self._sign_bases(), rng)
        if (len(rounds) > 1 and not rounds[-1].info.get("for_blind_points")) or self._single_only or left < 2:
            return None
        if self.protocol == "conjugate":
            strongest = np.argsort(-np.abs(bell_means(rounds[0].data, None)), axis=None)[1 : 1 + self._size]
            first = cover(Points.from_flat(strongest, self.d, self.n), most=4 * self.n)
            return self._singles(state, left, self._sign_bases(), rng, first=first, follow_up=True)
        density = Search(likelihood_of(rounds)).from_scratch(1, 0.1).density
        if not is_pure_enough(purity := float(np.linalg.norm(density) ** 2), self._size):
            return self._complete(state, left, rng, follow_up=True)
        blind = blindness(amplitudes_from_density(density, self.d, self.n), self.d, purity, self._few)
        return (len(rounds) == 1 and self._for_blind_points(state, blind, rng)) or self._pairs(
            state, left, follow_up=True
        )

    def _for_blind_points(self, state: State, blind: float, rng: np.random.Generator) -> Request | None:
        """More single copies before the pairs, if they are worth a round."""
        copies = int(blind * _BLIND_SINGLE_SHARE * self.copies) - self._few
        if copies < self._few / 2:
            return None
        request = self._complete(state, copies, rng, follow_up=True)
        return replace(
            request, purpose="Single copies, where pairs are blind", info={"for_blind_points": True}
        )

    def later_requests(self, states: States) -> list[Request]:
        state, rng = states["state"], np.random.default_rng(0)
        if self._single_only:
            return []
        if self.protocol == "conjugate":
            return [self._singles(state, self._few, self._sign_bases(), rng, follow_up=True)]
        pairs = self.likely_protocol == "conjugate"
        if pairs and (more := self._for_blind_points(state, self.expected_blindness, rng)):
            return [
                more,
                self._pairs(state, self.copies - self._few - more.copies(more.shots), follow_up=True),
            ]
        return [self._last_round(state, self.copies - self._few, pairs=pairs)]

    def _last_round(self, state: State, copies: int, *, pairs: bool) -> Request:
        if pairs:
            return self._pairs(state, copies, follow_up=True)
        return self._complete(state, copies, np.random.default_rng(0), follow_up=True)

    def other_last_request(self, states: States) -> Request | None:
        if self.protocol != "auto" or self._single_only:
            return None
        state, later = states["state"], self.later_requests(states)
        left = self.copies - self._few - sum(each.copies(each.shots) for each in later[:-1])
        return self._last_round(state, left, pairs=self.likely_protocol != "conjugate")

    def result(self, rounds: Rounds, provenance: Provenance) -> StateFit:
        return replace(fit_rounds(rounds, provenance, rank=self.rank, delta=self.delta), d=self.d, n=self.n)

    def beside_states(self, result: StateFit, states: States) -> StateFit:
        return replace(result, _meant=lambda: states["state"])


@task
def reconstruct(
    state: State,
    *,
    copies: int | None = None,
    protocol: str = "auto",
    rank: int | None = None,
    delta: float = 0.05,
    mitigate: bool | None = None,
    **options: Unpack[RunOptions],
) -> StateFit:
    """Fit the whole state. For a pure one, pairs reach an infidelity near (dⁿ − 1)/(2·copies).

    Args:
        state: ρ, of dimension up to 1,024.
        copies: The copies of ρ or ρ* to spend. A pair counts as two, and a device may round up to fill its tiles.
            By default 100,000, or what fits the budget.
        protocol: "conjugate" spends most on ρ⊗ρ*, and "single_copy" all on ρ. "auto" takes pairs if a first round
            finds the state nearly pure, and the device damps them little. For a sparse or somewhat mixed
            state it spends up to 40% of the copies singly.
        rank: By default, it is chosen from the data.
        delta: The probability that an interval misses.
        mitigate: As for `learn`.

    Raises:
        InputError: an argument is out of range, or a limit or the QPU budget would be passed.
        BackendError: the backend failed.

    Examples:
        >>> state = ql.states.random_state(8, seed=1)
        >>> fit = ql.reconstruct(state, copies=20_000, seed=1)
        >>> fit.rank, fit.fidelity(state).value > 0.999
        (1, True)
    """
    states = named_states(state)
    check_fit_size(state.d, state.n)
    free = free_arguments(copies=copies)
    copies = check_shots(
        check_integer("copies", value_of(copies, DEFAULT_COPIES), 10 * state.d**state.n), state.n
    )
    protocol = check_choice("protocol", protocol, ("auto", "conjugate", "single_copy"))
    rank, delta = check_rank(rank, state.d**state.n), check_fraction("delta", delta)
    setup = Setup(**options)
    chosen = Reconstructing(
        d=state.d,
        n=state.n,
        copies=copies,
        protocol=protocol,
        rank=rank,
        delta=delta,
        mitigate=setup.calibrates(mitigate),
        joint_bases=state.n > 1 and is_power_of_two(state.d) and not setup.backend.may_be_noisy,
    )
    return setup.run(chosen, states, free)
