"""How often a fit's 95% intervals hold, over families of states as labs make them."""

import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

import qudit_learn as ql

from .lab_states import FAMILIES, NOISES, pauli_counts, pure_state, with_noise

SIZES = [(2, 1), (2, 2), (2, 3), (2, 4), (2, 5), (3, 1), (3, 2), (3, 3), (4, 1), (4, 2), (5, 1), (5, 2)]
DATA = ("auto", "conjugate", "single_copy", "Pauli counts")
FIRST_SEED, RUNS = 100_000, 1000  # the method's constants were set on seeds below 1,000


def fitted(rho: np.ndarray, d: int, n: int, copies: int, data: str, rng: np.random.Generator) -> ql.StateFit:
    if data == "Pauli counts":
        _, bases, counts = pauli_counts(rho, copies, rng)
        return ql.fit_state(bases=bases, counts=counts, d=2, n=n)
    state = ql.State.from_density_matrix(rho, d, n)
    return ql.reconstruct(state, copies=copies, protocol=data, backend="ideal", seed=rng)


def trial(seed: int, sizes: list[tuple[int, int]] = SIZES) -> dict[str, Any]:
    """One random case, with each quantity's error and half-width."""
    rng = np.random.default_rng(seed)
    family, noise, data = FAMILIES[seed % 5], NOISES[seed // 5 % 4], DATA[seed // 20 % 4]
    d, n = rng.choice([size for size in sizes if size[0] == 2 or data != "Pauli counts"]).tolist()
    strength, copies = 1e-3 * 300 ** rng.random(), int(1e3 * 100 ** rng.random())
    vector = pure_state(family, d, n, rng)
    rho = with_noise(vector, noise, strength, d, n, rng)
    start = time.process_time()
    fit = fitted(rho, d, n, copies, data, rng)
    times = [time.process_time() - start]
    found = {"fidelity": (fit.fidelity(vector), np.vdot(vector, rho @ vector))}
    times.append(time.process_time() - start - times[0])
    # The amplitude that the fit gets most wrong would be no fair draw, so take one at random, and the first qudit's clock.
    q, p = np.split(np.array(np.unravel_index(rng.integers(1, d ** (2 * n)), (d,) * 2 * n)), 2)
    first = np.eye(n, dtype=int)[0]
    for name, operator in (
        ("amplitude", ql.displacement(d, q, p)),
        ("local", ql.displacement(d, 0 * first, first)),
    ):
        found[name] = fit.expectation(operator), np.trace(operator @ rho)
    found |= {"purity": (fit.purity(), np.vdot(rho, rho)), "true state": (fit.fidelity(rho), 1)}
    case = {
        "seed": seed,
        "family": family,
        "noise": noise,
        "data": data,
        "D": d**n,
        "d": d,
        "copies": copies,
        "strength": strength,
    }
    errors = {name: (abs(each.value - truth), each.error_bound) for name, (each, truth) in found.items()}
    return case | {"errors": errors, "consistent": fit.consistent, "ratio": times[1] / times[0]}


def summarise(trials: Iterable[dict[str, Any]]) -> None:
    """An interval counts as a miss even where the fit said that it was not consistent."""
    trials, hits = list(trials), defaultdict(lambda: defaultdict(list))
    for each in trials:
        decade = f"copies from 1e{int(np.log10(each['copies']))}"
        size = "D ≤ 5" if each["D"] <= 5 else "D 8 to 16" if each["D"] <= 16 else "D ≥ 25"
        for group in ("all", each["family"], each["noise"], each["data"], f"d = {each['d']}", size, decade):
            for name, (error, bound) in each["errors"].items():
                hits[group][name].append(error <= bound + 1e-9)
    for group, by_name in sorted(hits.items()):
        print(
            f"{group:>18} ({len(by_name['purity']):4}):",
            *(f"{name} {np.mean(each):6.1%}" for name, each in by_name.items()),
        )
    ratios = [each["ratio"] for each in trials]
    print(f"Not consistent: {1 - np.mean([each['consistent'] for each in trials]):.1%}")
    print(
        "The first interval's time over the fit's: median, 95% and most",
        np.quantile(ratios, [0.5, 0.95, 1]).round(1),
    )


def widths(runs: int = 100) -> None:
    """Of the fidelity, with "auto", on every family and noise."""
    for n, copies, least_purity in ((3, 4000, 0), (4, 100_000, 0.8)):
        found = []
        for seed in range(FIRST_SEED, FIRST_SEED + runs):
            vector, rho, rng = _qubits(n, seed)
            if np.vdot(rho, rho).real > least_purity:
                found.append(fitted(rho, 2, n, copies, "auto", rng).fidelity(vector).error_bound)
        print(
            f"{n} qubits, {copies:,} copies: median half-width {np.median(found):.4f} over {len(found)} runs",
            flush=True,
        )


def _qubits(n: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.random.Generator]:
    rng = np.random.default_rng(seed)
    vector = pure_state(FAMILIES[seed % 5], 2, n, rng)
    return vector, with_noise(vector, NOISES[seed // 5 % 4], 1e-3 * 300 ** rng.random(), 2, n, rng), rng


def beside_the_bootstrap(runs: int = 100, resamples: int = 20) -> None:
    """The same Pauli counts for both. The peer's is ±1.96σ over resampled counts, with its default fitter."""
    from qiskit_experiments.library.tomography import basis, fitters

    def their_fidelity(settings: np.ndarray, counts: np.ndarray, vector: np.ndarray) -> float:
        data = counts[None], counts.sum(axis=1), settings, np.zeros((len(settings), 0), dtype=int)
        fits, metadata = fitters.linear_inversion(*data, measurement_basis=basis.PauliMeasurementBasis())
        rho = fitters.postprocess_fitter(fits, metadata, make_positive=True, trace=1)[0][0].data
        return np.vdot(vector, rho @ vector).real

    for n, copies, count in ((3, 4000, runs), (4, 100_000, runs // 2)):
        rows = []
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            vector, rho, rng = _qubits(n, seed)
            settings, bases, counts = pauli_counts(rho, copies, rng)
            ours, truth = (
                ql.fit_state(bases=bases, counts=counts, d=2, n=n).fidelity(vector),
                np.vdot(vector, rho @ vector).real,
            )
            shots = counts.sum(axis=1, keepdims=True)
            again = [
                their_fidelity(settings, rng.multinomial(shots[:, 0], counts / shots), vector)
                for _ in range(resamples)
            ]
            theirs, width = their_fidelity(settings, counts, vector), 1.96 * np.std(again, ddof=1)
            rows.append(
                [
                    ours.error_bound,
                    width,
                    abs(ours.value - truth) <= ours.error_bound,
                    abs(theirs - truth) <= width,
                ]
            )
        median, covered = np.median(rows, axis=0)[:2].round(4), np.mean(rows, axis=0)[2:].round(2)
        print(
            f"{n} qubits, {copies:,} Pauli counts, ours and theirs: half-widths {median}, coverage {covered}",
            flush=True,
        )


def interval_time() -> None:
    for family, data in (
        ("stabiliser", "auto"),
        ("random", "auto"),
        ("stabiliser", "Pauli counts"),
        ("random", "Pauli counts"),
    ):
        rng = np.random.default_rng(FIRST_SEED)
        vector = pure_state(family, 2, 6, rng)
        start = time.process_time()
        fit = fitted(with_noise(vector, "dephasing", 0.02, 2, 6, rng), 2, 6, 100_000, data, rng)
        seconds, found = time.process_time() - start, fit.fidelity(vector)
        print(
            f"6 qubits, {family}, {data}: {found} takes {(time.process_time() - start) / seconds - 1:.1f}× the fit",
            flush=True,
        )


def main() -> None:
    summarise(map(trial, range(FIRST_SEED, FIRST_SEED + RUNS)))
    widths()
    beside_the_bootstrap()
    interval_time()
