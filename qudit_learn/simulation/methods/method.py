"""What every way of simulating a circuit offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._feedback import Advance
from ...errors import InputError
from ...requests.bindings import Bindings
from ...requests.circuit_group import CircuitGroup

MAX_SECONDS = 3600

# (parameter values, shots, generator, progress) -> rows of bits
Sample = Callable[[dict[str, float], int, np.random.Generator, Advance], np.ndarray]


class PastSimulator(InputError):
    """The simulation would take too much memory or time."""


@dataclass(frozen=True)
class Load:
    """What a circuit will be asked for: its shots, in at most this many `groups` of equal parameters."""

    shots: int
    groups: int
    drawn: bool

    @classmethod
    def of(cls, group: CircuitGroup, shots: int) -> "Load":
        total = shots * len(group.settings) if group.shots is None else sum(group.shots)
        return cls(total, total if group.is_drawn else len(group.settings), group.is_drawn)


class Method(ABC):
    seconds = 0.0  # a rough estimate, from counts alone so that a seed fixes the choice of method too

    @abstractmethod
    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        """A row of bits for each shot."""


def members_of(group: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


@dataclass(eq=False)
class ByGroup(Method):
    """A method that calls `run` once for each distinct setting of the parameters `names`."""

    run: Sample
    names: Sequence[str]
    seconds: float = 0.0

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        group, values = bindings.grouped(self.names)
        members = members_of(group)
        parts = [
            self.run(dict(zip(self.names, row, strict=True)), len(shots), rng, advance)
            for row, shots in zip(values.tolist(), members, strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        bits = np.empty((bindings.shots, parts[0].shape[1]), dtype=bool)
        bits[np.concatenate(members)] = np.concatenate(parts)
        return bits


@dataclass(eq=False)
class ByPart(Method):
    """Samples independent parts. Each has a method, its bits' positions, and perhaps its own parameter names."""

    parts: list[tuple[Method, list[int], dict[str, str] | None]]
    num_bits: int

    def __post_init__(self) -> None:
        self.seconds = sum(method.seconds for method, _, _ in self.parts)

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        bits = np.zeros((self.num_bits, bindings.shots), dtype=bool)
        for method, positions, names in self.parts:
            own = bindings if names is None else bindings.renamed(names)
            bits[positions] = method.sample(own, rng, lambda done: advance(done / len(self.parts))).T
        return bits.T


def check_duration(seconds: float, name: str) -> None:
    if seconds > MAX_SECONDS:
        raise PastSimulator(
            f"Simulating this on {name} would take about {seconds / 3600:,.1f} hours, past the limit of one. Use "
            "fewer shots, a shallower circuit or a smaller d or n, or see the cost on a device with a dry run."
        )
