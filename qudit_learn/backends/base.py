"""What a protocol may ask for, and what a backend must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from ..errors import InputError
from ..records.folder import Origin, RunFolder
from ..records.rounds import Round
from ..states.state import State, is_conjugate_of
from .cost import Payer, RoundCost
from .profile import Profile


@dataclass(frozen=True, eq=False, kw_only=True)
class Request(ABC):
    """One round of measurements on `state`.

    Attributes:
        purpose: A few words for the user.
        others: Further states, each measured in the same way on the same qubits. In pairs, each has its own conjugate.
        shots: For each setting, as on a perfect device.
        outgrow_noise: A device may add shots to make up for its damping.
        reference_share: The share of the bound that is due to the references, if they are prepared perfectly.
        calibrate: Also measure a known state, prepared once ("reference") and three times over ("folded").
        against_mixed: Also measure the maximally mixed state ("mixed"), with the same compiled measurement.
        follow_up: An earlier round is paid for, so make do with fewer tiles rather than refuse.
        among_pairs: About how many pairs another round of this run may measure.
        probe: It only asks for a cost, and belongs to no run.
        weight: The most qudits that any point of interest acts on, if that is known.
        draw_seed: Fixes the classical draws that are sent to a real device.
        info: Plain JSON values to store with the outcomes.
    """

    state: State
    purpose: str
    shots: int
    others: tuple[State, ...] = ()
    outgrow_noise: bool = False
    reference_share: float = 0
    calibrate: bool = False
    against_mixed: bool = False
    follow_up: bool = False
    among_pairs: int = 0
    probe: bool = False
    weight: int | None = None
    draw_seed: int = 0
    info: dict[str, Any] = field(default_factory=dict)

    @property
    def settings(self) -> int:
        """How many different measurements each get `shots`."""
        return 1

    @property
    def needs_conjugate(self) -> bool:
        """Whether this round, or another of its run, relies on the second copy being ρ*."""
        return bool(self.among_pairs) or not isinstance(self, BasisRequest)

    @property
    def has_like_copies(self) -> bool:
        """Whether it measures pairs whose second copy is meant to have the noise of the first."""
        return False

    @abstractmethod
    def copies(self, shots: int) -> int:
        """The copies of ρ or ρ* consumed, if each setting is measured this often."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BellRequest(Request):
    """Measure state ⊗ partner in the Bell basis.

    With `reflected`, the measurement first sends the partner's level j to −j. `control` also measures state ⊗ state,
    with the same measurement on the same qubits, as the round's last role of data. `only_copies` means that no round
    of the run measures a conjugate.
    """

    partner: State
    reflected: bool = False
    control: bool = False
    only_copies: bool = False

    @property
    def needs_conjugate(self) -> bool:
        return not self.only_copies

    @property
    def has_like_copies(self) -> bool:
        return self.partner is self.state or is_conjugate_of(self.partner, self.state)

    def copies(self, shots: int) -> int:
        return 2 * shots * (1 + len(self.others) + self.control)


@dataclass(frozen=True, eq=False, kw_only=True)
class HypothesisRequest(BellRequest):
    """The partner is made from a classical description, so it uses up no copy."""

    def copies(self, shots: int) -> int:
        return shots


@dataclass(frozen=True, eq=False, kw_only=True)
class SignalsRequest(Request):
    """Measure ρ⊗ρ* for each of the `signals`, as the settings of one circuit. `control` adds ρ⊗ρ, as that role."""

    signals: tuple[State, ...]
    control: bool

    @property
    def settings(self) -> int:
        return len(self.signals)

    def copies(self, shots: int) -> int:
        return 2 * shots * self.settings


@dataclass(frozen=True, eq=False, kw_only=True)
class BasisRequest(Request):
    """Measure single copies in each of `bases`.

    `shots_each` asks for fewer than `shots` in some. A device ignores it, since a job's circuits have equal shots.
    """

    bases: np.ndarray
    shots_each: np.ndarray | None = None

    @property
    def settings(self) -> int:
        return len(self.bases)

    def copies(self, shots: int) -> int:
        return shots * self.settings


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalRequest(BasisRequest):
    """Its `bases` name the `unitaries`, as `phase_space.local_bases` describes.

    Its records have 2^m levels and discard nothing, since calibration needs to see what leaks.
    """

    unitaries: np.ndarray

    def copies(self, shots: int) -> int:
        each = shots * self.settings if self.shots_each is None else int(self.shots_each.sum())
        return each * (1 + len(self.others))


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

    `cost` is None if nothing new has to be sent. `check` takes every step of a submission but the last, and raises
    what the submission would. `lost` describes jobs that were already sent once, and are sent again only with consent.
    """

    run: Callable[[Turn], Round[Any] | Unfinished]
    cost: RoundCost | None
    check: Callable[[], None] = lambda: None
    lost: str | None = None


class Backend(ABC):
    origin: Origin
    options = Profile(backend="")
    forecast_only = False  # nothing will be run, so limits of this computer do not apply
    is_device = False  # has a lattice, and a record of its errors
    runs_circuits = True  # if not, it samples the exact distribution, and has no noise to measure

    @property
    def profile(self) -> Profile | None:
        """What rebuilds the backend in another process, where that is possible."""
        return self.options if self.options.backend else None

    @property
    def fits_runs_to_budget(self) -> bool:
        """A rehearsal does so only if it is given a budget."""
        return self.costs_qpu_time or (self.is_device and self.options.states("max_qpu_seconds"))

    def set_options(self, **changes: Any) -> None:
        self.options = self.options.model_copy(update=changes)

    @property
    def is_noisy(self) -> bool:
        """Known to be, so that calibration is on by default."""
        return self.is_device

    @property
    def may_be_noisy(self) -> bool:
        return not self.origin.noiseless

    @property
    def costs_qpu_time(self) -> bool:
        return self.origin.simulated is False

    @abstractmethod
    def prepare(self, request: Request) -> Prepared:
        """Raise `InputError` here, not later, for a request that cannot be run."""

    def cost(self, request: Request) -> RoundCost | None:
        """As `prepare` would find it. A device answers without getting ready to run."""
        return self.prepare(request).cost

    def probe(self, request: Request) -> RoundCost | None:
        """The cost of a request that belongs to no run, or None if it cannot be run."""
        if not (self.is_device or self.is_noisy):
            return RoundCost(purpose=request.purpose, shots=request.shots, circuits=request.settings)
        try:
            return self.cost(replace(request, probe=True, follow_up=True))
        except InputError:
            return None

    def expected_damping(self, request: Request) -> float:
        """The share of the signal that should survive the preparation and the measurement, or 0 if they do not fit."""
        cost = self.probe(request)
        return cost.signal_left if cost else 0.0

    def payer(self) -> Payer | None:
        return None

    def reopen(self, folder: RunFolder) -> None:  # noqa: B027
        """Catch up with whatever an earlier process left running."""

    def recover(self, folder: RunFolder, index: int, ask: Callable[[], Request | None]) -> Prepared | None:
        """The round's jobs, if some were already written down for sending. `ask` gives its request again."""
        return None

    def caveats(self, seconds: float) -> list[str]:
        """What the user should know before agreeing to spend this much time."""
        return []

    def check_budget(self, folder: RunFolder | None, seconds: float) -> None:  # noqa: B027
        """Refuse to go on if this much more time would pass the run's budget."""

    def close(self, folder: RunFolder | None) -> None:  # noqa: B027
        """Release whatever is held between rounds, and write down the time charged so far."""
