"""Wide, shallow circuits on Aer's matrix-product method. The bond is never capped, so nothing is truncated."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import UnitaryGate
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveMatrixProductState
from scipy.sparse import csgraph, csr_array

from ..._feedback import Advance
from ...errors import BackendError
from ...files.bitstrings import bits_from_integers
from ...requests.bindings import Bindings
from .fused_gates import Block, Gate, GateList, fuse
from .method import Load, Method, members_of
from .unrouting import SWAP, as_product, schmidt

MAX_BOND = 64  # that a trial run must stay under, for its estimate to be trusted
_CHECKPOINTS, _FIRST_TRIAL = 12, 64
_CIRCUITS_AT_ONCE = 50
_SECONDS_PER_GATE, _SECONDS_PER_CUBE, _SECONDS_PER_SQUARE = 1e-4, 1e-8, 2e-8

Faults = tuple[tuple[int, int, int], ...]  # (block, site, code), in the order of time


def _best_order(weights: np.ndarray) -> np.ndarray:
    """An order of the wires in which few gates cross any cut."""
    size = len(weights)
    orders = [np.arange(size), csgraph.reverse_cuthill_mckee(csr_array(weights), symmetric_mode=True)]
    labels = csgraph.connected_components(weights, directed=False)[1]
    spectral = np.zeros(size)
    for members in members_of(labels):
        modes = np.linalg.eigh(csgraph.laplacian(weights[np.ix_(members, members)]))[1]
        spectral[members] = modes[:, :2][:, -1]
    orders.append(np.lexsort((spectral, labels)))

    def cost(order: np.ndarray) -> float:
        ordered = weights[np.ix_(order, order)]
        return sum(2 ** ordered[:cut, cut:].sum() for cut in range(1, size))

    return min(orders, key=cost)


class _Wiring:
    """The circuit for one setting, with routing's swaps undone: they would only scramble the chain."""

    def __init__(self, gates: GateList, values: np.ndarray) -> None:
        def bound(gate: Gate) -> Gate:
            if gate.matrix is not None:
                return gate
            return replace(gate, matrix=np.diag([1, np.exp(1j * gate.angles(gates.names, values[None])[0])]))

        steps = fuse([bound(gate) for gate in gates.flat], 2)
        self.blocks = [step for step in steps if isinstance(step, Block)]
        wire, weights = list(range(gates.width)), np.zeros((gates.width,) * 2)
        self._placed: list[tuple[list[int], np.ndarray]] = []
        for block in self.blocks:
            wires, matrix = [wire[qubit] for qubit in block.qubits], block.matrix
            if len(wires) == 2:
                if schmidt(SWAP @ matrix)[1].sum() < schmidt(matrix)[1].sum() - 1e-9:
                    matrix = SWAP @ matrix
                    wire[block.qubits[0]], wire[block.qubits[1]] = wires[::-1]
                weights[*wires] += np.log2(np.count_nonzero(schmidt(matrix)[1] > 1e-9))
            self._placed.append((wires, matrix))
        self._empty = QuantumCircuit(gates.width, gates.width)
        position = np.argsort(_best_order(weights + weights.T))
        self._qubits = [self._empty.qubits[place] for place in position]
        self._clean = [self._instructions(*placed) for placed in self._placed]
        self._ends = position[wire].tolist()

    def _instructions(self, wires: list[int], matrix: np.ndarray) -> list[CircuitInstruction]:
        factors = [(wires, matrix)]
        if len(wires) == 2 and (product := as_product(matrix, 1e-9)):
            factors = [([wire], factor) for wire, factor in zip(wires, product, strict=True)]
        return [
            CircuitInstruction(
                UnitaryGate(factor, check_input=False), [self._qubits[wire] for wire in on[::-1]]
            )
            for on, factor in factors
        ]

    def circuit(
        self, faults: Faults = (), *, checkpoints: int = 0, stop: int | None = None
    ) -> QuantumCircuit:
        """The circuit for Aer, in which clbit k is the outcome of qubit k."""
        matrices: dict[int, np.ndarray] = {}
        for index, site, code in reversed(faults):
            error = self.blocks[index].moved_to_front(np.array([site]), np.array([code]), complex)[0]
            matrices[index] = matrices.get(index, self._placed[index][1]) @ error
        circuit = self._empty.copy_empty_like()
        saves = set(np.linspace(len(self._clean[:stop]) - 1, 0, checkpoints, endpoint=False).astype(int))
        for index, clean in enumerate(self._clean[:stop]):
            for step in (
                self._instructions(self._placed[index][0], matrices[index]) if index in matrices else clean
            ):
                circuit._append(step)
            if index in saves:
                circuit.append(SaveMatrixProductState(circuit.num_qubits, label=str(index)), circuit.qubits)
        circuit.measure(self._ends, circuit.clbits)
        return circuit


