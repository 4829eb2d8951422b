"""The root mean square of error/std_error, for amplitudes, fits, shadows and wavevectors. It should be near 1."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

import qudit_learn as ql

from .lab_states import FAMILIES, NOISES, pure_state, with_noise

SIZES = ((3, 1), (4, 1), (2, 2), (6, 1))
Ratios = Iterator[tuple[str, float]]


def ratio(found: Any, exact: complex) -> float:
    return abs(found.value - exact) / max(found.std_error, 1e-12)


def hermitian(size: int, rng: np.random.Generator) -> np.ndarray:
    matrix = rng.standard_normal((size, 2 * size)).view(complex)
    return matrix + matrix.conj().T


def quantities(result: Any, rho: np.ndarray, vector: np.ndarray, rng: np.random.Generator) -> Ratios:
    operator = hermitian(len(rho), rng)
    yield "expectation", ratio(result.expectation(operator), np.vdot(rho, operator))
    target = ql.State.from_vector(vector, result.d, result.n)
    yield "fidelity", ratio(result.fidelity(target), np.vdot(vector, rho @ vector))
    yield "purity", ratio(result.purity(), np.vdot(rho, rho))


def lab_state(seed: int) -> tuple[ql.State, np.ndarray, np.random.Generator]:
    rng = np.random.default_rng(seed)
    d, n = SIZES[rng.integers(len(SIZES))]
    vector = pure_state(rng.choice(FAMILIES), d, n, rng)
    rho = with_noise(vector, rng.choice(NOISES), 10 ** rng.uniform(-2, -0.5), d, n, rng)
    return ql.State.from_density_matrix(rho, d, n), vector, rng


def amplitudes(protocol: str) -> Callable[[int], Ratios]:
    def run(seed: int) -> Ratios:
        state, vector, rng = lab_state(seed)
        result = ql.learn(state, shots=100_000, protocol=protocol, backend="ideal", seed=seed)
        yield from quantities(result, state.density_matrix(), vector, rng)

    return run


def fits(seed: int) -> Ratios:
    state, vector, rng = lab_state(seed)
    fit = ql.reconstruct(state, copies=20_000, backend="ideal", seed=seed)
    yield from quantities(fit, state.density_matrix(), vector, rng)


def shadows(seed: int) -> Ratios:
    state, operator = ql.states.random_state(5, rank=2, seed=seed), hermitian(5, np.random.default_rng(seed))
    shadow, rho = ql.shadow(state, shots=5000, backend="ideal", seed=seed), state.density_matrix()
    yield "expectation", ratio(shadow.expectation(operator), np.vdot(rho, operator))
    yield "transition", ratio(shadow.transition(0, 1), rho[0, 1])


def wavevectors(seed: int) -> Ratios:
    k = np.random.default_rng(seed).uniform(-6, 6)
    state, points = ql.states.sensor_photon(16, k, background=0.2), [(1, 0), (2, 0), (4, 0)]
    result = ql.learn(state, shots=4000, points=points, backend="ideal", seed=seed)
    yield "k", ratio(ql.estimate_wavevector(result), k)


def calibrated(protocol: str) -> Callable[[int], Ratios]:
    """A product state's own preparation is nearly free of noise, so the ideal state is the truth."""

    def run(seed: int) -> Ratios:
        rng, circuit = np.random.default_rng(seed), QuantumCircuit(2)
        for qubit in range(2):
            circuit.u(*rng.uniform(0, 2 * np.pi, 3), qubit)
        state = ql.State.from_circuit(circuit, d=2, n=2)
        result = ql.learn(state, shots=20_000, protocol=protocol, backend="fake_fez", seed=seed)
        rho, results = state.density_matrix(), {"": result}
        if protocol == "single_copy":
            results["fit's "] = result.fit()
        for name, each in results.items():
            for operator in (hermitian(4, rng) for _ in range(4)):
                yield f"{name}expectation", ratio(each.expectation(operator), np.vdot(rho, operator))

    return run


CASES = {
    "amplitudes from pairs": (amplitudes("conjugate"), 200),
    "amplitudes from single copies": (amplitudes("single_copy"), 200),
    "shadows": (shadows, 200),
    "wavevector": (wavevectors, 200),
    "fits": (fits, 60),
    "single copies on fake_fez (simulated noise)": (calibrated("single_copy"), 20),
    "pairs on fake_fez (simulated noise)": (calibrated("conjugate"), 20),
}


def main(first_seed: int = 1000, share: float = 1.0, only: str = "") -> None:
    for name, (run, count) in CASES.items():
        if only not in name:
            continue
        found, runs = defaultdict(list), max(1, round(share * count))
        for seed in range(first_seed, first_seed + runs):
            for quantity, value in run(seed):
                found[quantity].append(value)
        figures = (
            f"{quantity} {np.sqrt(np.mean(np.square(values))):.2f} (worst {max(values):.1f})"
            for quantity, values in found.items()
        )
        print(f"{name}, {runs} runs: {', '.join(figures)}", flush=True)


if __name__ == "__main__":
    main(only=" ".join(sys.argv[1:]))
