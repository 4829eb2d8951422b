"""Statevectors under Pauli errors. Shots share one for as long as their parameters and errors agree.

Aer would run each noisy shot from the start. Here a shot leaves the others only at its first error, qubits join
a statevector only when a gate entangles them, and each is measured, and leaves it, after its last gate.
"""

import numpy as np

from ..._feedback import Advance
from ...requests.bindings import Bindings
from .fused_gates import Block, Errors, Gate, GateList, fuse, release
from .method import Load, Method, members_of
from .shot_cluster import CODES, ZERO, Cluster, joined
from .sweep_order import GateOrder

MAX_QUBITS = 26
_BLOCK_QUBITS = 5
_NEVER_SWEPT = 10
_AMPLITUDES_AT_ONCE = 2**21
_SHOTS_AT_ONCE = 2**16
_SECONDS_PER_AMPLITUDE = 2.5e-9  # for each block
_SECONDS_PER_ERROR, _SECONDS_PER_STRUCK_AMPLITUDE = 8e-6, 8e-9  # they count only in deep blocks


def _links(steps: list[Block | Gate]) -> int:
    return sum(len(step.qubits) > 1 for step in steps)


def _deep(steps: list[Block | Gate]) -> list[Block]:
    return [step for step in steps if isinstance(step, Block) and step.is_deep]


def _fused(segments: list[list[Gate]]) -> list[Block | Gate]:
    """A deep circuit gets blocks of a qubit less if it needs no more of them. An error's matrix then costs an eighth."""
    steps = [step for segment in segments for step in fuse(segment, _BLOCK_QUBITS)]
    if not _deep(steps):
        return steps
    return min([step for each in segments for step in fuse(each, _BLOCK_QUBITS - 1)], steps, key=_links)


class Trajectories(Method):
    """Samples a noisy circuit by statevectors. `seconds` is infinite if too many qubits would be in use at once."""

    def __init__(self, gates: GateList, load: Load) -> None:
        self._gates, self._width, segments = gates, gates.width, gates.segments
        histories = min(load.shots, load.groups + load.shots * gates.error_chance)
        if gates.width > _NEVER_SWEPT:
            flat = gates.flat
            sweep = GateOrder.of([gate.qubits for gate in flat], gates.width)
            # Once qubits are measured on the way, hardly any two shots share a statevector.
            if gates.width > MAX_QUBITS or load.shots << sweep.peak + 2 < histories * 2**gates.width:
                segments = [[flat[position] for position in stage] for stage in sweep.stages]
                self._width, histories = max(sweep.peak, _BLOCK_QUBITS) + 1, load.shots
        self._swept = segments is not gates.segments
        if self._width > MAX_QUBITS:
            self.seconds = np.inf
            return
        self._steps = _fused(segments)
        self._last = dict.fromkeys(range(gates.width), -1)
        for index, step in enumerate(self._steps):
            self._last.update(dict.fromkeys(step.qubits, index))
        self.seconds = histories * 2**self._width * _links(self._steps) * _SECONDS_PER_AMPLITUDE
        errors = load.shots * sum(block.errors_per_shot for block in _deep(self._steps))
        self.seconds += errors * (_SECONDS_PER_ERROR + 2**self._width * _SECONDS_PER_STRUCK_AMPLITUDE)

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        names = self._gates.names
        group, values = bindings.grouped(names)
        phases = {
            step: np.exp(1j * step.angles(names, values)).astype(np.complex64)
            for step in self._steps
            if isinstance(step, Gate)
        }
        bits = np.zeros((self._gates.width, bindings.shots), dtype=bool)
        for start in range(0, bindings.shots, _SHOTS_AT_ONCE):
            some = group[start : start + _SHOTS_AT_ONCE]
            errors = {
                step: step.draw_errors(len(some), rng) for step in self._steps if isinstance(step, Block)
            }
            for shots in self._batches(some, list(errors.values())):
                own = errors if len(shots) == len(some) else _among(errors, shots, len(some))
                bits[:, start + shots] = self._run(some[shots], phases, own, rng)
                advance(len(shots))
        release(self._steps)
        return self._gates.read_out(bits, rng)

    def _batches(self, group: np.ndarray, errors: list[Errors]) -> list[np.ndarray]:
        """Split the shots into batches that fit in memory. Shots with equal parameters and errors stay together."""
        room = max(1, _AMPLITUDES_AT_ONCE >> self._width)
        if room >= len(group) or self._swept:
            return np.array_split(np.arange(len(group)), -(-len(group) // room))
        history, salts = group.copy(), np.random.default_rng(0)
        for each in errors:  # a hash: a collision would only make a batch larger
            np.add.at(history, each.shots, (each.sites * CODES + each.codes) * salts.integers(2**62))
        return members_of(np.unique(history, return_inverse=True)[1] // room)

    def _run(
        self,
        group: np.ndarray,
        phases: dict[Gate, np.ndarray],
        errors: dict[Block, Errors],
        rng: np.random.Generator,
    ) -> np.ndarray:
        clusters = {qubit: Cluster.shared([qubit], ZERO, len(group)) for qubit in range(self._gates.width)}
        bits = np.zeros((self._gates.width, len(group)), dtype=bool)
        for index, step in enumerate(self._steps):
            cluster = joined(clusters, step.qubits)
            cluster.evolve(step, group, phases, errors)
            done = [qubit for qubit in cluster.qubits if self._last[qubit] <= index]
            if len(done) == len(cluster.qubits) or len(cluster.qubits) > _BLOCK_QUBITS:
                for start in range(0, len(done), _BLOCK_QUBITS):
                    some = done[start : start + _BLOCK_QUBITS]
                    bits[some] = cluster.measure(some, rng)
        return bits


def _among(errors: dict[Block, Errors], shots: np.ndarray, total: int) -> dict[Block, Errors]:
    """The errors of these shots, which are numbered anew."""
    place = np.full(total, -1)
    place[shots] = np.arange(len(shots))
    inside = {block: place[each.shots] >= 0 for block, each in errors.items()}
    return {
        block: Errors(place[each.shots[inside[block]]], each.sites[inside[block]], each.codes[inside[block]])
        for block, each in errors.items()
    }
