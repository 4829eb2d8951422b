"""`characterize` against dense calculations and against randomised single-copy measurements. All noise is simulated."""

from collections import defaultdict
from functools import reduce

import numpy as np
import scipy.stats
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qudit_learn as ql

from .lab_states import FAMILIES, NOISES, pure_state, with_noise

PRECISION = 0.02


def brickwork(n: int, layers: float, rng: np.random.Generator) -> QuantumCircuit:
    """A layer has a CZ gate on every bond: the even ones and then the odd ones, with random turns around each half."""
    circuit, halves = QuantumCircuit(n), round(2 * layers)
    for half in range(halves + 1):
        for qubit in range(n):
            circuit.unitary(scipy.stats.unitary_group.rvs(2, random_state=rng), qubit)
        for qubit in range(half % 2, n - 1, 2) if half < halves else ():
            circuit.cz(qubit, qubit + 1)
    return circuit


def _on_each(matrices: list[np.ndarray], vector: np.ndarray) -> np.ndarray:
    return reduce(lambda done, matrix: (matrix @ done.reshape(2, -1)).T.ravel(), matrices, vector)


def _randomised(vector: np.ndarray, kept: float, rng: np.random.Generator) -> np.ndarray:
    n = len(vector).bit_length() - 1
    turned = _on_each(list(scipy.stats.unitary_group.rvs(2, size=n, random_state=rng)), vector)
    return kept * np.abs(turned) ** 2 + (1 - kept) / len(vector)


def _kernel(n: int) -> list[np.ndarray]:
    return [np.array([[2.0, -1], [-1, 2]])] * n


