"""How fast noisy shots come for large and wide states, on fake_boston."""

import numpy as np
from qiskit import QuantumCircuit

import qudit_learn as ql

from .release import seconds
from .timing import timed

# One shot first, so that neither side's time holds its search for a routing.
_SETUP = """import qudit_learn as ql
from benchmarks.devices import product_state
state = product_state({d}, 0)
ql.bell_sample(state, shots=1, backend="fake_boston")"""


def two_layers(n: int) -> ql.State:
    """Ququarts, with two layers of CZ gates between neighbouring qubits, and random turns around them."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(2 * n)
    for layer in range(3):
        for qubit in range(2 * n):
            circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
        for qubit in range(layer, 2 * n - 1, 2) if layer < 2 else ():
            circuit.cz(qubit, qubit + 1)
    return ql.State.from_circuit(circuit, 4, n)


def main() -> None:
    took, _ = timed(lambda: ql.bell_sample(two_layers(8), shots=2000, backend="fake_boston", seed=1))
    print(f"2,000 shots of eight entangled ququarts, on 32 qubits: {took:.0f} s with compilation", flush=True)
    for d, shots in ((64, 10_000), (256, 200)):
        work = f"ql.bell_sample(state, shots={shots}, backend='fake_boston', seed=1)"
        now, then = (
            seconds(_SETUP.format(d=d), work, released=released, repeats=1) for released in (False, True)
        )
        print(
            f"{shots:,} shots at d = {d}: {now:.1f} s, {then / now:.0f}× faster than release 0.1.0",
            flush=True,
        )
