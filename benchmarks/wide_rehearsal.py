"""How fast pairs of wide states are rehearsed, beside plain Aer on the same circuit of both copies.

The bars are against commit b72a84e: 20× for the GHZ state and 5× for the Trotter steps. The brickwork must take
under 2 minutes and 2 GB. Times are those of the processor, so set OMP_NUM_THREADS=1.
"""

import time

import numpy as np
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeBoston

from .release import printed

_EARLIER = "b72a84e"
_PEER_SHOTS = 100
# A run on one qubit comes first, so that no time holds the imports. Prints all seconds, compiling's, and MB.
_PROGRAM = """import resource, sys, time
import qudit_learn as ql
from qiskit import QuantumCircuit
from qudit_learn.compiler.lattice.stages import Lattice
ql.bell_sample(ql.State.from_vector([0.6, 0.8j]), shots=1, backend={backend!r})
compiling = 0
def timed_compile(*arguments, plain=Lattice.compile):
    global compiling
    start = time.process_time()
    program = plain(*arguments)
    compiling += time.process_time() - start
    return program
Lattice.compile = timed_compile
circuit = QuantumCircuit.from_qasm_str({text!r})
start = time.process_time()
ql.bell_sample(ql.State.from_circuit(circuit, 2, circuit.num_qubits), shots={shots}, backend={backend!r}, seed=1)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(time.process_time() - start, compiling, peak)"""


def ghz(n: int) -> QuantumCircuit:
    circuit = QuantumCircuit(n)
    circuit.h(0)
    circuit.cx(range(n - 1), range(1, n))
    return circuit


def trotter(n: int, steps: int) -> QuantumCircuit:
    """Of an Ising chain in a transverse field."""
    circuit = QuantumCircuit(n)
    for _ in range(steps):
        for qubit in (*range(0, n - 1, 2), *range(1, n - 1, 2)):
            circuit.rzz(0.6, qubit, qubit + 1)
        circuit.rx(0.7, range(n))
    return circuit


def brickwork(n: int, layers: int) -> QuantumCircuit:
    """A layer has random turns, and then a CZ gate on every bond."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(n)
    for _ in range(layers):
        for qubit in range(n):
            circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
        for qubit in (*range(0, n - 1, 2), *range(1, n - 1, 2)):
            circuit.cz(qubit, qubit + 1)
    return circuit


def _ours(circuit: QuantumCircuit, shots: int, backend: str, commit: str | None = None) -> list[float]:
    return printed(_PROGRAM.format(text=qasm2.dumps(circuit), shots=shots, backend=backend), commit)


def _plain_aer(circuit: QuantumCircuit, shots: int, backend: str) -> float:
    """Seconds for these shots, without compiling. Noisy ones run one by one, so a few are timed and scaled up."""
    n = circuit.num_qubits
    both = circuit.tensor(circuit)  # the conjugate has the same gates, with other angles
    both.cx(range(n), range(n, 2 * n))
    both.h(range(n))
    both.measure_all()
    simulator, taken = AerSimulator(), shots
    if backend != "aer":
        device, taken = FakeBoston(), _PEER_SHOTS
        both = transpile(both, device, optimization_level=1, seed_transpiler=1)
        # Its quickest way with a Clifford circuit, which needs the noise to be depolarising.
        noise = NoiseModel.from_backend(device, thermal_relaxation=False)
        simulator = AerSimulator(method="stabilizer", noise_model=noise)

    def run(count: int) -> float:
        start = time.process_time()
        assert simulator.run(both, shots=count, seed_simulator=1).result().success
        return time.process_time() - start

    if taken == shots:
        return run(shots)
    loading = run(1)
    return loading + (run(taken + 1) - loading) * shots / taken


def main() -> None:
    for name, circuit, shots, backend in (
        ("GHZ on 20 qubits", ghz(20), 4000, "fake_boston"),
        ("four Trotter steps on 12 qubits", trotter(12, 4), 20_000, "aer"),
    ):
        took, compiling, _ = _ours(circuit, shots, backend)
        then, compiling_then, _ = _ours(circuit, shots, backend, _EARLIER)
        print(
            f"{shots:,} pairs of {name}, on {backend}: {took - compiling:.2f} s, and {compiling:.1f} s to compile\n"
            f"  {(then - compiling_then) / (took - compiling):.1f}× faster than {_EARLIER}, "
            f"or {then / took:.1f}× with compiling",
            flush=True,
        )
        print(
            f"  {_plain_aer(circuit, shots, backend) / (took - compiling):.1f}× faster than plain Aer",
            flush=True,
        )
    took, _, peak = _ours(brickwork(40, 2), 4000, "fake_boston")
    print(
        f"4,000 pairs of two brickwork layers on 40 qubits, on fake_boston: {took:.0f} s in all, {peak:.0f} MB"
    )