def baseline_variance(
    vector: np.ndarray, kept: float, shots: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Of one random unitary's estimate (Brydges et al., arXiv:1806.05747), from the exact distribution of its shots."""
    n, rows = len(vector).bit_length() - 1, []
    for _ in range(300):
        chances = _randomised(vector, kept, rng)
        once = _on_each(_kernel(n), chances)
        rows.append(
            [chances @ once, chances @ once**2, chances @ _on_each([each**2 for each in _kernel(n)], chances)]
        )
    means, first, second = np.transpose(rows)
    first, second = np.mean(first - means**2), np.mean(second - means**2)
    return means.var(ddof=1) + (4 * (shots - 2) * first + 2 * second) / (shots * (shots - 1))


def global_variance(size: int, kept: float, shots: np.ndarray) -> np.ndarray:
    """Of (D + 1)·(the share of pairs of shots that agree) − 1, after one Haar unitary on all qubits.

    It is exact: the turned vector's squared entries x are uniform on the simplex, and each outcome has the chance
    kept·x + (1 − kept)/D.
    """
    flat = (1 - kept) / size
    x2, x3 = 2 / (size + 1), 6 / ((size + 1) * (size + 2))  # the means of Σx² and Σx³
    scatter = kept**4 * (4 * (size + 5) / ((size + 1) * (size + 2) * (size + 3)) - x2**2)
    p2 = kept**2 * x2 + 2 * kept * flat + size * flat**2
    p3 = kept**3 * x3 + 3 * kept**2 * flat * x2 + 3 * kept * flat**2 + size * flat**3
    first, second = p3 - p2**2 - scatter, p2 - p2**2 - scatter
    return (size + 1) ** 2 * (scatter + (4 * (shots - 2) * first + 2 * second) / (shots * (shots - 1)))


def global_plan(size: int, kept: float) -> tuple[int, int]:
    """The number of global unitaries, and of shots for each, that reach the precision with the fewest copies."""
    shots = np.arange(2.0, 10**6)
    unitaries = np.ceil(global_variance(size, kept, shots) / PRECISION**2)
    best = np.argmin(unitaries * shots)
    return int(unitaries[best]), int(shots[best])


def global_estimate(size: int, kept: float, shots: int, rng: np.random.Generator) -> float:
    """A Haar unitary turns any vector into a uniformly random one, so that is drawn in its place."""
    weights = (rng.normal(size=(2, size)) ** 2).sum(axis=0)
    counts = rng.multinomial(shots, kept * weights / weights.sum() + (1 - kept) / size)
    return (size + 1) * (counts @ (counts - 1)) / (shots * (shots - 1)) - 1


def against_global_unitaries(runs: int = 1000) -> None:
    """The strongest baseline that we know. Its unitary is exact and free here, though it needs a deep circuit."""
    rng = np.random.default_rng(0)
    for n in (8, 12, 16):
        for purity in (0.8, 0.5):
            kept = ((purity - 2**-n) / (1 - 2**-n)) ** 0.5
            unitaries, shots = global_plan(2**n, kept)
            found = [
                np.mean([global_estimate(2**n, kept, shots, rng) for _ in range(unitaries)])
                for _ in range(runs)
            ]
            ours = 2 * (1 - purity**2) / PRECISION**2
            print(
                f"{n} qubits, purity {purity}: {unitaries} global unitaries and {unitaries * shots:,} copies, "
                f"{unitaries * shots / ours:.1f}×. Simulated: {np.mean(found):.3f}, with a scatter of {np.std(found):.4f}",
                flush=True,
            )


def copies_for_the_purity() -> None:
    """The baseline gets its best number of shots for each unitary, or classical shadows if those could do better."""
    rng, shots = np.random.default_rng(0), np.geomspace(2, 1e6, 200)
    for n in (8, 12, 16):
        vector = Statevector(brickwork(n, 2, rng)).data
        for purity in (0.8, 0.5):
            kept = ((purity - 2**-n) / (1 - 2**-n)) ** 0.5
            theirs = (shots * baseline_variance(vector, kept, shots, rng)).min() / PRECISION**2
            shadows = (2 * 7**n) ** 0.5 / PRECISION  # the least for any state
            ours = 2 * (1 - purity**2) / PRECISION**2
            print(
                f"{n} qubits, purity {purity}: {ours:,.0f} copies, against {theirs:,.0f} randomised and over {shadows:,.0f} "
                f"for shadows: {min(theirs, shadows) / ours:,.0f}×",
                flush=True,
            )
    vector = Statevector(brickwork(8, 2, rng)).data
    state = ql.State.from_density_matrix(
        0.894 * np.outer(vector, vector.conj()) + 0.106 * np.eye(256) / 256, 2, 8
    )
    found = [
        ql.characterize(state, shots=900, magic=False, backend="ideal", seed=k).purity().value
        for k in range(100)
    ]
    print(
        f"Measured with 1,800 copies of 8 qubits: {np.mean(found):.3f}, with a scatter of {np.std(found):.3f}"
    )


def against_qurrium(n: int = 8, unitaries: int = 300, shots: int = 100) -> None:
    try:
        from qurry.process.randomized_measure.entangled_entropy import randomized_entangled_entropy
    except ImportError:
        print("Qurrium is not installed, so the baseline is not checked against it.")
        return
    rng = np.random.default_rng(1)
    vector = Statevector(brickwork(n, 2, rng)).data
    counts = [rng.multinomial(shots, _randomised(vector, 0.9, rng)) for _ in range(unitaries)]
    labelled = [{format(k, f"0{n}b"): int(each[k]) for k in np.flatnonzero(each)} for each in counts]
    by_index = randomized_entangled_entropy(shots, labelled, list(range(n)))["purity_cells"]
    cells = np.array([by_index[index] for index in range(unitaries)])
    ours = np.array([each @ _on_each(_kernel(n), each) for each in counts]) / shots**2
    unbiased = (cells * shots - 2**n) / (shots - 1)  # it pairs each shot with itself too
    predicted = baseline_variance(vector, 0.9, np.array(shots), rng)
    print(
        f"Qurrium on the same counts differs by {np.abs(cells - ours).max():.1g}. Less its bias, its variance is "
        f"{unbiased.var(ddof=1) / predicted:.2f} of the baseline's"
    )


def _purity(rho: np.ndarray, size: int) -> float:
    """Of the lowest qudits, whose dimension together is `size`."""
    rest = len(rho) // size
    return float(np.linalg.norm(np.einsum("aiaj->ij", rho.reshape(rest, size, rest, size))) ** 2)


def coverage(runs: int = 100) -> None:
    """On lab states. Magic is taken on the pure ones, and a lower bound counts if it holds."""
    for d, n in ((2, 5), (3, 3), (4, 2), (5, 2), (6, 2)):
        hits = defaultdict(list)
        for seed in range(1000, 1000 + runs):
            rng = np.random.default_rng(seed)
            vector = pure_state(FAMILIES[seed % 5], d, n, rng)
            rho = with_noise(vector, NOISES[seed // 5 % 4], 1e-3 * 300 ** rng.random(), d, n, rng)
            options = {"shots": int(1e3 * 10 ** rng.random()), "backend": "ideal", "seed": seed}
            pure = ql.State.from_vector(vector, d, n)
            mixed = ql.characterize(ql.State.from_density_matrix(rho, d, n), magic=False, **options)
            magic = -np.log2((np.abs(ql.exact_amplitudes(pure)) ** 4).sum() / d**n)
            for name, found, exact in (
                ("purity", mixed.purity(), _purity(rho, d**n)),
                ("entropy", mixed.entropy(range(n - 1)), -np.log2(_purity(rho, d ** (n - 1)))),
                ("magic", ql.characterize(pure, **options).magic(), magic),
            ):
                bounded = found.lower_bound is not None
                hits[name].append(
                    found.lower_bound <= exact if bounded else abs(found.value - exact) <= found.error_bound
                )
        print(
            f"d = {d}, n = {n}:", *(f"{name} {np.mean(each):.0%}" for name, each in hits.items()), flush=True
        )


def doped(n: int, t_gates: int) -> ql.State:
    """A cluster state, with a T gate on some of its qubits."""
    circuit = QuantumCircuit(n)
    circuit.h(range(n))
    for qubit in (*range(0, n - 1, 2), *range(1, n - 1, 2)):
        circuit.cz(qubit, qubit + 1)
    for qubit in range(t_gates):
        circuit.t(qubit)
    return ql.State.from_circuit(circuit, 2, n)


def noisy_magic() -> None:
    for count in range(7):
        found = ql.characterize(doped(8, count), shots=20_000, backend="fake_boston", seed=count)
        print(
            f"{count} T gates, exactly {count * np.log2(4 / 3):.2f}: {found.magic():.2f}, raw {found.magic(raw=True):.2f}, "
            f"purity {found.purity():.3f}",
            flush=True,
        )
    for angle in (0, 1.0):
        circuit = ql.QuditCircuit(3, 2)
        circuit.fourier(0)
        circuit.phase(0, [0, angle, 0])
        circuit.controlled_shift(0, 1)
        state = ql.State.from_circuit(circuit)
        found = ql.characterize(state, shots=20_000, backend="fake_boston", seed=1)
        exact = -np.log2((np.abs(ql.exact_amplitudes(state)) ** 4).sum() / 9)
        print(
            f"Two qutrits, exactly {exact:z.2f}: {found.magic():.2f}, raw {found.magic(raw=True):.2f}",
            flush=True,
        )


def generators(runs: int = 100) -> None:
    cases = [(family(2, 20), "fake_boston") for family in (ql.states.ghz_state, ql.states.cluster_state)]
    for state, backend in [*cases, (ql.states.cluster_state(3, 6), "aer")]:
        found = ql.characterize(state, shots=8000, backend=backend, seed=1).stabilizers()
        least = min(each.square.value for each in found)
        print(
            f"{state!r} on {backend}: {len(found)} generators, the weakest with |y|² = {least:.2f}",
            flush=True,
        )
    false = missed = total = 0
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        count = int(rng.integers(7))
        state = doped(6, count) if seed % 4 else ql.State.from_circuit(brickwork(6, 1.5, rng), 2, 6)
        found = ql.characterize(state, shots=4000, backend="fake_boston", seed=seed).stabilizers()
        exact = [abs(ql.exact_amplitudes(state, points=[(each.q, each.p)])[0]) for each in found]
        false, total = false + sum(each < 0.999 for each in exact), total + len(found)
        missed += (6 - count - len(found)) * bool(seed % 4)
    print(
        f"{runs} runs of doped and of random states on fake_boston: {total} generators, {false} false, {missed} missed"
    )


def main() -> None:
    copies_for_the_purity()
    against_global_unitaries()
    against_qurrium()
    coverage()
    noisy_magic()
    generators()
