"""The result of `shadow`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._display import Displayed, Summary, bound_text, complex_text
from .._limits import check_fraction, check_integer, check_square
from ..errors import InputError
from ..estimators.amplitudes.linear_inversion import is_hermitian, within_spectrum
from ..estimators.amplitudes.shadow_means import (
    batch_variance,
    best_groups,
    matrix_table,
    median_of_means,
    transition_samples,
)
from ..estimators.batch_checks import drift_findings
from ..estimators.estimate import Estimate
from ..phase_space import Clifford
from ..phase_space.operator_forms import as_matrix
from ..records.basis_record import BasisRecord
from ..records.rounds import Rounds
from .provenance import RUNS_DISAGREE, Provenance
from .state_fit import StateFit, fit_rounds


@dataclass(frozen=True, eq=False, repr=False)
class Shadow(Displayed):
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

    @property
    def copies(self) -> int:
        return self.provenance.copies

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
    def _order(self) -> np.ndarray:
        """Shots are stored basis by basis, and each group must be a fair sample of them all."""
        return np.random.default_rng(self.provenance.seed or 0).permutation(self._record.shots)

    def _estimate(
        self,
        sample: Callable[[BasisRecord], tuple[np.ndarray, float]],
        trace: complex,
        delta: float,
        groups: int | None,
    ) -> Estimate:
        """`sample` gives each shot's ⟨b|O₀|b⟩ for the traceless part O₀, and a bound on their variance for any state."""
        samples, peak = sample(self._record)
        d, shots, delta = self.d, len(samples), check_fraction("delta", delta)
        if not shots:
            raise InputError("Every shot was discarded for a level from d up. Check d, or take more shots.")
        groups = (
            min(best_groups(delta), shots) if groups is None else check_integer("groups", groups, 1, shots)
        )
        estimate = median_of_means((d + 1) * samples[self._order], (d + 1) * peak, delta, groups)
        records = [measured.data for measured in self.measured]
        frames = (d + 1) * math.sqrt(batch_variance(records, lambda record: sample(record)[0]))
        return Estimate(
            estimate.value + (trace.real if np.isrealobj(samples) else trace) / d,
            estimate.error_bound + frames / math.sqrt(delta) + 1e-12 * abs(trace),
            self.caveats,
            std_error=math.hypot(estimate.std_error, frames),
            consistent=self.consistent,
        )

    def expectation(self, matrix: Any, *, delta: float = 0.05, groups: int | None = None) -> Estimate:
        """Tr(Oρ) for a `QuditOperator` or any d×d matrix, by the median of the means of `groups` groups of shots.

        Raises:
            InputError: the matrix is not d×d, or δ is out of range.
        """
        matrix = as_matrix(matrix, self.d, 1, "The matrix")
        trace = complex(matrix.trace())

        def sample(record: BasisRecord) -> tuple[np.ndarray, float]:
            table = matrix_table(matrix, record.bases) - trace / self.d
            table = table.real if is_hermitian(matrix) else table
            return table[record.settings, record.outcomes[:, 0]], float(
                (np.abs(table).max(axis=1) ** 2).sum()
            )

        return within_spectrum(self._estimate(sample, trace, delta, groups), matrix)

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

        def sample(record: BasisRecord) -> tuple[np.ndarray, float]:
            samples, peak = transition_samples(vectors[0], vectors[1], record)
            return samples.real if i == j else samples, peak

        return self._estimate(sample, complex(i == j), delta, groups)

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
        return (
            {"d": self.d, "delta": delta, "consistent": self.consistent}
            | self.provenance.to_dict()
            | {"caveats": list(self.caveats), "elements": elements}
        )

    def _summary(self) -> Summary:
        found = self.to_dict(levels=4)
        rows = [
            [
                str(row["i"]),
                str(row["j"]),
                complex_text(complex(row["re"], row["im"])),
                bound_text(row["error_bound"]),
            ]
            for row in found["elements"]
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
