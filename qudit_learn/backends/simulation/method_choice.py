"""Choosing a method for each part of a circuit."""

from collections.abc import Callable
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from ..._feedback import Advance
from ...circuits.components import can_split, label_parts, links, split
from ...circuits.flattening import flatten
from ...errors import InputError
from ..bindings import bind
from .aer import QUICK_STATEVECTOR_QUBITS, is_dynamic, noiseless_simulation
from .fused_gates import GateList, Noise
from .matrix_product import MAX_BOND, Chain
from .method import ByGroup, ByPart, Load, Method
from .small_statevector import SmallStatevector
from .sweep_order import Sweep
from .trajectories import Trajectories

_ALWAYS_WHOLE = 12  # qubits: up to here, one run of Aer is quicker than several
_ALWAYS_STATEVECTOR = 18
_SECONDS_FOR_A_TRIAL = 3  # of a matrix-product state
_NARROW_SWEEP, _FEW_GATES = 10, 300
_MANY_SETTINGS, _CHEAP_SYNTHESIS = (
    24,
    10,
)  # past the first, and up to the second in qubits, run all settings at once
_EXAMPLE_ANGLE = 0.7  # no Clifford gate, so that the method found for it serves every setting


def is_unitary(circuit: QuantumCircuit) -> bool:
    """Whether it is gates, and then measurements."""
    return not (is_dynamic(circuit) or {"reset", "initialize", "store"} & circuit.count_ops().keys())


def by_part(
    circuit: QuantumCircuit, num_bits: int, choose: Callable[[QuantumCircuit, int, list[int]], Method]
) -> Method:
    """`choose` gets each part's circuit, its number of outcome bits, and the qubits that it has of the whole."""
    labels = label_parts(circuit.num_qubits, links(circuit, range(circuit.num_qubits)))
    if not (labels.any() and can_split(circuit)):
        return choose(circuit, num_bits, list(range(circuit.num_qubits)))
    parts: list[tuple[Method, list[int], dict[str, str] | None]] = []
    for label, (part, clbits) in enumerate(split(circuit, labels.tolist(), labels.max() + 1)):
        if outcome := [bit for bit in clbits if bit < num_bits]:
            parts.append(
                (choose(part, len(outcome), np.flatnonzero(labels == label).tolist()), outcome, None)
            )
    return ByPart(parts, num_bits)


def pauli_method(circuit: QuantumCircuit, num_bits: int, noise: Noise | None, load: Load) -> Method:
    """The quicker of statevectors and a matrix-product state, for a connected circuit."""
    gates, width = GateList.of(circuit, num_bits, noise), circuit.num_qubits
    methods: list[Method] = [Trajectories(gates, load)]
    if width > _ALWAYS_STATEVECTOR and methods[0].seconds > _SECONDS_FOR_A_TRIAL:
        methods.append(Chain(gates, load))
    best = min(methods, key=lambda method: method.seconds)
    if best.seconds == np.inf:
        raise InputError(
            f"These {width} connected qubits are too entangled for the memory limit: a statevector would take "
            f"{2.0 ** (width - 27):,.0f} GiB, and a matrix-product state a bond past {MAX_BOND}. "
            "Use a shallower circuit or a smaller d or n, or see the cost on a device with a dry run."
        )
    return best


@cache
def _to_basis() -> PassManager:
    return generate_preset_pass_manager(0, basis_gates=["cz", "rz", "sx", "x"], qubits_initially_zero=False)


def _is_small(circuit: QuantumCircuit) -> bool:
    """With settings, and few gates on few qubits."""
    return (
        circuit.num_parameters > 0
        and circuit.num_qubits <= _CHEAP_SYNTHESIS
        and len(circuit.data) <= _FEW_GATES
        and all(
            step.name in ("barrier", "measure") or (step.is_standard_gate() and 0 < len(step.qubits) <= 2)
            for step in circuit.data
        )
        and is_unitary(circuit)
    )


def _sweeps_well(circuit: QuantumCircuit, load: Load) -> bool:
    """Whether it is wide, and yet few of its qubits are in use at once."""
    width = circuit.num_qubits
    if width <= _ALWAYS_WHOLE or not is_unitary(circuit):
        return False
    place = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    gates = [[place[qubit] for qubit in step.qubits] for step in circuit.data if step.name != "barrier"]
    peak = Sweep.of(gates, width).peak
    return peak <= _NARROW_SWEEP and load.shots << peak + 2 < load.groups << width


def noiseless_method(circuit: QuantumCircuit, num_bits: int, load: Load) -> Method:
    """Every method here is exact."""

    def choose(part: QuantumCircuit, bits: int, _: object) -> Method:
        many = load.groups > _MANY_SETTINGS and part.num_qubits <= _CHEAP_SYNTHESIS and part.num_parameters
        if (many or (load.drawn and part.num_qubits <= QUICK_STATEVECTOR_QUBITS)) and is_unitary(part):
            return pauli_method(_to_basis().run(flatten(part)), bits, None, load)
        if _is_small(part):
            return SmallStatevector(GateList.of(part, bits, None))
        if _sweeps_well(part, load):
            return pauli_method(_to_basis().run(flatten(part)), bits, None, load)
        try:
            return _on_aer(part, bits, load)
        except InputError:  # its bound on the bond may be far too high, so try the circuit itself
            if not is_unitary(part) or "state_preparation" in part.count_ops():
                raise
            return pauli_method(_to_basis().run(flatten(part)), bits, None, load)

    if circuit.num_qubits <= _ALWAYS_WHOLE and not load.drawn:
        return choose(circuit, num_bits, None)
    return by_part(circuit, num_bits, choose)


def _on_aer(circuit: QuantumCircuit, num_bits: int, load: Load) -> Method:
    names = [parameter.name for parameter in circuit.parameters]
    first = noiseless_simulation(bind(circuit, dict.fromkeys(names, _EXAMPLE_ANGLE)), num_bits)

    def run(values: dict[str, float], shots: int, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        simulation = noiseless_simulation(bind(circuit, values), num_bits) if values else first
        return simulation.sample(shots, rng, advance)

    return ByGroup(run, names, first.seconds(load.shots, load.groups if names else 1))
