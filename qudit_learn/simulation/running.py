"""Running a program: a method for each of its circuits, and the round that their bits make."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._feedback import Advance
from ..compiler.lattice.chip_program import TiledGroup
from ..compiler.program import CompiledGroup, Program
from ..records.recipe import GroupBits, split_tiles
from ..records.rounds import Round
from .methods.method import ByPart, Load, Method
from .methods.method_choice import noiseless_method
from .noisy_chip import noisy_method
from .sampler_runs import Sampled, sample_all, sampler_method


def _on_tile(compiled: TiledGroup, tile: int, role: str, program: Program) -> Method:
    """The method for one role on one tile. Each part is simulated alone, which leaves out crosstalk between parts."""
    load, twirl = Load.of(compiled.group, program.shots), program.twirl.for_role(role)
    parts: list[tuple[Method, list[int], dict[str, str] | None]] = [
        (
            noisy_method(compiled.chip, qubits, circuits[role], len(part.bits), load, twirl),
            part.bits,
            {each.name: part.names[each.name] for each in circuits[role].parameters},
        )
        for part, qubits, circuits in zip(
            compiled.parts, compiled.sites[tile], compiled.pieces[tile], strict=True
        )
    ]
    return ByPart(parts, compiled.group.measurement.num_clbits)


@dataclass(eq=False)
class LoadedProgram:
    """A program that is ready to run, on a user's `sampler` or else on our own simulators."""

    program: Program
    sampler: Any = None

    def __post_init__(self) -> None:
        self._methods = [
            {role: self._methods_for(compiled, role) for role in compiled.group.roles}
            for compiled in self.program.groups
        ]

    def _methods_for(self, compiled: CompiledGroup, role: str) -> list[Method]:
        """A method for each tile of a simulated chip, or else one for the whole circuit."""
        program, group = self.program, compiled.group
        if self.sampler is not None:
            twirl = program.twirl.for_role(role)
            return [sampler_method(self.sampler, compiled.circuit(role), group.is_drawn, twirl)]
        if isinstance(compiled, TiledGroup):
            return [_on_tile(compiled, tile, role, program) for tile in range(compiled.tile_count)]
        load = Load.of(group, program.shots)
        return [noiseless_method(compiled.circuit(role), group.measurement.num_clbits, load)]

    @property
    def seconds(self) -> float:
        """A rough estimate of the time that `run` takes."""
        return sum(
            method.seconds for by_role in self._methods for each in by_role.values() for method in each
        )

    @property
    def steps(self) -> int:
        """What the progress of `run` adds up to."""
        return self.program.shots * self.program.num_circuits * len(self._methods[0]["data"])

    def run(self, rng: np.random.Generator, advance: Advance) -> Round[Any]:
        groups = self.program.groups
        counts = [each.counts(self.program.shots) for each in groups]
        each_group = list(zip(groups, self._methods, counts, strict=True))
        found: list[dict[str, Sampled]] = []  # bits by (tile, shot, clbit), and batches
        if self.sampler is None and isinstance(groups[0], TiledGroup):
            for own, methods, shots in each_group:
                found.append({})
                for role, on_tiles in methods.items():
                    rows = [
                        one.sample(own.group.bindings(role, shots, rng), rng, advance) for one in on_tiles
                    ]
                    found[-1][role] = np.array(rows), None
        else:
            work = [
                {role: (method, own.bindings(role, shots, rng)) for role, (method,) in methods.items()}
                for own, methods, shots in each_group
            ]
            count = groups[0].tile_count
            found = [
                {role: (split_tiles(rows, count), batch) for role, (rows, batch) in each.items()}
                for each in sample_all(work, rng, advance)
            ]
        bits: list[GroupBits] = []
        batches: list[GroupBits] = []
        for each, edges in zip(found, (np.cumsum(shots)[:-1] for shots in counts), strict=True):
            bits.append({role: np.split(tiles, edges, axis=1) for role, (tiles, _) in each.items()})
            batches.append({role: np.split(own, edges) for role, (_, own) in each.items() if own is not None})
        return self.program.recipe.assemble(bits, batches)
