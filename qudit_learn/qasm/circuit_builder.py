"""The circuit that a program builds: its wires, its operations and their count."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, Clbit, Delay, Measure, Qubit, Reset
from qiskit.circuit.classical import expr

from ..circuits.flattening import check_gate_count
from ..errors import InputError
from . import measured_bits
from .problems import PHYSICAL, unsupported
from .standard_gates import Step
from .text_limits import barrier_cost, check_wires
from .values import Duration, Variable, Wires


class CircuitBuilder:
    """A dry run declares wires and counts operations, but adds none."""

    def __init__(self, dry: bool) -> None:
        self.dry = dry
        self.circuit = QuantumCircuit()
        self.count = 0
        self.effort = 0  # in statements, for what takes time but adds no operation
        self.depth = 0  # of conditions on measured bits
        self._registers: dict[tuple[Clbit, ...], ClassicalRegister] = {}
        self._names: set[str] = set()
        self._readers: dict[Clbit, list[Variable]] = defaultdict(list)

    def spend(self, count: int) -> None:
        self.count += count
        check_gate_count(self.count)

    def handle(self, items: int) -> None:
        self.effort += items // 32

    def _fresh(self, name: str) -> str:
        name = name if re.fullmatch(r"[a-z]\w*", name, re.ASCII) else f"esc_{name}"
        while name in self._names:
            name = f"{name}_{len(self._names)}"
        self._names.add(name)
        return name

    def declare(self, name: str, size: int | None, quantum: bool) -> Wires:
        if size is not None and size < 0:
            raise InputError(f"the register {name!r} has a negative size. Correct it.")
        if quantum and self.circuit.metadata.get(PHYSICAL):
            raise _mixed()
        declared = self.circuit.num_qubits if quantum else self.circuit.num_clbits
        check_wires(declared + (1 if size is None else size))
        if size is None:
            bits = [Qubit() if quantum else Clbit()]
            self.circuit.add_bits(bits)
            return Wires(bits, quantum, single=True)
        register = (QuantumRegister if quantum else ClassicalRegister)(size, self._fresh(name))
        self.circuit.add_register(register)
        bits = list(register)
        if not quantum:
            self._registers[tuple(bits)] = register
        return Wires(bits, quantum)

    def physical(self, index: int) -> Wires:
        if self.circuit.num_qubits and not self.circuit.metadata.get(PHYSICAL):
            raise _mixed()
        check_wires(index + 1)
        self.circuit.metadata[PHYSICAL] = True
        if index >= self.circuit.num_qubits:
            self.circuit.add_bits([Qubit() for _ in range(self.circuit.num_qubits, index + 1)])
        return Wires([self.circuit.qubits[index]], quantum=True, single=True)

    def read(self, wires: Wires) -> Any:
        """The bits as one classical expression."""
        if wires.quantum:
            raise InputError("a qubit has no value. Measure it into a bit first.")
        if wires.single:
            return expr.lift(wires.bits[0])
        if (bits := tuple(wires.bits)) not in self._registers:
            self._registers[bits] = ClassicalRegister(name=self._fresh("part"), bits=bits)
            self.circuit.add_register(self._registers[bits])
        return expr.lift(self._registers[bits])

    def watch(self, variable: Variable) -> None:
        """A variable set from bits stands for them, which holds only until they change."""
        for bit in measured_bits.bits_in(variable.value):
            self._readers[bit].append(variable)

    def overwrite(self, bits: Sequence[Clbit] | None = None) -> None:
        for bit in list(self._readers) if bits is None else bits if self._readers else ():
            for variable in self._readers.pop(bit, ()):
                variable.stale |= measured_bits.is_measured(variable.value) and bit in measured_bits.bits_in(
                    variable.value
                )

    def apply(self, steps: list[Step], qubits: Sequence[Qubit]) -> None:
        for gate, on in steps:
            if on:
                self.circuit.append(gate, [qubits[k] for k in on], copy=gate.is_parameterized())
            elif not self.depth:  # under a condition, no phase can be observed
                self.circuit.global_phase += gate.params[0]

    def _on_each(self, operation: Any, qubits: Sequence[Qubit]) -> None:
        self.spend(len(qubits))
        for qubit in () if self.dry else qubits:
            self.circuit.append(operation, [qubit])

    def reset(self, qubits: Sequence[Qubit]) -> None:
        self._on_each(Reset(), qubits)

    def delay(self, duration: Any, qubits: Sequence[Qubit]) -> None:
        self._on_each(delay_of(duration), qubits)

    def barrier(self, qubits: Sequence[Qubit]) -> None:
        self.spend(barrier_cost(len(qubits)))
        if not self.dry and (distinct := list(dict.fromkeys(qubits))):
            self.circuit.append(Barrier(len(distinct)), distinct)

    def measure(self, qubits: Wires, target: Wires) -> None:
        if len(qubits.bits) not in (1, len(target.bits)):
            raise InputError(f"{len(qubits.bits)} qubits go into {len(target.bits)} bit(s). Match the sizes.")
        self.spend(len(target.bits))
        self.overwrite(target.bits)
        for k, bit in enumerate(() if self.dry else target.bits):
            self.circuit.append(Measure(), [qubits.bits[k % len(qubits.bits)]], [bit])

    def store(self, target: Wires, value: Any) -> None:
        self.spend(1)
        self.overwrite(target.bits)
        value = (
            measured_bits.as_bool(value) if target.single else measured_bits.as_uint(value, len(target.bits))
        )
        if not self.dry:
            self.circuit.store(self.read(target), value)

    @contextmanager
    def block(self, opener: Any) -> Iterator[Any]:
        """Inside one of Qiskit's control-flow builders, which `opener` gives when it is called."""
        self.depth += 1
        try:
            if self.dry:
                yield None
            else:
                with opener() as given:
                    yield given
        finally:
            self.depth -= 1

    def finished(self) -> QuantumCircuit:
        """An assignment that no condition reads would keep a final measurement from counting as final."""
        data = self.circuit.data
        for position in reversed(range(len(data))):
            if data[position].is_control_flow():
                break
            if data[position].name == "store":
                del data[position]
        return self.circuit


def _mixed() -> InputError:
    return unsupported("mixing declared qubits with physical ones such as $0", "Use one kind.")


def delay_of(duration: Any) -> Delay:
    if not isinstance(duration, Duration):
        raise InputError("a delay needs a unit, as in delay[200ns].")
    length, unit = duration.length, duration.unit
    if not 0 <= length < 2**63 or (unit == "dt" and abs(length - round(length)) > 1e-9):
        raise unsupported(f"a delay of {length:g}{unit}", "Give a length from 0 up, whole if in dt.")
    return Delay(round(length) if unit == "dt" else length, unit)
