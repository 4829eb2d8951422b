"""Statevectors under Pauli errors. Shots share one for as long as their parameters and errors agree.

Aer would run each noisy shot from the start. Here a shot leaves the others only at its first error, qubits join
a statevector only when a gate entangles them, and each is measured, and leaves it, after its last gate.
"""

from dataclasses import dataclass

import numpy as np

from ..._feedback import Advance
from ..bindings import Bindings, relabel
from .fused_gates import Block, Errors, Gate, GateList, fuse
from .method import Load, Method, members_of
from .sweep_order import Sweep

MAX_QUBITS = 26
_BLOCK_QUBITS = 5
_NEVER_SWEPT = 10
_AMPLITUDES_AT_ONCE = 2**21
_SHOTS_AT_ONCE = 2**16
_SECONDS_PER_AMPLITUDE = 2.5e-9  # for each block
_CODES = 16


@dataclass(eq=False)
class _Cluster:
    """Entangled qubits. Shot k is in the state `states[:, column[k]]`, with `qubits[0]` as the highest bit.

    Once a parameter has acted, each column belongs to one `group` of shots.
    """

    qubits: list[int]
    states: np.ndarray
    column: np.ndarray
    group: np.ndarray | None = None

    def _branch(self, keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Part shots that differ in their key. Returns each new column's parent and key."""
        distinct, self.column = relabel(self.column * count + keys, self.states.shape[1] * count)
        parents, kept = np.divmod(distinct, count)
        if self.group is not None:
            self.group = self.group[parents]
        return parents, kept

    def join(self, other: "_Cluster") -> None:
        ours, theirs = self._branch(other.column, other.states.shape[1])
        self.states = (self.states.take(ours, 1)[:, None] * other.states.take(theirs, 1)).reshape(
            -1, len(ours)
        )
        self.qubits = self.qubits + other.qubits
        if other.group is not None:
            self.group = other.group[theirs]

    def _in_front(self, qubits: list[int]) -> np.ndarray:
        """The states, with the axes (these qubits, the others, column)."""
        order = [*qubits, *(qubit for qubit in self.qubits if qubit not in qubits)]
        tensor = self.states.reshape((2,) * len(order) + (-1,))
        tensor = tensor.transpose([*map(self.qubits.index, order), len(order)])
        self.qubits = order
        return np.ascontiguousarray(tensor).reshape(2 ** len(qubits), -1, tensor.shape[-1])

    def turn(self, qubit: int, phases: np.ndarray, group: np.ndarray) -> None:
        if self.group is None:
            parents, self.group = self._branch(group, len(phases))
            self.states = self.states.take(parents, 1)
        view = self.states.reshape(2 ** self.qubits.index(qubit), 2, -1, len(self.group))
        view[:, 1] *= phases[self.group]

    def apply(self, block: Block, errors: Errors) -> None:
        tensor, left = self._in_front(block.qubits), np.arange(len(errors.shots))
        while len(left):  # a shot's earliest error first
            first = np.unique(errors.shots[left], return_index=True)[1]
            now, left = left[first], np.delete(left, first)
            tensor = self._strike(
                tensor, block, errors.shots[now], errors.sites[now] * _CODES + errors.codes[now]
            )
        product = block.matrix.astype(np.complex64) @ tensor.reshape(len(tensor), -1)
        self.states = product.reshape(-1, tensor.shape[-1])

    def _strike(self, tensor: np.ndarray, block: Block, shots: np.ndarray, faults: np.ndarray) -> np.ndarray:
        count = tensor.shape[-1]
        keys, slot, sizes = np.unique(
            faults * count + self.column[shots], return_inverse=True, return_counts=True
        )
        faults, parents = np.divmod(keys, count)
        faults, which = np.unique(faults, return_inverse=True)
        matrices = block.moved_to_front(*np.divmod(faults, _CODES), np.complex64)
        struck = matrices[which] @ np.ascontiguousarray(np.moveaxis(tensor.take(parents, 2), 2, 0))
        struck = np.moveaxis(struck, 0, 2)
        alone = np.bincount(self.column, minlength=count)[parents] == sizes
        if alone.any():
            tensor[..., parents[alone]] = struck[..., alone]
        if alone.all():
            return tensor
        self.column[shots] = np.where(alone, parents, count - 1 + np.cumsum(~alone))[slot]
        if self.group is not None:
            self.group = np.append(self.group, self.group[parents[~alone]])
        return np.concatenate([tensor, struck[..., ~alone]], axis=2)

    def measure(self, qubits: list[int], rng: np.random.Generator) -> np.ndarray:
        """Remove these qubits, and return their bits as (qubit, shot)."""
        tensor = self._in_front(qubits)
        parts = tensor.view(np.float32)
        weights = np.einsum("ijk,ijk->ik", parts, parts).reshape(len(tensor), -1, 2).sum(axis=2, dtype=float)
        cumulative = np.cumsum(weights, axis=0).take(self.column, 1)
        outcomes = (cumulative[:-1] <= rng.random(len(self.column)) * cumulative[-1]).sum(axis=0)
        self.qubits = self.qubits[len(qubits) :]
        if self.qubits:
            parents, kept = self._branch(outcomes, len(tensor))
            norms = np.sqrt(weights[kept, parents]).astype(np.float32)
            self.states = np.ascontiguousarray(tensor[kept, :, parents].T / norms)
        return outcomes >> np.arange(len(qubits))[::-1, None] & 1


class Trajectories(Method):
    """`seconds` is infinite if too many qubits would be in use at once."""

    def __init__(self, gates: GateList, load: Load) -> None:
        self._gates, self._width, segments = gates, gates.width, gates.segments
        histories = min(load.shots, load.groups + load.shots * gates.error_chance)
        if gates.width > _NEVER_SWEPT:
            flat = [gate for segment in segments for gate in segment]
            sweep = Sweep.of([gate.qubits for gate in flat], gates.width)
            # Once qubits are measured on the way, hardly any two shots share a statevector.
            if gates.width > MAX_QUBITS or load.shots << sweep.peak + 2 < histories * 2**gates.width:
                segments = [[flat[position] for position in stage] for stage in sweep.stages]
                self._width, histories = max(sweep.peak, _BLOCK_QUBITS) + 1, load.shots
        self._swept = segments is not gates.segments
        if self._width > MAX_QUBITS:
            self.seconds = np.inf
            return
        self._steps = [step for segment in segments for step in fuse(segment, _BLOCK_QUBITS)]
        self._last = dict.fromkeys(range(gates.width), -1)
        for index, step in enumerate(self._steps):
            self._last.update(dict.fromkeys(step.qubits, index))
        blocks = sum(len(step.qubits) > 1 for step in self._steps)
        self.seconds = histories * 2**self._width * blocks * _SECONDS_PER_AMPLITUDE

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
        return self._gates.read_out(bits, rng)

    def _batches(self, group: np.ndarray, errors: list[Errors]) -> list[np.ndarray]:
        """Few enough distinct histories to fit in memory, each with all the shots that share it."""
        room = max(1, _AMPLITUDES_AT_ONCE >> self._width)
        if room >= len(group) or self._swept:
            return np.array_split(np.arange(len(group)), -(-len(group) // room))
        history, salts = group.copy(), np.random.default_rng(0)
        for each in errors:  # a hash: a collision would only make a batch larger
            np.add.at(history, each.shots, (each.sites * _CODES + each.codes) * salts.integers(2**62))
        return members_of(np.unique(history, return_inverse=True)[1] // room)

    def _run(
        self,
        group: np.ndarray,
        phases: dict[Gate, np.ndarray],
        errors: dict[Block, Errors],
        rng: np.random.Generator,
    ) -> np.ndarray:
        clusters = {
            qubit: _Cluster(
                [qubit], np.array([[1], [0]], dtype=np.complex64), np.zeros(len(group), dtype=np.int64)
            )
            for qubit in range(self._gates.width)
        }
        bits = np.zeros((self._gates.width, len(group)), dtype=bool)
        for index, step in enumerate(self._steps):
            cluster = clusters[step.qubits[0]]
            for qubit in step.qubits[1:]:
                if clusters[qubit] is not cluster:
                    cluster.join(clusters[qubit])
                    clusters.update(dict.fromkeys(cluster.qubits, cluster))
            if isinstance(step, Gate):
                cluster.turn(step.qubits[0], phases[step], group)
            else:
                cluster.apply(step, errors[step])
            done = [qubit for qubit in cluster.qubits if self._last[qubit] <= index]
            if len(done) == len(cluster.qubits) or len(cluster.qubits) > _BLOCK_QUBITS:
                for start in range(0, len(done), _BLOCK_QUBITS):
                    bits[done[start : start + _BLOCK_QUBITS]] = cluster.measure(
                        done[start : start + _BLOCK_QUBITS], rng
                    )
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
