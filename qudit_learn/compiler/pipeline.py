"""The one way from a request to a program: stages that each run once, in order."""

from abc import ABC, abstractmethod
from typing import Literal, Protocol

from ..requests.request import Request
from .program import Program


class CompileOptions(Protocol):
    """The backend options that bear on compiling. docs/hardware.md describes them."""

    pairs_per_shot: int | Literal["auto"]
    twirling: bool | None
    optimize: bool
    layout: list[int] | list[list[int]] | None
    dynamic: bool | None
    failure_probability: float | None


class Compilation(ABC):
    """One request on its way through the stages. Each stage leaves what it found in attributes, for the next."""

    def __init__(self, request: Request) -> None:
        self.request = request

    def run(self) -> Program:
        self.run_until_placed()
        self.fold()
        self.twirl()
        return self.schedule()

    def run_until_placed(self) -> None:
        self.lower()
        self.simplify()
        self.seat()
        self.place()

    @abstractmethod
    def lower(self) -> None:
        """Build the request's circuits on logical qubits."""

    @abstractmethod
    def simplify(self) -> None:
        """Write the user's circuits in the target's gates."""

    @abstractmethod
    def seat(self) -> None:
        """Settle the copies' qubits, where an earlier round or the user has chosen them."""

    @abstractmethod
    def place(self) -> None:
        """Split the circuits into parts that share no gate, route each, and give it physical qubits."""

    @abstractmethod
    def fold(self) -> None:
        """Repeat the preparations that have a noise factor, and join each preparation to the measurement."""

    @abstractmethod
    def twirl(self) -> None:
        """Decide how much of each circuit gets random frames. Whoever runs the program draws them."""

    @abstractmethod
    def schedule(self) -> Program:
        """Share out the shots, and forecast what the circuits will keep of the signal."""
