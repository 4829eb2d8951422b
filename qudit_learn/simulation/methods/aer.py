"""Running one circuit on Aer, by a method that fits it."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import StatePreparation
from qiskit.exceptions import QiskitError
from qiskit_aer import AerSimulator
from qiskit_aer.library import SetStatevector

from ..._feedback import Advance
from ..._limits import MAX_SIMULATOR_BYTES
from ...circuits.clifford_form import as_clifford
from ...circuits.components import is_dynamic
from ...circuits.flattening import flatten
from ...errors import BackendError
from ...files.bitstrings import bits_from_integers
from ..sampler_facts import gates_of_aer
from .method import PastSimulator

MAX_STATEVECTOR_QUBITS = int(math.log2(MAX_SIMULATOR_BYTES / 16))
QUICK_STATEVECTOR_QUBITS = 22
_SHOTS_PER_STEP = 5_000  # where Aer works shot by shot, so that progress shows and Ctrl-C is heard
_SECONDS_PER_RUN, _SECONDS_PER_GATE, _SECONDS_PER_AMPLITUDE = 3e-3, 3e-7, 5e-10


@dataclass(frozen=True, eq=False)
class Simulation:
    """A circuit that `simulator` can run as it is. Its first `num_bits` clbits are the outcome."""

    simulator: AerSimulator
    circuit: QuantumCircuit
    num_bits: int
    stepwise: bool = False

    def seconds(self, shots: int, runs: int) -> float:
        """A rough estimate of the running time, which errs on the low side."""
        method, width = self.simulator.options.method, self.circuit.num_qubits
        amplitudes = {"statevector": 2**width, "density_matrix": 4**width}.get(method, width)
        branches = self.stepwise and not self.simulator.options.shot_branching_enable
        gates = len(self.circuit.data) * (shots if branches and method == "statevector" else runs)
        return runs * _SECONDS_PER_RUN + gates * (_SECONDS_PER_GATE + amplitudes * _SECONDS_PER_AMPLITUDE)

    def sample(self, shots: int, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        """Rows of bits, in random order."""
        parts, circuit = [], _on_outer_bits(self.circuit)
        step = _SHOTS_PER_STEP if self.stepwise else shots
        for done in range(0, shots, step):
            # Nearby seeds, and circuits that share a run, give overlapping streams in Aer.
            seed = int(rng.integers(2**62))
            try:
                result = self.simulator.run(
                    circuit, shots=min(step, shots - done), seed_simulator=seed
                ).result()
            except (KeyError, QiskitError) as error:
                raise BackendError(
                    f"Aer cannot run this circuit ({error!r}). Use backend='ideal'."
                ) from error
            if not result.success:
                raise BackendError(f"Aer failed: {result.status}")
            counts = result.data(0)["counts"]
            bits = bits_from_integers([int(key, 16) for key in counts], self.circuit.num_clbits)
            rows = rng.permutation(np.repeat(np.arange(len(bits)), list(counts.values())))
            parts.append(bits[rows, : self.num_bits])
            advance(len(rows))
        return np.concatenate(parts)


def _on_outer_bits(circuit: QuantumCircuit) -> QuantumCircuit:
    """Put nested control-flow blocks on the outer bits, as Aer needs. `compose` moves only their conditions."""
    if not circuit.has_control_flow_op():
        return circuit
    out = circuit.copy_empty_like()
    for step in circuit.data:
        if step.is_control_flow() and any(block.has_control_flow_op() for block in step.operation.blocks):
            blocks = [_on_outer_bits(_moved(block, step, circuit)) for block in step.operation.blocks]
            step = step.replace(operation=step.operation.replace_blocks(blocks))
        out._append(step)
    return out


def _moved(block: QuantumCircuit, step: CircuitInstruction, outer: QuantumCircuit) -> QuantumCircuit:
    bits = dict(zip((*block.qubits, *block.clbits), (*step.qubits, *step.clbits), strict=True))
    registers = [register for register in outer.cregs if set(register) <= set(step.clbits)]
    moved = QuantumCircuit(
        list(step.qubits), list(step.clbits), *registers, captures=block.iter_captured_vars()
    )
    for variable in block.iter_declared_vars():
        moved.add_uninitialized_var(variable)
    for inner in block.data:
        moved._append(
            inner.replace(
                qubits=[bits[bit] for bit in inner.qubits], clbits=[bits[bit] for bit in inner.clbits]
            )
        )
    return moved


def noiseless_simulation(circuit: QuantumCircuit, num_bits: int) -> Simulation:
    """Choose among the statevector, density-matrix, stabiliser and matrix-product methods. All are exact.

    Raises:
        InputError: none of them fits in the memory limit.
    """
    width = circuit.num_qubits
    dynamic, resets = is_dynamic(circuit), any(step.name in ("reset", "initialize") for step in circuit.data)

    def lowered(method: str, source: QuantumCircuit, stepwise: bool, **options: Any) -> Simulation:
        return Simulation(AerSimulator(method=method, **options), source, num_bits, stepwise)

    if width > QUICK_STATEVECTOR_QUBITS and not any(
        isinstance(s.operation, StatePreparation) for s in circuit.data
    ):
        if (clifford := as_clifford(flatten(circuit))) is not None:
            return lowered("stabilizer", clifford, True)
        chain, memory = _as_chain(flatten(circuit, gates_of_aer("matrix_product_state")))
        if memory <= min(MAX_SIMULATOR_BYTES // 32, 2**width // 64):
            return lowered("matrix_product_state", chain, True)
    if width > MAX_STATEVECTOR_QUBITS:
        raise PastSimulator(
            f"Simulating these {width} qubits on Aer is past the memory limit of {MAX_SIMULATOR_BYTES // 2**30} GiB "
            f"({MAX_STATEVECTOR_QUBITS} qubits, unless the circuit is Clifford or weakly entangled). "
            "Use backend='ideal', which needs the qubits of one copy only."
        )
    if resets and not dynamic and width <= 10:
        return lowered("density_matrix", flatten(circuit, gates_of_aer("density_matrix")), False)
    if dynamic or resets:
        return lowered(
            "statevector", flatten(circuit, gates_of_aer("statevector")), True, shot_branching_enable=True
        )
    return lowered("statevector", _with_initial_state(circuit), False)


def leading_vectors(circuit: QuantumCircuit) -> tuple[dict[tuple[int, ...], np.ndarray], QuantumCircuit]:
    """The vectors of large leading `StatePreparation`s, by their qubits, and the circuit without them."""
    rest = circuit.copy_empty_like()
    touched: set[Any] = set()
    vectors = {}
    for step in circuit.data:
        if (
            len(step.qubits) > 4
            and type(step.operation) is StatePreparation
            and touched.isdisjoint(step.qubits)
        ):
            on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            vectors[on] = np.array(step.operation.params, dtype=complex)
        else:
            rest._append(step)
        touched.update(step.qubits)
    return vectors, rest


def _with_initial_state(circuit: QuantumCircuit) -> QuantumCircuit:
    """Load the leading vectors directly, which spares their synthesis."""
    vectors, rest = leading_vectors(circuit)
    order = [qubit for on in vectors for qubit in on]
    rest = flatten(rest, gates_of_aer("statevector"))
    if not vectors:
        return rest
    width = circuit.num_qubits
    blank = np.zeros(2 ** (width - len(order)))
    blank[0] = 1
    order += sorted(set(range(width)) - set(order))
    tensor = reduce(np.kron, [blank, *reversed(vectors.values())]).reshape((2,) * width)
    loaded = circuit.copy_empty_like()
    loaded.append(
        SetStatevector(tensor.transpose(np.argsort([-k for k in order[::-1]])).ravel()), loaded.qubits
    )
    return loaded.compose(rest, copy=False)


def _as_chain(circuit: QuantumCircuit) -> tuple[QuantumCircuit, float]:
    """Reorder the qubits so that gates act nearby, and bound the bytes of a matrix-product state."""
    from scipy.sparse import coo_array, csgraph

    width = circuit.num_qubits
    steps = [step for step in circuit.data if step.name != "barrier" and len(step.qubits) > 1]
    gates = [[circuit.find_bit(bit).index for bit in step.qubits] for step in steps]
    is_controlled = [step.is_controlled_gate() and len(step.qubits) == 2 for step in steps]
    links = np.array(
        [(qubits[0], other) for qubits in gates for other in qubits[1:]], dtype=np.int32
    ).reshape(-1, 2)
    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(width, width)).tocsr()
    position = np.argsort(csgraph.reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True))
    # A controlled gate across a cut at most doubles the bond there, and no gate multiplies it by over 2^qubits.
    crossing = np.zeros(width)
    for qubits, controlled in zip(gates, is_controlled, strict=True):
        crossing[position[qubits].min() : position[qubits].max()] += 1 if controlled else len(qubits)
    cuts = np.arange(width)
    bonds = np.minimum(crossing, np.minimum(cuts + 1, width - 1 - cuts))
    chain = QuantumCircuit([circuit.qubits[k] for k in np.argsort(position)], circuit.clbits, *circuit.cregs)
    chain.compose(circuit, circuit.qubits, circuit.clbits, inplace=True, copy=False)
    return chain, float(32 * (4.0 ** np.minimum(bonds, 100)).sum())
