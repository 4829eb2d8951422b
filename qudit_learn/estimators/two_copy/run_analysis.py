"""All that one run of two copies tells, with the checks of it against itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._limits import qubits_per_qudit
from ...errors import InputError
from ..drift_and_range import drift_finding, range_finding
from ..estimate import Estimate
from .error_propagation import Linearised
from .log_intervals import Interval, in_bits
from .magic import Magic, MagicEstimator
from .multi_pair_errors import burst_rate
from .pairs import Pairs
from .stabiliser_search import Threshold, find_stabilisers
from .stabiliser_squares import EXACT, least_squares, point_squares, testing_half
from .swap_purity import SwapPurity

_CHECKED_CUTS, _CHECKED_QUDITS = 4, 8


def spread_cuts(n: int, most: int) -> np.ndarray:
    """Up to `most` sizes of subsystem, evenly from 1 to n."""
    return np.unique(np.linspace(1, n, most).round().astype(int))


def subsystem_name(qudits: Sequence[int]) -> str:
    first, *rest = sorted(qudits)
    if not rest:
        return f"qudit {first}"
    in_a_row = rest[-1] - first == len(rest)
    return f"qudits {first} to {rest[-1]}" if in_a_row else f"qudits {', '.join(map(str, [first, *rest]))}"


@dataclass(frozen=True, eq=False, kw_only=True)
class RunAnalysis:
    """One run's values. An interval has `sigmas` standard errors. Only a calibrated run can have a `survival`."""

    d: int
    n: int
    sigmas: float
    noiseless: bool
    survival: float | None
    plain: Pairs | None  # ρ⊗ρ, qubit by qubit
    conjugate: Pairs | None  # ρ⊗Πρ*Π

    @cached_property
    def _swaps(self) -> SwapPurity:
        if self.plain is None:
            raise InputError("The round that measures purities has not run yet. Resume the run.")
        return SwapPurity(self.plain.data, self.plain.references)

    @property
    def _conjugate_pairs(self) -> Pairs:
        if self.conjugate is None:
            raise InputError(
                "This needs conjugate pairs, and the run has none. Run characterize with magic=True. In an "
                "extrapolation, only the lowest noise factor has them."
            )
        return self.conjugate

    def _qubits(self, qudits: Sequence[int]) -> list[int]:
        m = qubits_per_qudit(self.d)
        return [k * m + bit for k in qudits for bit in range(m)]

    def is_lost(self, qudits: Sequence[int]) -> bool:
        return self._swaps.is_lost(self._qubits(qudits))

    def purity(self, qudits: Sequence[int], *, raw: bool = False) -> Interval:
        found, largest = self._swaps.of(self._qubits(qudits), raw=raw)
        if not raw and self.is_lost(qudits):
            lost = Linearised(found.value, {"lost": np.array([0.5])})
            return Interval(lost, max(1 - found.value, abs(found.value)))
        # Copies that differ give Tr ρσ, which is no further from the purity than their distance.
        if self.plain and (unlike := self.plain.data.failure_probability):
            found += Linearised(0, {"unlike copies": np.array([unlike * max(1 / self.sigmas, 0.5)])})
        return Interval(found, self.sigmas * found.error + self.sigmas**2 * largest / self._swaps.shots)

    @cached_property
    def _whole(self) -> Interval:
        return self.purity(range(self.n))

    @cached_property
    def _known_singles(self) -> dict[int, Interval]:
        return {}

    def _remembered(self, qudits: Sequence[int]) -> Interval:
        """The purity of these qudits. That of a single qudit or of all is kept, since many values share it."""
        if len(qudits) != 1:
            return self._whole if len(qudits) == self.n else self.purity(qudits)
        if qudits[0] not in self._known_singles:
            self._known_singles[qudits[0]] = self.purity(qudits)
        return self._known_singles[qudits[0]]

    def _out_of_range(
        self, subsystems: Sequence[Sequence[int]], found: Sequence[Interval]
    ) -> tuple[str, ...]:
        """A caveat if a purity is out of its range, which only calibration or noise can cause."""
        if self.noiseless:
            return ()
        least = [0.5 ** len(self._qubits(each)) for each in subsystems]
        return range_finding([x.value for x, _ in found], [x.error for x, _ in found], least, 1)

    def _checked(
        self, estimate: Estimate, subsystems: Sequence[Sequence[int]], purities: Sequence[Interval]
    ) -> Estimate:
        own = self._out_of_range(subsystems, purities)
        lost = (
            "Some of these qubits are measured too noisily to calibrate, so the interval covers every state."
        )
        notes = (*own, *estimate.caveats, *[lost] * any(map(self.is_lost, subsystems)))
        return replace(estimate, caveats=notes, consistent=not own)

    def purity_estimate(self, qudits: Sequence[int]) -> Estimate:
        found = self._remembered(qudits)
        return self._checked(found.estimate(), [qudits], [found])

    def entropy(self, qudits: Sequence[int]) -> Estimate:
        found = self._remembered(qudits)
        return self._checked(in_bits([(1, found)], 0, self.sigmas), [qudits], [found])

    def mutual_information(self, first: Sequence[int], second: Sequence[int]) -> Estimate:
        subsystems = [first, second, [*first, *second]]
        found = list(map(self._remembered, subsystems))
        floor = -float(len(self._qubits(min(first, second, key=len))))
        total = in_bits(list(zip((1, 1, -1), found, strict=True)), floor, self.sigmas)
        return self._checked(total, subsystems, found)

    @cached_property
    def _magic_estimator(self) -> MagicEstimator:
        return MagicEstimator(self._conjugate_pairs, self.sigmas, noiseless=self.noiseless)

    @cached_property
    def _magic(self) -> Magic:
        return self._magic_estimator.corrected(self._whole, self.purity(range(self.n), raw=True))

    def magic(self, *, raw: bool = False) -> Magic:
        return self._magic_estimator.raw(self._whole if self.plain else None) if raw else self._magic

    @property
    def _searched(self) -> Pairs:
        return self.plain if self.plain and self.conjugate is None and self.d == 2 else self._conjugate_pairs

    def threshold(self, given: float | None) -> Threshold:
        if given is not None or self.noiseless:
            return lambda weights: np.full(len(weights), EXACT if given is None else given)
        purity = self._whole.mean.value if self.plain else 0
        return lambda weights: least_squares(weights, self.n, purity, self.survival)

    def generators(self, threshold: Threshold) -> tuple[np.ndarray, float]:
        """The stabilisers' generators as rows (q, p), and log_d of the size of their group."""
        pairs = self._searched
        return find_stabilisers(pairs.data, pairs.references, threshold, plain=self.conjugate is None)

    def squares(self, points: np.ndarray, *, chosen_here: bool = True) -> list[Interval]:
        """|y|² at rows (q, p), without the shots that chose them."""
        pairs = testing_half(self._searched) if chosen_here else self._searched
        rest = self.sigmas**2 / max(pairs.data.shots, 1) + 2 * pairs.data.failure_probability
        found = point_squares(pairs, points, plain=self.conjugate is None)
        return [Interval(each, self.sigmas * each.error + rest) for each in found]

    def square_findings(self, squares: Sequence[Interval]) -> tuple[str, ...]:
        return range_finding([x.value for x, _ in squares], [x.error for x, _ in squares], 0, 1)

    @cached_property
    def _watched(self) -> list[Sequence[int]]:
        cuts = [range(size) for size in spread_cuts(self.n, _CHECKED_CUTS) if size > 1]
        return [*([size - 1] for size in spread_cuts(self.n, _CHECKED_QUDITS).tolist()), *cuts]

    def _drift(self) -> tuple[str, ...]:
        """A caveat if the run's halves disagree. Each has its own references, so a drift that they follow is none."""
        plain = self.plain.halves() if self.plain else ()
        conjugate = (self.conjugate.halves() if self.conjugate and plain else ()) or (None, None)
        if not plain:
            return ()
        early, late = (replace(self, plain=plain[k], conjugate=conjugate[k]) for k in (0, 1))
        compared = [
            (early._remembered(each).estimate(), late._remembered(each).estimate()) for each in self._watched
        ]
        if early.conjugate:
            first, second = early._magic.measured, late._magic.measured
            # A state that turns into another has the same magic in each half, and more in their mixture.
            mean = Estimate((first.value + second.value) / 2, 0, std_error=0)
            error = max(
                self._magic.measured.std_error, float(np.hypot(first.std_error, second.std_error)) / 2
            )
            compared += [(first, second), (mean, replace(self._magic.measured, std_error=error))]
        rows = [(x.value, y.value, np.hypot(x.std_error, y.std_error)) for x, y in compared]
        return drift_finding(*np.array(rows).T)

    def _bursts(self) -> tuple[str, ...]:
        """A caveat on errors on over two pairs, which calibration leaves. They move a purity by about twice their rate."""
        rate = burst_rate(self.plain.references, 3) if self.plain else 0
        if not rate or 2 * rate < self._whole.mean.error:
            return ()
        return (
            "The references show errors that strike three or more pairs of qubits in the same shot, as correlated "
            "readout does. Calibration does not undo those, so the purity of three or more qubits can be wrong by "
            "more than its error. Compare with mitigate=False, or use other qubits.",
        )

    @cached_property
    def findings(self) -> tuple[str, ...]:
        """Where the data contradict the model. A noiseless simulation has nothing to contradict."""
        if self.noiseless or self.plain is None:
            return ()
        outside = self._out_of_range(self._watched, list(map(self._remembered, self._watched)))
        if self.conjugate and not outside:
            found = self._magic.measured
            outside = range_finding(found.value, found.std_error + self._magic.bias / 3, 0, np.inf)
        return (*outside, *self._drift(), *self._bursts())
