"""The CZ gates of qudit circuits on fake_boston, beside Qiskit's PauliEvolutionGate, and the time of the search."""

import os
import tempfile
import time
from functools import reduce

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler.passes import HLSConfig
from scipy.stats import unitary_group

import qudit_learn as ql
from qudit_learn.backends.resolve import fake_device
from qudit_learn.states.state import short_form_of

from .workloads import quench, quench_magnetisation

X, Y, Z = ql.spin_matrices(3)
CLOCK, SHIFT = np.diag(np.exp(2j * np.pi * np.arange(3) / 3)), np.roll(np.eye(3), 1, axis=0)
DOT = np.kron(X, X) + np.kron(Y, Y) + np.kron(Z, Z)


def _hopping(d: int) -> np.ndarray:
    lowering = np.diag(np.sqrt(np.arange(1, d)), 1)
    return -np.kron(lowering.T, lowering) - np.kron(lowering, lowering.T)


BONDS = {
    "Heisenberg": DOT,
    "XY": DOT - np.kron(Z, Z),
    "AKLT": DOT + DOT @ DOT / 3,
    "hopping, d = 3": _hopping(3),
    "hopping, d = 4": _hopping(4),
    "Potts": np.kron(CLOCK, CLOCK.conj()) + np.kron(CLOCK.conj(), CLOCK),
}


def routed(state: ql.State) -> int:
    """The CZ gates of the preparation alone, as fake_boston would run it."""
    level = ql.QuditOperator(state.d, state.n, [(1, {0: np.diag(np.arange(state.d))})])
    (cost,) = ql.estimate(state, level, backend="fake_boston", dry_run=True).rounds
    return cost.two_qubit_gates - cost.measurement_gates


def of_a_gate(matrix: np.ndarray) -> int:
    """What one more such gate adds to a chain that three have entangled, so that no known input can make it shorter."""
    d, counts = round(len(matrix) ** 0.5), []
    for gates in (3, 4):
        circuit = ql.QuditCircuit(d, 3)
        for k in range(3):
            circuit.unitary(unitary_group.rvs(d, random_state=k), k)
        for k in range(gates):
            circuit.unitary(matrix, [k % 2, k % 2 + 1])
        counts.append(routed(ql.State.from_circuit(circuit)))
    return counts[1] - counts[0]


def by_qiskit(bond: np.ndarray, duration: float) -> int:
    """The fewest of its default synthesis and Rustiq's, at level 3. Both add a Trotter error of their own."""
    d = round(len(bond) ** 0.5)
    rows, padded = (np.arange(d) + 4 * np.arange(d)[:, None]).ravel(), np.zeros((16, 16), dtype=complex)
    padded[np.ix_(rows, rows)] = bond
    circuit = QuantumCircuit(4)
    circuit.append(PauliEvolutionGate(SparsePauliOp.from_operator(padded), duration), range(4))
    rustiq = [("rustiq", {"preserve_order": False, "upto_phase": True})]
    options = {"optimization_level": 3, "qubits_initially_zero": False}
    return min(
        transpile(
            circuit, fake_device("fake_boston"), hls_config=config, seed_transpiler=seed, **options
        ).count_ops()["cz"]
        for config in (None, HLSConfig(PauliEvolution=rustiq))
        for seed in range(3)
    )


def searched(matrix: np.ndarray) -> tuple[int, float]:
    circuit, start = ql.QuditCircuit(3, 2), time.process_time()
    circuit.unitary(matrix, [0, 1])
    return circuit.to_qiskit(unused="free").count_ops()["cz"], time.process_time() - start


def bonds() -> None:
    for name, bond in BONDS.items():
        counts = [of_a_gate(scipy.linalg.expm(-1j * duration * bond)) for duration in (0.1, 0.25, 0.4, 0.7)]
        print(
            f"{name}: {counts} at t = 0.1, 0.25, 0.4 and 0.7. Qiskit at 0.4: {by_qiskit(bond, 0.4)}",
            flush=True,
        )
    shift = sum(np.kron(np.linalg.matrix_power(SHIFT, k), np.diag(np.eye(3)[k])) for k in range(3))
    print(f"controlled shift, as a matrix: {of_a_gate(shift)}")


def searches() -> None:
    xxz = DOT + 0.35 * np.kron(Z, Z) + 0.45 * (np.kron(Z @ Z, np.eye(3)) + np.kron(np.eye(3), Z @ Z))
    first, again = (searched(scipy.linalg.expm(-0.3j * xxz)) for _ in range(2))
    scan = [searched(scipy.linalg.expm(-1j * duration * xxz)) for duration in np.linspace(0.33, 0.57, 9)]
    print(
        f"XXZ with single-ion anisotropy: {first[0]} CZ in {first[1]:.1f} s, and again in {again[1]:.2f} s. Ten times: up "
        f"to {max(count for count, _ in scan)} CZ, in {1 + sum(each for _, each in scan) / first[1]:.1f}× the time of one"
    )
    found = [searched(unitary_group.rvs(9, random_state=seed)) for seed in range(100, 105)]
    print(
        f"five random gates: {[count for count, _ in found]} CZ, in up to {max(each for _, each in found):.1f} s"
    )


def structure() -> None:
    rng = np.random.default_rng(30)
    print(
        f"a product of two one-qutrit gates: {of_a_gate(np.kron(*unitary_group.rvs(3, 2, random_state=1)))}"
    )
    print(
        f"a Néel vector of six qutrits: {routed(ql.State.from_vector(reduce(np.kron, np.eye(3)[[2, 0] * 3]), 3, 6))}"
    )
    plaquette = ql.QuditOperator(3, 4, [(1, dict.fromkeys(range(4), each)) for each in (SHIFT, SHIFT.T)])
    start = ql.states.cluster_state(3, 4)
    after, before = (
        transpile(short_form_of(state).circuit, basis_gates=["cz", "u"], optimization_level=0).count_ops()[
            "cz"
        ]
        for state in (ql.states.time_evolved(plaquette, 0.3, initial=start, steps=1, order=1), start)
    )
    gates = after - before
    print(f"the Z₃ plaquette, before routing: {gates}")
    vector = np.ones((1, 1))
    for k in range(6):
        site = rng.normal(size=(vector.shape[1], 3, 1 if k == 5 else 2, 2)) @ [1, 1j]
        vector = np.einsum("xa,asb->sxb", vector, site).reshape(-1, site.shape[2])
    print(
        f"six qutrits of bond dimension 2: {routed(ql.State.from_vector(vector / np.linalg.norm(vector), 3, 6))}"
    )


def quenches() -> None:
    print(f"quench(50, 0.8, 2): {routed(quench(50, 0.8, 2)[0])}")
    found = ql.estimate(*quench(10, 0.4, 1), backend="fake_boston", seed=30)
    print(
        f"quench(10, 0.4, 1) under simulated noise: {found:.3f}, for {quench_magnetisation(10, 0.4, 1):.3f}"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as os.environ["QUDIT_LEARN_CACHE"]:  # so that every search is timed
        searches()
        bonds()
        structure()
        quenches()
