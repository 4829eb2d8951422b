"""Expectations and matrix elements from a Clifford shadow, by the median of means."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._limits import check_fraction, check_integer
from ...errors import InputError
from ...records.basis_record import BasisRecord
from ...records.batches import joined_batches
from ..estimate import Estimate
from .linear_inversion import is_hermitian
from .shadow_means import batch_variance, best_groups, matrix_table, median_of_means, transition_samples

# Each shot's ⟨b|O₀|b⟩ for the traceless part O₀ of an operator, and a bound on their variance for any state.
Samples = tuple[np.ndarray, float]


def joined_shadows(records: Sequence[BasisRecord]) -> BasisRecord:
    """Shadows have no calibration, and every run draws from the same d + 1 bases, so their shots simply join."""
    order = np.argsort(np.concatenate([each.settings for each in records]), kind="stable")
    outcomes = np.concatenate([each.outcomes for each in records])[order]
    counts, batches = np.sum([each.counts for each in records], axis=0), joined_batches(records)
    batches = None if batches is None else batches[order]
    return BasisRecord(records[0].d, records[0].bases, counts, outcomes, batches=batches)


class ShadowAnalysis:
    """`record` has the shots of all the `runs`, whose batches give the scatter beyond shot noise."""

    def __init__(self, record: BasisRecord, runs: Sequence[BasisRecord], seed: int) -> None:
        self._record, self._runs = record, runs
        # Shots are stored basis by basis, and each group must be a fair sample of them all.
        self._order = np.random.default_rng(seed).permutation(record.shots)

    def _estimate(
        self, sample: Callable[[BasisRecord], Samples], trace: complex, delta: float, groups: int | None
    ) -> Estimate:
        samples, peak = sample(self._record)
        d, shots, delta = self._record.d, len(samples), check_fraction("delta", delta)
        if not shots:
            raise InputError("Every shot was discarded for a level from d up. Check d, or take more shots.")
        groups = min(best_groups(delta), shots) if groups is None else groups
        groups = check_integer("groups", groups, 1, shots)
        estimate = median_of_means((d + 1) * samples[self._order], (d + 1) * peak, delta, groups)
        frames = (d + 1) * math.sqrt(batch_variance(self._runs, lambda record: sample(record)[0]))
        return Estimate(
            estimate.value + (trace.real if np.isrealobj(samples) else trace) / d,
            estimate.error_bound + frames / math.sqrt(delta) + 1e-12 * abs(trace),
            std_error=math.hypot(estimate.std_error, frames),
        )

    def expectation(self, matrix: np.ndarray, delta: float, groups: int | None) -> Estimate:
        trace = complex(matrix.trace())

        def sample(record: BasisRecord) -> Samples:
            table = matrix_table(matrix, record.bases) - trace / record.d
            table = table.real if is_hermitian(matrix) else table
            peak = float((np.abs(table).max(axis=1) ** 2).sum())
            return table[record.settings, record.outcomes[:, 0]], peak

        return self._estimate(sample, trace, delta, groups)

    def transition(self, vectors: np.ndarray, same: bool, delta: float, groups: int | None) -> Estimate:
        """⟨u|ρ|v⟩ for two unit `vectors`, which are the `same` or else orthogonal."""

        def sample(record: BasisRecord) -> Samples:
            samples, peak = transition_samples(vectors[0], vectors[1], record)
            return samples.real if same else samples, peak

        return self._estimate(sample, complex(same), delta, groups)
