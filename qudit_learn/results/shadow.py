"""The result of `shadow`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._display import Summary, bound_text, complex_text
from .._limits import check_integer, check_square
from ..errors import InputError
from ..estimators.amplitudes.linear_inversion import within_spectrum
from ..estimators.amplitudes.shadow_analysis import ShadowAnalysis
from ..estimators.batch_checks import drift_findings
from ..estimators.estimate import Estimate
from ..phase_space import Clifford
from ..phase_space.operator_forms import as_matrix
from ..records.basis_record import BasisRecord
from ..records.rounds import Rounds
from .provenance import RUNS_DISAGREE, Provenance
from .run_result import RunResult
from .state_fit import StateFit, fit_rounds


@dataclass(frozen=True, eq=False, repr=False)
class Shadow(RunResult):
    """Single-copy outcomes in uniformly random stabiliser bases, from which anything can be estimated later.

    Each bound holds by itself with probability 1 − δ. For M of them together, pass δ/M.
    """

    _record: BasisRecord
    provenance: Provenance
    measured: Rounds
    _findings: tuple[str, ...] = ()

    @property
    def d(self) -> int:
        return self._record.d

    @cached_property
    def _contradictions(self) -> tuple[str, ...]:
        return (*self._findings, *drift_findings(self.measured, None))

    @property
    def consistent(self) -> bool:
        """False if the data contradict what the bounds assume. The first `caveats` then say where."""
        return not self._contradictions

    @property
    def caveats(self) -> tuple[str, ...]:
        notes = list(self._contradictions)
        if self.provenance.tiles:
            notes.append("Shadows are not calibrated, so their bounds do not cover the device's noise.")
        else:
            notes += self.provenance.conditions.on_bounds()
        return (*notes, *self.provenance._caveats())

    @cached_property
    def _analysis(self) -> ShadowAnalysis:
        return ShadowAnalysis(self._record, [each.data for each in self.measured], self.provenance.seed or 0)

    def _qualified(self, estimate: Estimate) -> Estimate:
        return replace(estimate, caveats=self.caveats, consistent=self.consistent)

    def expectation(self, matrix: Any, *, delta: float = 0.05, groups: int | None = None) -> Estimate:
        """Tr(Oρ) for a `QuditOperator` or any d×d matrix, by the median of the means of `groups` groups of shots.

        Raises:
            InputError: the matrix is not d×d, or δ is out of range.
        """
        matrix = as_matrix(matrix, self.d, 1, "The matrix")
        return within_spectrum(self._qualified(self._analysis.expectation(matrix, delta, groups)), matrix)

    def transition(
        self, i: int, j: int, clifford: Any = None, *, delta: float = 0.05, groups: int | None = None
    ) -> Estimate:
        """⟨i|U†ρU|j⟩, where U is a `Clifford`, a unitary matrix, or by default the identity.

        For a Clifford and i ≠ j, one shot has variance below 2 whatever d is.

        Raises:
            InputError: i or j is not a level, or U does not act on d levels.
        """
        d = self.d
        levels = [check_integer(name, level, 0, d - 1) for name, level in (("i", i), ("j", j))]
        vectors = (np.arange(d) == np.array(levels)[:, None]).astype(complex)
        if isinstance(clifford, Clifford):
            if clifford.d != d:
                raise InputError(f"The Clifford has d = {clifford.d}, but the shadow has d = {d}.")
            vectors = clifford.apply(vectors)
        elif clifford is not None:
            unitary = check_square("clifford", clifford, d)
            if not np.allclose(unitary.conj().T @ unitary, np.eye(d), atol=1e-6):
                raise InputError("clifford must be a Clifford or a unitary matrix.")
            vectors = unitary.T[levels]
        return self._qualified(self._analysis.transition(vectors, i == j, delta, groups))

    def fit(self, *, rank: int | None = None) -> StateFit:
        """The state of greatest likelihood, from all of the shots, with 95% intervals.

        Raises:
            InputError: d is past 1,024, or the rank is out of range.
        """
        return fit_rounds(
            self.measured, self.provenance, rank=rank, delta=0.05, findings=self._contradictions or None
        )

    def to_dict(self, *, levels: int = 8, delta: float = 0.05) -> dict[str, Any]:
        """The run as plain JSON values, with ⟨i|ρ|j⟩ for the lowest `levels` levels. Those bounds hold together."""
        pairs = [(i, j) for i in range(min(levels, self.d)) for j in range(i, min(levels, self.d))]
        estimates = [self.transition(i, j, delta=delta / len(pairs)) for i, j in pairs]
        elements = [
            {"i": i, "j": j, "re": found.value.real, "im": found.value.imag, "error_bound": found.error_bound}
            for (i, j), found in zip(pairs, estimates, strict=True)
        ]
        summary = {"d": self.d, "delta": delta, "consistent": self.consistent}
        return summary | self._run_facts() | {"elements": elements}

    def _summary(self) -> Summary:
        found = self.to_dict(levels=4)
        rows = [
            [str(i), str(j), complex_text(complex(real, imaginary)), bound_text(bound)]
            for i, j, real, imaginary, bound in map(dict.values, found["elements"])
        ]
        promise = (
            RUNS_DISAGREE if self._findings else "The data contradict the model, so the bounds do not hold"
        )
        if self.consistent:
            promise = self.provenance._promise("The bounds below", found["delta"])
        lines = [
            f"d = {self.d}, {self.provenance.origin}, {self.copies:,} copies",
            promise,
            *self.provenance._device_lines(),
        ]
        return Summary(lines, [["i", "j", "⟨i|ρ|j⟩", "bound"], *rows])

    def __repr__(self) -> str:
        return f"Shadow(d={self.d}, copies={self.copies}{'' if self.consistent else ', consistent=False'})"
