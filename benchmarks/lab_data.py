"""`fit_state` on a lab's counts: the coverage with one detector, and the speed on Pauli counts."""

import itertools
import tracemalloc
from functools import reduce

import numpy as np

import qudit_learn as ql

from .lab_states import FAMILIES, NOISES, pauli_counts, pure_state, with_noise
from .timing import best_times, timed

_LETTERS = np.array([[1, 0], [0, 1], [2**-0.5, 2**-0.5], [2**-0.5, 1j * 2**-0.5]])
MEASUREMENTS = {
    "16 projectors": (2, 2, np.array([np.kron(*pair) for pair in itertools.product(_LETTERS, repeat=2)])),
    "a qutrit's symmetric measurement": (
        3,
        1,
        np.array([ql.displacement(3, q, p) @ [0, 2**-0.5, -(2**-0.5)] for q in range(3) for p in range(3)]),
    ),
}


def coverage(runs: int = 200) -> None:
    """With Poisson counts, 300 to 30,000 for a certain outcome, and exposures that differ by up to 3×."""
    for name, (d, n, kets) in MEASUREMENTS.items():
        hits = []
        for seed in range(5000, 5000 + runs):
            rng = np.random.default_rng(seed)
            vector = pure_state(FAMILIES[seed % 5], d, n, rng)
            rho = with_noise(vector, NOISES[seed // 5 % 4], 1e-3 * 300 ** rng.random(), d, n, rng)
            times, chances = rng.uniform(0.5, 1.5, len(kets)), ((kets.conj() @ rho) * kets).sum(axis=1).real
            counts = rng.poisson(300 * 100 ** rng.random() * times * np.maximum(chances, 0))
            fit = ql.fit_state(effects=kets, counts=counts, exposure=times, d=d, n=n)
            operator = reduce(np.kron, [ql.spin_matrices(d)[k] for k in rng.integers(3, size=n)])
            found = fit.fidelity(vector), fit.purity(), fit.expectation(operator)
            exact = np.vdot(vector, rho @ vector), np.vdot(rho, rho), np.vdot(operator, rho)
            hits.append(
                [
                    abs(each.value - value) <= each.error_bound
                    for each, value in zip(found, exact, strict=True)
                ]
            )
        print(
            f"{name}: fidelity, purity and an expectation hold in {np.mean(hits, axis=0).round(3)}",
            flush=True,
        )


def _data(n: int) -> tuple[np.ndarray, np.ndarray, list[str], list[dict[str, int]]]:
    rng = np.random.default_rng(1)
    settings, _, counts = pauli_counts(
        with_noise(pure_state("random", 2, n, rng), "dephasing", 0.05, 2, n, rng), 1000 * 3**n, rng
    )
    labels = ["".join("ZXY"[k] for k in setting[::-1]) for setting in settings]
    return (
        settings,
        counts,
        labels,
        [{format(k, f"0{n}b"): int(v) for k, v in enumerate(row)} for row in counts],
    )


def _their_fit(settings: np.ndarray, counts: np.ndarray) -> None:
    from qiskit_experiments.library.tomography import basis, fitters

    data = counts[None], counts.sum(axis=1), settings, np.zeros((len(settings), 0), dtype=int)
    fitters.cvxpy_gaussian_lstsq(*data, measurement_basis=basis.PauliMeasurementBasis(), trace=1)


def speed(patience: int = 120) -> None:
    import multiprocessing

    settings, counts, labels, dictionaries = _data(6)
    ours, fit = timed(lambda: ql.fit_state(bases=labels, counts=dictionaries))
    interval, _ = timed(fit.purity)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            theirs, prefix = (
                timed(lambda: pool.apply_async(_their_fit, (settings, counts)).get(patience))[0],
                "",
            )
        except multiprocessing.TimeoutError:
            theirs, prefix = patience, "over "
    print(
        f"6 qubits: {ours:.2f} s, {prefix}{theirs / ours:.0f}× faster than the peer. An interval takes {interval:.1f} s more"
    )


def scaling() -> None:
    *_, labels, dictionaries = _data(6)
    order, found = np.random.default_rng(2).permutation(len(labels)), []
    for some in (order[:72], order[:720]):

        def work(some: np.ndarray = some) -> None:
            ql.fit_state(bases=[labels[k] for k in some], counts=[dictionaries[k] for k in some], rank=4)

        (seconds,) = best_times(work)
        tracemalloc.start()
        work()
        found.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    time, memory = np.divide(found[1], found[0])
    print(f"720 settings against 72: {time:.1f}× the time, and {memory:.1f}× the memory")


def main() -> None:
    coverage()
    scaling()
    speed()
