"""The gates to which a user's Aer noise model attaches errors, and how to keep them through compilation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from uuid import uuid4

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Gate
from qiskit.circuit.library import IGate, UnitaryGate

from ..errors import InputError
from .conjugation import conjugate
from .flattening import DISSOLVED, flatten

_SHIELD = "without error"  # the label of a conjugate whose original has none


def noise_key(step: CircuitInstruction) -> str:
    """What Aer looks a step's error up by."""
    return step.name if step.name in ("measure", "reset", "barrier") else step.label or step.name


def placed_steps(
    circuit: QuantumCircuit, wires: Sequence[int] | None = None
) -> Iterator[tuple[CircuitInstruction, tuple[int, ...]]]:
    """Each step with the numbers of its qubits, inside control flow too."""
    number = dict(zip(circuit.qubits, wires or range(circuit.num_qubits), strict=True))
    for step in circuit.data:
        on = tuple(number[qubit] for qubit in step.qubits)
        if step.is_control_flow():
            for block in step.operation.blocks:
                yield from placed_steps(block, on)
        else:
            yield step, on


def rewritten(
    circuit: QuantumCircuit, rewrite: Callable[[CircuitInstruction], list[CircuitInstruction]]
) -> QuantumCircuit:
    """Each step replaced, inside control flow too."""
    out = circuit.copy_empty_like()
    for step in circuit.data:
        if step.is_control_flow():
            blocks = [rewritten(block, rewrite) for block in step.operation.blocks]
            out._append(step.replace(operation=step.operation.replace_blocks(blocks)))
        else:
            for each in rewrite(step):
                out._append(each)
    return out


def labelled(gate: Gate, label: str) -> Gate:
    """Qiskit drops a delay's label on the way to Aer, so an identity stands in for it."""
    gate = (IGate() if isinstance(gate, Delay) else gate).to_mutable()
    gate.label = label
    return gate


@dataclass(frozen=True)
class NoisyGates:
    """`keys` are the names and labels that have an error. False if there are none."""

    keys: frozenset[str] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.keys)

    def carries(self, step: CircuitInstruction) -> bool:
        return noise_key(step) in self.keys

    def keeps(self, step: CircuitInstruction) -> bool:
        """Also a gate that its label shields from noise, since compiling may lose the label."""
        shielded = step.label == _SHIELD or (step.label is not None and step.name in self.keys)
        return shielded or self.carries(step)

    def check(self, circuit: QuantumCircuit) -> None:
        """Refuse a state's circuit if the error on one of its gates cannot be kept."""
        if lost := sorted(self.keys.intersection((circuit.metadata or {}).get(DISSOLVED, ()))):
            raise InputError(
                f"The noise model has an error on {lost[0]!r}, but that gate is not one of Qiskit's standard "
                "gates, so the state holds only its definition and the error would be lost. Write it as "
                f"UnitaryGate(Operator(gate), label={lost[0]!r}), or put the error on the gates inside it."
            )
        for step, _ in placed_steps(circuit):
            if step.name == "delay" and step.label in self.keys:
                raise InputError(
                    f"The noise model has an error on {step.label!r}, the label of a delay, and Qiskit drops "
                    f"such labels when it joins circuits. Use IGate(label={step.label!r}) in its place."
                )

    def conjugate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """U*, in which each gate has the error that it had in U."""
        if not self:
            return flatten(conjugate(circuit))
        out = rewritten(flatten(circuit), self._conjugate_step)
        out.global_phase = -out.global_phase
        return out

    def _conjugate_step(self, step: CircuitInstruction) -> list[CircuitInstruction]:
        if not isinstance(step.operation, Gate):
            return [step]
        alone = QuantumCircuit(list(step.qubits))
        alone._append(step)
        image, key = list(flatten(conjugate(alone)).data), noise_key(step)
        if self.keeps(step) and not self.carries(step):
            key = _SHIELD
        if [noise_key(each) for each in image] == [key]:
            return image
        if not self.keeps(step) and (len(image) > 1 or not self.carries(image[0])):
            return image
        if len(image) == 1:
            return [image[0].replace(operation=labelled(image[0].operation, key))]
        return [CircuitInstruction(UnitaryGate(step.operation.to_matrix().conj(), label=key), step.qubits)]


def translate_keeping(
    circuit: QuantumCircuit,
    keep: Callable[[CircuitInstruction], bool],
    translate: Callable[[QuantumCircuit], QuantumCircuit],
) -> QuantumCircuit:
    """Translate all but the kept steps, which nothing crosses. They follow a layout, but are not routed."""
    kept: dict[str, CircuitInstruction] = {}
    prefix = uuid4().hex  # unlike any label of the user's

    def hide(step: CircuitInstruction) -> list[CircuitInstruction]:
        # A measurement survives translation by itself, and a barrier could not hold its bit.
        if step.clbits or not step.qubits or not keep(step):
            return [step]
        kept[label := f"{prefix} {len(kept)}"] = step
        return [CircuitInstruction(Barrier(len(step.qubits), label=label), step.qubits)]

    def restore(step: CircuitInstruction) -> list[CircuitInstruction]:
        return [kept[step.label].replace(qubits=step.qubits) if step.label in kept else step]

    hidden = rewritten(circuit, hide)
    return rewritten(translate(hidden), restore) if kept else translate(circuit)
