"""Devices that answer in this process: fake ones, and those behind a user's own sampler."""

from typing import Any

import numpy as np

from ..._feedback import progress
from ...records.folder import Origin
from ...records.rounds import Round
from ..base import Backend, Prepared, Request, Turn
from ..direct import is_simulator, run_on_sampler
from ..profile import Profile
from .chip import Chip
from .noise import NoisyTile, check_simulable
from .program import Compiler, PlacedTask, Program, bind


class LocalDevice(Backend):
    """With no sampler, each tile is simulated by itself, which leaves out any crosstalk between tiles."""

    is_device = True

    def __init__(self, device: Any, profile: Profile, sampler: Any = None) -> None:
        self.origin = Origin(name=device.name, simulated=is_simulator(device) or None)
        self.compiler, self._sampler = Compiler(Chip(device), profile), sampler

    def prepare(self, request: Request) -> Prepared:
        program = self.compiler.compile(request)

        def run(turn: Turn) -> Round[Any]:
            total = program.shots * program.cost.circuits * len(program.tasks[0].tiles)
            measure = self._simulate if self._sampler is None else self._sample
            with progress(f"Running on {self.origin}", total) as advance:
                return program.recipe.assemble(
                    [measure(program, task, turn.rng, advance) for task in program.tasks]
                )

        return Prepared(run, program.cost)

    def _simulate(
        self, program: Program, placed: PlacedTask, rng: np.random.Generator, advance: Any
    ) -> dict[str, np.ndarray]:
        check_simulable(len(placed.tiles[0]))
        task, shots = placed.task, program.shots
        bits: dict[str, list[list[np.ndarray]]] = {role: [] for role in task.roles}
        for qubits, circuits in zip(placed.tiles, placed.circuits, strict=True):
            tile = NoisyTile(self.compiler.chip, qubits)
            for role, circuit in circuits.items():
                runs = (
                    tile.simulation(bind(circuit, task, row), task.measurement.num_clbits, shots)
                    for row in task.values
                )
                bits[role].append([simulation.sample(shots, rng, advance) for simulation in runs])
        return {role: np.array(rows) for role, rows in bits.items()}

    def _sample(
        self, program: Program, placed: PlacedTask, rng: np.random.Generator, advance: Any
    ) -> dict[str, np.ndarray]:
        task, tiles = placed.task, len(placed.tiles)
        bits = {}
        for role in task.roles:
            circuit = placed.on_chip(role, self.compiler.chip)
            rows = [
                run_on_sampler(
                    self._sampler,
                    bind(circuit, task, row),
                    program.shots,
                    rng,
                    lambda done: advance(done * tiles),
                )
                for row in task.values
            ]
            bits[role] = split_tiles(np.array(rows), tiles)
        return bits


def split_tiles(bits: np.ndarray, tiles: int) -> np.ndarray:
    """(setting, shot, clbit of the chip) → (tile, setting, shot, clbit of the tile)."""
    return np.moveaxis(bits.reshape(*bits.shape[:2], tiles, -1), 2, 0)
