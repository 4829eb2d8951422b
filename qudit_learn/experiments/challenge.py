"""`challenge`: hide signals, measure, reveal their points, and count the copies that finding them takes."""

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, Unpack

import numpy as np

from .._limits import (
    MAX_DRAWN_D,
    as_list,
    check_fraction,
    check_integer,
    check_real,
    check_shots,
    qubits_per_qudit,
)
from ..backends.base import Backend, expected_damping
from ..errors import InputError
from ..estimators.detection.hidden_signals import POWER, expected_shots, random_points, score_signals
from ..records import BellRecord
from ..records.rounds import Round
from ..requests.cost import RoundCost
from ..requests.preparations import MIXED, Pair, Preparation, Signals, Twin, data
from ..requests.request import Bell, Request
from ..results.challenge import Challenge
from ..results.provenance import Provenance
from ..states import noisy_signal
from .arguments import default, free_arguments, value_of
from .protocol import Protocol, Rounds, States, round_down
from .sizing import has_budget
from .task import RunOptions, Setup, task

DEFAULT_SIZES, DEFAULT_SHOTS = [2, 5, 10, 20], 5_000
_FEW_SIGNALS = 4
_SPARE_SHOTS = 1.3  # times the shots needed, so that the interval of the copies closes
_MAX_SIGNALS, _MAX_SIZES = 200, 200
_MAX_BITS = 900  # in one copy, so that the floor is a float


class HiddenSignals(Protocol):
    """One round for each of the `sizes`, the widest first, so that one that does not fit is refused at once.

    With `paired`, each shot is tested against one on the maximally mixed state.
    """

    task: ClassVar[str] = "challenge"
    rounds_are_fixed: ClassVar[bool] = True

    sizes: list[int]
    epsilon: float
    shots: int
    signals: int
    alpha: float
    paired: bool
    control: bool

    def _request(self, n: int, rng: np.random.Generator) -> Request:
        points, signs = random_points(self.d, n, self.signals, rng), rng.choice([-1, 1], self.signals)
        states = [
            noisy_signal(self.d, *hidden)
            for hidden in zip(points.q, points.p, self.epsilon * signs, strict=True)
        ]
        secret = {
            "points": np.stack([points.q, points.p], axis=1).tolist(),
            "decoy_seed": int(rng.integers(2**53)),
        }
        pair = Pair(Signals(tuple(states)), Twin.CONJUGATE)
        control = (Preparation("control", replace(pair, second=Twin.SAME)),) * self.control
        # The signals are ours and are not calibrated, so the fewest gates in all are best.
        return Request(
            Bell(),
            data(pair) + MIXED + control,
            self.shots,
            f"n = {n}",
            secret,
            follow_up=n != self.sizes[0],
            pinned=False,
        )

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        return self._request(self.sizes[len(rounds)], rng) if len(rounds) < len(self.sizes) else None

    def later_requests(self, states: States) -> list[Request]:
        return [self._request(n, np.random.default_rng(0)) for n in self.sizes[1:]]

    def size(self) -> dict[str, Any]:
        return {"shots": self.shots, "n": self.sizes[::-1], "signals": self.signals, "control": self.control}

    def _damping(self, n: int, backend: Backend) -> float:
        """The damping that the backend expects at n qudits. Asking for one shot puts them on the best qubits."""
        return expected_damping(backend, replace(self._request(n, np.random.default_rng(0)), shots=1))

    def _shots_needed(self, damping: float) -> float:
        return expected_shots(self.d, damping, self.epsilon, self.alpha, paired=self.paired)

    def _at_one_size(self, backend: Backend) -> Self:
        """With one size only: the widest at which the shots should tell how many copies are needed."""
        least = math.sqrt(_SPARE_SHOTS * self._shots_needed(1) / self.shots)
        fits, n, too_wide = 1, self.sizes[0], self.sizes[0] + 1
        while too_wide - fits > 1:
            damping = self._damping(n, backend)
            fits, too_wide = (n, too_wide) if damping >= least else (fits, n)
            # The signal falls about exponentially with n.
            guess = n * math.log(least) / math.log(np.clip(damping, 1e-9, 0.999))
            n = int(np.clip(guess, fits + 1, too_wide - 1))
        return self.changed(n=fits, sizes=[fits])

    def that_fit_on(self, backend: Backend) -> Self:
        sizes = list(itertools.dropwhile(lambda n: not self._damping(n, backend), self.sizes)) or [1]
        return self.changed(n=sizes[0], sizes=sizes)

    def cheaper(self, share: float, free: Collection[str], backend: Backend) -> Self | None:
        """Drop the smaller sizes, the control and some signals before any shots, since too few give no result."""
        if "n" in free and len(self.sizes) > 1:
            return self.changed(sizes=self.sizes[:1])
        signals = min(self.signals, _FEW_SIGNALS) if "signals" in free else self.signals
        control = self.control and "control" not in free
        saving = self.signals * (2 + self.control) / (signals * (2 + control))
        if "shots" not in free or (shots := round_down(self.shots * share * saving)) < self.least_size:
            return None
        smaller = self.changed(shots=shots, signals=signals, control=control)
        return smaller._at_one_size(backend) if "n" in free else smaller

    def precision(self, costs: Sequence[RoundCost]) -> str:
        needed = self._shots_needed(costs[0].signal_left)
        verdict = "are enough" if _SPARE_SHOTS * needed <= self.shots else "may be too few"
        return f"a signal at n = {self.n} to need about {round_down(needed):,} shots, so that these {verdict} to tell"

    def _row(self, measured: Round[BellRecord]) -> dict[str, Any]:
        n, tiles = measured.data.n, measured.info.get("tiles")
        qubits = len(tiles[0][0]) if tiles else 2 * n * qubits_per_qudit(self.d)
        return {"n": n, "qubits": qubits} | score_signals(
            measured, self.epsilon, self.alpha, paired=self.paired
        )

    def result(self, rounds: Rounds, provenance: Provenance) -> Challenge:
        return Challenge(
            d=self.d,
            epsilon=self.epsilon,
            alpha=self.alpha,
            power=POWER,
            shots=self.shots,
            signals=self.signals,
            rows=tuple(map(self._row, reversed(rounds))),
            provenance=provenance,
        )


