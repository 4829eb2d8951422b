"""The result of `characterize`."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.special

from .._display import Displayed, Summary
from .._limits import check_fraction, check_qudits, qubits_per_qudit
from ..errors import InputError
from ..estimators.estimate_value import Estimate
from ..estimators.two_copy.fourth_moment import MAX_TABLED_D, fourth_moment
from ..estimators.two_copy.linearised import Linearised
from ..estimators.two_copy.stabiliser_search import find_stabilisers
from ..estimators.two_copy.swap_purity import SwapPurity
from ..files.text import PathLike, exported
from ..records import BellRecord
from .provenance import Provenance
from .stabilizer_list import Stabilizer, Stabilizers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Qudits = Iterable[int] | int

_RESOLVED = 4  # standard errors from 0, for a logarithm to be taken
_MAGIC_BIAS = 0.2  # of the value, for each unit of −ln purity, as measured under simulated noise
_QUDIT_MODEL_ERROR = 0.15  # of what calibration adds to the logarithm of A
_LEAST_PURITY_FOR_MAGIC = 0.3
_EXACT, _NEARLY_EXACT, _LEAST_WITH_RECORD, _LEAST_WITHOUT = 0.995, 0.97, 0.25, 0.5  # |y|² of a stabiliser
_SHOWN_CUTS = 12


@dataclass(frozen=True, eq=False)
class Pairs:
    """Bell outcomes, with the two references that share their measurement, if there are any."""

    data: BellRecord
    references: tuple[BellRecord, ...]

    @property
    def within_levels(self) -> float:
        """The share of the pairs that the preparation left within the levels below d."""
        kept, *known = (
            max(each.shots, 1) / (each.shots + each.discarded) for each in (self.data, *self.references)
        )
        return min(kept * (known[1] / known[0] ** 3) ** 0.5, 1) if known else 1.0


def spread_cuts(n: int, most: int) -> np.ndarray:
    """Up to `most` sizes of subsystem, evenly from 1 to n."""
    return np.unique(np.linspace(1, n, most).round().astype(int))


def cut_name(size: int) -> str:
    return "qudit 0" if size == 1 else f"qudits 0 to {size - 1}"


def _as_json(estimate: Estimate) -> dict[str, float | None]:
    names = "value", "std_error", "error_bound", "lower_bound"
    numbers = {name: getattr(estimate, name) for name in names}
    return {
        name: None if each is None or not math.isfinite(each) else float(each)
        for name, each in numbers.items()
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Properties(Displayed):
    """Two-copy outcomes, from which the purity of any subsystem, the magic and the stabilisers follow.

    Entropies and magic are in bits. The intervals are statistical: each should hold by itself with probability 1 − `delta`.
    """

    d: int
    n: int
    delta: float
    provenance: Provenance
    _plain: Pairs | None  # ρ⊗ρ, qubit by qubit
    _conjugate: Pairs | None  # ρ⊗Πρ*Π
    _findings: tuple[str, ...] = ()

    @property
    def shots(self) -> int:
        """The pairs measured, of both kinds."""
        return self.provenance.shots

    @property
    def copies(self) -> int:
        """Every copy consumed. A pair counts as two."""
        return self.provenance.copies

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        conditions = self.provenance.conditions
        notes = [*conditions.on_bounds(), *self.provenance._caveats()]
        if not conditions.origin.noiseless:
            notes.insert(
                0,
                "Noise in the preparation adds to every entropy, so an entropy alone does not prove entanglement.",
            )
        if leaked := self.provenance.discarded:
            notes.append(
                f"{leaked:,} of the conjugate pairs leaked to a level from d up, and were discarded. The magic and the "
                "stabilisers describe the state within the levels. The purities include what leaked."
            )
        return (*self._findings, *notes)

    def _qualified(self, estimate: Estimate, notes: Sequence[str] = ()) -> Estimate:
        caveats = dict.fromkeys([*self._findings, *notes, *self.caveats])
        return replace(estimate, caveats=tuple(caveats), consistent=not self._findings)

    @cached_property
    def _swaps(self) -> SwapPurity:
        if self._plain is None:
            raise InputError("The round that measures purities has not run yet. Resume the run.")
        return SwapPurity(self._plain.data, self._plain.references)

    @property
    def _sigmas(self) -> float:
        return float(-scipy.special.ndtri(self.delta / 2))

    def _qubits(self, qudits: Sequence[int]) -> list[int]:
        m = qubits_per_qudit(self.d)
        return [k * m + bit for k in qudits for bit in range(m)]

    def _is_lost(self, qudits: Sequence[int]) -> bool:
        return self._swaps.is_lost(self._qubits(qudits))

    def _purity(self, qudits: Sequence[int], *, raw: bool = False) -> tuple[Linearised, float]:
        """With the half-width of its interval. That is never 0, since rare outcomes may not have been seen."""
        found, largest = self._swaps.of(self._qubits(qudits), raw=raw)
        if not raw and self._is_lost(qudits):
            return Linearised(found.value, {"lost": np.array([0.5])}), max(1 - found.value, abs(found.value))
        return found, self._sigmas * found.error + self._sigmas**2 * largest / self._swaps.shots

    def _subsystem(self, qudits: Qudits | None) -> list[int]:
        return list(range(self.n)) if qudits is None else check_qudits(qudits, self.n)

    def purity(self, qudits: Qudits | None = None) -> Estimate:
        """Tr ρ_A² of these qudits, or of all. It is unbiased, so shot noise can take it below 0 or past 1.

        Raises:
            InputError: a qudit is missing or repeated. The same goes for the methods below.
        """
        found, bound = self._purity(chosen := self._subsystem(qudits))
        lost = (
            "Some of these qubits are measured too noisily to calibrate, so the interval covers every state.",
        )
        return self._qualified(
            Estimate(found.value, bound, std_error=found.error), lost * self._is_lost(chosen)
        )

    def _in_bits(
        self, factors: Sequence[tuple[int, Linearised, float]], floor: float, notes: Sequence[str] = ()
    ) -> Estimate:
        """−log₂ Π x^power, from each (power, x, half-width). `floor` is its least value in any state."""
        if all(x.value > max(_RESOLVED * x.error, 1.5 * width) for _, x, width in factors):
            total = sum((x.bits() * power for power, x, _ in factors), Linearised(0, {}))
            # The logarithm bends, and the widths allow for more than the standard errors.
            more = sum(
                abs(k) * (-math.log2(1 - width / x.value) - self._sigmas * x.bits().error)
                for k, x, width in factors
            )
            return self._qualified(
                Estimate(total.value, self._sigmas * total.error + more, std_error=total.error), notes
            )
        ends = [
            (power, min(max(x.value, 0) + width, 1) if power > 0 else x.value - width)
            for power, x, width in factors
        ]
        least = (
            floor
            if min(end for _, end in ends) <= 0
            else max(floor, -sum(k * math.log2(end) for k, end in ends))
        )
        note = (
            "This value is past what the shots resolve, so only a lower bound is given. More shots "
            "would raise that bound."
        )
        return self._qualified(Estimate(math.nan, math.inf, lower_bound=least + 0.0), [note, *notes])

    def entropy(self, qudits: Qudits | None = None) -> Estimate:
        """The Rényi-2 entropy −log₂ Tr ρ_A², or only a `lower_bound` if the shots do not resolve that purity."""
        return self._in_bits([(1, *self._purity(self._subsystem(qudits)))], 0)

    def mutual_information(self, first: Qudits, second: Qudits) -> Estimate:
        """S(A) + S(B) − S(AB) in Rényi-2 entropies, for two subsystems that share no qudit. It can be negative."""
        first, second = self._subsystem(first), self._subsystem(second)
        if shared := sorted(set(first) & set(second)):
            raise InputError(f"Qudit {shared[0]} is in both subsystems. Give each qudit to only one.")
        parts = (1, first), (1, second), (-1, first + second)
        floor = -float(len(self._qubits(min(first, second, key=len))))
        return self._in_bits([(power, *self._purity(qudits)) for power, qudits in parts], floor)

    @property
    def _conjugate_pairs(self) -> Pairs:
        if self._conjugate is None:
            raise InputError(
                "This needs conjugate pairs, and the run has none. Run characterize with magic=True."
            )
        return self._conjugate

    @cached_property
    def _raw_moment(self) -> Linearised | None:
        return fourth_moment(self._conjugate_pairs.data)

    def _moment_factor(self, moment: Linearised | None) -> tuple[int, Linearised, float]:
        if moment is None:
            return 1, Linearised(0, {}), 1.0
        return 1, moment, self._sigmas * moment.error + 2 * self._sigmas**2 / self._conjugate_pairs.data.shots

    @cached_property
    def _magic(self) -> Estimate:
        pairs, raw, everything = self._conjugate_pairs, self._raw_moment, range(self.n)
        # On qubits both kinds of pair share one measurement, whose noise then cancels as the state's own does.
        calibrated = self.d > 2 and bool(pairs.references)
        moment = fourth_moment(pairs.data, pairs.references) if calibrated and self.d <= MAX_TABLED_D else raw
        purity, width = self._purity(everything, raw=not calibrated)
        purity, width = purity * (1 / pairs.within_levels), width / pairs.within_levels
        found = self._in_bits([self._moment_factor(moment), (-2, purity, width)], 0)
        loss, notes = -math.log(min(max(purity.value, 1e-9), 1)), []
        size = (
            max(found.value.real, 0) + self._sigmas * found.std_error
            if found.lower_bound is None
            else found.lower_bound
        )
        bias = _MAGIC_BIAS * loss * (size + min(3 * size, 1))  # the first T gates lose the largest share
        if calibrated and moment and raw and min(moment.value, raw.value) > 0:
            bias += _QUDIT_MODEL_ERROR * abs(math.log2(moment.value / raw.value))
        if self.d > 2 and moment is raw and not self.provenance.origin.noiseless:
            notes.append("The noise of the qudits' Bell measurement was not calibrated, and counts as magic.")
        if purity.value < _LEAST_PURITY_FOR_MAGIC:
            notes.append(
                f"The measured purity is only {purity.value:.2f}. Magic is defined here for a nearly pure state, so this "
                "value may say little about it."
            )
        if bias:
            notes.append(
                f"The magic is corrected for a measured purity of {purity.value:.2f}. That is exact only for a stabiliser "
                f"state under Pauli noise, and may leave a bias of {bias:.2g} bits. The bound includes it, and the standard "
                "error does not."
            )
        lower = None if found.lower_bound is None else max(found.lower_bound - bias, 0)
        return replace(
            found, error_bound=found.error_bound + bias, lower_bound=lower, caveats=(*notes, *found.caveats)
        )

    def magic(self, *, raw: bool = False) -> Estimate:
        """The stabiliser Rényi entropy M₂ = −log₂(Σ|y|⁴/dⁿ), which is 0 only for a stabiliser state.

        Noise looks like magic, so the sum is divided by the squared purity, unless `raw`. Past what the shots resolve,
        there is only a `lower_bound`.

        Raises:
            InputError: the run had magic=False.
        """
        note = "This raw value counts all noise and mixing as magic."
        return self._in_bits([self._moment_factor(self._raw_moment)], 0, [note]) if raw else self._magic

    def _least_square(self, weights: np.ndarray) -> np.ndarray:
        """What the noise of this run could leave of a stabiliser's square. A light one meets only some of it."""
        if self.provenance.origin.noiseless:
            return np.full(len(weights), _EXACT)
        survival, purity = (
            self.provenance.survival,
            self._purity(range(self.n))[0].value if self._plain else 0,
        )
        known = survival is not None and self.provenance.conditions.calibrated
        level = min(max(purity, (survival or 0) ** 4 * known, 1e-3), 1)
        least = level ** (2 * np.minimum((3 * weights + 3) / self.n, 1))
        return np.clip(least, _LEAST_WITH_RECORD if known else _LEAST_WITHOUT, _NEARLY_EXACT)

    def _search(self, threshold: float | None) -> Stabilizers:
        plain = self._conjugate is None and self.d == 2
        pairs = self._plain if plain and self._plain else self._conjugate_pairs
        rule = self._least_square if threshold is None else lambda weights: np.full(len(weights), threshold)
        points, squares, errors, fixed = find_stabilisers(pairs.data, pairs.references, rule, plain=plain)
        low, high = rule(np.array([self.n, 1]))
        note = f"A point counts as a stabiliser from |y|² = {low:.3g}" + (
            f", or from {high:.3g} for a point on the fewest qudits, since noise lowers it."
            if high - low > 0.005
            else "."
        )
        notes, rare = (note, *self.caveats), 2 * self._sigmas**2 / max(pairs.data.shots, 1)
        generators = tuple(
            Stabilizer(
                self.d,
                tuple(point[: self.n]),
                tuple(point[self.n :]),
                Estimate(
                    square,
                    self._sigmas * error + rare + 2 * pairs.data.failure_probability,
                    notes,
                    std_error=error,
                ),
            )
            for point, square, error in zip(points.tolist(), squares.tolist(), errors.tolist(), strict=True)
        )
        return Stabilizers(self.n, generators, fixed, notes)

    @cached_property
    def _stabilizers(self) -> Stabilizers:
        return self._search(None)

    def stabilizers(self, *, threshold: float | None = None) -> Stabilizers:
        """Independent displacements with |y| near 1. Half of the shots choose them, and the other half estimate them.

        `threshold` is the least |y|² that counts. By default it is 0.995, or less where the run's noise explains that.

        Raises:
            InputError: d > 2, and the run had magic=False.
        """
        return (
            self._stabilizers if threshold is None else self._search(check_fraction("threshold", threshold))
        )

    @cached_property
    def _cuts(self) -> list[Estimate]:
        return [self.entropy(range(size)) for size in range(1, self.n + 1)] if self._plain else []

    @cached_property
    def _informations(self) -> np.ndarray:
        values = np.full((self.n, self.n), np.nan)
        for first, second in itertools.combinations(range(self.n if self._plain else 0), 2):
            values[first, second] = values[second, first] = self.mutual_information(first, second).value.real
        return values

    @property
    def _headlines(self) -> dict[str, Estimate]:
        found = {"purity": self.purity()} if self._plain else {}
        if self._conjugate:
            found |= ({"magic": self.magic()} if self._plain else {}) | {"raw_magic": self.magic(raw=True)}
        return found

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values. "entropies" are those of the first 1, 2, … n qudits, and what is not resolved is None."""
        found: dict[str, Any] = {name: _as_json(each) for name, each in self._headlines.items()}
        found["entropies"] = list(map(_as_json, self._cuts))
        found["mutual_information"] = np.where(
            np.isnan(self._informations), None, self._informations
        ).tolist()  # type: ignore[call-overload]
        if self._conjugate or self.d == 2:
            found["stabilizers"] = [
                {"q": list(each.q), "p": list(each.p), "label": each.label, "square": _as_json(each.square)}
                for each in self.stabilizers()
            ]
        facts = {"d": self.d, "n": self.n, "delta": self.delta}
        return (
            facts
            | found
            | self.provenance.to_dict()
            | {"caveats": list(dict.fromkeys([*self._findings, *self._on_magic, *self.caveats]))}
        )

    def to_json(self, path: PathLike | None = None) -> str:
        """Return `to_dict` as JSON text, and write it to `path` if one is given."""
        return exported(json.dumps(self.to_dict(), allow_nan=False) + "\n", path)

    @property
    def _on_magic(self) -> list[str]:
        return (
            [each for each in self.magic().caveats if each not in self.caveats]
            if self._plain and self._conjugate
            else []
        )

    def _summary(self) -> Summary:
        found = {name.replace("_", " "): each for name, each in self._headlines.items()}
        for size in spread_cuts(self.n, _SHOWN_CUTS) if self._plain else ():
            found[f"entropy of {cut_name(size)}"] = self._cuts[size - 1]
        lines = [
            f"d = {self.d}, n = {self.n}, {self.provenance.origin}",
            f"{self.shots:,} pairs, {self.copies:,} copies. Magic and entropies are in bits",
            *self.provenance._device_lines(),
        ]
        rows = [["", "value ± standard error"], *([name, f"{each:z.3f}"] for name, each in found.items())]
        remarks = [f"{self.stabilizers()._headline}."] if self._conjugate or self.d == 2 else []
        if remarks and len(generators := self.stabilizers()):
            remarks.append(
                "They are " + ", ".join(f"{each} (|y|² = {each.square:.2f})" for each in generators) + "."
            )
        return Summary(lines, rows, remarks + self._on_magic)

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the entropy of each cut and the mutual information between qudits, on one or two axes."""
        from ..plots.entanglement_plot import plot_entanglement

        cuts = self._cuts or [self.entropy()]
        values, errors, bounds = np.array(
            [[each.value, each.std_error, each.lower_bound or 0] for each in cuts]
        ).T
        title = f"d = {self.d}, n = {self.n}, {self.provenance.origin}"
        return plot_entanglement(values, errors, bounds, self._informations, title=title, ax=ax)

    def __repr__(self) -> str:
        return f"Properties(d={self.d}, n={self.n}, shots={self.shots})"
