"""Choosing a method for each part of a circuit."""

from collections.abc import Callable
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from ..._feedback import Advance
from ...circuits.components import can_split, is_dynamic, label_parts, links, split
from ...circuits.flattening import flatten
from ...errors import InputError
from ...requests.bindings import bind
from .aer import QUICK_STATEVECTOR_QUBITS, leading_vectors, noiseless_simulation
from .fused_gates import GateList, Noise
from .matrix_product import MAX_BOND, MatrixProduct
from .method import ByGroup, ByPart, Load, Method, PastSimulator
from .quarter_turns import with_quarter_turns
from .small_statevector import SmallStatevector
from .stim_sampler import StimSampler
from .sweep_order import GateOrder
from .trajectories import Trajectories
from .two_vectors import MAX_COPY_QUBITS, TwoVectors, Vectors
from .unrouting import unrouted

_ALWAYS_WHOLE = 12  # qubits: up to here, one run of Aer is quicker than several
_ALWAYS_STATEVECTOR = 18
_SECONDS_FOR_A_TRIAL = 3  # of a matrix-product state
_SECONDS_WORTH_SAVING = 0.5
_SECONDS_PER_AMPLITUDE = 5e-10  # for each gate on two qubits, on Aer
_NARROW_SWEEP, _FEW_GATES = 10, 300
# Past this many settings, and up to this many qubits, all settings run at once.
_MANY_SETTINGS, _CHEAP_SYNTHESIS = 24, 10
_SMALL_GATES = {name for name, gate in get_standard_gate_name_mapping().items() if gate.num_qubits in (1, 2)}
_MAX_SYNTHESISED = 6  # qubits of a gate that is given as a matrix
_EXAMPLE_ANGLE = 0.7  # no Clifford gate, so that the method found for it serves every setting


def is_unitary(circuit: QuantumCircuit) -> bool:
    """Whether the circuit has only gates, followed by measurements."""
    return not (is_dynamic(circuit) or {"reset", "initialize", "store"} & circuit.count_ops().keys())


def by_part(
    circuit: QuantumCircuit, num_bits: int, choose: Callable[[QuantumCircuit, int, list[int]], Method]
) -> Method:
    """Simulate each part by the method that `choose` gives for its circuit, outcome size and qubits in the whole."""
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
    """The quickest method for a connected circuit of gates on one or two qubits."""
    return _quickest(GateList.of(circuit, num_bits, noise), load)


def _quickest(gates: GateList, load: Load) -> Method:
    if gates.width <= _CHEAP_SYNTHESIS or not (rounded := with_quarter_turns(gates)):
        return _with_amplitudes(gates, load)
    clifford = StimSampler(rounded, load, lambda: _with_amplitudes(gates, load))
    if clifford.seconds < _SECONDS_WORTH_SAVING:
        return clifford
    return min(clifford, Trajectories(gates, load), key=lambda method: method.seconds)


def _with_amplitudes(gates: GateList, load: Load) -> Method:
    methods: list[Method] = [Trajectories(gates, load)]
    width = gates.width
    fits_two = width > _ALWAYS_WHOLE and len(gates.measured) <= 2 * MAX_COPY_QUBITS
    if fits_two and methods[0].seconds > _SECONDS_WORTH_SAVING:
        direct, shared = unrouted(gates)
        methods.append(TwoVectors(direct, load, shared))
    if width > _ALWAYS_STATEVECTOR and min(method.seconds for method in methods) > _SECONDS_FOR_A_TRIAL:
        methods.append(MatrixProduct(gates, load))
    best = min(methods, key=lambda method: method.seconds)
    if best.seconds == np.inf:
        raise PastSimulator(
            f"These {width} connected qubits are too entangled for the memory limit: a statevector would take "
            f"2^{width - 27} GiB, and a matrix-product state a bond past {MAX_BOND}. "
            "Use a shallower circuit or a smaller d or n, or see the cost on a device with a dry run."
        )
    return best


