"""What can be prepared before a measurement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from ..records.noise_factors import draws_for
from ..records.rounds import data_role
from ..states.state import State, is_conjugate_of


class Twin(Enum):
    """A second copy that follows from the first."""

    CONJUGATE = "ρ*"
    SAME = "ρ"


class Known(Enum):
    """A state of our own, which takes its size and its number of copies from the data."""

    REFERENCE = "an eigenstate of the measurement"
    MIXED = "the maximally mixed state"


@dataclass(frozen=True, eq=False)
class Signals:
    """States that are drawn classically, and so can be the settings of one circuit."""

    states: tuple[State, ...]


@dataclass(frozen=True, eq=False)
class StandIn:
    """A second copy that is to act as a conjugate. A `classical` one is made from a description, and uses up no copy."""

    state: State
    classical: bool = False


@dataclass(frozen=True, eq=False)
class Pair:
    """Two copies side by side. The second may be any other state."""

    first: State | Signals
    second: Twin | StandIn | State

    @property
    def given(self) -> State | None:
        """The second copy, unless it follows from the first."""
        second = self.second
        return None if isinstance(second, Twin) else second.state if isinstance(second, StandIn) else second

    @property
    def is_classical(self) -> bool:
        return isinstance(self.second, StandIn) and self.second.classical

    @property
    def is_conjugate(self) -> bool:
        """Whether the second copy is the first one's own conjugate."""
        if isinstance(self.first, State) and self.given is not None:
            return is_conjugate_of(self.given, self.first)
        return self.second is Twin.CONJUGATE

    @property
    def is_alike(self) -> bool:
        return self.second is Twin.SAME or (self.given is self.first and not self.is_classical)

    @property
    def needs_conjugate(self) -> bool:
        return self.second is Twin.CONJUGATE or isinstance(self.second, StandIn)

    def states(self) -> list[tuple[State, State]]:
        """The first and the second copy: one such pair for each signal, or one for a single state."""
        firsts = self.first.states if isinstance(self.first, Signals) else [self.first]
        return [(each, self.given or (each if self.is_alike else each.conjugate())) for each in firsts]


Source = State | Pair | Known


@dataclass(frozen=True, eq=False)
class Preparation:
    """One circuit to run before the measurement.

    Attributes:
        role: The name of its record. Roles that begin with "data" are the user's states, whose noise is not ours to remove.
        noise_factor: How many times its gates run on average, forwards and backwards in turn. The state is the same.
        draw: Which of the foldings it is, where the factor leaves a choice.
        bindings: Values for the parameters of the state's circuit, by name. Each row is measured in every setting.
    """

    role: str
    source: Source
    noise_factor: float = 1
    bindings: Sequence[Mapping[str, float]] = ()
    draw: int = 0

    @property
    def variants(self) -> int:
        """How many states its one circuit prepares."""
        first = self.source.first if isinstance(self.source, Pair) else self.source
        return len(first.states) if isinstance(first, Signals) else len(self.bindings) or 1

    @property
    def copies(self) -> int:
        """How many copies of the user's state one shot consumes."""
        return 2 - self.source.is_classical if isinstance(self.source, Pair) else 1


MIXED = (Preparation("mixed", Known.MIXED),)
CALIBRATION = (
    Preparation("reference", Known.REFERENCE),
    Preparation("folded", Known.REFERENCE, noise_factor=3),
)


def data(*sources: Source) -> tuple[Preparation, ...]:
    """The user's states or pairs, as the roles "data", "data1", "data2" and so on."""
    return tuple(Preparation(data_role(index), source) for index, source in enumerate(sources))


def data_at(factors: Sequence[float], *sources: Source) -> tuple[tuple[Preparation, ...], dict[str, Any]]:
    """`data` at each noise factor and folding, and the info that `records.noise_factors` reads. No factors mean `data`."""
    if not factors:
        return data(*sources), {}
    each = [
        (k, factor, draw)
        for factor in factors
        for draw in range(draws_for(factor))
        for k in range(len(sources))
    ]
    preparations = (
        Preparation(data_role(index), sources[k], factor, draw=draw)
        for index, (k, factor, draw) in enumerate(each)
    )
    return tuple(preparations), {"noise_factors": [[k, factor] for k, factor, _ in each]}
