"""Search for short circuits, and store them in qudit_learn/circuits/bell/precomputed_gates.json.

    python tools/find_gates.py fourier-5 --seconds 120 --seed 1

A circuit is CZ gates with free single-qubit gates around them. It must send each of a set of states to
a single outcome of its own, with any phase. Being unitary, it then sends every leaked state to the outcomes
that are left over. Levenberg–Marquardt fits the single-qubit gates, and annealing moves the CZ gates. Each
success drops one CZ and goes on. A stored circuit is replaced only by a shorter one.

`fourier-D` reads the Fourier basis, in a code that the controlled phases can use. `bell-D` is a whole Bell
measurement, and starts from the one that the package has. `-line` restricts the gates to neighbours on a line.
"""

import argparse
import itertools
import json
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from filelock import FileLock
from qiskit import transpile
from qiskit.synthesis import OneQubitEulerDecomposer
from scipy.optimize import linear_sum_assignment
from scipy.stats import unitary_group

from qudit_learn.circuits.bell import bell_measurement

STORE = Path(__file__).parents[1] / "qudit_learn/circuits/bell/precomputed_gates.json"
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
SOLVED = 1e-24


@dataclass
class Problem:
    kind: str
    d: int
    pairs: list[tuple[int, int]]

    @cached_property
    def states(self) -> np.ndarray:
        d, levels = self.d, 2 ** (self.d - 1).bit_length()
        waves = np.exp(2j * np.pi * np.outer(range(d), range(d)) / d) / np.sqrt(d)
        if self.kind == "fourier":
            return np.pad(waves.conj(), ((0, levels - d), (0, 0)))
        states = np.zeros((levels**2, d, d), dtype=complex)
        for a, j in itertools.product(range(d), repeat=2):
            states[(j + a) % d + levels * (-j % d), a] = waves[j]
        return states.reshape(levels**2, -1)

    @cached_property
    def width(self) -> int:
        return len(self.states).bit_length() - 1

    @cached_property
    def codes(self) -> tuple[np.ndarray, list[dict]]:
        """Each way to label j = c₀ + Σ c_i x_i, with the qubits in `order` holding x₁, x₁⊕x₂ and x₂⊕x₃."""
        found = {}
        bits = np.arange(8)[:, None] >> np.arange(3) & 1
        for order in itertools.permutations(range(3)):
            x = np.cumsum(bits[:, order], axis=1) % 2
            for c in itertools.product(range(self.d), repeat=4):
                values = (c[0] + x @ c[1:]) % self.d
                for rows in itertools.product(*(np.flatnonzero(values == j) for j in range(self.d))):
                    found.setdefault(rows, {"order": order, "coefficients": c})
        return np.array(list(found)), list(found.values())

    def assign(self, outputs: np.ndarray) -> tuple[np.ndarray, dict]:
        """Which entries may be nonzero: the labelling that the circuit is nearest to."""
        weights, allowed = np.abs(outputs) ** 2, np.zeros(outputs.shape, dtype=bool)
        if self.kind == "bell":
            allowed[linear_sum_assignment(weights, maximize=True)] = True
            return allowed, {}
        rows, descriptions = self.codes
        best = weights[rows, np.arange(self.d)].sum(axis=1).argmax()
        allowed[rows[best], np.arange(self.d)] = True
        return allowed, descriptions[best]

    @cached_property
    def embeddings(self) -> np.ndarray:
        """[qubit, i, j] is |i⟩⟨j| on that qubit."""
        units = np.eye(4).reshape(2, 2, 2, 2)
        return np.array(
            [
                np.kron(np.kron(np.eye(2 ** (self.width - 1 - k)), units), np.eye(2**k))
                for k in range(self.width)
            ]
        )


