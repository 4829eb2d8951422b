"""The two-qubit gates and depth of two wide copies with their Bell measurement, on a heavy-hex and a square lattice."""

import warnings

import numpy as np
from qiskit import QuantumCircuit

import qudit_learn as ql

from .timing import timed

MAX_GATES, MAX_DEPTH = 440, 30  # for two layers on 40 qubits a copy, on fake_boston


def brickwork(n: int, layers: int, rng: np.random.Generator) -> ql.State:
    """A layer has random turns, and then a CZ gate on every bond."""
    circuit = QuantumCircuit(n)
    for _ in range(layers):
        for k in range(n):
            circuit.u(*rng.uniform(0, 3, 3), k)
        for k in [*range(0, n - 1, 2), *range(1, n - 1, 2)]:
            circuit.cz(k, k + 1)
    return ql.State.from_circuit(circuit, 2, n)


def report(name: str, state: ql.State, backend: str) -> tuple[int, int]:
    took, forecast = timed(lambda: ql.bell_sample(state, shots=200, backend=backend, dry_run=True))
    cost = forecast.rounds[0]
    circuit = next(each for each in cost.compiled() if each.name == "data")
    depth = circuit.depth(lambda step: len(step.qubits) == 2 and step.name != "barrier")
    print(
        f"{backend}, {name}: {cost.two_qubit_gates} two-qubit gates ({cost.measurement_gates} in the measurement) "
        f"at depth {depth}, dry run in {took:.1f} s",
        flush=True,
    )
    return cost.two_qubit_gates, depth


def main() -> None:
    warnings.filterwarnings("ignore", "Properties of fake_nighthawk")  # only its lattice matters here
    found = {}
    for backend, widths in (("fake_boston", (20, 40)), ("fake_nighthawk", (10, 20, 40))):
        for n in widths:
            for layers in (1, 2):
                name = f"{layers} brickwork layer{'s' * (layers > 1)} on {n} qubits a copy"
                found[backend, n, layers] = report(
                    name, brickwork(n, layers, np.random.default_rng(0)), backend
                )
        report("GHZ on 20 qubits", ql.states.ghz_state(2, 20), backend)
        report("AKLT on 10 qutrits", ql.states.aklt_state(10), backend)
        report("a cluster of 6 qutrits", ql.states.cluster_state(3, 6), backend)
    gates, depth = found["fake_boston", 40, 2]
    verdict = "met" if gates <= MAX_GATES and depth <= MAX_DEPTH else "missed"
    print(
        f"The target of {MAX_GATES} gates at depth {MAX_DEPTH}, for two layers on 40 qubits on fake_boston, is {verdict}."
    )
