"""The result of `characterize`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.special

from .._display import Summary
from .._limits import check_fraction, check_qudits, check_real
from ..errors import InputError
from ..estimators.estimate import Estimate
from ..estimators.mitigation.extrapolation import SIMULATED_ONLY
from ..estimators.two_copy.extrapolated_analysis import ExtrapolatedAnalysis
from ..estimators.two_copy.pairs import Pairs
from ..estimators.two_copy.pooled_analysis import PooledAnalysis
from ..estimators.two_copy.run_analysis import RunAnalysis, spread_cuts, subsystem_name
from .exports import estimate_dict, json_safe
from .provenance import Provenance, by_run, title_of
from .run_result import RunResult
from .stabilizers import CONTRADICTED, Stabilizer, Stabilizers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Qudits = Iterable[int] | int

_SHOWN_CUTS, _DRAWN_CUTS = 12, 4


def cut_name(size: int) -> str:
    return subsystem_name(range(size))


def _cell(estimate: Estimate) -> str:
    gone = math.isnan(estimate.value.real) and estimate.lower_bound is None
    return "NaN (too far gone)" if gone else f"{estimate:z.3f}"


def extrapolated(at: Mapping[float, Properties], provenance: Provenance) -> Properties:
    """The result with no noise, from the ordinary one at each rising noise factor."""
    findings = tuple(dict.fromkeys(note for each in at.values() for note in each._findings))
    return replace(at[min(at)], provenance=provenance, _findings=findings, _at=at)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Properties(RunResult):
    """Two-copy outcomes, from which the purity of any subsystem, the magic and the stabilisers follow.

    Entropies and magic are in bits. The intervals are statistical: each should hold by itself with probability 1 − `delta`.
    With `extrapolate`, the purities, entropies and mutual information are those with no noise, or NaN if too far gone.
    """

    d: int
    n: int
    delta: float
    provenance: Provenance
    _plain: Pairs | None  # ρ⊗ρ, qubit by qubit
    _conjugate: Pairs | None  # ρ⊗Πρ*Π
    _findings: tuple[str, ...] = ()  # beyond those that the analysis makes itself
    _runs: Sequence[Properties] = ()  # if it is pooled
    _at: Mapping[float, Properties] = field(default_factory=dict)  # by noise factor, if it is extrapolated

    @cached_property
    def _analysis(self) -> RunAnalysis:
        provenance = self.provenance
        run = RunAnalysis(
            d=self.d,
            n=self.n,
            sigmas=float(-scipy.special.ndtri(self.delta / 2)),
            noiseless=provenance.origin.noiseless,
            survival=provenance.survival if provenance.conditions.calibrated else None,
            plain=self._plain,
            conjugate=self._conjugate,
        )
        if self._at:
            at = {factor: each._analysis for factor, each in self._at.items()}
            return ExtrapolatedAnalysis(**vars(replace(run, survival=provenance.survival)), at=at)
        if not self._runs:
            return run
        return PooledAnalysis(
            **vars(run),
            runs=[each._analysis for each in self._runs],
            shots=[each.shots for each in self._runs],
            by_run=partial(by_run, provenance._names),
        )

    @property
    def _all_findings(self) -> tuple[str, ...]:
        return (*self._findings, *self._analysis.findings)

    @property
    def consistent(self) -> bool:
        """False if the data contradict the model. The first `caveats` then say how, and every value carries the flag.

        The checks are for a value that no state could give, for drift, for errors that strike many qubits at once,
        and for pooled runs that disagree.
        """
        return not self._all_findings

    @property
    def shots(self) -> int:
        """The pairs measured, of both kinds."""
        return self.provenance.shots

    @property
    def noise_factors(self) -> tuple[float, ...]:
        """The factors by which the preparation's noise was scaled. Without `extrapolate` it is (1,)."""
        return tuple(self._at) or (self.provenance.conditions.noise_factor or 1,)

    def at_noise(self, factor: float) -> Properties:
        """The ordinary result at one of the `noise_factors`. Only the lowest has conjugate pairs.

        Raises:
            InputError: the run did not use this factor.
        """
        if check_real("factor", factor) not in self.noise_factors:
            raise InputError(f"Choose among this run's noise factors, {self.noise_factors}, not {factor:g}.")
        return self._at.get(factor, self)

    @property
    def _lowest(self) -> Properties:
        """The result that has the magic and the stabilisers."""
        return self.at_noise(self.noise_factors[0])

    @property
    def _not_extrapolated(self) -> list[str]:
        note = (
            "The magic and the stabilisers are not extrapolated. They are those of the noisy state at the noise "
            f"factor {self.noise_factors[0]:g}."
        )
        return [note] if self._at and (self._conjugate or self.d == 2) else []

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        analysis, cuts = self._analysis, [range(size) for size in range(1, self.n + 1)]
        own = analysis.notes(cuts) if isinstance(analysis, ExtrapolatedAnalysis) and self._plain else []
        return tuple(dict.fromkeys([*self._all_findings, *own, *self._common_caveats]))

    @cached_property
    def _common_caveats(self) -> tuple[str, ...]:
        """Those that hold for every subsystem."""
        conditions = self.provenance.conditions
        notes = [*conditions.on_bounds(), *self.provenance._caveats()]
        if self._at:
            notes = [SIMULATED_ONLY, *self._not_extrapolated, *notes]
        elif not conditions.origin.noiseless:
            notes.insert(
                0,
                "Noise in the preparation adds to every entropy, so an entropy alone does not prove entanglement.",
            )
        if leaked := self.provenance.discarded:
            notes.append(
                f"{leaked:,} of the conjugate pairs leaked to a level from d up, and were discarded. The magic and the "
                "stabilisers describe the state within the levels. The purities include what leaked."
            )
        return tuple(notes)

    @property
    def _noisy_caveats(self) -> tuple[str, ...]:
        """Those of the magic and the stabilisers."""
        return (*self._not_extrapolated, *self._lowest._common_caveats)

    def _qualified(self, estimate: Estimate, common: tuple[str, ...] | None = None) -> Estimate:
        common = self._common_caveats if common is None else common
        caveats = dict.fromkeys([*self._all_findings, *estimate.caveats, *common])
        return replace(estimate, caveats=tuple(caveats), consistent=self.consistent and estimate.consistent)

    def _subsystem(self, qudits: Qudits | None) -> list[int]:
        return list(range(self.n)) if qudits is None else check_qudits(qudits, self.n)

    def purity(self, qudits: Qudits | None = None) -> Estimate:
        """Tr ρ_A² of these qudits, or of all. It is unbiased, so shot noise can take it below 0 or past 1.

        Raises:
            InputError: a qudit is missing or repeated. The same goes for the methods below.
        """
        return self._qualified(self._analysis.purity_estimate(self._subsystem(qudits)))

    def entropy(self, qudits: Qudits | None = None) -> Estimate:
        """The Rényi-2 entropy −log₂ Tr ρ_A², or only a `lower_bound` if the shots do not resolve that purity."""
        return self._qualified(self._analysis.entropy(self._subsystem(qudits)))

    def mutual_information(self, first: Qudits, second: Qudits) -> Estimate:
        """S(A) + S(B) − S(AB) in Rényi-2 entropies, for two subsystems that share no qudit. It can be negative."""
        first, second = self._subsystem(first), self._subsystem(second)
        if shared := sorted(set(first) & set(second)):
            raise InputError(f"Qudit {shared[0]} is in both subsystems. Give each qudit to only one.")
        return self._qualified(self._analysis.mutual_information(first, second))

    def magic(self, *, raw: bool = False) -> Estimate:
        """For a pure state, the stabiliser Rényi entropy M₂ = −log₂(Σ|y|⁴/dⁿ), which is 0 only for a stabiliser state.

        For any state it converges to −log₂(Q/P²), or to −log₂ Q if `raw`. Here Q = Σ|y|²·Tr(ρDρD†)/dⁿ is summed over
        the displacements D, P is the purity, and both are of the state within the levels below d. For a mixed state Q
        is less than Σ|y|⁴/dⁿ. The bound includes the bias that mixing may leave, which a caveat states, and below a
        purity of 0.8 the standard error includes half of it. Past what the shots resolve, there is only a `lower_bound`.

        Raises:
            InputError: the run had magic=False.
        """
        return self._qualified(self._lowest._analysis.magic(raw=raw).estimate, self._noisy_caveats)

    def _search(self, threshold: float | None) -> Stabilizers:
        analysis = self._lowest._analysis
        points, fixed = analysis.generators(rule := analysis.threshold(threshold))
        squares = analysis.squares(points) if len(points) else []
        own = analysis.square_findings(squares)
        low, high = rule(np.array([self.n, 1]))
        note = f"A point counts as a stabiliser from |y|² = {low:.3g}" + (
            f", or from {high:.3g} for a point on the fewest qudits, since noise lowers it."
            if high - low > 0.005
            else "."
        )
        notes = [*self._all_findings, *own, note]
        if self._runs:
            folder = max(self._runs, key=lambda run: run.shots).provenance.folder
            notes.append(f"The stabilisers were sought in {folder}. All runs estimate their squares.")
        caveats, consistent = (
            tuple(dict.fromkeys([*notes, *self._noisy_caveats])),
            self.consistent and not own,
        )
        generators = tuple(
            Stabilizer(
                self.d,
                tuple(point[: self.n]),
                tuple(point[self.n :]),
                replace(square.estimate(), caveats=caveats, consistent=consistent),
            )
            for point, square in zip(points.tolist(), squares, strict=True)
        )
        return Stabilizers(self.n, generators, fixed, caveats, consistent)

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
            found = self._analysis.mutual_information([first], [second])
            values[first, second] = values[second, first] = found.value.real
        return values

    @property
    def _headlines(self) -> dict[str, Estimate]:
        found = {"purity": self.purity()} if self._plain else {}
        if self._conjugate:
            found |= ({"magic": self.magic()} if self._plain else {}) | {"raw_magic": self.magic(raw=True)}
        return found

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values. "entropies" are those of the first 1, 2, … n qudits, and what is not resolved is None."""
        found: dict[str, Any] = {name: estimate_dict(each) for name, each in self._headlines.items()}
        for name in found.keys() - {"purity"}:
            found[name]["bias"] = self._lowest._analysis.magic(raw=name == "raw_magic").bias
        found["entropies"] = list(map(estimate_dict, self._cuts))
        found["mutual_information"] = json_safe(self._informations.tolist())
        if self._at:
            found["noise_factors"] = list(self._at)
            found["entropies_at_noise"] = [list(map(estimate_dict, each._cuts)) for each in self._at.values()]
        if self._conjugate or self.d == 2:
            found["stabilizers"] = self.stabilizers().to_dict()["stabilizers"]
        caveats = list(dict.fromkeys([*self._all_findings, *self._on_magic, *self.caveats]))
        facts = self._named("d", "n", "delta", "consistent")
        return facts | found | self.provenance.to_dict() | {"caveats": caveats}

    @property
    def _on_magic(self) -> list[str]:
        """The caveats that concern the magic alone."""
        caveats = self._lowest._analysis.magic().estimate.caveats if self._plain and self._conjugate else ()
        return [each for each in caveats if each not in self.caveats]

    def _summary(self) -> Summary:
        noisy, factors = " (not extrapolated)" * bool(self._at), ", ".join(f"{each:g}" for each in self._at)
        found = {
            name.replace("_", " ") + noisy * (name != "purity"): each
            for name, each in self._headlines.items()
        }
        for size in spread_cuts(self.n, _SHOWN_CUTS) if self._plain else ():
            found[f"entropy of {cut_name(size)}"] = self.entropy(range(size))
        lines = [
            f"d = {self.d}, n = {self.n}, {self.provenance.origin}",
            f"{self.shots:,} pairs, {self.copies:,} copies. Magic and entropies are in bits",
            *[f"Purities and entropies are extrapolated from the noise factors {factors}"] * bool(self._at),
            *self.provenance._device_lines(),
            *[CONTRADICTED] * (not self.consistent),
        ]
        rows = [["", "value ± standard error"], *([name, _cell(each)] for name, each in found.items())]
        remarks = [f"{self.stabilizers()._headline}."] if self._conjugate or self.d == 2 else []
        if remarks and len(generators := self.stabilizers()):
            remarks.append(
                "They are " + ", ".join(f"{each} (|y|² = {each.square:.2f})" for each in generators) + "."
            )
        return Summary(lines, rows, remarks + self._on_magic)

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the entropy of each cut and the mutual information between qudits, on one or two axes."""
        from ..plots.entanglement import plot_entanglement

        cuts = self._cuts or [self.entropy()]
        values, errors, bounds = np.array(
            [[each.value, each.std_error, each.lower_bound] for each in cuts], dtype=float
        ).T
        return plot_entanglement(values, errors, bounds, self._informations, title=self._title(cuts), ax=ax)

    def plot_extrapolation(self, qudits: Qudits | None = None, *, ax: Any = None) -> Figure:
        """Draw the purity of these qudits, or of some cuts, against the noise factor, with its curve and band.

        Raises:
            InputError: the run was not extrapolated.
        """
        from ..plots.extrapolation import plot_extrapolation

        if not isinstance(analysis := self._analysis, ExtrapolatedAnalysis):
            raise InputError(
                "This result is not extrapolated. Run characterize with extrapolate=True, on a noisy backend."
            )
        cuts = [list(range(size)) for size in spread_cuts(self.n, _DRAWN_CUTS)]
        chosen = cuts if qudits is None else [self._subsystem(qudits)]
        curves = {subsystem_name(each): analysis.fit(each) for each in chosen}
        return plot_extrapolation(curves, ylabel="purity", title=self._title(map(self.purity, chosen)), ax=ax)

    def _title(self, drawn: Iterable[Estimate]) -> str:
        title = f"d = {self.d}, n = {self.n}, {title_of(self.provenance)}"
        return title if all(each.consistent for each in drawn) else f"{title}\nThe data contradict the model"

    def __repr__(self) -> str:
        flag = "" if self.consistent else ", consistent=False"
        return f"Properties(d={self.d}, n={self.n}, shots={self.shots}{flag})"