def evaluate(problem: Problem, pairs: list, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The product up to each single-qubit gate, the final outputs, and each gate's qubit."""
    width, index = problem.width, np.arange(len(problem.states))
    qubits = [*range(width), *itertools.chain(*pairs)]
    steps = np.einsum("gij,gijab->gab", gates, problem.embeddings[qubits])
    first, second = np.array(pairs).T[..., None]
    steps[width::2] *= (1 - 2 * (index >> first & index >> second & 1))[:, None]
    for k in range(1, len(steps)):
        steps[k] = steps[k] @ steps[k - 1]
    return steps, steps[-1] @ problem.states, qubits


def fit(problem: Problem, pairs: list, gates: np.ndarray, patience: int = 40) -> tuple[float, np.ndarray]:
    generators = np.einsum("sij,kijab->ksab", 1j * PAULIS, problem.embeddings)

    def score(gates: np.ndarray) -> tuple:
        products, outputs, qubits = evaluate(problem, pairs, gates)
        wrong = ~problem.assign(outputs)[0]
        return float((np.abs(outputs[wrong]) ** 2).sum()), products, outputs, qubits, wrong

    current, damping, history = score(gates), 0.1, []
    for step in range(600):
        cost, products, outputs, qubits, wrong = current
        history.append(cost)
        if cost < SOLVED or (step > 10 and cost > history[-8] * (0.97 if step < patience else 0.8)):
            break
        after = products[-1] @ products.conj().swapaxes(1, 2)
        slopes = (after[:, None] @ (generators[qubits] @ (products @ problem.states)[:, None]))[:, :, wrong]
        slopes = np.ascontiguousarray(slopes.reshape(3 * len(gates), -1)).view(float)
        curvature, gradient = slopes @ slopes.T, slopes @ outputs[wrong].view(float)
        for _ in range(6):
            turn = -np.linalg.solve(curvature + damping * np.eye(len(gradient)), gradient).reshape(-1, 3)
            size = np.linalg.norm(turn, axis=1)[:, None, None]
            moved = (
                np.cos(size) * np.eye(2) + 1j * np.sinc(size / np.pi) * np.einsum("gs,sij->gij", turn, PAULIS)
            ) @ gates
            if (trial := score(moved))[0] < cost:
                gates, current, damping = moved, trial, max(damping / 5, 1e-12)
                break
            damping *= 6
    return current[0], gates


def without(problem: Problem, pairs: list, gates: np.ndarray, k: int) -> tuple[list, np.ndarray]:
    """Drop CZ number k, and fold its single-qubit gates into the ones before."""
    qubits, at, gates = [*range(problem.width), *itertools.chain(*pairs)], problem.width + 2 * k, gates.copy()
    for position in (at, at + 1):
        before = max(i for i in range(at) if qubits[i] == qubits[position])
        gates[before] = gates[position] @ gates[before]
    return pairs[:k] + pairs[k + 1 :], np.delete(gates, [at, at + 1], axis=0)


def with_another(
    problem: Problem, pairs: list, gates: np.ndarray, rng: np.random.Generator
) -> tuple[list, np.ndarray]:
    k, pair = rng.integers(len(pairs) + 1), problem.pairs[rng.integers(len(problem.pairs))]
    qubits, at, gates = [*range(problem.width), *itertools.chain(*pairs)], problem.width + 2 * k, gates.copy()
    frames = unitary_group.rvs(2, size=2, random_state=rng)
    for qubit, frame in zip(pair, frames, strict=True):
        before = max(i for i in range(at) if qubits[i] == qubit)
        gates[before] = frame.conj().T @ gates[before]
    return [*pairs[:k], pair, *pairs[k:]], np.insert(gates, at, frames, axis=0)


def store(name: str, problem: Problem, pairs: list, gates: np.ndarray) -> None:
    outputs = evaluate(problem, pairs, gates)[1]
    weights = np.abs(outputs) ** 2
    entry = problem.assign(outputs)[1] | {
        "cz": pairs,
        "u": [OneQubitEulerDecomposer("U").angles(gate) for gate in gates],
        "labels": np.where(weights.max(axis=1) > 1e-18, weights.argmax(axis=1), -1).tolist(),
    }
    with FileLock(Path(__file__).with_suffix(".lock")):
        known = json.loads(STORE.read_text()) if STORE.exists() else {}
        if name not in known or len(pairs) < len(known[name]["cz"]):
            lines = (
                f" {json.dumps(key)}: {json.dumps(value)}"
                for key, value in sorted((known | {name: entry}).items())
            )
            STORE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def known_start(problem: Problem, line: bool, seed: int) -> tuple[list, np.ndarray]:
    """The package's own measurement, routed on a line if asked. Random gates seldom lead to a whole one."""
    circuit = bell_measurement(problem.d).circuit.remove_final_measurements(inplace=False)
    circuit = transpile(
        circuit,
        basis_gates=["cz", "u"],
        coupling_map=[[a, b] for pair in problem.pairs for a, b in (pair, pair[::-1])] if line else None,
        initial_layout=range(problem.width) if line else None,
        optimization_level=3,
        qubits_initially_zero=False,
        seed_transpiler=seed,
    )
    pairs, gates, last = [], [np.eye(2)] * problem.width, list(range(problem.width))
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if len(qubits) == 1:
            gates[last[qubits[0]]] = step.matrix @ gates[last[qubits[0]]]
            continue
        pairs.append(tuple(qubits))
        for qubit in qubits:
            last[qubit] = len(gates)
            gates.append(np.eye(2))
    return pairs, np.array(gates, dtype=complex)


def search(name: str, start: int, seconds: float, seed: int) -> None:
    kind, d, *line = name.split("-")
    rng, width = np.random.default_rng(seed), (int(d) - 1).bit_length() * (2 if kind == "bell" else 1)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        path = rng.permutation(width).tolist()
        problem = Problem(
            kind, int(d), list(itertools.pairwise(path) if line else itertools.combinations(range(width), 2))
        )
        if kind == "fourier":
            pairs = [problem.pairs[k] for k in rng.integers(len(problem.pairs), size=start)]
            gates = unitary_group.rvs(2, size=width + 2 * start, random_state=rng)
        else:
            pairs, gates = known_start(problem, bool(line), int(rng.integers(2**31)))
        cost, gates = fit(problem, pairs, gates)
        idle = 0
        while idle < 400 and time.monotonic() < deadline:
            idle += 1
            if cost < SOLVED:
                print(f"{name}: {len(pairs)} CZ", flush=True)
                store(name, problem, pairs, gates)
                shorter = [without(problem, pairs, gates, k) for k in range(len(pairs))]
                (cost, gates), pairs = min(
                    ((fit(problem, *each), each[0]) for each in shorter), key=lambda fitted: fitted[0][0]
                )
                idle = 0
                continue
            moved = pairs, gates
            for _ in range(rng.integers(1, 4)):
                moved = with_another(problem, *without(problem, *moved, rng.integers(len(pairs))), rng)
            trial, fitted = fit(problem, *moved)
            if trial < cost + 0.01 * problem.states.shape[1] * rng.exponential():
                cost, pairs, gates = trial, moved[0], fitted


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "name", help="fourier-5, fourier-6, fourier-7, bell-3 or bell-4, with or without -line"
    )
    parser.add_argument("--start", type=int, default=14, help="CZ gates that a Fourier gate starts from")
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--seed", type=int, default=0)
    search(**vars(parser.parse_args()))
