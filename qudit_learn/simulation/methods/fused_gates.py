"""A static circuit as matrices with Pauli errors, fused into blocks on a few qubits."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ParameterExpression
from qiskit.circuit.library import SXGate
from qiskit.quantum_info import Operator

# For a step and its qubits: the probability of each Pauli error after it, or None. Error number c has X on the
# step's k-th qubit if bit 2k of c is set, and Z if bit 2k + 1 is. Entry 0 is no error.
# For a measurement: the chances to misread a 0 and a 1.
Noise = Callable[[CircuitInstruction, tuple[int, ...]], np.ndarray | None]

STATIC_ZZ = "static_zz"
IDLE = ("delay", STATIC_ZZ)  # steps that do nothing but carry noise


@dataclass(frozen=True, eq=False)
class Gate:
    """A constant `matrix` in Qiskit's order of qubits, or else rz by a symbolic `angle`."""

    qubits: tuple[int, ...]
    matrix: np.ndarray | None
    angle: Any = None
    errors: np.ndarray | None = None

    def angles(self, names: Sequence[str], values: np.ndarray) -> np.ndarray:
        """The angle for each row of `values`. Compiling only ever adds and scales parameters."""
        parameters = list(self.angle.parameters)
        offset = float(self.angle.bind(dict.fromkeys(parameters, 0)))
        slopes = [float(self.angle.gradient(parameter)) for parameter in parameters]
        return offset + values[:, [names.index(parameter.name) for parameter in parameters]] @ slopes


def factors(step: CircuitInstruction, on: tuple[int, ...]) -> list[Gate]:
    """A gate as constant matrices and symbolic rz, up to a phase."""
    if not step.is_parameterized():
        matrix = step.matrix
        return [Gate(on, Operator(step.operation).data if matrix is None else matrix)]

    def turn(angle: Any) -> Gate:
        if isinstance(angle, ParameterExpression) and angle.parameters:
            return Gate(on, None, angle=angle)
        return Gate(on, np.diag([1, np.exp(1j * float(angle))]))

    if step.is_standard_gate() and step.name in ("rz", "p"):
        return [turn(step.params[0])]
    if step.is_standard_gate() and step.name == "u":
        (theta, phi, lam), root = step.params, SXGate().to_matrix()
        return [turn(lam), Gate(on, root), turn(theta), Gate(on, root.conj()), turn(phi)]
    body = step.operation.definition
    return [
        gate
        for inner in body.data
        for gate in factors(inner, tuple(on[body.find_bit(qubit).index] for qubit in inner.qubits))
    ]


