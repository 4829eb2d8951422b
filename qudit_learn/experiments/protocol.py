"""What every protocol offers to the runner."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from ..backends.base import Request
from ..records.rounds import Rounds
from ..results.provenance import Provenance
from ..states import State

States = Mapping[str, State]


def partner_of(states: States) -> State:
    return states["partner"] if "partner" in states else states["state"].conjugate()


class Protocol(BaseModel):
    """A protocol's fields are its settings, which the run folder stores.

    It keeps no other state: both methods are functions of the rounds so far, which is what lets a run
    be resumed, or analysed with no backend, from its folder alone.
    """

    model_config = ConfigDict(frozen=True)

    task: ClassVar[str]
    d: int
    n: int

    @abstractmethod
    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        """What to measure next, or None when the rounds suffice."""

    def later_requests(self, states: States) -> list[Request]:
        """Stand-ins for the rounds after the first, from which to forecast the cost."""
        return []

    @abstractmethod
    def result(self, rounds: Rounds, provenance: Provenance) -> Any:
        """Analyse the outcomes. No state is passed, so no estimate can use the simulated truth."""
