"""A request as compiled for one target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from ..records.recipe import Recipe
from ..requests.bindings import Bindings
from ..requests.circuit_group import CircuitGroup, Circuits
from ..requests.cost import RoundCost
from ..requests.request import Request
from .twirl import Twirl


@dataclass(frozen=True, eq=False)
class CompiledGroup:
    """A group's circuits as they will run: for each role, the preparation and then the measurement."""

    group: CircuitGroup
    circuits: Circuits

    @property
    def tile_count(self) -> int:
        return 1

    def circuit(self, role: str) -> QuantumCircuit:
        return self.circuits[role]

    def counts(self, shots: int) -> np.ndarray:
        """The shots of each setting."""
        return np.array(self.group.shots or [shots] * len(self.group.settings))

    def bindings(self, role: str, counts: np.ndarray, rng: np.random.Generator) -> Bindings:
        return self.group.bindings(role, counts, rng)


class TwinQubits(NamedTuple):
    """A preparation, the physical qubit of each of its wires, and the second copy's qubit for each of the first's."""

    circuit: QuantumCircuit
    qubits: Sequence[int]
    twins: Mapping[int, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Program:
    """What a backend runs.

    Attributes:
        shots: For each circuit and setting, on each tile.
        pooled: How many settings share the request's shots.
        twins: Where two copies lie that are meant to have the same noise.
        figures: The fields of its `RoundCost` that only a device has.
    """

    request: Request
    recipe: Recipe
    groups: Sequence[CompiledGroup]
    shots: int
    pooled: int
    twirl: Twirl
    twins: Sequence[TwinQubits] = ()
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def is_drawn(self) -> bool:
        return self.groups[0].group.is_drawn

    @property
    def num_circuits(self) -> int:
        return sum(len(each.group.settings) * len(each.group.roles) for each in self.groups)

    def named_circuits(self) -> list[QuantumCircuit]:
        return [each.circuit(role).copy(role) for role in self.groups[0].group.roles for each in self.groups]

    @property
    def cost(self) -> RoundCost:
        return RoundCost(
            purpose=self.request.purpose,
            shots=self.shots,
            circuits=self.num_circuits,
            copies=self.request.copies(self.shots * self.groups[0].tile_count * self.pooled),
            synthesis_error=self.recipe.info.get("synthesis_error"),
            compiled=self.named_circuits,
            **self.figures,
        )
