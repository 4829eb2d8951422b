"""What a backend must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from ..errors import InputError
from ..records.folder import Origin, RunFolder
from ..records.rounds import Round
from ..requests.cost import RoundCost
from ..requests.request import Request
from .profile import Profile


@dataclass(frozen=True)
class Turn:
    """Where a round stands in its run. `reserve` is the QPU time that later rounds are likely to need."""

    rng: np.random.Generator
    index: int
    folder: RunFolder | None
    wait: bool
    reserve: float = 0


class Unfinished(Enum):
    """Why a round has no outcomes yet."""

    QUEUED = "It was told not to wait, and its jobs are in the queue."
    PILOTED = "Its pilot is done, so its other jobs can be prepared."


@dataclass(frozen=True, eq=False)
class Prepared:
    """A request that has been checked and compiled, with nothing spent yet.

    Attributes:
        cost: None if nothing new has to be sent.
        check: Takes every step of a submission but the last, and raises what the submission would.
        load: Gets ready to run on this computer, and refuses what is too large for it. A dry run leaves it out.
        lost: Describes jobs that were already sent once, and are sent again only with consent.
    """

    run: Callable[[Turn], Round[Any] | Unfinished]
    cost: RoundCost | None
    check: Callable[[], object] = lambda: None
    load: Callable[[], object] = lambda: None
    lost: str | None = None


class Backend(ABC):
    """A new backend gives its `origin` and writes `prepare`. Protocols may read the attributes, but never the name."""

    origin: Origin
    options = Profile(backend="")
    is_device = False  # has a lattice, and a record of its errors
    is_noisy = False  # known to be, so that calibration is on by default
    runs_circuits = True  # if not, it samples the exact distribution, and has no noise to measure

    @property
    def may_be_noisy(self) -> bool:
        return not self.origin.noiseless

    @abstractmethod
    def prepare(self, request: Request) -> Prepared:
        """Raise `InputError` here, not later, for a request that cannot be run."""

    def cost(self, request: Request) -> RoundCost | None:
        return self.prepare(request).cost

    def reopen(self, folder: RunFolder) -> None:  # noqa: B027
        """Catch up with whatever an earlier process left in a run's folder."""


@dataclass(frozen=True, kw_only=True)
class Payer:
    """The instance whose time a run spends. `plan` and `seconds_left` are None where the service does not tell."""

    instance: str
    plan: str | None
    seconds_left: float | None

    def __str__(self) -> str:
        left = "no stated limit" if self.seconds_left is None else f"{self.seconds_left:,.0f} s left"
        return f"the instance {self.instance!r} ({self.plan or 'unknown'} plan, {left})"


class PaidBackend(Backend):
    """A real device, whose jobs cost QPU time and outlive this process."""

    is_device = is_noisy = True

    @abstractmethod
    def payer(self) -> Payer: ...

    @abstractmethod
    def recover(self, folder: RunFolder, index: int, ask: Callable[[], Request | None]) -> Prepared | None:
        """The round's jobs, if some were already written down for sending. `ask` gives its request again."""

    @abstractmethod
    def caveats(self, seconds: float) -> list[str]:
        """What the user should know before agreeing to spend this much time."""

    @abstractmethod
    def check_budget(self, folder: RunFolder | None, seconds: float) -> None:
        """Refuse to go on if this much more time would pass the run's budget."""

    @abstractmethod
    def close(self, folder: RunFolder) -> None:
        """Release whatever is held between rounds, and write down the time charged so far."""


def probe(backend: Backend, request: Request) -> RoundCost | None:
    """The cost of a request that belongs to no run, or None if it cannot be run."""
    if not (backend.is_device or backend.is_noisy):
        return RoundCost(purpose=request.purpose, shots=request.shots, circuits=request.settings)
    try:
        return backend.cost(replace(request, probe=True, follow_up=True))
    except InputError:
        return None


def expected_damping(backend: Backend, request: Request) -> float:
    """The share of the signal that should survive the preparation and the measurement, or 0 if they do not fit."""
    cost = probe(backend, request)
    return cost.signal_left if cost else 0.0
