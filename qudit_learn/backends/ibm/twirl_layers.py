"""A circuit cut into the layers between which IBM's service puts its random frames."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Qubit

from ...compiler.twirl import Twirl

_FRAME_PULSES = 2  # a frame is rz sx rz sx rz, which can also do any run of one-qubit gates
_IDLE, _PULSES = ("id", "delay"), ("sx", "x")  # frames can pass through these


@dataclass(eq=False)
class Layer:
    """The one-qubit gates in `merged` become part of the frame. The steps in `kept` follow it as they are."""

    merged: list[CircuitInstruction] = field(default_factory=list)
    kept: list[CircuitInstruction] = field(default_factory=list)


def stages(circuit: QuantumCircuit) -> tuple[list[CircuitInstruction], list[CircuitInstruction]]:
    """The steps of the preparation, and those from the boundary on."""
    preparation: list[CircuitInstruction] = []
    measurement: list[CircuitInstruction] = []
    for step, ours in zip(circuit.data, Twirl.MEASUREMENT.covers(circuit), strict=True):
        (measurement if ours else preparation).append(step)
    return preparation, measurement


def in_layers(steps: Iterable[CircuitInstruction]) -> list[Layer]:
    """Each step goes as early as it can, but measurements share the last layer. Nothing crosses a barrier."""
    layers: dict[int, Layer] = defaultdict(Layer)
    free: dict[Qubit, int] = defaultdict(int)
    runs: dict[Qubit, list[CircuitInstruction]] = defaultdict(list)
    joining: dict[Qubit, tuple[str, ...]] = {}  # the gates that may join those last kept on a qubit
    readout = Layer()

    def next_layer(qubit: Qubit) -> Layer:
        free[qubit] += 1
        return layers[free[qubit] - 1]

    def end_run(qubit: Qubit) -> None:
        if runs[qubit]:
            next_layer(qubit).merged += runs.pop(qubit)

    def extend_run(qubit: Qubit, step: CircuitInstruction) -> None:
        """Add a gate to a qubit's run. A run with more pulses than a frame keeps them all: they are there as noise."""
        run = runs[qubit]
        run.append(step)
        if sum(each.name != "rz" for each in run) <= _FRAME_PULSES or any(s.is_parameterized() for s in run):
            return
        layer, tail = next_layer(qubit), run[-_FRAME_PULSES - 1 :]
        if all(each.name in _PULSES for each in tail):
            layer.merged += run[: -len(tail)]
            layer.kept += tail
            runs[qubit], joining[qubit] = [], _PULSES
        else:
            layer.merged += run[:-1]
            runs[qubit] = [step]

    for step in steps:
        on = step.qubits
        if len(on) == 1 and step.name in joining.get(on[0], ()):
            layers[free[on[0]] - 1].kept.append(step)
            continue
        joining.update(dict.fromkeys(on, _IDLE if step.name in _IDLE else ()))
        if step.name == "barrier":
            for qubit in on:
                end_run(qubit)
            free.update(dict.fromkeys(on, max((free[qubit] for qubit in on), default=0)))
        elif len(on) == 1 and step.is_standard_gate() and step.name not in _IDLE:
            extend_run(on[0], step)
        else:
            if step.name == "measure":
                layer = readout
            else:
                free.update(dict.fromkeys(on, 1 + (level := max((free[qubit] for qubit in on), default=0))))
                layer = layers[level]
            layer.merged += [gate for qubit in on for gate in runs.pop(qubit, ())]
            layer.kept.append(step)
    for qubit in list(runs):
        end_run(qubit)
    return [layers[level] for level in sorted(layers)] + [readout] * bool(readout.kept)
