"""A device's working qubits and their error rates."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from ...errors import InputError
from .device_record import DeviceRecord

Table = Mapping[Any, Any]  # an instruction's properties, by its qubits

_DEAD = 0.25  # an error rate from which a coupler or a qubit is of no use
_DEFAULT_REP_DELAY = 250e-6
_PULSES = ("sx", "x"), ("rx", "ry", "r", "u", "u2", "u3")  # routing's own, and those in their place
_FIXED_ENTANGLERS = {"cz", "ecr", "cx"}


def _records(table: Table, field: str) -> bool:
    return any(getattr(properties, field, None) is not None for properties in table.values())


def _errors(table: Table, kind: Sequence[Table]) -> dict[Any, float]:
    """An instruction's error on each set of qubits. A missing calibration most likely failed, and counts as 1."""
    expected = [field for field in ("error", "duration") if any(_records(other, field) for other in kind)]
    return {
        on: 1.0
        if any(getattr(properties, field, None) is None for field in expected)
        else getattr(properties, "error", None) or 0.0
        for on, properties in table.items()
    }


def _qubit_errors(target: Target, name: str) -> np.ndarray:
    if name not in target:
        return np.zeros(target.num_qubits)
    errors = _errors(target[name], [target[name]])  # the key None stands for every qubit
    return np.array([errors.get((qubit,), errors.get(None, 1.0)) for qubit in range(target.num_qubits)])


def _spelled_out(table: Table, qubits: Sequence[int], width: int) -> Table:
    """The table with its key None, which stands for any qubits, replaced by every `width` of these `qubits`."""
    return dict.fromkeys(itertools.permutations(qubits, width), table[None]) if None in table else table


def _pulses(target: Target) -> list[str]:
    """The one-qubit gates that take a qubit out of |0⟩."""
    own, others = ([name for name in names if name in target] for names in _PULSES)
    return own or others


def _entanglers(target: Target) -> list[str]:
    operations = {name: target.operation_from_name(name) for name in target}
    names = [name for name, each in operations.items() if isinstance(each, Gate) and each.num_qubits == 2]
    # Beside a fixed gate routing never uses rzz, so it cannot stand in for a dead one.
    return [name for name in names if name != "rzz" or _FIXED_ENTANGLERS.isdisjoint(names)]


def _coupler_errors(target: Target) -> np.ndarray:
    """For each pair, its best gate in that gate's worse direction, as routing may use either."""
    tables = {name: _spelled_out(target[name], range(target.num_qubits), 2) for name in _entanglers(target)}
    coupler = np.ones((target.num_qubits,) * 2)
    for table in tables.values():
        errors = _errors(table, list(tables.values()))
        for pair, error in errors.items():
            coupler[pair] = coupler[pair[::-1]] = min(coupler[pair], max(error, errors.get(pair[::-1], 0)))
    return coupler


def _scaled(target: Target, factor: float) -> Target:
    """The target with every error and decay rate multiplied by `factor`. What is dead stays so."""
    target = copy.deepcopy(target)
    for name, table in list(target.items()):
        for on, properties in list(table.items()):
            if properties is not None and properties.error and properties.error < _DEAD:
                scaled = InstructionProperties(properties.duration, min(properties.error * factor, 0.5))
                target.update_instruction_properties(name, on, scaled)
    if target.qubit_properties:
        target.qubit_properties = [
            each
            and QubitProperties(
                t1=each.t1 and each.t1 / factor, t2=each.t2 and each.t2 / factor, frequency=each.frequency
            )
            for each in target.qubit_properties
        ]
    return target


@lru_cache(maxsize=8)
def recorded_chip(fake_device: Any, noise_scale: float) -> "Chip":
    """A cached `Chip`, for fake devices, whose error rates never change."""
    return Chip(fake_device, noise_scale)


