"""Devices that answer in this process: fake ones, and those behind a user's own sampler."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._feedback import Advance, progress
from ..circuits.noisy_gates import NoisyGates
from ..compiler.lattice.chip import Chip, recorded_chip
from ..compiler.lattice.copy_seats import Usher
from ..compiler.lattice.stages import Compiler
from ..compiler.program import PlacedTask, Program
from ..compiler.twirl import Twirl
from ..errors import InputError
from ..records.conditions import Origin
from ..records.folder import RunFolder
from ..records.recipe import TaskBits, split_tiles
from ..records.rounds import Round
from ..simulation.method import ByPart, Method, check_duration
from ..simulation.noise.unlike_copies import error_gaps
from ..simulation.noisy_chip import noisy_method
from ..simulation.sampler_facts import noise_model_of
from ..simulation.sampler_runs import sample_all
from .base import Backend, Prepared, Request, Turn
from .cost import RoundCost
from .direct import is_noiseless, is_simulator, sampler_method
from .profile import Profile

Methods = dict[str, list[Method]]  # by role: one for each tile, or one for the whole chip


class LocalDevice(Backend):
    """With no sampler, each part of each tile is simulated by itself, which leaves out any crosstalk."""

    is_device = True

    def __init__(self, device: Any, profile: Profile, sampler: Any = None) -> None:
        noiseless = is_noiseless(sampler, device)
        self.origin = Origin(name=device.name, simulated=is_simulator(device) or None, noiseless=noiseless)
        if sampler is not None and profile.noise_scale != 1:
            raise InputError(
                f"noise_scale cannot change the noise of {device.name}. Use a fake device by name."
            )
        chip = (recorded_chip if profile.backend else Chip)(device, profile.noise_scale)
        stands_for_ibm = sampler is None and type(device).__module__.startswith("qiskit_ibm_runtime")
        self.options, self._sampler, self._chip, self._for_ibm = profile, sampler, chip, stands_for_ibm
        self._usher = Usher()

    @property
    def compiler(self) -> Compiler:
        return Compiler(self._chip, self.options, for_ibm=self._for_ibm, noisy=NoisyGates.of(self._sampler))

    @property
    def is_noisy(self) -> bool:
        return not self.origin.noiseless

    def reopen(self, folder: RunFolder) -> None:
        self._usher.load(folder)

    def _compile(self, request: Request) -> Program:
        program = self.compiler.compile(request, self._usher.seating_for(request))
        self._usher.note(request, program.seating)
        model, seating = noise_model_of(self._sampler), program.seating
        if model is None or not request.has_like_copies:
            return program
        # The user may not have chosen these qubits, so a large gap widens the intervals and refuses nothing.
        gaps = [
            error_gaps(
                model, seating.copies[0], first, dict(zip(first, *second, strict=False)) if second else {}
            )
            for first, *second in (seat.copies for seat in seating.seats)
        ]
        unlike = min(float(np.mean([sum(each.values()) for each in gaps])), 1)
        return replace(program, recipe=program.recipe.with_info(unlike=unlike)) if unlike else program

    def prepare(self, request: Request) -> Prepared:
        program = self._compile(request)
        methods = (
            []
            if self.forecast_only
            else [self._methods(placed, program.shots, program.twirl) for placed in program.tasks]
        )
        seconds = sum(method.seconds for by_role in methods for each in by_role.values() for method in each)
        check_duration(seconds, self.origin.name)

        def run(turn: Turn) -> Round[Any]:
            self._usher.commit(program.seating, turn.folder)
            total = program.shots * program.cost.circuits * len(methods[0]["data"])
            with progress(f"Running on {self.origin}", total) as advance:
                measure = self._simulate if self._sampler is None else self._sample
                return measure(program, methods, turn.rng, advance)

        def check() -> None:
            if self.compiler.for_ibm:
                from .ibm.payload import Payload

                Payload(program, program.jobs)

        return Prepared(run, program.cost, check)

    def cost(self, request: Request) -> RoundCost:
        return self._compile(request).cost

    def _methods(self, placed: PlacedTask, shots: int, twirl: Twirl) -> Methods:
        task, chip = placed.task, self.compiler.chip
        if self._sampler is not None:
            return {
                role: [
                    sampler_method(
                        self._sampler,
                        placed.on_chip(role, chip, checked=False),
                        task.is_drawn,
                        twirl.for_role(role),
                    )
                ]
                for role in task.roles
            }
        load = task.load(shots)

        def on_tile(role: str, tile: int) -> Method:
            pieces = zip(placed.parts, placed.sites[tile], placed.circuits[tile], strict=True)
            return ByPart(
                [
                    (
                        noisy_method(
                            chip, qubits, circuits[role], len(part.bits), load, twirl.for_role(role)
                        ),
                        part.bits,
                        {each.name: part.names[each.name] for each in circuits[role].parameters},
                    )
                    for part, qubits, circuits in pieces
                ],
                task.measurement.num_clbits,
            )

        return {role: [on_tile(role, tile) for tile in range(len(placed.sites))] for role in task.roles}

    def _simulate(
        self, program: Program, methods: list[Methods], rng: np.random.Generator, advance: Advance
    ) -> Round[Any]:
        bits: list[TaskBits] = []
        for placed, by_role in zip(program.tasks, methods, strict=True):
            counts = np.full(len(placed.task.settings), program.shots)
            bits.append({})
            for role, each in by_role.items():
                tiles = [
                    method.sample(placed.task.bindings(role, counts, rng), rng, advance) for method in each
                ]
                bits[-1][role] = np.split(np.array(tiles), len(counts), axis=1)
        return program.recipe.assemble(bits)

    def _sample(
        self, program: Program, methods: list[Methods], rng: np.random.Generator, advance: Advance
    ) -> Round[Any]:
        counts = [np.full(len(placed.task.settings), program.shots) for placed in program.tasks]
        work = [
            {role: (method, placed.bindings(role, each, rng)) for role, (method,) in by_role.items()}
            for placed, by_role, each in zip(program.tasks, methods, counts, strict=True)
        ]
        bits: list[TaskBits] = []
        batches: list[TaskBits] = []
        tiles = len(program.tasks[0].sites)
        for found, size in zip(sample_all(work, rng, advance), map(len, counts), strict=True):
            bits.append(
                {role: np.split(split_tiles(rows, tiles), size, axis=1) for role, (rows, _) in found.items()}
            )
            batches.append({role: np.split(own, size) for role, (_, own) in found.items() if own is not None})
        return program.recipe.assemble(bits, batches)
