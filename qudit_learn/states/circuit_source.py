"""A state given by a circuit: choosing its qubits, and trimming what does not prepare it."""

import hashlib
import io
import re
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, qpy
from qiskit.circuit import Barrier, CircuitError, Clbit, Qubit, Store
from qiskit.circuit.classical import expr

from .._feedback import notice
from .._limits import MAX_D, MAX_QUBITS, check_dimensions, check_integer, is_power_of_two, qubits_per_qudit
from ..circuits import conjugate
from ..circuits.clifford_form import qubit_stabilisers
from ..circuits.delays import check_fixed_delays, with_placeholders
from ..circuits.flattening import DISSOLVED, flatten
from ..circuits.qudit_circuit import QuditCircuit, compiled, shortened, stabiliser_group
from ..circuits.synthesis.short_circuit import ShortCircuit
from ..errors import InputError
from ..phase_space.stabiliser_group import StabiliserGroup
from ..qasm import PHYSICAL, SCRATCH
from .encoding import occupied_rows
from .exact_state import reduced_factor
from .sources import Source
from .wiring import Wiring

_MAX_CHECKED_QUBITS = 24
_QUICK_WORK = 2**25  # gates × amplitudes
# Keys of a preparation's metadata: the physical qubit of each wire, and its place in the user's circuit.
LAYOUT, WIRES = "qudit_learn_layout", "qudit_learn_wires"
_PASSIVE = ("barrier", "delay")


class CircuitSource(Source):
    """`circuit` holds standard gates only, with the system on its first n·m qubits."""

    def __init__(
        self,
        d: int,
        n: int,
        circuit: QuantumCircuit,
        written: QuditCircuit | None = None,
        wiring: Wiring | None = None,
        short: Callable[[], ShortCircuit | None] = lambda: None,
    ) -> None:
        super().__init__(d, n)
        self._circuit, self._written, self.wiring = circuit, written, wiring
        self._short = cache(short)

    @property
    def is_quick(self) -> bool:
        return len(self._circuit.data) * 2 ** max(self._circuit.num_qubits, 12) <= _QUICK_WORK

    def stabiliser_group(self) -> StabiliserGroup | None:
        group = None if self._written is None else stabiliser_group(self._written)
        if (
            group is None
            and is_power_of_two(self.d)
            and self._circuit.num_qubits == self.n * qubits_per_qudit(self.d)
        ):
            return qubit_stabilisers(self._circuit)
        return group

    @cached_property
    def _factor(self) -> np.ndarray:
        factor = reduced_factor(self._circuit, self.n * qubits_per_qudit(self.d))
        return factor[occupied_rows((np.abs(factor) ** 2).sum(axis=1), self.d, self.n)]

    def factor(self) -> np.ndarray:
        return self._factor

    def check_exact(self) -> None:
        self.factor()

    def conjugate(self) -> Source:
        written = None if self._written is None else self._written.conjugate()
        return CircuitSource(
            self.d, self.n, flatten(conjugate(self._circuit)), written, self.wiring, self._short_conjugate
        )

    def short_form(self) -> ShortCircuit | None:
        return self._short()

    def _short_conjugate(self) -> ShortCircuit | None:
        short = self.short_form()
        return short and ShortCircuit(flatten(conjugate(short.circuit)), short.error)

    def preparation(self) -> QuantumCircuit:
        return self._circuit.copy()

    def description(self) -> str:
        traced = self._circuit.num_qubits - self.n * qubits_per_qudit(self.d)
        return (
            f"a circuit of {self._circuit.size():,} operations"
            + f", with {traced} more qubit(s) traced out" * bool(traced)
        )

    def fingerprint(self) -> str:
        """QPY holds names that Qiskit makes up afresh in each process, so it cannot serve."""
        text = repr(_description(with_placeholders(self._circuit))) + str(
            self._circuit.metadata.get(LAYOUT, "")
        )
        return hashlib.sha256(text.encode()).hexdigest()

    def serialise(self) -> tuple[str, bytes]:
        buffer = io.BytesIO()
        qpy.dump(with_placeholders(self._circuit), buffer)
        return ".qpy", buffer.getvalue()