def _run(circuits: list[QuantumCircuit], shots: int, seed: int, **options: int) -> list[dict]:
    # Reading the chain qubit by qubit is the one way of sampling whose cost is polynomial.
    simulator = AerSimulator(
        method="matrix_product_state",
        mps_sample_measure_algorithm="mps_apply_measure",
        max_parallel_experiments=0,
        max_memory_mb=-1,  # Aer would refuse by its worst-case bond, where our trial has measured the real one
    )
    result = simulator.run(circuits, shots=shots, seed_simulator=seed, **options).result()
    if not result.success:
        raise BackendError(f"Aer failed: {result.status}")
    return [result.data(index) for index in range(len(circuits))]


def _trial_bonds(wiring: _Wiring, stop: int) -> np.ndarray:
    """The bonds of a trial run, by (checkpoint, cut). It is capped, as it gives the estimate and no outcomes."""
    trial = wiring.circuit(checkpoints=_CHECKPOINTS, stop=stop)
    (saved,) = _run([trial], 1, 0, matrix_product_state_max_bond_dimension=MAX_BOND)
    labels = sorted(saved.keys() - {"counts"}, key=int)
    return np.array([[len(weights) for weights in saved[label][1]] for label in labels], dtype=float)


class MatrixProduct(Method):
    """Samples a circuit as a matrix-product state. `seconds` is infinite if it is too entangled."""

    def __init__(self, gates: GateList, load: Load) -> None:
        self._gates = gates
        wiring = _Wiring(gates, np.random.default_rng(0).uniform(0, 2 * np.pi, len(gates.names)))
        stop = _FIRST_TRIAL  # ever longer trials, so that a deep circuit is given up early
        while (bonds := _trial_bonds(wiring, stop)).max() < MAX_BOND and stop < len(wiring.blocks):
            stop *= 2
        histories = min(load.shots, load.groups + load.shots * gates.error_chance)
        each = len(wiring.blocks) * (_SECONDS_PER_GATE + _SECONDS_PER_CUBE * (bonds**3).mean())
        self.seconds = histories * each + load.shots * _SECONDS_PER_SQUARE * (bonds[-1] ** 3 + 100).sum()
        if bonds.max() >= MAX_BOND:
            self.seconds = np.inf

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        group, values = bindings.grouped(self._gates.names)
        bits = np.zeros((bindings.shots, self._gates.width), dtype=bool)
        for row, members in zip(values, members_of(group), strict=True):
            wiring = _Wiring(self._gates, row)
            for batch in _batches(wiring.blocks, len(members), rng):
                circuits = [wiring.circuit(faults) for faults, _ in batch]
                results = _run(circuits, len(batch[0][1]), int(rng.integers(2**62)))
                for (_, shots), result in zip(batch, results, strict=True):
                    outcomes = bits_from_integers([int(key, 16) for key in result["counts"]], bits.shape[1])
                    rows = np.repeat(outcomes, list(result["counts"].values()), axis=0)
                    bits[members[shots]] = rng.permutation(rows)
                    advance(len(shots))
        return self._gates.read_out(bits.T, rng)


def _batches(
    blocks: list[Block], shots: int, rng: np.random.Generator
) -> Iterator[list[tuple[Faults, np.ndarray]]]:
    """Each distinct pattern of errors with its shots. The patterns of one batch have equally many."""
    faults: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
    for index, block in enumerate(blocks):
        errors = block.draw_errors(shots, rng)
        for shot, site, code in zip(
            errors.shots.tolist(), errors.sites.tolist(), errors.codes.tolist(), strict=True
        ):
            faults[shot].append((index, site, code))
    sharing: dict[Faults, list[int]] = defaultdict(list)
    for shot, pattern in faults.items():
        sharing[tuple(pattern)].append(shot)
    if len(clean := np.setdiff1d(np.arange(shots), list(faults))):
        yield [((), clean)]
    by_count = defaultdict(list)
    for shared, members in sharing.items():
        by_count[len(members)].append((shared, np.array(members)))
    for patterns in by_count.values():
        for start in range(0, len(patterns), _CIRCUITS_AT_ONCE):
            yield patterns[start : start + _CIRCUITS_AT_ONCE]
