"""A request's circuits on logical qubits, before any target is known."""

from dataclasses import dataclass, field, replace

import numpy as np
from qiskit import QuantumCircuit

from ..circuits.assembly import side_by_side
from ..circuits.folding import Translate, by_layers, whole_circuit
from ..circuits.noisy_gates import NoisyGates
from ..records.recipe import Recipe
from ..records.rounds import is_data
from .bindings import Bindings, Column
from .draws import Draws

Circuits = dict[str, QuantumCircuit]  # by role


@dataclass(frozen=True, eq=False)
class CircuitGroup:
    """One measurement circuit, run after each preparation, once for each of the `settings` of their parameters.

    Attributes:
        size: The number of system qubits. They come first in every preparation, and in the measurement.
        copies: The one or two circuits that make up the "data" preparation.
        folds: For each role with a noise factor: the role whose circuit it repeats, that factor, and which folding it is.
        shots: The shots of each setting, or None if all have the same.
        draws: For each role, the classical draws that give every shot parameter values of its own.
    """

    measurement: QuantumCircuit
    preparations: Circuits
    size: int
    settings: list[dict[str, float]]
    copies: list[QuantumCircuit]
    folds: dict[str, tuple[str, float, int]]
    shots: list[int] | None = None
    draws: dict[str, list[Draws]] = field(default_factory=dict)

    @property
    def roles(self) -> list[str]:
        """The user's states come first."""
        return sorted(self.preparations | self.folds, key=lambda role: not is_data(role))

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

    def with_folded_references(self, compiled: Circuits, translate: Translate) -> Circuits:
        """The `compiled` preparations, and those of our own that have a noise factor."""
        folds = {role: fold for role, fold in self.folds.items() if not is_data(role)}
        return compiled | {
            role: whole_circuit(compiled[base], factor, translate)
            for role, (base, factor, _) in folds.items()
        }

    def with_folded_data(
        self, compiled: Circuits, noisy: NoisyGates, translate: Translate, *, fenced: bool
    ) -> Circuits:
        """The same for the user's. No compiler pass may follow, or it would cancel the folds."""
        return compiled | {
            role: by_layers(compiled[base], factor, draw, noisy, translate, fenced=fenced)
            for role, (base, factor, draw) in self.folds.items()
            if is_data(role)
        }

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
