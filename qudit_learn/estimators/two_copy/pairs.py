"""A run's outcomes on one kind of pair, plain (ρ⊗ρ) or conjugate (ρ⊗Πρ*Π), with their references."""

from dataclasses import dataclass

import numpy as np

from ...records import BellRecord
from ...records.batches import halves
from ...records.recipe import CALIBRATION_ROLES
from ...records.rounds import Round
from ..mitigation.calibration import references_of
from .error_propagation import Linearised


def _kept_share(record: BellRecord, name: str) -> Linearised:
    shots = max(record.shots + record.discarded, 1)
    share = max(record.shots, 1) / shots
    return Linearised(share, {name: np.sqrt([share * (1 - share) / shots])})


@dataclass(frozen=True, eq=False)
class Pairs:
    """Bell outcomes, with the two references that share their measurement, if there are any."""

    data: BellRecord
    references: tuple[BellRecord, ...]

    @property
    def within_levels(self) -> Linearised:
        """The share of the pairs that the preparation left within the levels below d."""
        references = [_kept_share(record, f"kept {k}") for k, record in enumerate(self.references)]
        share = _kept_share(self.data, "kept").undamped(references)
        return share * min(1 / share.value, 1)

    def halves(self) -> tuple["Pairs", ...]:
        """The early shots and the late ones, or nothing if their order in time is not known."""
        found = halves(
            Round({"data": self.data} | dict(zip(CALIBRATION_ROLES, self.references, strict=False)))
        )
        return tuple(Pairs(half.data, references_of(half)) for half in found or ())


def plain_signs(points: np.ndarray) -> np.ndarray:
    """−1 for each Y in rows (q, p) on qubits, which turns the means of ρ⊗ρ into |y|²."""
    return 1 - 2 * (np.logical_and(*np.hsplit(points, 2)).sum(axis=1) % 2)
