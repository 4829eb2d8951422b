"""`challenge`: hide signals, measure, reveal their points, and count the copies that finding them takes."""

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, Unpack

import numpy as np
import scipy.special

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
from ..estimators.detection.known_point import differences, fires, scores, shots_for_power, unit_squares
from ..estimators.detection.power import single_copy_floor
from ..phase_space import Points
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

POWER = 0.9
DEFAULT_SIZES, DEFAULT_SHOTS = [2, 5, 10, 20], 5_000
_FEW_SIGNALS = 4
_SPARE_SHOTS = (
    1.3  # times those needed, for the copies' interval to close. The record's forecast errs high too
)
_DECOYS = 25  # for each signal
_MAX_SIGNALS, _MAX_SIZES = 200, 200
_MAX_BITS = 900  # in one copy, so that the floor is a float


def _random_points(
    d: int, n: int, count: int, rng: np.random.Generator, avoid: Points | None = None
) -> Points:
    """Uniform over the points other than the origin and ±`avoid`."""
    found = np.zeros((0, 2 * n), dtype=np.int64)
    while len(found) < count:
        rows = rng.integers(d, size=(count, 2 * n))
        points = Points(d, rows[:, :n], rows[:, n:])
        bad = points.at_origin
        if avoid is not None:
            bad = bad | points.matches(avoid) | points.matches(-avoid)
        found = np.vstack([found, rows[~bad]])
    return Points(d, found[:count, :n], found[:count, n:])


def _by_signal(measured: Round[BellRecord], role: str) -> list[BellRecord]:
    record, kept = measured.records[role], np.array(measured.info["kept_per_setting"][role])
    signal = np.repeat(np.tile(np.arange(kept.shape[1]), len(kept)), kept.ravel())
    return [BellRecord(record.d, record.a[signal == k], record.b[signal == k]) for k in range(kept.shape[1])]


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
        points, signs = _random_points(self.d, n, self.signals, rng), rng.choice([-1, 1], self.signals)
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
        """On the best qubits alone, as a single shot has no use for tiles."""
        return expected_damping(backend, replace(self._request(n, np.random.default_rng(0)), shots=1))

    def _shots_needed(self, damping: float) -> float:
        """For `POWER`, by the normal approximation. A score has a variance of 1 for qubits, and else of ½."""
        mean, variance = (1, 1) if self.d == 2 else (0.5, 0.5)
        sigmas = scipy.special.ndtri(POWER) - scipy.special.ndtri(self.alpha)
        return (1 + self.paired) * variance * (sigmas / max(mean * damping * self.epsilon**2, 1e-9)) ** 2

    def _at_one_size(self, backend: Backend) -> Self:
        """The widest at which the shots should tell how many copies are needed."""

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
        """The shots decide whether there is a result at all, so the curve, the control and some signals go first."""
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
        d, n = self.d, measured.data.n
        hidden, rng = (
            Points.parse(measured.info["points"], d, n),
            np.random.default_rng(measured.info["decoy_seed"]),
        )
        records = {role: _by_signal(measured, role) for role in measured.records}
        terms, decoys, mixed, control = [], [], [], []
        for k in range(self.signals):
            point = hidden[k : k + 1]
            others = _random_points(d, n, _DECOYS, rng, avoid=point)
            points = Points(d, np.vstack([point.q, others.q]), np.vstack([point.p, others.p]))
            blank = scores(records["mixed"][k], points)
            reference = blank if self.paired else None
            tested = differences(scores(records["data"][k], points), reference)
            terms.append(tested[0].copy())
            decoys.append(fires(tested[1:], self.alpha))
            mixed.append(
                fires(differences(blank[:, ::2], blank[:, 1::2]) if self.paired else blank, self.alpha)
            )
            if self.control:
                control.append(
                    fires(differences(scores(records["control"][k], points), reference)[0], self.alpha)
                )
        sizes = np.array([max(len(each), 1) for each in terms])
        means = np.array([each.sum() for each in terms]) / sizes
        copies, interval = self._copies(terms, measured.shots / self.signals, rng)
        floor = single_copy_floor(d**n, self.epsilon, POWER, self.alpha)
        tiles = measured.info.get("tiles")
        return {
            "n": n,
            "qubits": len(tiles[0][0]) if tiles else 2 * n * qubits_per_qudit(d),
            "found": float(np.mean([fires(each, self.alpha) for each in terms])),
            "false_alarms": float(np.concatenate([*decoys, *mixed]).mean()),
            "decoy_alarms": float(np.mean(decoys)),
            "mixed_alarms": float(np.mean(mixed)),
            "control_found": float(np.mean(control)) if control else None,
            "damping": float(np.mean(means / np.abs(unit_squares(hidden)))) / self.epsilon**2,
            "copies": copies,
            "copies_interval": interval,
            "floor": floor,
            "advantage": floor / copies if floor and copies else None,
        }

    def _copies(
        self, terms: list[np.ndarray], spent: float, rng: np.random.Generator
    ) -> tuple[int | None, tuple[int | None, int | None]]:
        """`spent` is the shots on each signal. A number beyond them would be an extrapolation, and is not given."""
        kept = float(np.mean([len(each) for each in terms]))
        if not kept:
            return None, (None, None)
        needed = shots_for_power(terms, self.alpha, POWER, rng)
        each = (4 if self.paired else 2) * spent / kept
        if needed.value > kept or needed.high == math.inf:
            return None, (math.floor(each * min(needed.low, kept)), None)
        return math.ceil(each * needed.value), (math.floor(each * needed.low), math.ceil(each * needed.high))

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
