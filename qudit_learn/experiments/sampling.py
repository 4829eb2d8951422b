"""The protocol behind `bell_sample`."""

from typing import ClassVar

import numpy as np

from ..backends.base import BellRequest, Request
from ..records import BellRecord
from .protocol import Protocol, Rounds, States, partner_of
from .provenance import Provenance


class BellSampling(Protocol):
    task: ClassVar[str] = "bell_sample"

    shots: int

    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        if rounds:
            return None
        return BellRequest(
            state=states["state"], partner=partner_of(states), shots=self.shots, purpose="Bell sampling"
        )

    def result(self, rounds: Rounds, provenance: Provenance) -> BellRecord:
        return rounds[0].data