def _description(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if not isinstance(value, QuantumCircuit):
        return re.sub(r"uid=\d+|UUID\([^)]*\)", "", repr(value))
    return [
        (
            step.name,
            [value.find_bit(bit).index for bit in (*step.qubits, *step.clbits)],
            [_description(item) for item in step.operation.params],
            [_description(getattr(step.operation, name, None)) for name in ("condition", "target", "rvalue")],
            _description(list(step.operation.cases())) if step.name == "switch_case" else None,
        )
        for step in value.data
    ]


def _from_qudit_circuit(
    circuit: QuditCircuit, d: int | None, n: int, qubits: Sequence[int] | None
) -> CircuitSource:
    if d not in (None, circuit.d) or n not in (1, circuit.n) or qubits is not None:
        raise InputError(
            f"This QuditCircuit has d = {circuit.d}, n = {circuit.n}. Leave out d, n and qubits. To trace some qudits "
            "out, pass circuit.to_qiskit() with them."
        )
    gates = compiled(circuit, unused=range(circuit.n), exact=False)
    exact, written = flatten(gates), circuit.copy()

    def short() -> ShortCircuit:
        found = shortened(written, from_zero=True)
        found.circuit.metadata = dict(exact.metadata)
        return found

    return CircuitSource(circuit.d, circuit.n, exact, written, short=short)


def circuit_source(
    circuit: QuantumCircuit | QuditCircuit,
    d: int | None,
    n: int,
    qubits: Sequence[int] | None,
    *,
    within_levels: bool = False,
    short: Callable[[], ShortCircuit | None] = lambda: None,
) -> CircuitSource:
    """`within_levels` means that it is known to leave the levels from d up empty. `short` builds its short form."""
    if isinstance(circuit, QuditCircuit):
        return _from_qudit_circuit(circuit, d, n, qubits)
    if not isinstance(circuit, QuantumCircuit):
        raise InputError(
            f"Expected a QuantumCircuit, not a {type(circuit).__name__}. For a file, use State.load."
        )
    check_integer("The number of qubits", circuit.num_qubits, 1, MAX_QUBITS)
    unbound = [item.name for item in (*circuit.parameters, *circuit.iter_input_vars())]
    if unbound:
        raise InputError(
            f"The circuit has unbound parameters: {', '.join(unbound[:5])}{', …' * (len(unbound) > 5)}. "
            "Give them values with assign_parameters."
        )
    check_fixed_delays(circuit)
    system = _system_qubits(circuit, qubits)
    d, n = _dimensions(circuit, len(system), d, n)
    physical = bool((circuit.metadata or {}).get(PHYSICAL))
    if physical and qubits is None and len(used := _qubits_in_use(circuit)) < len(system):
        notice(
            f"The system is all of $0 to ${len(system) - 1}, though only {len(used)} of them are in use. "
            "Name the physical qubits you mean with qubits= (--qubits)."
        )
    wiring = Wiring(
        tuple(system), 0 if physical else circuit.num_qubits, physical or circuit.layout is not None
    )
    source = CircuitSource(d, n, _trim(flatten(circuit), system), wiring=wiring, short=short)
    if within_levels or is_power_of_two(d):
        return source
    if source.preparation().num_qubits <= _MAX_CHECKED_QUBITS:
        source.factor()  # raises if there is weight on levels ≥ d
    else:
        notice(
            f"The circuit is too wide to check for weight on levels ≥ {d}. The estimates assume there is none."
        )
    return source


def _system_qubits(circuit: QuantumCircuit, qubits: Sequence[int] | None) -> list[int]:
    """Positions in `circuit`. After transpilation, `qubits` still counts the original circuit's qubits."""
    positions = list(range(circuit.num_qubits - bool((circuit.metadata or {}).get(SCRATCH))))
    if circuit.layout is not None:
        positions = circuit.layout.final_index_layout(filter_ancillas=True)
    if qubits is None:
        return positions
    try:
        qubits = list(qubits)
    except TypeError:
        raise InputError(f"qubits must be a list of qubit indices, not {qubits!r}.") from None
    system = [_position(circuit, qubit, positions) for qubit in qubits]
    if not system or len(set(system)) != len(system):
        raise InputError(f"qubits must list each qubit of the system once, not {list(qubits)}.")
    return system


def _position(circuit: QuantumCircuit, qubit: object, positions: list[int]) -> int:
    """A `Qubit` of `circuit` is a wire already, so it does not go through the layout."""
    if not isinstance(qubit, Qubit):
        return positions[check_integer("Each entry of qubits", qubit, 0, len(positions) - 1)]
    original = circuit.layout.input_qubit_mapping.get(qubit) if circuit.layout is not None else None
    moved_to = positions[original] if original is not None and original < len(positions) else None
    try:
        wire = circuit.find_bit(qubit).index
    except CircuitError:
        if moved_to is None:
            raise InputError(
                f"{qubit} is not in the circuit. Give its own qubits, or their indices."
            ) from None
        return moved_to
    if moved_to not in (None, wire):  # registers of one name and size have equal qubits
        notice(
            f"A Qubit is taken as wire {wire} of the transpiled circuit. "
            f"For qubit {original} of the original circuit, give the number {original}."
        )
    return wire


def _qubits_in_use(circuit: QuantumCircuit) -> list[int]:
    active = {bit for step in circuit.data if step.name not in _PASSIVE for bit in step.qubits}
    return sorted(circuit.find_bit(bit).index for bit in active)


def _dimensions(circuit: QuantumCircuit, width: int, d: int | None, n: int) -> tuple[int, int]:
    n = check_integer("n", n, 1)
    if d is None and width % n == 0 and 2 ** (width // n) <= MAX_D:
        return 2 ** (width // n), n
    if d is None:
        problem = f"{width} qubits do not make {n} qudit(s) of at most {MAX_D.bit_length() - 1} qubits each."
    else:
        d, n = check_dimensions(d, n)
        if n * qubits_per_qudit(d) == width:
            return d, n
        problem = f"d = {d}, n = {n} needs {n * qubits_per_qudit(d)} qubits, but the system has {width}."
    used = _qubits_in_use(circuit)
    hint = f" The qubits in use are {used}." if len(used) < min(width, 30) and circuit.layout is None else ""
    raise InputError(f"{problem} Change d or n, or name the system with qubits= (--qubits).{hint}")


def _bits_in(store: Store) -> set[Clbit]:
    variables = [node.var for side in (store.lvalue, store.rvalue) for node in expr.iter_vars(side)]
    registers = [item for item in variables if isinstance(item, ClassicalRegister)]
    return {item for item in variables if isinstance(item, Clbit)}.union(*registers)


def _metadata(circuit: QuantumCircuit, kept: list[Qubit]) -> dict[str, Any]:
    """Our own entries alone, since a user's may be more than QPY can hold."""
    given, wires = circuit.metadata or {}, [circuit.find_bit(qubit).index for qubit in kept]
    own = {key: value for key, value in given.items() if key in (LAYOUT, WIRES, PHYSICAL, DISSOLVED)}
    stored = own.pop(LAYOUT, ())
    if own.pop(PHYSICAL, None) or circuit.layout is not None:
        own[LAYOUT] = wires
    elif len(stored) == circuit.num_qubits:
        own[LAYOUT] = [stored[wire] for wire in wires]
    elif wires != list(range(circuit.num_qubits)):
        own[WIRES] = [circuit.num_qubits, wires]
    return own


def in_wire_order(qubits: list[int], circuit: QuantumCircuit) -> list[int]:
    """A user counts the qubits as in their own circuit, where the system need not come first."""
    width, wires = circuit.metadata.get(WIRES, (circuit.num_qubits, range(circuit.num_qubits)))
    if len(qubits) == width:
        return [qubits[wire] for wire in wires]
    if len(qubits) != circuit.num_qubits:
        fault = (
            f"Leave out qubit {qubits[-1]}"
            if len(qubits) > width
            else f"Add a place for its qubit {len(qubits)}"
        )
        raise InputError(
            f"layout gives {len(qubits)} qubit(s), {qubits[:8]}, but the preparation has {width}. {fault}."
        )
    return [qubits[place] for place in np.argsort(np.argsort(wires))]


def _trim(circuit: QuantumCircuit, system: list[int]) -> QuantumCircuit:
    """Drop final measurements and unused wires, and move the system to the front."""
    kept, busy, dropped = [], set(), 0
    read: set[Clbit] = set()
    for step in reversed(circuit.data):
        # A measurement is final only if nothing later touches its qubit or reads its bit.
        if step.name == "measure" and step.qubits[0] not in busy and step.clbits[0] not in read:
            dropped += 1
            continue
        kept.append(step)
        if step.name not in _PASSIVE:
            busy.update(step.qubits)
        if step.name != "measure":
            read.update(_bits_in(step.operation) if step.name == "store" else step.clbits)
    if dropped:
        notice(f"Dropped {dropped} final measurement{'s' * (dropped > 1)}: the state is taken just before.")
    front = [circuit.qubits[index] for index in system]
    busy.difference_update(front)
    qubits = front + [qubit for qubit in circuit.qubits if qubit in busy]
    clbits = read.union(*(step.clbits for step in kept))
    registers = [register for register in circuit.cregs if len(register) and clbits.issuperset(register)]

    out = QuantumCircuit(qubits, [bit for bit in circuit.clbits if bit in clbits], *registers)
    out.global_phase, out.metadata = circuit.global_phase, _metadata(circuit, qubits)
    for variable in circuit.iter_declared_vars():
        out.add_uninitialized_var(variable)
    present = set(qubits)
    for step in reversed(kept):
        on = [qubit for qubit in step.qubits if qubit in present]
        if step.name == "barrier" and on:
            out.append(Barrier(len(on)), on)
        elif step.name != "barrier" and len(on) == len(step.qubits):
            out._append(step)
    return out
