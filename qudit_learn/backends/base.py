"""What a protocol may ask for, and what a backend must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..records.folder import Origin
from ..records.rounds import Round
from ..states import State


@dataclass(frozen=True, eq=False)
class BellRequest:
    """Measure state ⊗ partner in the Bell basis."""

    state: State
    partner: State
    shots: int


Request = BellRequest


@dataclass(frozen=True, eq=False)
class Prepared:
    """A request that has been checked and compiled, with nothing spent yet."""

    run: Callable[[np.random.Generator], Round[Any]]


class Backend(ABC):
    origin: Origin

    @abstractmethod
    def prepare(self, request: Request) -> Prepared:
        """Raise `InputError` here, not later, for a request that cannot be run."""
