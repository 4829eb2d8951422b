"""Outcomes of single-copy measurements."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from .bell_record import checked_batches, frozen_levels


@dataclass(frozen=True, eq=False, repr=False)
class BasisRecord:
    """`outcomes` (shots, n) holds `counts[0]` shots in `bases[0]`, then those in `bases[1]`, and so on.

    `phase_space.bases` says what the entries of `bases` (K, n, 3) mean.
    """

    d: int
    bases: np.ndarray
    counts: np.ndarray
    outcomes: np.ndarray
    discarded: int = 0
    batches: np.ndarray | None = field(default=None, kw_only=True)  # as `records.batches` describes

    def __post_init__(self) -> None:
        outcomes = frozen_levels("outcomes", self.outcomes, self.d)
        bases, counts = np.array(self.bases, dtype=np.int64), np.array(self.counts, dtype=np.int64)
        if bases.shape != (len(counts), outcomes.shape[1], 3) or counts.sum() != len(outcomes):
            raise InputError("The bases, their counts and the outcomes do not match.")
        self.__dict__.update(bases=bases, counts=counts, outcomes=outcomes)
        self.__dict__.update(batches=checked_batches(self.batches, len(outcomes)))

    @property
    def n(self) -> int:
        return self.outcomes.shape[1]

    @property
    def shots(self) -> int:
        return len(self.outcomes)

    @property
    def settings(self) -> np.ndarray:
        """The index of each shot's basis."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def select(self, qudits: list[int]) -> "BasisRecord":
        return replace(self, bases=self.bases[:, qudits], outcomes=self.outcomes[:, qudits])
