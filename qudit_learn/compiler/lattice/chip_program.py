"""A program whose circuits lie on tiles of a chip."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from ...circuits.assembly import add_part, measurement_circuit
from ...requests.bindings import Bindings
from ...requests.circuit_group import Circuits
from ...requests.draws import PREFIX
from ..program import CompiledGroup, Program
from .chip import Chip
from .copy_seats import Seating
from .parts import Part, parameter


def _on_tile(name: str, tile: int) -> str:
    """A parameter's name on one tile. Tiles share their settings, but each has draws of its own."""
    return f"{name}_{tile}" if name.startswith(PREFIX) else name


@dataclass(frozen=True, eq=False)
class TiledGroup(CompiledGroup):
    """A group on tiles. `pieces[tile][part][role]` acts on the qubits `sites[tile][part]`, renumbered from 0.

    A circuit for the whole chip is built only when it is asked for, since a rehearsal needs none.
    """

    chip: Chip
    parts: Sequence[Part]
    sites: list[list[list[int]]]
    pieces: list[list[Circuits]]

    @property
    def tile_count(self) -> int:
        return len(self.sites)

    @property
    def tiles(self) -> list[list[int]]:
        return [[qubit for qubits in tile for qubit in qubits] for tile in self.sites]

    def circuit(self, role: str) -> QuantumCircuit:
        """All tiles in one circuit. Its outcome register holds each tile's bits in turn."""
        bits = self.group.measurement.num_clbits
        whole = measurement_circuit(self.chip.target.num_qubits, bits * len(self.sites))
        for tile, pieces in enumerate(zip(self.sites, self.pieces, strict=True)):
            for index, (part, qubits, circuits) in enumerate(zip(self.parts, *pieces, strict=True)):
                circuit = circuits[role]
                names = {
                    each: parameter(_on_tile(part.names[each.name], tile)) for each in circuit.parameters
                }
                outcome = [whole.clbits[tile * bits + bit] for bit in part.bits]
                add_part(
                    whole, circuit.assign_parameters(names), qubits, f"tile{tile}_{index}_", outcome=outcome
                )
        return whole

    def counts(self, shots: int) -> np.ndarray:
        return np.full(len(self.group.settings), shots)

    def bindings(self, role: str, counts: np.ndarray, rng: np.random.Generator) -> Bindings:
        tiles = [self.group.bindings(role, counts, rng).columns for _ in self.sites]
        columns = {
            _on_tile(name, tile): column for tile, each in enumerate(tiles) for name, column in each.items()
        }
        return Bindings(int(counts.sum()), columns)


@dataclass(frozen=True, eq=False, kw_only=True)
class ChipProgram(Program):
    groups: Sequence[TiledGroup]
    chip: Chip
    seating: Seating
    dynamical_decoupling: bool

    def named_circuits(self) -> list[QuantumCircuit]:
        """The circuits, each named after its role, in the order in which a job holds them."""
        return [each.circuit(role).copy(role) for each in self.groups for role in each.group.roles]
