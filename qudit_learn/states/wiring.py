"""Where a state lies in the circuit that the user gave."""

from typing import NamedTuple


class Wiring(NamedTuple):
    """The `wires` of the user's circuit on which the system ends. If it is `placed`, they are physical qubits.

    `width` is that of the circuit, or 0 if it names physical qubits of a device that it does not describe.
    """

    wires: tuple[int, ...]
    width: int
    placed: bool

    def fits(self, width: int) -> bool:
        return width == self.width if self.width else width > max(self.wires)
