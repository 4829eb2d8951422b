"""A request as compiled for one chip: its circuits, their tiles, its jobs and their cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..backends.cost import RoundCost
from ..backends.ibm.job_sizes import Splitter, Unit, allowance
from ..circuits.assembly import add_part, measurement_circuit
from ..records.folder.ledger import Edition, JobPlan
from ..records.recipe import Recipe
from ..requests.bindings import Bindings
from ..requests.draws import PREFIX
from ..requests.lowering import Task
from .lattice.chip import Chip
from .lattice.copy_seats import Seating
from .lattice.parts import Part, parameter
from .twirl import Twirl


def _on_tile(name: str, tile: int) -> str:
    """Tiles share their settings, but each has draws of its own."""
    return f"{name}_{tile}" if name.startswith(PREFIX) else name


@dataclass(frozen=True, eq=False)
class PlacedTask:
    """`circuits[tile][part][role]` acts on the qubits `sites[tile][part]`, renumbered from 0."""

    task: Task
    parts: Sequence[Part]
    sites: list[list[list[int]]]
    circuits: list[list[dict[str, QuantumCircuit]]]

    @property
    def tiles(self) -> list[list[int]]:
        return [[qubit for qubits in tile for qubit in qubits] for tile in self.sites]

    def on_chip(self, role: str, chip: Chip, *, checked: bool = True) -> QuantumCircuit:
        """All tiles in one circuit. Its outcome register holds each tile's bits in turn."""
        bits = self.task.measurement.num_clbits
        whole = measurement_circuit(chip.target.num_qubits, bits * len(self.sites))
        for tile, pieces in enumerate(zip(self.sites, self.circuits, strict=True)):
            for index, (part, qubits, circuits) in enumerate(zip(self.parts, *pieces, strict=True)):
                circuit = circuits[role]
                names = {
                    each: parameter(_on_tile(part.names[each.name], tile)) for each in circuit.parameters
                }
                outcome = [whole.clbits[tile * bits + bit] for bit in part.bits]
                add_part(
                    whole, circuit.assign_parameters(names), qubits, f"tile{tile}_{index}_", outcome=outcome
                )
        if checked:
            chip.check(whole, range(whole.num_qubits))
        return whole

    def bindings(self, role: str, counts: np.ndarray, rng: np.random.Generator) -> Bindings:
        """For the circuit of `on_chip`."""
        tiles = [self.task.bindings(role, counts, rng).columns for _ in self.sites]
        columns = {
            _on_tile(name, tile): column for tile, each in enumerate(tiles) for name, column in each.items()
        }
        return Bindings(int(counts.sum()), columns)


def compiled_circuits(tasks: Sequence[PlacedTask], chip: Chip) -> list[QuantumCircuit]:
    circuits = []
    for placed in tasks:
        for role in placed.task.roles:
            circuits.append(placed.on_chip(role, chip, checked=False))
            circuits[-1].name = role
    return circuits


@dataclass(frozen=True, eq=False, kw_only=True)
class Program:
    """`shots` is for each circuit on the chip, and so for each tile, with twirling's rounding."""

    chip: Chip
    recipe: Recipe
    tasks: list[PlacedTask]
    units: list[Unit]
    splitter: Splitter
    shots: int
    jobs: list[JobPlan]
    cost: RoundCost
    dynamical_decoupling: bool
    twirl: Twirl
    draw_seed: int
    seating: Seating

    @property
    def is_drawn(self) -> bool:
        return self.tasks[0].task.is_drawn

    @property
    def edition(self) -> Edition:
        return Edition(
            recipe=self.recipe,
            tiles=len(self.tasks[0].sites),
            values=[placed.task.settings for placed in self.tasks],
            dynamical_decoupling=self.dynamical_decoupling,
            twirling=self.twirl is not Twirl.NOTHING,
        )


def job_costs(jobs: list[JobPlan]) -> dict[str, Any]:
    """The fields of a `RoundCost` that follow from its jobs."""
    return {
        "jobs": len(jobs),
        "executions": sum(job.executions for job in jobs),
        "qpu_seconds": sum(job.seconds for job in jobs),
        "reserved_seconds": sum(map(allowance, jobs)),
        "pilot": jobs[0].pilot,
    }