@cache
def _to_basis() -> PassManager:
    return generate_preset_pass_manager(0, basis_gates=["cz", "rz", "sx", "x"], qubits_initially_zero=False)


def _is_small(circuit: QuantumCircuit) -> bool:
    """Whether the circuit has parameters, and few enough gates and qubits for `SmallStatevector`."""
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
    """Whether the circuit is wide, and yet few of its qubits are in use at once."""
    width = circuit.num_qubits
    if width <= _ALWAYS_WHOLE or not is_unitary(circuit):
        return False
    place = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    gates = [[place[qubit] for qubit in step.qubits] for step in circuit.data if step.name != "barrier"]
    peak = GateOrder.of(gates, width).peak
    return peak <= _NARROW_SWEEP and load.shots << peak + 2 < load.groups << width


def _without_a_whole_vector(circuit: QuantumCircuit, num_bits: int, load: Load) -> Method | None:
    """Stim or two vectors, where one of them applies and beats a statevector on Aer."""
    if circuit.num_qubits <= _ALWAYS_WHOLE or not is_unitary(circuit):
        return None
    vectors, rest = leading_vectors(circuit)
    rest = flatten(rest, _SMALL_GATES)
    widest = max((len(step.qubits) for step in rest.data if step.name != "barrier"), default=0)
    if widest > (_MAX_SYNTHESISED if circuit.num_qubits > QUICK_STATEVECTOR_QUBITS else 2):
        return None
    gates = GateList.of(_to_basis().run(rest) if widest > 2 else rest, num_bits, None)
    if vectors or not (clifford := with_quarter_turns(gates)):
        return _two_vectors(gates, load, vectors)
    return StimSampler(
        clifford, load, lambda: _two_vectors(gates, load, {}) or _on_aer_if_it_fits(circuit, num_bits, load)
    )


def _two_vectors(gates: GateList, load: Load, vectors: Vectors) -> Method | None:
    method, links = TwoVectors(gates, load, vectors=vectors), sum(len(gate.qubits) > 1 for gate in gates.flat)
    if method.seconds == np.inf:
        return None
    if gates.width > QUICK_STATEVECTOR_QUBITS:
        rivals = [MatrixProduct(gates, load)] if method.seconds > _SECONDS_FOR_A_TRIAL and not vectors else []
        return min([method, *rivals], key=lambda each: each.seconds)
    runs = load.groups if gates.names else 1
    return method if method.seconds < runs * links * 2**gates.width * _SECONDS_PER_AMPLITUDE else None


def _on_aer_if_it_fits(circuit: QuantumCircuit, num_bits: int, load: Load) -> Method:
    try:
        return _on_aer(circuit, num_bits, load)
    except InputError:  # its bound on the bond may be far too high, so try the circuit itself
        if not is_unitary(circuit) or "state_preparation" in circuit.count_ops():
            raise
        return pauli_method(_to_basis().run(flatten(circuit)), num_bits, None, load)


def noiseless_method(circuit: QuantumCircuit, num_bits: int, load: Load) -> Method:
    """Choose a quick way to sample a circuit with no noise. Every choice is exact."""

    def choose(part: QuantumCircuit, bits: int, _: object) -> Method:
        many = load.groups > _MANY_SETTINGS and part.num_qubits <= _CHEAP_SYNTHESIS and part.num_parameters
        if (many or (load.drawn and part.num_qubits <= QUICK_STATEVECTOR_QUBITS)) and is_unitary(part):
            return pauli_method(_to_basis().run(flatten(part)), bits, None, load)
        if _is_small(part):
            return SmallStatevector(GateList.of(part, bits, None))
        if _sweeps_well(part, load):
            return pauli_method(_to_basis().run(flatten(part)), bits, None, load)
        return _without_a_whole_vector(part, bits, load) or _on_aer_if_it_fits(part, bits, load)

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
