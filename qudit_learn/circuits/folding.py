"""More of a circuit's noise with the same unitary: G becomes G·G†·G, layer by layer.

Pulses and waits are scaled with the two-qubit gates, since scaling those alone leaves a third of the error.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Gate, Qubit
from qiskit.circuit.library import UnitaryGate, XGate
from qiskit.quantum_info import Operator

from ..errors import InputError
from ..records.noise_factors import DRAWS
from .noisy_gates import NoisyGates, labelled, noise_key

_OWN_INVERSE = {"cz", "cx", "cy", "ecr", "swap", "x", "y", "z", "h", "id", "delay"}

Translate = Callable[[QuantumCircuit], QuantumCircuit]


def check_foldable(circuit: QuantumCircuit) -> None:
    for step in circuit.data:
        if not (
            step.is_standard_gate() or step.name in ("barrier", "delay") or isinstance(step.operation, Gate)
        ):
            what = "feed-forward" if step.is_control_flow() else f"a {step.name}"
            raise InputError(
                f"The state's circuit has {what}, which cannot be run backwards, so its noise cannot be scaled. "
                "Write the preparation with gates alone, or leave extrapolate out."
            )


def whole_circuit(circuit: QuantumCircuit, factor: float, translate: Translate) -> QuantumCircuit:
    """C(C†C)^k for an odd factor 2k + 1, with barriers that keep it from cancelling. References are folded so."""
    folded = circuit.copy()
    for part in (translate(circuit.inverse()), circuit) * int(factor // 2):
        folded.barrier()
        folded.compose(part, inplace=True)
    return folded


def _layers(circuit: QuantumCircuit) -> list[int]:
    """For a gate on several qubits, how many lie before it on the longest path. Others join the next such gate."""
    depth, layers = Counter[Qubit](), []
    for step in circuit.data:
        layers.append(layer := max((depth[qubit] for qubit in step.qubits), default=0))
        for qubit in step.qubits if len(step.qubits) > 1 else ():
            depth[qubit] = layer + (step.name != "barrier")
    following: dict[Qubit, int] = {}
    for index, step in reversed(list(enumerate(circuit.data))):
        if len(step.qubits) == 1:
            layers[index] = following.get(step.qubits[0], layers[index])
        following.update(dict.fromkeys(step.qubits, layers[index]))
    return layers


def _folds_by_layer(count: int, factor: float, draw: int) -> list[int]:
    """Over the `DRAWS`, each layer has about the mean number of folds. Neighbouring layers share theirs evenly."""
    folds, pairs = (factor - 1) / 2, math.ceil(count / 2)
    starts = np.random.default_rng(0).random() + (5**0.5 - 1) / 2 * np.arange(pairs)
    places = (starts[:, None] + np.arange(2) / 2 + draw / DRAWS) % 1
    return (math.floor(folds) + (places.ravel()[:count] < folds % 1)).tolist()


def _inverse(step: CircuitInstruction, noisy: NoisyGates, translate: Translate) -> list[CircuitInstruction]:
    """With the error that the gate itself has in a user's noise model."""
    if step.name in _OWN_INVERSE:
        return [step]
    if noisy.keeps(step):
        inverse = step.operation.inverse()
        if (
            inverse.name != step.name and not step.is_parameterized()
        ):  # some of Aer's methods lack sxdg and its like
            inverse = UnitaryGate(Operator(step.operation).adjoint())
        return [CircuitInstruction(labelled(inverse, noise_key(step)), step.qubits)]
    alone = QuantumCircuit(len(step.qubits))
    alone.append(step.operation.inverse(), alone.qubits)
    native = translate(alone)
    return [
        each.replace(qubits=[step.qubits[native.find_bit(q).index] for q in each.qubits])
        for each in native.data
    ]


def by_layers(
    circuit: QuantumCircuit,
    factor: float,
    draw: int,
    noisy: NoisyGates,
    translate: Translate,
    *,
    fenced: bool = False,
) -> QuantumCircuit:
    """A whole layer is folded or not, so that its waits grow as its gates do. `fenced` puts barriers between folds.

    A pulse's folds are pairs of X pulses between those of the next two-qubit gate. A twirl has pulses there anyway,
    and takes these in, so the noise grows alike with and without one.
    """
    layers = _layers(circuit)
    folds, out = _folds_by_layer(max(layers, default=0) + 1, factor, draw), circuit.copy_empty_like()
    owed, flip = Counter[Qubit](), XGate()
    # A model with another error on X than on the other pulses needs each folded as it is.
    pulses = {"x", "sx"} if not noisy else set()

    def pulse_pairs(qubits: tuple[Qubit, ...], gaps: int) -> Iterator[CircuitInstruction]:
        for qubit in qubits:
            owed[qubit] -= (count := math.ceil(owed[qubit] / gaps))
            yield from [CircuitInstruction(flip, (qubit,))] * (2 * count)

    for step, layer in zip(circuit.data, layers, strict=True):
        steps, count = [step], folds[layer]
        if step.name in pulses:
            owed[step.qubits[0]] += count
        elif step.name == "barrier":
            steps = [*pulse_pairs(step.qubits, 1), step]
        elif count and step.qubits and (step.name != "rz" or noisy.carries(step)):
            fence = [CircuitInstruction(Barrier(len(step.qubits)), step.qubits)] * fenced
            for gaps, repeat in zip(
                range(2 * count, 0, -1), [_inverse(step, noisy, translate), [step]] * count, strict=True
            ):
                steps += [*fence, *pulse_pairs(step.qubits, gaps), *repeat]
        for each in steps:
            out._append(each)
    for each in pulse_pairs(tuple(circuit.qubits), 1):
        out._append(each)
    return out
