"""`reconstruct` against qiskit-experiments, at the same copies. All device noise is simulated."""

import itertools
import multiprocessing
import tempfile
from functools import reduce

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import state_fidelity
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_experiments.library import MitigatedStateTomography, StateTomography
from qiskit_experiments.library.tomography import basis, fitters
from qiskit_ibm_runtime.fake_provider import FakeFez

import qudit_learn as ql
from qudit_learn.compiler.lattice.chip import Chip
from qudit_learn.records.folder import RunFolder

from .device_reference import prepared_state
from .devices import product_state
from .state_fit import COPIES, kinds, trace_distance
from .timing import timed

PATIENCE = 120  # seconds for one fit
FITTERS = ("linear_inversion", "cvxpy_gaussian_lstsq")
_TO_Z = (
    np.array([[[1, 0], [0, 1]], [[1, 1], [1, -1]], [[1, -1j], [1, 1j]]]) / np.sqrt([1, 2, 2])[:, None, None]
)


def their_fit(name: str, rho: np.ndarray, seed: int) -> float:
    """Their fitter on exact samples of all Pauli settings, as their own experiment would take them."""
    n = len(rho).bit_length() - 1
    settings, rng = np.array(list(itertools.product(range(3), repeat=n))), np.random.default_rng(seed)
    turns = (reduce(np.kron, _TO_Z[setting[::-1]]) for setting in settings)
    chances = np.maximum([np.einsum("ij,ij->i", turn @ rho, turn.conj()).real for turn in turns], 0)
    counts = rng.multinomial(COPIES // len(settings), chances / chances.sum(axis=1, keepdims=True))
    data = counts[None], counts.sum(axis=1), settings, np.zeros((len(settings), 0), dtype=int)
    options = {"trace": 1} if "cvxpy" in name else {}
    fits, metadata = getattr(fitters, name)(*data, measurement_basis=basis.PauliMeasurementBasis(), **options)
    return trace_distance(
        fitters.postprocess_fitter(fits, metadata, make_positive=True, trace=1)[0][0].data, rho
    )


def within_patience(name: str, rho: np.ndarray, seed: int) -> float:
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(their_fit, (name, rho, seed)).get(PATIENCE)
        except multiprocessing.TimeoutError:
            return np.inf


def accuracy(sizes: tuple[tuple[int, int], ...] = ((2, 40), (4, 8), (6, 2))) -> None:
    for n, seeds in sizes:
        unfinished = set()
        for kind in kinds(2, 0)[1]:
            found: dict[str, list[float]] = {}
            for seed in range(seeds):
                rho = kinds(2**n, seed)[1][kind]
                state = ql.State.from_density_matrix(rho, 2, n)
                for protocol in ("auto", "conjugate", "single_copy"):
                    fit = ql.reconstruct(state, copies=COPIES, protocol=protocol, backend="ideal", seed=seed)
                    found.setdefault(protocol, []).append(trace_distance(fit.density_matrix(), rho))
                for name in sorted(set(FITTERS) - unfinished):
                    found.setdefault(name, []).append(within_patience(name, rho, seed))
                    if found[name][-1] == np.inf:
                        unfinished.add(name)
            print(
                n,
                "qubits,",
                kind,
                *(f"{name} {np.mean(each):.4f}" for name, each in found.items()),
                flush=True,
            )


def speed() -> None:
    def ours(circuit: QuantumCircuit) -> np.ndarray:
        return ql.reconstruct(
            ql.State.from_circuit(circuit, 2, circuit.num_qubits), copies=COPIES, seed=1
        ).density_matrix()

    def theirs(circuit: QuantumCircuit) -> np.ndarray:
        data = StateTomography(circuit).run(AerSimulator(), shots=COPIES // 3**circuit.num_qubits)
        return data.block_for_results().analysis_results("state", dataframe=True).iloc[0].value.data

    for work in (ours, theirs):  # so that neither pays for its imports
        work(random_circuit(2, 2, seed=0))
    circuit = random_circuit(6, 8, max_operands=2, seed=1)
    times = [timed(lambda work=work: work(circuit))[0] for work in (ours, theirs)]
    print(
        f"6 qubits, from circuit to density matrix: {times[0]:.1f} s against {times[1]:.1f} s, {times[1] / times[0]:.1f}×"
    )


def on_a_device() -> None:
    states = [product_state(8, seed) for seed in range(5)]
    for protocol in ("auto", "conjugate"):
        fits = [
            ql.reconstruct(each, copies=COPIES, protocol=protocol, backend="fake_fez", seed=1)
            for each in states
        ]
        found = [
            state_fidelity(fit.density_matrix(), each.density_matrix(), validate=False)
            for fit, each in zip(fits, states, strict=True)
        ]
        print(
            f"Product states at d = 8, {protocol}: fidelity {min(found):.4f} to {max(found):.4f}", flush=True
        )
    against_mitigated_tomography()


def against_mitigated_tomography() -> None:
    chip = Chip(FakeFez())
    for seed in range(3):
        circuit, rng = QuantumCircuit(3), np.random.default_rng(seed)
        for layer in range(7):
            for qubit in range(3):
                circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
            if layer < 6:
                circuit.cz(layer % 2, layer % 2 + 1)
        entangled(circuit, chip)


class Patch(BackendV2):
    """A few qubits of a device, since the peer would simulate all of it."""

    def __init__(self, target: Target) -> None:
        super().__init__(name="patch")
        self._target = target

    target = property(lambda self: self._target)
    max_circuits = None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, *circuits: object, **options: object) -> None:
        raise NotImplementedError("It only describes the qubits.")


def counted(state: ql.State, **options: object) -> tuple[ql.StateFit, int]:
    """A fit, and all that its run measured: calibration's shots count as the state's do, and a pair as two."""
    with tempfile.TemporaryDirectory() as path:
        fit, folder = ql.reconstruct(state, out=path, **options), RunFolder(path)
        rounds = folder.read_rounds(folder.read_manifest())
    records = [record for measured in rounds for record in measured.records.values()]
    return fit, sum((each.shots + each.discarded) * (1 + isinstance(each, ql.BellRecord)) for each in records)


def within_budget(state: ql.State, **options: object) -> tuple[ql.StateFit, int]:
    """With as many copies as leave room for their calibration."""
    copies = COPIES
    while (found := counted(state, copies=copies, **options))[1] > COPIES:
        copies = int(0.999 * copies * COPIES / found[1])
    return found


def entangled(circuit: QuantumCircuit, chip: Chip) -> None:
    """All run on one good line of qubits, and pay for their calibration out of the same budget.

    Each is held against the noisy state that its own simulation prepares.
    """
    state = ql.State.from_circuit(circuit, 2, 3)
    line = list(
        ql.reconstruct(state, copies=1000, protocol="single_copy", backend="fake_fez").provenance.qubits[0]
    )
    patch = Patch(chip.restricted(line))
    noisy = AerSimulator(noise_model=NoiseModel.from_backend(patch), method="density_matrix")
    compiled = transpile(circuit, patch, initial_layout=[0, 1, 2], seed_transpiler=0)
    prepared = compiled.copy()
    prepared.save_density_matrix()
    truth, found = noisy.run(prepared).result().data()["density_matrix"].data, {}
    experiment = MitigatedStateTomography(compiled)
    circuits = len(experiment.circuits())  # its calibration's too
    data = experiment.run(noisy, shots=COPIES // circuits, seed_simulator=1).block_for_results()
    spent = {"theirs": f"{COPIES // circuits * 27:,} of {COPIES // circuits * circuits:,}"}
    found["theirs"] = trace_distance(data.analysis_results("state", dataframe=True).iloc[0].value.data, truth)
    placed = QuantumCircuit(chip.target.num_qubits).compose(compiled, line)
    for protocol in ("single_copy", "conjugate"):
        fit, total = within_budget(state, protocol=protocol, backend="fake_fez", layout=line, seed=1)
        spent[protocol] = f"{fit.provenance.copies:,} of {total:,}"
        truth = prepared_state("fake_fez", placed, line, twirled=protocol == "conjugate")
        found[protocol] = trace_distance(fit.density_matrix(), truth)
    shown = (f"{name} {each:.4f} ({spent[name]} copies on the state);" for name, each in found.items())
    print("Entangled, trace distance:", *shown, flush=True)


def main() -> None:
    speed()
    on_a_device()
    accuracy()
