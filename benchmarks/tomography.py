"""Signed amplitudes beside qiskit-experiments' StateTomography, on the same random circuits, on Aer."""

import time

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit

import qudit_learn as ql
from qudit_learn.phase_space import amplitudes_from_density

from .timing import in_own_process


def circuit_on(qubits: int) -> QuantumCircuit:
    circuit = random_circuit(qubits, 8, max_operands=2, seed=qubits)
    return transpile(circuit, basis_gates=["cx", "u"], optimization_level=0)


def ours(qubits: int, options: dict) -> tuple[float, int, float]:
    import qiskit_aer  # noqa: F401  (imports and building the circuit are timed for neither side)

    circuit = circuit_on(qubits)
    start = time.perf_counter()
    state = ql.State.from_circuit(circuit)
    result = ql.learn(state, seed=1, **options)
    return (
        time.perf_counter() - start,
        result.copies,
        np.abs(result.values - ql.exact_amplitudes(state)).max(),
    )


def theirs(qubits: int, copies: int) -> tuple[float, int, float]:
    from qiskit_aer import AerSimulator
    from qiskit_experiments.library import StateTomography

    circuit = circuit_on(qubits)
    start, shots = time.perf_counter(), max(1, copies // 3**qubits)
    data = StateTomography(circuit).run(AerSimulator(), shots=shots, seed_simulator=1).block_for_results()
    rho = data.analysis_results("state", dataframe=True).iloc[0].value.data
    values = amplitudes_from_density(rho, 2**qubits)
    seconds = time.perf_counter() - start
    return (
        seconds,
        shots * 3**qubits,
        np.abs(values - ql.exact_amplitudes(ql.State.from_circuit(circuit))).max(),
    )


def main() -> None:
    def report(qubits: int, name: str, work, *arguments) -> int:
        (seconds, copies, error), peak = in_own_process(work, qubits, *arguments)
        print(f"| {qubits} | {name} | {seconds:.1f} | {peak:.0f} | {copies:,} | {error:.3f} |", flush=True)
        return copies

    print("| qubits | method | seconds | peak MB | copies | worst error in y |")
    for qubits in (2, 4, 6, 8):
        copies = report(qubits, "ρ⊗ρ*, signed, ε = 0.25", ours, {"epsilon": 0.25})
        report(qubits, "single copies", ours, {"shots": copies, "protocol": "single_copy"})
        report(qubits, "tomography", theirs, copies)
