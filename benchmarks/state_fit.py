"""`reconstruct` on `ideal`: its infidelity against the quantum limit, its intervals' coverage, and its size."""

import numpy as np

import qudit_learn as ql

from .timing import in_own_process, timed

COPIES = 100_000


def trace_distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvalsh(first - second)).sum() / 2)


def kinds(size: int, seed: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A random vector, and states around it. The full-rank one is drawn from the Hilbert–Schmidt measure."""
    matrix = np.random.default_rng(seed).standard_normal((size, 2 * size)).view(complex)
    vector, other = np.linalg.qr(matrix[:, :2])[0].T
    pure, blank, full = np.outer(vector, vector.conj()), np.eye(size) / size, matrix @ matrix.conj().T
    return vector, {
        "pure": pure,
        "1% depolarised": 0.99 * pure + 0.01 * blank,
        "10% depolarised": 0.9 * pure + 0.1 * blank,
        "rank 2": 0.7 * pure + 0.3 * np.outer(other, other.conj()),
        "full rank": full / full.trace(),
    }


def scaled_infidelity(state: ql.State, seed: int, protocol: str = "auto") -> tuple[float, bool]:
    """N·infidelity/(D − 1), and whether it is a wrong optimum that the fit does not own up to."""
    size = state.d**state.n
    fit = ql.reconstruct(
        state, copies=max(COPIES, 1000 * size), protocol=protocol, backend="ideal", seed=seed
    )
    scaled = fit.copies * (1 - np.vdot(fit.density_matrix(), state.density_matrix()).real) / (size - 1)
    return scaled, scaled > 10 and fit.consistent and fit.to_dict()["identified"]


def ghz(d: int, n: int) -> ql.State:
    vector = np.zeros(d**n, dtype=complex)
    vector[:: (d**n - 1) // (d - 1)] = np.exp(2j * np.pi * np.arange(d) / d) / d**0.5
    return ql.State.from_vector(vector, d, n)


def limit() -> None:
    runs = silent = 0

    def report(name: str, found: list[tuple[float, bool]]) -> None:
        nonlocal runs, silent
        runs, silent = runs + len(found), silent + sum(wrong for _, wrong in found)
        scaled = [value for value, _ in found]
        print(f"{name}: median {np.median(scaled):.2f}, worst {max(scaled):.2f}, of {len(found)}", flush=True)

    for d, n in (
        (4, 1),
        (7, 1),
        (16, 1),
        (31, 1),
        (64, 1),
        (256, 1),
        (2, 2),
        (2, 4),
        (2, 6),
        (2, 8),
        (3, 2),
        (3, 4),
        (4, 3),
    ):
        seeds = range(int(np.clip(600 // d**n, 3, 80)))
        report(
            f"d = {d}, n = {n}",
            [scaled_infidelity(ql.State.from_vector(kinds(d**n, s)[0], d, n), s) for s in seeds],
        )
    named = {
        "cat, d = 31": ql.states.cat_state(31, 1.6 + 0.7j, phase=1.0),
        "GKP, d = 32": ql.states.gkp_state(32),
    }
    for name, state in (named | {"GHZ, 6 qubits": ghz(2, 6), "GHZ, 3 qutrits": ghz(3, 3)}).items():
        report(name, [scaled_infidelity(state, seed) for seed in range(10)])
    states = [ql.State.from_vector(kinds(16, seed)[0]) for seed in range(30)]
    report(
        "single copies, d = 16",
        [scaled_infidelity(state, seed, "single_copy") for seed, state in enumerate(states)],
    )
    print(f"{silent} of {runs} runs ended in a wrong optimum without saying so")


def coverage(seeds: int = 200) -> None:
    """The fidelity is with the random vector, and with the true state itself."""
    for kind in kinds(2, 0)[1]:
        rows = []
        for seed in range(seeds):
            vector, states = kinds(16, seed)
            rho, parity = states[kind], np.diag((-1.0) ** np.arange(16))
            fit = ql.reconstruct(ql.State.from_density_matrix(rho), copies=COPIES, backend="ideal", seed=seed)
            pairs = [
                (fit.fidelity(vector), np.vdot(vector, rho @ vector)),
                (fit.fidelity(rho), 1),
                (fit.purity(), np.vdot(rho, rho)),
                (fit.expectation(parity), np.vdot(parity, rho)),
            ]
            rows.append(
                [
                    (abs(found.value - truth) <= found.error_bound, found.error_bound, fit.p_value)
                    for found, truth in pairs
                ]
            )
        covered, widths, p_values = np.transpose(rows)
        print(
            f"{kind}: covered {covered.mean(axis=1).round(3)}, widest {widths.max(axis=1).round(4)}, "
            f"p < 0.05 in {(p_values[0] < 0.05).mean():.1%}, inconsistent in {(p_values[0] < 1e-3).mean():.1%}",
            flush=True,
        )


def ten_qubits() -> str:
    vector = kinds(1024, 0)[0]
    state = ql.State.from_vector(vector, 2, 10)
    seconds, fit = timed(lambda: ql.reconstruct(state, copies=10**6, backend="ideal", seed=1))
    more, fidelity = timed(lambda: fit.fidelity(vector))
    scaled = 10**6 * (1 - fidelity.value) / 1023
    return (
        f"10 qubits: {seconds:.0f} s, and {more:.0f} s for the intervals. "
        f"Scaled infidelity {scaled:.2f}, p = {fit.p_value:.2f}"
    )


def main() -> None:
    limit()
    coverage()
    print(*in_own_process(ten_qubits), "MB")
