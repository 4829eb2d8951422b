"""Running a job's payload without noise. Each connected group of qubits is simulated on its own."""

import math
from collections import defaultdict

import numpy as np
import rustworkx as rx
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.circuit.library import SXGate, XGate
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from tests.ibm_frames import sample_frames

_FIXED = {"x": XGate().to_matrix()[..., None], "sx": SXGate().to_matrix()[..., None]}
_IDENTITY = np.eye(2, dtype=complex)[..., None]
_AMPLITUDES_AT_ONCE = 2**18


def decode_program(job):
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[job["params"]["schema_version"]]
    return converter.decoder(converter.model.model_validate(job["params"]))[0]


def executions(job):
    """Bound circuits × shots. A twirled item's shape includes its randomisations."""
    program = job["params"]["quantum_program"]
    shapes = [
        item["shape"] if item["item_type"] == "samplex" else item["circuit_arguments"]["shape"][:-1]
        for item in program["items"]
    ]
    return program["shots"] * sum(map(math.prod, shapes))


def execute(job, seed):
    """The body of the job's /results."""
    program, rng = decode_program(job), np.random.default_rng(seed)
    data = [
        {
            "results": {
                name: CompressedTensorModel.from_numpy(bits)
                for name, bits in run_item(item, program.shots, rng).items()
            },
            "metadata": {},
        }
        for item in program.items
    ]
    return QuantumProgramResultModel(
        data=data,
        metadata={"chunk_timing": []},
        passthrough_data=job["params"]["quantum_program"]["passthrough_data"],
        semantic_role="sampler_v2",
    ).model_dump_json()


def run_item(item, shots, rng):
    circuit, results = item.circuit, {}
    if hasattr(item, "samplex"):
        results = sample_frames(item, rng)
        values = results.pop("parameter_values")  # the rest are the flips that the client undoes
    else:
        values = item.circuit_arguments
    rows = math.prod(item.shape)
    columns = dict(zip(circuit.parameters, np.reshape(values, (rows, circuit.num_parameters)).T, strict=True))
    bits = np.zeros((circuit.num_clbits, rows, shots), dtype=bool)
    for group in _groups(circuit):
        if not any(step.name == "measure" for step in group):
            continue
        if _is_static(group):
            outcomes = _sample_static(group, columns, rows, shots, rng)
        else:
            outcomes = _sample_on_aer(circuit, group, columns, rows, shots, rng)
        for clbit, outcome in outcomes.items():
            bits[circuit.find_bit(clbit).index] = outcome
    for register in circuit.cregs:
        chosen = np.moveaxis(bits[[circuit.find_bit(clbit).index for clbit in register]], 0, -1)
        results[register.name] = chosen.reshape(*item.shape, shots, register.size)
    return results


def _groups(circuit):
    """The instructions, split into lists that share no qubit and no clbit."""
    steps = [step for step in circuit.data if step.name not in ("delay", "barrier", "id")]
    if circuit.num_vars or any(step.name == "store" for step in steps):  # these tie wires together unseen
        return [steps]
    graph = rx.PyGraph()
    node = {wire: graph.add_node(wire) for wire in (*circuit.qubits, *circuit.clbits)}
    wires = [[node[wire] for wire in (*step.qubits, *step.clbits)] for step in steps]
    graph.add_edges_from_no_data([(first, other) for first, *others in wires for other in others])
    label = {member: min(members) for members in rx.connected_components(graph) for member in members}
    groups = defaultdict(list)
    for step, (first, *_) in zip(steps, wires, strict=True):
        groups[label[first]].append(step)
    return groups.values()


def _is_static(group):
    measured = set()
    for step in group:
        if step.name not in ("rz", "sx", "x", "cz", "ecr", "measure") or measured.intersection(step.qubits):
            return False
        if step.name == "measure":
            measured.update(step.qubits)
    return True


def _angles(angle, columns):
    """One for each row, or a single one for all."""
    if isinstance(angle, Parameter):
        return columns[angle]
    if not (isinstance(angle, ParameterExpression) and angle.parameters):
        return np.array([float(angle)])
    names = list(angle.parameters)
    rows = zip(*(columns[name].tolist() for name in names), strict=True)
    return np.array([float(angle.bind_all(dict(zip(names, row, strict=True)))) for row in rows])


