"""What a protocol asks a backend for: one measurement, after each of some named preparations."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..records.rounds import is_data
from ..states.state import State
from .preparations import CALIBRATION, Pair, Preparation, Signals, Twin, data


@dataclass(frozen=True, eq=False)
class Bell:
    """Measure a pair in the Bell basis. With `reflected`, first send the second copy's level j to −j."""

    reflected: bool = False

    @property
    def settings(self) -> int:
        return 1

    def shots_in_all(self, shots: int) -> int:
        return shots


@dataclass(frozen=True, eq=False)
class Bases:
    """Measure single copies in each of `bases`, as `phase_space.bases` describes them.

    `shots_each` asks for fewer shots in some. A device ignores it, since a job's circuits have equal shots.
    """

    bases: np.ndarray
    shots_each: np.ndarray | None = None

    @property
    def settings(self) -> int:
        return len(self.bases)

    def shots_in_all(self, shots: int) -> int:
        return shots * self.settings


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalBases(Bases):
    """Measure each qudit after one of the `unitaries`, which `bases` name as `phase_space.local_bases` describes.

    Its records have 2^m levels and discard nothing, since calibration needs to see what leaks.
    """

    unitaries: np.ndarray

    def shots_in_all(self, shots: int) -> int:
        return shots * self.settings if self.shots_each is None else int(self.shots_each.sum())


@dataclass(frozen=True, eq=False)
class Request:
    """One round of a run. The first preparation has the role "data", and chooses the qubits for all.

    Attributes:
        shots: For each preparation and setting, as on a perfect device.
        purpose: A few words for the user.
        info: Plain JSON values to store with the outcomes.
        follow_up: An earlier round is paid for, so keep its qubits, and make do with fewer tiles rather than refuse.
        beside: Another round of this run. Both get qubits and a twirl that suit either.
        pinned: Each copy is routed as if it were alone, and keeps its qubits in later rounds. If not, the fewest gates win.
        probe: It only asks for a cost, and belongs to no run.
        outgrow_noise: A device may add shots to make up for its damping.
        reference_share: The share of the bound that is due to the references, if they are prepared perfectly.
        weight: The most qudits that any point of interest acts on, if that is known.
        draw_seed: Fixes the classical draws that are sent to a real device.
    """

    measurement: Bell | Bases
    preparations: Sequence[Preparation]
    shots: int
    purpose: str = ""
    info: dict[str, Any] = field(default_factory=dict)
    follow_up: bool = False
    beside: "Request | None" = None
    pinned: bool = True
    probe: bool = False
    outgrow_noise: bool = False
    reference_share: float = 0
    weight: int | None = None
    draw_seed: int = 0

    def __post_init__(self) -> None:
        bound = [list(each.bindings) for each in self.preparations if each.bindings]
        if any(rows != bound[0] for rows in bound):  # a setting has one value for each name
            raise ValueError("All preparations of a request that have bindings must have the same ones.")

    @property
    def pair(self) -> Pair | None:
        """The first preparation, unless it is a single copy."""
        source = self.preparations[0].source
        return source if isinstance(source, Pair) else None

    @property
    def state(self) -> State:
        """The first copy of the first preparation. All others have its d and n."""
        first = self.pair.first if self.pair else self.preparations[0].source
        first = first.states[0] if isinstance(first, Signals) else first
        assert isinstance(first, State)
        return first

    @property
    def variants(self) -> int:
        return max(each.variants for each in self.preparations)

    @property
    def settings(self) -> int:
        """How many times each preparation gets `shots`."""
        return self.variants * self.measurement.settings

    @property
    def needs_conjugate(self) -> bool:
        """Whether this round, or the one beside it, relies on a second copy being ρ*."""
        own = any(isinstance(each.source, Pair) and each.source.needs_conjugate for each in self.preparations)
        return own or bool(self.beside and self.beside.needs_conjugate)

    @property
    def scales_noise(self) -> bool:
        return any(each.noise_factor > 1 and is_data(each.role) for each in self.preparations)

    def copies(self, shots: int) -> int:
        """The copies of ρ or ρ* consumed, if each setting is measured this often."""
        each_shot = sum(each.copies for each in self.preparations if is_data(each.role))
        return each_shot * self.variants * self.measurement.shots_in_all(shots)


def conjugate_pairs(state: State, shots: int, calibrate: bool = False, **fields: Any) -> Request:
    """The paper's measurement: ρ⊗ρ* in the Bell basis."""
    return Request(Bell(), data(Pair(state, Twin.CONJUGATE)) + CALIBRATION * calibrate, shots, **fields)
