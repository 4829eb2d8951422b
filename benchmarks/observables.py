"""`estimate` beside Qiskit's estimator, and on the AKLT chain. All noise is simulated."""

from functools import reduce

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import StatePreparation
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import Operator, SparsePauliOp, random_pauli_list
from qiskit_aer import AerSimulator

import qudit_learn as ql

from .timing import best_times, timed

SHOTS = 10_000
SPINS = ql.spin_matrices(3)


def heisenberg(n: int) -> ql.QuditOperator:
    return ql.QuditOperator(3, n, [(1, {k: s, k + 1: s}) for k in range(n - 1) for s in SPINS])


def string_order(n: int) -> ql.QuditOperator:
    flip = scipy.linalg.expm(1j * np.pi * SPINS[2])
    return ql.QuditOperator(
        3, n, [(1, {0: SPINS[2], n - 1: SPINS[2]} | dict.fromkeys(range(1, n - 1), flip))]
    )


def qubit_models(n: int = 6) -> dict[str, SparsePauliOp]:
    rng, bonds = np.random.default_rng(7), [[k, k + 1] for k in range(n - 1)]
    terms = {
        "Ising": [("ZZ", bond, -1) for bond in bonds] + [("X", [k], -0.6) for k in range(n)],
        "XXZ": [(word, bond, 1 + (word == "ZZ")) for word in ("XX", "YY", "ZZ") for bond in bonds],
    }
    models = {name: SparsePauliOp.from_sparse_list(each, n) for name, each in terms.items()}
    return models | {
        "random": SparsePauliOp(random_pauli_list(n, 60, seed=7, phase=False), rng.normal(size=60) ** 3)
    }


def theirs(circuits: list[QuantumCircuit], model: SparsePauliOp, seed: int) -> list:
    """With SHOTS in all. It gives each of its groups equally many."""
    precision = (SHOTS // len(model.group_commuting(qubit_wise=True)) - 0.5) ** -0.5
    estimator = BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": seed})
    return estimator.run([(circuit, model) for circuit in circuits], precision=precision).result()


def their_variance(vector: np.ndarray, model: SparsePauliOp) -> tuple[float, int]:
    """Exactly, for the estimator's own groups, and their number."""
    groups = [each.to_matrix(sparse=True) @ vector for each in model.group_commuting(qubit_wise=True)]
    return sum(np.vdot(x, x).real - np.vdot(vector, x).real ** 2 for x in groups) * len(groups) / SHOTS, len(
        groups
    )


def compare(name: str, state: ql.State, ours: object, vector: np.ndarray, model: SparsePauliOp) -> None:
    exact = np.vdot(vector, model.to_matrix(sparse=True) @ vector).real
    runs = [ql.estimate(state, ours, shots=SHOTS, backend="ideal", seed=seed) for seed in range(100)]
    stated, errors = np.mean([run.std_errors**2 for run in runs]), [run.values - exact for run in runs]
    variance, groups = their_variance(vector, model)
    circuit = QuantumCircuit(model.num_qubits)
    circuit.append(StatePreparation(vector), circuit.qubits)
    (checked,) = theirs([transpile(circuit, basis_gates=["u", "cx"])], model, 1)
    print(
        f"{name}: {runs[0].provenance.settings} settings against {groups}, and {stated / variance:.2f} of its variance. "
        f"Our rms error is {np.sqrt(np.mean(np.square(errors)) / stated):.2f} of the stated one, "
        f"and one run of theirs is off by {abs(checked.data.evs - exact) / variance**0.5:.1f}σ",
        flush=True,
    )


def against_qiskit() -> None:
    """On each model's ground state, where an equal share of the shots is often the best."""
    for name, model in qubit_models().items():
        vector = np.linalg.eigh(model.to_matrix())[1][:, 0]
        compare(name, ql.State.from_vector(vector), model, vector, model)
    n, chain = 4, heisenberg(4)
    ground, embedding = np.linalg.eigh(chain.to_matrix())[1][:, 0], reduce(np.kron, [np.eye(4, 3)] * n)
    spins = [SparsePauliOp.from_operator(Operator(np.pad(s, (0, 1)))) for s in SPINS]
    empty = SparsePauliOp("I" * 2 * n)
    paulis = sum(
        empty.compose(s ^ s, range(2 * k, 2 * k + 4)) for k in range(n - 1) for s in spins
    ).simplify()
    compare("spin-1 chain", ql.State.from_vector(ground, 3, n), chain, embedding @ ground, paulis)


def error_bars(runs: int = 40) -> None:
    """Product states, whose own preparation is nearly perfect for qubits, and is known for qutrits in level 0."""
    for d, backend in ((2, "aer"), (3, "aer"), (5, "aer"), (2, "fake_fez"), (3, "fake_fez")):
        scores = []
        for seed in range(runs):
            rng, circuit = np.random.default_rng(seed), QuantumCircuit(2 * (m := (d - 1).bit_length()))
            for k in range(2):  # one qubit's turn, so that no two-qubit gate prepares it
                circuit.u(*rng.uniform(0, 3, 3), k * m + rng.integers(m))
            state, spins = ql.State.from_circuit(circuit, d, 2), ql.spin_matrices(d)
            terms = [
                [(1, {0: s, 1: s}) for s in spins],
                [(1, {0: spins[0]}), (0.5, {1: spins[2]})],
                [(1, {1: spins[1]})],
            ]
            operators = [ql.QuditOperator(d, 2, each) for each in terms]
            found = ql.estimate(state, operators, shots=SHOTS, backend=backend, seed=seed)
            exact = [np.vdot(each.to_matrix(), state.density_matrix()).real for each in operators]
            scores += list((found.values - exact) / found.std_errors)
        print(
            f"d = {d} on {backend}: rms of error/std_error {np.sqrt(np.mean(np.square(scores))):.2f}",
            flush=True,
        )


def aklt(n: int = 20) -> None:
    state, observables = ql.states.aklt_state(n), [heisenberg(n) / (n - 1), string_order(n)]
    for backend in ("aer", "fake_boston"):
        seconds, found = timed(
            lambda b=backend: ql.estimate(state, observables, shots=SHOTS, backend=b, seed=1)
        )
        scores = (found.values - [-4 / 3, -4 / 9]) / found.std_errors
        print(
            f"{backend}: {found[0]:.4f}, {found[1]:.4f}, off by {scores.round(1)}σ, {found.leaked} leaked, {seconds:.0f} s"
        )
    forecast = ql.estimate(state, observables, shots=SHOTS, backend="fake_boston", dry_run=True)
    print(
        f"{forecast.rounds[0].two_qubit_gates} two-qubit gates, {forecast.reserved_seconds} s reserved",
        flush=True,
    )


def scan() -> None:
    for n in (4, 10):
        model, circuits = qubit_models(n)["XXZ"], []
        for angle in np.linspace(0, 3, 40):
            circuits.append(circuit := QuantumCircuit(n))
            for layer in range(3):
                circuit.ry(angle + layer, range(n))
                circuit.cx(range(n - 1), range(1, n))
        ours, peer = best_times(
            lambda c=circuits, m=model: ql.estimate(
                list(map(ql.State.from_circuit, c)), m, shots=SHOTS, seed=1
            ),
            lambda c=circuits, m=model: theirs(c, m, 1),
        )
        print(f"40 states of {n} qubits: {ours:.2f} s, {ours / peer:.2f} of the estimator's time", flush=True)


def main() -> None:
    against_qiskit()
    error_bars()
    aklt()
    scan()
