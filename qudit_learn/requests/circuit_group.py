"""A request's circuits on logical qubits, before any target is known."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from qiskit import QuantumCircuit

from ..circuits.assembly import side_by_side
from ..records.recipe import Recipe
from .bindings import Bindings, Column
from .draws import Draws

Circuits = dict[str, QuantumCircuit]  # by role


@dataclass(frozen=True, eq=False)
class CircuitGroup:
    """One measurement circuit, run after each preparation, once for each of the `settings` of their parameters.

    Attributes:
        size: The number of system qubits. They come first in every preparation, and in the measurement.
        copies: The one or two circuits that make up the "data" preparation.
        folds: For each role with a noise factor: the role whose circuit it repeats, and that factor.
        shots: The shots of each setting, or None if all have the same.
        draws: For each role, the classical draws that give every shot parameter values of its own.
    """

    measurement: QuantumCircuit
    preparations: Circuits
    size: int
    settings: list[dict[str, float]]
    copies: list[QuantumCircuit]
    folds: dict[str, tuple[str, int]]
    shots: list[int] | None = None
    draws: dict[str, list[Draws]] = field(default_factory=dict)

    @property
    def roles(self) -> list[str]:
        return list(self.preparations | self.folds)

    @property
    def is_drawn(self) -> bool:
        return any(self.draws.values())

    def with_role(self, role: str, *copies: QuantumCircuit) -> "CircuitGroup":
        """The group with this role prepared by two `copies` side by side, or by one circuit for the whole."""
        whole = copies[0] if len(copies) == 1 else side_by_side(copies[0], copies[1], self.size // 2)
        return replace(self, preparations=self.preparations | {role: whole})

    def with_data(self, *copies: QuantumCircuit) -> "CircuitGroup":
        """The group with its "data" prepared by these circuits, which make the same state."""
        return replace(self.with_role("data", *copies), copies=list(copies))

    def folded(self, compiled: Circuits, translate: Callable[[QuantumCircuit], QuantumCircuit]) -> Circuits:
        """The `compiled` preparations, and G(G†G)^k for a noise factor of 2k + 1. Barriers keep that from cancelling."""
        circuits = dict(compiled)
        for role, (base, factor) in self.folds.items():
            circuits[role] = compiled[base].copy()
            for part in (translate(compiled[base].inverse()), compiled[base]) * (factor // 2):
                circuits[role].barrier()
                circuits[role].compose(part, inplace=True)
        return circuits

    def bindings(self, role: str, counts: np.ndarray, rng: np.random.Generator) -> Bindings:
        """A role's parameter values in every shot: `counts[k]` shots of setting k, one setting after another."""
        setting = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        columns = {
            name: Column(np.array([each[name] for each in self.settings]), setting)
            for name in self.settings[0]
        }
        for draws in self.draws.get(self.folds.get(role, [role])[0], ()):
            columns |= draws.columns(counts, rng)
        return Bindings(len(setting), columns)


@dataclass(frozen=True, eq=False)
class Workload:
    """All circuits of a request, and how to decode their bits. Each `pooled` settings share the request's shots."""

    recipe: Recipe
    groups: list[CircuitGroup]
    pooled: int = 1
