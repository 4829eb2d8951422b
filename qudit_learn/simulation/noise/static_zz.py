"""Where in a circuit the ZZ between coupled qubits acts, and by how much.

A recorded ζ is how far one qubit's frequency moves when the other is excited, so H = 2πζ·|11⟩⟨11|. We keep its
part 2πζ·ZZ/4. Decoupling removes the rest, and leaves this, since two waiting qubits get their pulses together.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction, Qubit

from ...circuits.assembly import BOUNDARY
from ...compiler.lattice.chip import Chip
from ...compiler.lattice.timing import Timed, scheduled
from ...compiler.twirl import Twirl
from ..methods.fused_gates import STATIC_ZZ

_DIAGONAL = {"rz", "p", "id", "cz", "rzz", "delay", "barrier"}  # ZZ passes through these
_ECHOED = {"ecr", "cx"}  # their pulses undo the ZZ with every neighbour
_ROUNDING = 1e-12  # seconds
_NEGLIGIBLE_CHANCE = 1e-5  # under a hundredth of the best two-qubit gate's error


@dataclass(eq=False)
class _Coupling:
    """The ZZ between two qubits. Its angle grows from the time `since`, on top of `seconds` gathered before."""

    qubits: tuple[Qubit, Qubit]
    hertz: float
    layer: float  # the seconds from one frame to the next
    since: float = -math.inf
    seconds: float = 0.0
    framed: bool = True
    delayed_until: float = -math.inf

    def gather(self, now: float) -> None:
        self.seconds += max(0.0, now - self.since)
        self.since = max(now, self.since)

    def take(self, now: float) -> tuple[float, float]:
        """The angle of rzz so far, and the chance of a ZZ error that frames make of it."""
        seconds, self.seconds = self.seconds, 0.0
        layers = max(1.0, seconds / self.layer) if self.framed and self.layer else 1.0
        angle = math.pi * self.hertz * seconds
        self.framed = now >= self.delayed_until - _ROUNDING
        kept = max(math.cos(angle / layers), 0) ** layers if layers > 1 else math.cos(angle)
        return angle, (1 - kept) / 2


def _couplings(circuit: QuantumCircuit, chip: Chip, qubits: Sequence[int]) -> dict[Qubit, list[_Coupling]]:
    wire, found = dict(zip(qubits, circuit.qubits, strict=True)), defaultdict(list)
    for (low, high), hertz in chip.static_zz.items():
        if low in wire and high in wire:
            layer = chip.seconds("cz", (low, high)) + 2 * chip.seconds("sx", (low,))
            coupling = _Coupling((wire[low], wire[high]), hertz, layer)
            for qubit in coupling.qubits:
                found[qubit].append(coupling)
    return found


def _rotations(
    timed: Timed, couplings: dict[Qubit, list[_Coupling]], excited: set[Qubit]
) -> Iterator[tuple[_Coupling, float, float]]:
    """The ZZ rotations that are due before this step. Steps must come in the order of time."""
    name, on = timed.step.name, timed.step.qubits
    due = name not in _DIAGONAL or (name == "barrier" and timed.step.label == BOUNDARY)
    for coupling in dict.fromkeys(each for qubit in on for each in couplings.get(qubit, ())):
        coupling.gather(timed.start)
        if not excited.issuperset(coupling.qubits):  # a neighbour still in |0⟩ is part of a qubit's tuning
            coupling.seconds = 0.0
        if due and coupling.seconds:
            yield coupling, *coupling.take(timed.start)
        if name == "delay":  # no frame falls inside a delay that was asked for
            coupling.framed = False
            coupling.delayed_until = max(coupling.delayed_until, timed.start + timed.seconds)
        elif name in _ECHOED or (name != "barrier" and set(on) == set(coupling.qubits)):
            coupling.since = max(coupling.since, timed.start + timed.seconds)
    if name not in _DIAGONAL:
        excited.update(on)


def with_waits_and_zz(
    circuit: QuantumCircuit, chip: Chip, qubits: Sequence[int], twirl: Twirl, *, wide: bool
) -> QuantumCircuit:
    """Add the waits as delays, and STATIC_ZZ steps, whose parameters are an angle and an error's chance if twirled.

    A `wide` circuit has one on each of the two qubits, since a step on both would tie its statevectors together.
    """
    steps, couplings = scheduled(circuit, chip, qubits), _couplings(circuit, chip, qubits)
    placed: list[tuple[float, CircuitInstruction]] = [(k, timed.step) for k, timed in enumerate(steps)]
    if couplings and not (circuit.has_control_flow_op() or "store" in circuit.count_ops()):
        placed, latest, excited, measuring = [], dict[Qubit, int](), set[Qubit](), set[Qubit]()
        for index, timed in sorted(enumerate(steps), key=lambda item: item[1].start):
            for coupling, angle, chance in () if timed.wait else _rotations(timed, couplings, excited):
                ours = twirl is Twirl.MEASUREMENT and not measuring.isdisjoint(coupling.qubits)
                if chance < _NEGLIGIBLE_CHANCE and (wide or ours or twirl is Twirl.EVERYTHING):
                    continue
                for on in zip(coupling.qubits) if wide else [coupling.qubits]:
                    step = CircuitInstruction(Instruction(STATIC_ZZ, len(on), 0, [angle, chance]), on)
                    placed.append((latest[on[0]], step))
            placed.append((index, timed.step))
            latest.update(dict.fromkeys(timed.step.qubits, index))
            if timed.step.name == "barrier" and timed.step.label == BOUNDARY:
                measuring.update(timed.step.qubits)
            elif timed.step.name == "measure":  # it ends the coherence that ZZ would act on
                excited.difference_update(timed.step.qubits)
        if wide:  # the compiler's order keeps statevectors small for longer than that of time does
            placed.sort(key=lambda item: item[0])
    padded = circuit.copy_empty_like()
    for _, step in placed:
        padded._append(step)
    return padded