def misread(bits: np.ndarray, flips: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add readout errors to `bits`, by (clbit, shot). `flips` has their chances, by (clbit, its true value)."""
    chance, flips = rng.random(bits.shape, dtype=np.float32), flips.astype(np.float32)
    return (bits & (chance >= flips[:, 1:])) | (~bits & (chance < flips[:, :1]))


@dataclass(frozen=True, eq=False)
class GateList:
    """`segments` lie between barriers. `measured[k]` is the qubit that gives bit k, and `flips[k]` its errors."""

    width: int
    names: list[str]
    segments: list[list[Gate]]
    measured: list[int]
    flips: np.ndarray

    @classmethod
    def of(cls, circuit: QuantumCircuit, num_bits: int, noise: Noise | None) -> "GateList":
        """Convert a circuit whose gates act on one or two qubits."""
        position = {qubit: index for index, qubit in enumerate(circuit.qubits)}
        segments: list[list[Gate]] = [[]]
        readouts = {}
        for step in circuit.data:
            on = tuple(position[qubit] for qubit in step.qubits)
            if step.name == "barrier":
                segments.append([])
                continue
            errors = noise(step, on) if noise else None
            if step.name == "measure":
                readouts[step.clbits[0]] = on[0], np.zeros(2) if errors is None else errors
            elif step.name in IDLE:
                segments[-1].append(Gate(on, np.eye(2 ** len(on)), errors=errors))
            else:
                *gates, last = factors(step, on)
                if last.matrix is not None and last.qubits == on:
                    segments[-1] += [*gates, replace(last, errors=errors)]
                else:
                    carrier = [] if errors is None else [Gate(on, np.eye(2 ** len(on)), errors=errors)]
                    segments[-1] += [*gates, last, *carrier]
        measured, flips = zip(*(readouts[bit] for bit in circuit.clbits[:num_bits]), strict=True)
        names = [parameter.name for parameter in circuit.parameters]
        return cls(circuit.num_qubits, names, segments, list(measured), np.array(flips))

    @cached_property
    def flat(self) -> list[Gate]:
        return [gate for segment in self.segments for gate in segment]

    @cached_property
    def error_chance(self) -> float:
        return 1 - float(np.prod([gate.errors[0] for gate in self.flat if gate.errors is not None]))

    def read_out(self, qubit_bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """From (qubit, shot) to (shot, clbit), with readout errors."""
        return misread(qubit_bits[self.measured], self.flips, rng).T


@dataclass(frozen=True, eq=False)
class Errors:
    """Which Pauli `code` struck which `shot` at which of a block's noisy gates, in the order of those `sites`."""

    shots: np.ndarray
    sites: np.ndarray
    codes: np.ndarray


def draw_paulis(errors: np.ndarray, shots: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The shots that one gate's errors strike, and their codes."""
    if not (count := rng.binomial(shots, max(0.0, 1 - errors[0]))):
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
    struck, cumulative = rng.choice(shots, count, replace=False, shuffle=False), np.cumsum(errors[1:])
    return struck, 1 + np.searchsorted(cumulative, rng.random(count) * cumulative[-1])


class Block:
    """The product of some gates. `qubits[0]` is the highest bit of the matrix's index."""

    def __init__(self, qubits: Sequence[int], gates: Sequence[Gate]) -> None:
        self.qubits, size = list(qubits), 2 ** len(qubits)
        self.gates, self.matrix = gates, np.eye(size, dtype=complex)
        prefixes, masks, self._errors = [], [], []
        for gate in gates:
            axes = [self.qubits.index(qubit) for qubit in gate.qubits]
            self.matrix = _applied(gate.matrix, axes, self.matrix)
            if gate.errors is not None:
                prefixes.append(self.matrix)
                masks.append([size >> 1 + axes[0], size >> 1 + axes[-1]])
                self._errors.append(gate.errors)
        self._prefixes, self._masks = np.array(prefixes), np.array(masks)

    def draw_errors(self, shots: int, rng: np.random.Generator) -> Errors:
        struck, sites, codes = ([np.zeros(0, dtype=np.int64)] for _ in range(3))
        for site, errors in enumerate(self._errors):
            if len((drawn := draw_paulis(errors, shots, rng))[0]):
                struck.append(drawn[0])
                sites.append(np.full(len(drawn[0]), site))
                codes.append(drawn[1])
        return Errors(*map(np.concatenate, (struck, sites, codes)))

    def moved_to_front(self, sites: np.ndarray, codes: np.ndarray, dtype: type) -> np.ndarray:
        """V†PV, where V is the block up to the site: applied before the block, it is the error P inside it."""
        masks, before = self._masks[sites], self._prefixes[sites].astype(dtype)
        x, z = ((codes >> k & 1) * masks[:, 0] ^ (codes >> 2 + k & 1) * masks[:, 1] for k in (0, 1))
        index = np.arange(len(self.matrix))
        struck = np.take_along_axis(before, (index ^ x[:, None])[..., None], axis=1)
        struck[np.bitwise_count(index & z[:, None]) % 2 == 1] *= -1
        return before.conj().swapaxes(1, 2) @ struck


def _applied(gate: Any, axes: list[int], matrix: np.ndarray) -> np.ndarray:
    size = len(matrix)
    if len(axes) == 1:
        return (gate @ matrix.reshape(2 ** axes[0], 2, -1)).reshape(size, size)
    tensor = np.moveaxis(matrix.reshape((2,) * (size.bit_length() - 1) + (size,)), axes[::-1], (0, 1))
    tensor = (gate @ tensor.reshape(4, -1)).reshape(tensor.shape)
    return np.moveaxis(tensor, (0, 1), axes[::-1]).reshape(size, size)


def fuse(gates: Sequence[Gate], most: int) -> Iterator[Block | Gate]:
    """Blocks on at most `most` qubits, grown greedily, and the symbolic gates between them."""
    queues: dict[int, list[int]] = defaultdict(list)
    for position, gate in enumerate(gates):
        for qubit in gate.qubits:
            queues[qubit].append(position)
    heads = dict.fromkeys(queues, 0)

    def waiting(qubit: int, at: dict[int, int]) -> int | None:
        return queues[qubit][at[qubit]] if at[qubit] < len(queues[qubit]) else None

    def absorb(qubits: list[int]) -> tuple[list[int], dict[int, int]]:
        """The constant gates that can run next within these qubits, and where each qubit then stands."""
        at, taken, moved = {qubit: heads[qubit] for qubit in qubits}, [], True
        while moved:
            moved = False
            for qubit in qubits:
                while (index := waiting(qubit, at)) is not None and gates[index].matrix is not None:
                    if not all(other in at and waiting(other, at) == index for other in gates[index].qubits):
                        break
                    at.update({other: at[other] + 1 for other in gates[index].qubits})
                    taken.append(index)
                    moved = True
        return taken, at

    def grown(qubits: list[int]) -> list[int]:
        while len(qubits) < most:
            taken, at = absorb(qubits)
            stuck = [index for qubit in qubits if (index := waiting(qubit, at)) is not None]
            options = sorted({other for index in stuck for other in gates[index].qubits} - set(qubits))
            gains = [sum(len(gates[k].qubits) - 1 for k in absorb([*qubits, other])[0]) for other in options]
            if max(gains, default=0) <= sum(len(gates[k].qubits) - 1 for k in taken):
                break
            qubits = [*qubits, options[gains.index(max(gains))]]
        return qubits

    fresh = list(queues)
    while True:
        for qubit in fresh:  # symbolic gates go as early as they can, while the state is still small
            while True:
                taken, at = absorb([qubit])
                if (index := waiting(qubit, at)) is None or gates[index].matrix is not None:
                    break
                if taken:
                    yield Block([qubit], [gates[k] for k in taken])
                yield gates[index]
                heads[qubit] = at[qubit] + 1
        starts = [index for qubit in queues if (index := waiting(qubit, heads)) is not None]
        if not starts:
            return
        # Start at the earliest gate on two qubits, since each takes in the single-qubit gates around it.
        ahead = [index for qubit in queues if (index := waiting(qubit, absorb([qubit])[1])) is not None]
        fresh = grown(list(gates[min(ahead or starts)].qubits))
        taken, at = absorb(fresh)
        heads.update(at)
        yield Block(fresh, [gates[k] for k in taken])