@task
def challenge(
    d: int,
    *,
    n: int | Iterable[int] = default(1),
    epsilon: float = 0.6,
    shots: int | None = None,
    signals: int = default(8),
    alpha: float = 0.01,
    control: bool = default(True),
    **options: Unpack[RunOptions],
) -> Challenge:
    """Hide (1 ± εE(q, p))/dⁿ at random points, measure ρ⊗ρ*, reveal the points, and test for each signal.

    Args:
        d, n: The dimension, and one number of qudits or several. With neither n nor `shots`, n is 2, 5, 10 and 20.
        epsilon: The signals' strength. The single-copy floor is proven up to 0.62.
        shots: Pairs to spend on each signal. As many again go to the maximally mixed state, and to the control.
            By default 5,000. Without it, a budget also chooses n, `signals` and `control`, unless they are given.
        signals: How many to hide for each n.
        alpha: The chance of a false alarm in one test.
        control: Also measure ρ⊗ρ, which should find nothing.

    Raises:
        InputError: an argument is out of range, n does not fit the device, or the QPU budget would be passed.
        BackendError: the backend failed.

    Examples:
        >>> (row,) = ql.challenge(4, n=10, shots=2000, backend="ideal", seed=1).rows
        >>> row["found"], row["advantage"] > 1000
        (1.0, True)
    """
    free = free_arguments(n=n, shots=shots, signals=signals, control=control)
    n = DEFAULT_SIZES if {"n", "shots"} <= free else value_of(n)
    shots, signals = check_shots(value_of(shots, DEFAULT_SHOTS)), value_of(signals)
    d, signals = check_integer("d", d, 2, MAX_DRAWN_D), check_integer("signals", signals, 1, _MAX_SIGNALS)
    sizes = sorted({check_integer("n", size, 1) for size in as_list("n", n)}, reverse=True)
    setup = Setup(**options)
    most = _MAX_BITS // qubits_per_qudit(d)
    if len(sizes) > _MAX_SIZES or sizes[0] > most:
        raise InputError(f"Give at most {_MAX_SIZES} values of n, each at most {most} for d = {d}.")
    check_shots(shots * signals, sum(sizes))
    protocol = HiddenSignals(
        d=d,
        n=sizes[0],
        sizes=sizes,
        epsilon=check_real("epsilon", epsilon, 0.01, 1 / math.sqrt(2)),
        shots=shots,
        signals=signals,
        alpha=check_real("alpha", check_fraction("alpha", alpha), 0, 0.25),
        paired=setup.backend.may_be_noisy,
        control=bool(value_of(control)),
    )
    if has_budget(setup.backend) and {"n", "shots"} <= free:
        protocol = protocol.that_fit_on(setup.backend)
    return setup.run(protocol, {}, free)
