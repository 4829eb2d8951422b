"""What every protocol offers to the runner."""

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from ..backends.base import Backend
from ..records.conditions import MIN_SURVIVAL, survival_warning
from ..records.rounds import Rounds
from ..requests.cost import RoundCost
from ..requests.preparations import Pair, StandIn, Twin
from ..requests.request import Request
from ..results.provenance import Provenance
from ..states import State

States = Mapping[str, State]


def pair_of(states: States) -> Pair:
    """The state and its conjugate, or the partner that the user gave in its place."""
    return Pair(states["state"], StandIn(states["partner"]) if "partner" in states else Twin.CONJUGATE)


def round_down(count: float) -> int:
    """To two significant digits, as a person would choose it."""
    step = 10 ** max(0, math.floor(math.log10(max(count, 1))) - 1)
    return int(count // step) * step


class Protocol(BaseModel):
    """A protocol's fields are its settings, which the run folder stores.

    It keeps no other state: what it asks and concludes are functions of the rounds so far, which is what lets a run
    be resumed, or analysed with no backend, from its folder alone.
    """

    model_config = ConfigDict(frozen=True)

    by_task: ClassVar[dict[str, type["Protocol"]]] = {}
    task: ClassVar[str]  # its name in a run folder
    size_argument: ClassVar[str] = "shots"  # the setting that its cost is in proportion to
    rounds_are_fixed: ClassVar[bool] = False  # so that `later_requests` still holds once the run has begun
    d: int
    n: int

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "task" in vars(cls):
            cls.by_task[cls.task] = cls

    @abstractmethod
    def next_request(self, states: States, rounds: Rounds, rng: np.random.Generator) -> Request | None:
        """What to measure next, or None when the rounds suffice."""

    def later_requests(self, states: States) -> list[Request]:
        """Stand-ins for the rounds after the first, from which to forecast the cost."""
        return []

    @property
    def likely_protocol(self) -> str | None:
        """The task's `protocol` argument, if it has one."""
        return getattr(self, "protocol", None)

    def other_last_request(self, states: States) -> Request | None:
        """What the outcomes may call for in place of the last of the `later_requests`."""
        return None

    def changed(self, **settings: Any) -> Self:
        return type(self)(**self.model_dump() | settings)

    def adapted_to(self, backend: Backend, states: States) -> Self:
        """With the settings that depend on how the backend places the circuits."""
        return self

    def size(self) -> dict[str, Any]:
        """The task's arguments that set its cost. The first is the one to lower if they are all given."""
        return self.model_dump(include={self.size_argument})

    @property
    def least_size(self) -> int:
        return 100

    def cheaper(self, share: float, free: Collection[str], backend: Backend) -> Self | None:
        """At about this share of the cost, with only the `free` arguments changed. None if it cannot be smaller."""
        size = round_down(share * getattr(self, self.size_argument))
        if self.size_argument not in free or size < self.least_size:
            return None
        return self.changed(**{self.size_argument: size})

    def precision(self, costs: Sequence[RoundCost]) -> str:
        """What to expect of a run with these costs, to follow the word "Expect"."""
        return f"a standard error of about {self.size()[self.size_argument] ** -0.5:.2g} in a mean over the shots"

    def on_survival(self, survival: float) -> list[str]:
        """What to tell the user beforehand, if this share of the state is expected to survive its preparation."""
        return [survival_warning(survival)] * (survival < MIN_SURVIVAL)

    @abstractmethod
    def result(self, rounds: Rounds, provenance: Provenance) -> Any:
        """Analyse the outcomes. No state is passed, so no estimate can use the simulated truth."""

    def beside_states(self, result: Any, states: States) -> Any:
        """The finished result, able to compare itself with the states that were meant."""
        return result
