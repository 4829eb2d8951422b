"""learn(signs=False) against a bare Aer run of the same circuit, at d = 256 with 10⁶ shots."""

from qiskit import transpile
from qiskit.circuit.random import random_circuit
from qiskit_aer import AerSimulator

import qudit_learn as ql

from .timing import best_times


def main() -> None:
    state = ql.State.from_circuit(random_circuit(8, 10, max_operands=2, seed=1))
    simulator = AerSimulator()
    circuit = transpile(ql.bell_circuit(state), simulator, optimization_level=0)
    bare, ours = best_times(
        lambda: simulator.run(circuit, shots=10**6).result().get_counts(),
        lambda: ql.learn(state, shots=10**6, signs=False, seed=1),
        repeats=9,
    )
    print(f"bare Aer {bare:.2f} s, learn {ours:.2f} s, ratio {ours / bare:.2f}")
