"""Find the circuits that the gate search starts from, and store them in circuits/synthesis/warm_starts.json.

    python tools/find_warm_starts.py heisenberg                  # refit, and fill in missing times
    python tools/find_warm_starts.py xy --anneal 200000 --seed 1  # search from nothing, for so many steps
    python tools/find_warm_starts.py xy --start circuit.qasm      # begin with a circuit of your own

A family is exp(−itH) on a grid of times. A circuit for one time is walked to the others in small steps. A stored
circuit gives way only to a shorter or a more exact one. Afterwards raise `VERSION` in search_cache.py.
"""

import argparse
import json

import numpy as np
from qiskit import QuantumCircuit
from scipy.linalg import expm

from qudit_learn.circuits.synthesis.annealing import Annealing
from qudit_learn.circuits.synthesis.fitting import Fit, Target
from qudit_learn.circuits.synthesis.line_circuit import LineCircuit
from qudit_learn.circuits.synthesis.search import try_warm_starts
from qudit_learn.circuits.synthesis.warm_starts import SHIPPED

TIMES = [0.003, 0.01, 0.025, 0.05, 0.1, *(round(0.2 * k, 1) for k in range(1, 17))]
FIRST_TIME = 0.4


def with_adjoint(a: np.ndarray) -> np.ndarray:
    return np.kron(a, a.conj().T) + np.kron(a.conj().T, a)


def families() -> dict[str, tuple[np.ndarray, list[float]]]:
    """Each Hamiltonian, with the first qudit as the low digit, and its times."""
    z, levels = np.diag([1, 0, -1]), np.arange(3)
    xy = with_adjoint(np.eye(3, k=1))
    heisenberg = xy + np.kron(z, z)
    phase = np.diag(-2 * np.pi / 3 * np.outer(levels, levels).ravel())
    fourier = np.kron(np.exp(2j * np.pi / 3 * np.outer(levels, levels)) / np.sqrt(3), np.eye(3))
    return {
        "heisenberg": (heisenberg, TIMES),
        "xy": (xy, TIMES),
        "aklt": (heisenberg + heisenberg @ heisenberg / 3, TIMES[:13]),
        "hopping_3": (-with_adjoint(np.diag(np.sqrt([1, 2]), 1)), TIMES),
        "hopping_4": (-with_adjoint(np.diag(np.sqrt([1, 2, 3]), 1)), TIMES),
        "potts": (with_adjoint(np.diag(np.exp(2j * np.pi / 3 * levels))), TIMES[:10]),
        "controlled_phase": (phase / FIRST_TIME, [FIRST_TIME]),
        "controlled_shift": (fourier.conj().T @ phase @ fourier / FIRST_TIME, [FIRST_TIME]),
    }


def target_at(hamiltonian: np.ndarray, time: float) -> Target:
    d = round(len(hamiltonian) ** 0.5)
    inputs = [low + 4 * high for high in range(d) for low in range(d)]
    columns = np.zeros((16, d * d), dtype=complex)
    columns[inputs] = expm(-1j * time * hamiltonian)
    return Target(columns, inputs)


def read_circuit(path: str) -> LineCircuit:
    circuit = QuantumCircuit.from_qasm_file(path)
    bonds, gates, last = [], [np.eye(2)] * 4, list(range(4))
    for step in circuit.data:
        qubits = sorted(circuit.find_bit(qubit).index for qubit in step.qubits)
        if len(qubits) == 1:
            gates[last[qubits[0]]] = step.matrix @ gates[last[qubits[0]]]
            continue
        bonds.append(qubits[0])
        for qubit in qubits:
            last[qubit] = len(gates)
            gates.append(np.eye(2))
    return LineCircuit(4, tuple(bonds), np.array(gates, dtype=complex))


def anneal(target: Target, steps: int, seed: int, fewer_than: int, *, warm: bool) -> LineCircuit | None:
    search = Annealing(target, fewer_than, np.random.default_rng(seed), lambda amount: None)
    search.offer(LineCircuit.random(4, (), search.rng))
    if warm:
        try_warm_starts(search)
    if search.best is None:
        search.shorten(steps, most_steps=steps)
    return None if search.best is None else search.best.circuit


def walk(hamiltonian: np.ndarray, circuit: LineCircuit, start: float, end: float) -> Fit:
    for time in np.geomspace(start, end, 5)[1:]:
        fit = target_at(hamiltonian, time).fit(circuit, stall=0.97)
        circuit = fit.circuit
    return fit


def find(name: str, start: str | None, steps: int, seed: int) -> None:
    hamiltonian, times = families()[name]
    stored = json.loads(SHIPPED.read_text()) if SHIPPED.exists() else {}
    best: dict[float, Fit] = {}

    def offer(time: float, circuit: LineCircuit) -> None:
        def rank(fit: Fit) -> tuple:
            return fit.worst > 1e-9, len(fit.circuit), fit.worst

        target = target_at(hamiltonian, time)
        fit = target.fit(circuit, stall=0.97)
        if target.is_met(fit) and (time not in best or rank(fit) < rank(best[time])):
            best[time] = fit

    for time, entry in stored.get(name, {}).items():
        offer(float(time), LineCircuit.from_json(4, entry))
    if start:
        offer(FIRST_TIME, read_circuit(start))
    if steps and (found := anneal(target_at(hamiltonian, FIRST_TIME), steps, seed, 36, warm=False)):
        offer(FIRST_TIME, found)
    for time in times if FIRST_TIME in best and stored else ():
        # Another time, or another family, may have a circuit that does better here.
        if found := anneal(
            target_at(hamiltonian, time), 6000, seed, len(best[FIRST_TIME].circuit) + 1, warm=True
        ):
            offer(time, found)
    for path in (times, times[::-1]):
        last = None
        for time in path:
            if last is not None:
                offer(time, walk(hamiltonian, best[last].circuit, last, time).circuit)
            last = time if time in best else last
    print(name, *(f"{t}: {len(best[t].circuit)} CZ, {best[t].worst:.0e};" for t in sorted(best)))
    stored[name] = {str(time): best[time].circuit.to_json(6) for time in sorted(best)}
    text = json.dumps(stored, separators=(",", ":"))
    SHIPPED.write_text(text.replace("},", "},\n") + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("name", choices=list(families()))
    parser.add_argument("--start", help=f"an OpenQASM 2 file of CZ and one-qubit gates, for t = {FIRST_TIME}")
    parser.add_argument("--anneal", dest="steps", type=int, default=0, help="steps of a search from nothing")
    parser.add_argument("--seed", type=int, default=0)
    find(**vars(parser.parse_args()))