def _fused(group, axis, columns):
    """Gates as (axes, gate), with each run of one-qubit gates as a single array of shape (2, 2, rows or 1)."""
    waiting = {}
    for step in group:
        on = [axis[qubit] for qubit in step.qubits]
        if len(on) == 2:
            yield from (([k], waiting.pop(k)) for k in on if k in waiting)
            yield on, step.name
        elif step.name == "rz":
            phases = np.exp(1j * _angles(step.params[0], columns))
            upper, lower = waiting.get(on[0], _IDENTITY)
            waiting[on[0]] = np.stack(np.broadcast_arrays(upper, lower * phases))
        elif step.name != "measure":
            gate, (upper, lower) = _FIXED[step.name], waiting.get(on[0], _IDENTITY)
            waiting[on[0]] = gate[:, :1] * upper + gate[:, 1:] * lower
    yield from (([k], matrix) for k, matrix in waiting.items())


def _apply(state, on, gate):
    view = np.moveaxis(state, on, range(len(on)))
    if len(on) == 1:
        upper = gate[0, 0] * view[0] + gate[0, 1] * view[1]
        view[1] *= gate[1, 1]
        view[1] += gate[1, 0] * view[0]
        view[0] = upper
    elif gate == "cz":
        view[1, 1] *= -1
    else:  # ECR = (X⊗I − Y⊗X)/√2, with the control on the left
        view[0], view[1] = (view[1] + 1j * view[1, ::-1]) / 2**0.5, (view[0] - 1j * view[0, ::-1]) / 2**0.5


def _sample_static(group, columns, rows, shots, rng):
    """A statevector with one axis for each qubit, and a last one for the rows."""
    axis = {qubit: k for k, qubit in enumerate(dict.fromkeys(q for step in group for q in step.qubits))}
    size, gates = len(axis), list(_fused(group, axis, columns))
    assert size <= 24, f"{size} connected qubits are too many to simulate"
    outcomes, width = [], max(1, _AMPLITUDES_AT_ONCE >> size)
    for start in range(0, rows, width):
        state = np.zeros((2,) * size + (min(width, rows - start),), dtype=np.complex64)
        state[(0,) * size] = 1
        for on, gate in gates:
            if len(on) == 1:
                gate = (gate if gate.shape[-1] == 1 else gate[..., start : start + width]).astype(
                    np.complex64
                )
            _apply(state, on, gate)
        totals = np.cumsum(np.abs(state.reshape(2**size, -1).T) ** 2, axis=1, dtype=float)
        outcomes += [np.searchsorted(row, rng.random(shots) * row[-1], side="right") for row in totals]
    outcomes = np.array(outcomes)
    return {
        step.clbits[0]: outcomes >> (size - 1 - axis[step.qubits[0]]) & 1
        for step in group
        if step.name == "measure"
    }


def _sample_on_aer(circuit, group, columns, rows, shots, rng):
    qubits = list(dict.fromkeys(qubit for step in group for qubit in step.qubits))
    small = QuantumCircuit(qubits, circuit.clbits, *circuit.cregs)
    for variable in circuit.iter_declared_vars():
        small.add_uninitialized_var(variable)
    for step in group:
        small.append(step)
    memory, simulator = [], AerSimulator(method="statevector", max_parallel_threads=1)
    for row in range(rows):
        bound = small.assign_parameters({name: float(columns[name][row]) for name in small.parameters})
        # One run for each row, with distant seeds: Aer's streams overlap otherwise.
        run = simulator.run(bound, shots=shots, memory=True, seed_simulator=int(rng.integers(2**62)))
        memory.append([int(text, 16) for text in run.result().data()["memory"]])
    memory = np.array(memory, dtype=object)
    measured = {step.clbits[0] for step in group if step.name == "measure"}
    return {clbit: (memory >> small.find_bit(clbit).index & 1).astype(bool) for clbit in measured}
