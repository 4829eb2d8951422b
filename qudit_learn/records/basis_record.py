"""Outcomes of single-copy measurements."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .bell_record import frozen_levels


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

    def __post_init__(self) -> None:
        outcomes = frozen_levels("outcomes", self.outcomes, self.d)
        bases, counts = np.array(self.bases, dtype=np.int64), np.array(self.counts, dtype=np.int64)
        if bases.shape != (len(counts), outcomes.shape[1], 3) or counts.sum() != len(outcomes):
            raise InputError("The bases, their counts and the outcomes do not match.")
        self.__dict__.update(bases=bases, counts=counts, outcomes=outcomes)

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
        return BasisRecord(
            self.d, self.bases[:, qudits], self.counts, self.outcomes[:, qudits], self.discarded
        )
