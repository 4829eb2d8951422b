"""Devices that answer in this process: fake ones, and those behind a user's own sampler."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..._feedback import Advance, progress
from ...records.folder import Origin
from ...records.recipe import TaskBits, split_tiles
from ...records.rounds import Round
from ..base import Backend, Prepared, Request, Turn
from ..direct import is_simulator, run_on_sampler
from ..profile import Profile
from ..workload import bind
from .chip import Chip, recorded_chip
from .noise import NoisyTile, check_simulable
from .program import Compiler, PlacedTask, Program


class LocalDevice(Backend):
    """With no sampler, each tile is simulated by itself, which leaves out any crosstalk between tiles."""

    is_device = True

    def __init__(self, device: Any, profile: Profile, sampler: Any = None) -> None:
        self.origin = Origin(name=device.name, simulated=is_simulator(device) or None)
        chip = recorded_chip(device) if profile.backend else Chip(device)
        stands_for_ibm = sampler is None and type(device).__module__.startswith("qiskit_ibm_runtime")
        self.compiler, self._sampler = Compiler(chip, profile, for_ibm=stands_for_ibm), sampler

    def prepare(self, request: Request) -> Prepared:
        program = self.compiler.compile(request)

        if self._sampler is None and not self.forecast_only:
            check_simulable(max(len(placed.tiles[0]) for placed in program.tasks))

        def run(turn: Turn) -> Round[Any]:
            total = program.shots * program.cost.circuits * len(program.tasks[0].tiles)
            measure = self._simulate if self._sampler is None else self._sample
            with progress(f"Running on {self.origin}", total) as advance:
                return program.recipe.assemble(
                    [measure(program, task, turn.rng, advance) for task in program.tasks]
                )

        def check() -> None:
            if self.compiler.for_ibm:
                from .payload import Payload

                Payload(program, program.jobs)

        return Prepared(run, program.cost, check)

    def _simulate(
        self, program: Program, placed: PlacedTask, rng: np.random.Generator, advance: Advance
    ) -> TaskBits:
        task, num_bits = placed.task, placed.task.measurement.num_clbits
        tiles = [NoisyTile(self.compiler.chip, qubits) for qubits in placed.tiles]

        def on_every_tile(role: str, values: dict[str, float]) -> np.ndarray:
            circuits = (bind(by_role[role], values) for by_role in placed.circuits)
            return np.array(
                [
                    tile.sample(c, num_bits, program.shots, rng, advance)
                    for tile, c in zip(tiles, circuits, strict=True)
                ]
            )

        return {role: [on_every_tile(role, values) for values in task.settings] for role in task.roles}

    def _sample(
        self, program: Program, placed: PlacedTask, rng: np.random.Generator, advance: Advance
    ) -> TaskBits:
        tiles = len(placed.tiles)

        def sample(circuit: QuantumCircuit) -> np.ndarray:
            return split_tiles(
                run_on_sampler(
                    self._sampler, circuit, program.shots, rng, lambda done: advance(done * tiles)
                ),
                tiles,
            )

        circuits = {role: placed.on_chip(role, self.compiler.chip) for role in placed.task.roles}
        return {
            role: [sample(bind(c, values)) for values in placed.task.settings] for role, c in circuits.items()
        }