class Chip:
    """A device's working qubits and couplers. Error rates are stored as −ln(1 − error), so that they add up.

    A qubit or coupler that lacks a figure which others of its kind have is dead. `has_errors` is False if
    the device records no error rate at all.

    Attributes:
        layered: How many times its recorded error a two-qubit gate has in a circuit. `coupler` includes it.
        misreading: By (qubit, bit), the chance to read that bit as the other. `readout` is from their mean.
        static_zz: In hertz, for the sorted pairs that have any.
    """

    def __init__(self, backend: Any, noise_scale: float = 1) -> None:
        self.name: str = backend.name
        self.target: Target = backend.target if noise_scale == 1 else _scaled(backend.target, noise_scale)
        configuration = backend.configuration() if hasattr(backend, "configuration") else None
        self.rep_delay: float = getattr(configuration, "default_rep_delay", None) or _DEFAULT_REP_DELAY
        self.max_shots: int = getattr(configuration, "max_shots", None) or 100_000
        self._coordinates = getattr(configuration, "coords", None)
        size = self.target.num_qubits

        self._pulses, self._entanglers = _pulses(self.target), _entanglers(self.target)
        self.has_errors: bool = any(_records(table, "error") for table in self.target.values())
        readout = _qubit_errors(self.target, "measure")
        single = np.max(
            [np.zeros(size), *(_qubit_errors(self.target, name) for name in self._pulses)], axis=0
        )
        working = (readout < _DEAD) & (single < _DEAD)
        coupler = _coupler_errors(self.target)
        self.graph: rx.PyGraph = rx.PyGraph()
        self.graph.add_nodes_from(range(size))
        usable = np.triu(coupler < _DEAD) & np.outer(working, working)
        self.graph.add_edges_from_no_data([(int(i), int(j)) for i, j in np.argwhere(usable)])
        self.graph.remove_nodes_from(np.flatnonzero(~working).tolist())

        record = DeviceRecord(backend)
        unscaled = coupler if noise_scale == 1 else _coupler_errors(backend.target)
        self.layered = record.layered_factor(
            lambda *pair: unscaled[pair] if unscaled[pair] < _DEAD else math.inf
        )
        self.misreading = np.minimum(readout[:, None] * record.readout_shares(size), 1)
        self.static_zz = {pair: rate * noise_scale for pair, rate in record.static_zz(self._edges).items()}
        self.readout, self.single, self.coupler = (
            -np.log1p(-np.minimum(e, 0.99)) for e in (readout, single, coupler * self.layered)
        )
        lifetimes = [
            (getattr(item, "t1", None), getattr(item, "t2", None))
            for item in self.target.qubit_properties or [None] * size
        ]
        # Rates, as 1/T1 and 1/T2. A record may give a T2 past 2·T1, which no qubit can have.
        self.relaxation = np.array([1 / (t1 or math.inf) for t1, _ in lifetimes])
        self.dephasing = np.maximum([1 / (t2 or math.inf) for _, t2 in lifetimes], self.relaxation / 2)
        self.decay = (self.relaxation + 2 * self.dephasing) / 4  # the mean over the four Paulis

    def recorded(self, name: str, qubits: tuple[int, ...], field: str) -> float:
        """An instruction's "error" or "duration"."""
        table = self.target.get(name, {})
        return getattr(table.get(qubits) or table.get(None), field, None) or 0.0

    def error(self, name: str, qubits: tuple[int, ...]) -> float:
        """A gate's error as it runs in a circuit."""
        return self.recorded(name, qubits, "error") * (self.layered if len(qubits) == 2 else 1)

    def seconds(self, name: str, qubits: tuple[int, ...]) -> float:
        """An instruction's duration. Routing's gates take as long as those that the chip has instead."""
        if name not in ("cz", "sx", "x") or self.target.instruction_supported(name, qubits):
            return self.recorded(name, qubits, "duration")
        natives = self._entanglers if name == "cz" else self._pulses
        return max(
            (self.recorded(native, on, "duration") for native in natives for on in (qubits, qubits[::-1])),
            default=0.0,
        )

    @cached_property
    def _edges(self) -> list[tuple[int, int]]:
        """Every coupler of the chip, working or dead."""
        everywhere = range(self.target.num_qubits)
        pairs = (pair for name in self._entanglers for pair in _spelled_out(self.target[name], everywhere, 2))
        return sorted({(min(pair), max(pair)) for pair in pairs})

    @cached_property
    def lattice(self) -> dict[str, Any]:
        """The chip's shape as plain values, to draw the tiles on later."""
        edges, size = self._edges, self.target.num_qubits
        return {
            "size": size,
            "edges": list(map(list, edges)),
            "dead": [index for index, edge in enumerate(edges) if not self.graph.has_edge(*edge)],
            "coordinates": self._coordinates
            if self._coordinates and len(self._coordinates) == size
            else None,
        }

    def restricted(self, qubits: Sequence[int]) -> Target:
        """The target of these qubits alone, renumbered from 0."""
        site = {qubit: k for k, qubit in enumerate(qubits)}
        lifetimes = self.target.qubit_properties and [self.target.qubit_properties[qubit] for qubit in qubits]
        small = Target(num_qubits=len(qubits), dt=self.target.dt, qubit_properties=lifetimes)
        for name, table in self.target.items():
            operation = self.target.operation_from_name(name)
            if isinstance(operation, type):
                small.add_instruction(operation, name=name)
            elif None in table and operation.num_qubits not in (1, 2):
                if operation.num_qubits <= len(qubits):
                    small.add_instruction(operation, name=name)
            elif kept := {
                tuple(map(site.get, on)): value
                for on, value in _spelled_out(table, qubits, operation.num_qubits).items()
                if site.keys() >= set(on)
            }:
                small.add_instruction(operation, kept, name=name)
        return small

    def check(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> None:
        """Refuse a circuit that the chip cannot run. The client sends anything, so no later check precedes payment."""
        for step in circuit.data:
            on = tuple(qubits[circuit.find_bit(bit).index] for bit in step.qubits)
            if step.is_control_flow():
                supported = step.name in self.target
                for block in step.operation.blocks:
                    self.check(block, on)
            elif step.name in ("barrier", "store"):
                supported = True
            else:
                supported = self.target.instruction_supported(step.name, on)
                supported = supported and (len(on) != 2 or self.graph.has_edge(*on))
            if not supported:
                raise InputError(
                    f"{self.name} cannot run {step.name!r} on qubits {list(on)}. Remove it, or choose another device."
                )
