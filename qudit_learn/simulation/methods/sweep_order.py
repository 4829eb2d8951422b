"""An order of a circuit's gates in which few qubits are in use at once.

A qubit's outcome depends only on the gates in its past. So those can run first, and the qubit can be measured and
dropped before distant ones have started. A wide, shallow circuit then needs only a small statevector.
"""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class GateOrder:
    """`stages` lists positions of gates, and `live` how many qubits are in use during each stage."""

    stages: list[list[int]]
    live: list[int]

    @classmethod
    def of(cls, gates: Sequence[Sequence[int]], width: int) -> "GateOrder":
        """Each gate is given by its qubits."""
        past, last, before = [1 << qubit for qubit in range(width)], [-1] * width, []
        for position, qubits in enumerate(gates):
            before.append([last[qubit] for qubit in qubits])
            joined = 0
            for qubit in qubits:
                joined |= past[qubit]
            for qubit in qubits:
                past[qubit], last[qubit] = joined, position
        stages: list[list[int]] = []
        live, started, done, waiting = [], 0, {-1}, set(range(width))
        while waiting:
            qubit = min(waiting, key=lambda each: ((past[each] & ~started).bit_count(), each))
            if past[qubit] & ~started:
                started |= past[qubit]
                stages.append([])
                live.append(started.bit_count() - width + len(waiting))
            waiting.remove(qubit)
            stack = [last[qubit]]
            while stack:
                if (position := stack.pop()) not in done:
                    done.add(position)
                    stages[-1].append(position)
                    stack += before[position]
        return cls([sorted(stage) for stage in stages], live)

    @property
    def peak(self) -> int:
        return max(self.live)
