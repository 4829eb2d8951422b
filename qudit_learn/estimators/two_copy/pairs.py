"""One kind of pair of a run."""

from dataclasses import dataclass

import numpy as np

from ...records import BellRecord
from ...records.batches import halves
from ...records.recipe import CALIBRATION_ROLES
from ...records.rounds import Round
from ..mitigation.calibration import REFERENCE_POWERS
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
        share = _kept_share(self.data, "kept")
        for record, power in zip(self.references, REFERENCE_POWERS, strict=False):
            share = share.times(_kept_share(record, f"kept {power}"), -power)
        return share * min(1 / share.value, 1)

    def halves(self) -> tuple["Pairs", ...]:
        """The early shots and the late ones, or nothing if their order in time is not known."""
        roles = CALIBRATION_ROLES[: len(self.references)]
        found = halves(Round({"data": self.data, **dict(zip(roles, self.references, strict=True))}))
        return tuple(Pairs(half.data, tuple(half.records[role] for role in roles)) for half in found or ())
