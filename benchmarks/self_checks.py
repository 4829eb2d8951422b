"""The consistency tests, the estimate of a preparation's noise, and `plan`'s choice. All noise is simulated."""

import numpy as np
from qiskit import QuantumCircuit

import qudit_learn as ql

from .devices import product_state

OPTIONS = ({}, {"sign_method": "hypothesis"}, {"protocol": "single_copy"}, {"signs": False})


def alarms() -> None:
    found = []
    for seed in range(420):
        d = 2 + seed % 7
        state = (ql.states.random_state if seed % 3 else ql.states.stabilizer_state)(d, seed=seed)
        found.append(ql.learn(state, epsilon=0.2, backend="ideal", seed=seed, **OPTIONS[seed % 4]).consistent)
    print(f"ideal: {found.count(False)} false alarms in {len(found)}", flush=True)
    found, fits = [], []
    for seed in range(48):
        state, options = (
            ql.states.random_state(2 + seed % 3, seed=seed),
            {"seed": seed, "pairs_per_shot": 1 + 2 * (seed % 5 == 0)},
        )
        options["backend"] = ("fake_fez", "fake_boston")[seed // 4 % 2]
        found.append(ql.learn(state, **options, **OPTIONS[seed % 4]).consistent)
        if seed < 24:
            fits.append(
                ql.reconstruct(
                    state, copies=100_000, protocol=("auto", "conjugate")[seed % 2], **options
                ).consistent
            )
    print(
        f"fake devices, d ≤ 4: {found.count(False)} in {len(found)}, and {fits.count(False)} in {len(fits)} fits",
        flush=True,
    )


def wrong_partners() -> None:
    for d in range(3, 9):
        states = [ql.states.random_state(d, seed=seed) for seed in range(200 if d == 3 else 50)]
        results = [ql.learn(state, partner=state, epsilon=0.15, backend="ideal", seed=1) for state in states]
        print(
            f"d = {d}: ρ in place of ρ* caught in {np.mean([not result.consistent for result in results]):.0%}",
            flush=True,
        )


def survival() -> None:
    for layers in (1, 5, 25, 100):
        circuit, rng = QuantumCircuit(3), np.random.default_rng(0)
        for _ in range(layers):
            for qubit in range(3):
                circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
            circuit.cz([0, 1], [1, 2])
        state = ql.State.from_circuit(circuit, 2, 3)
        fit = ql.reconstruct(state, copies=400_000, protocol="single_copy", backend="fake_fez", seed=1)
        print(
            f"{2 * layers} CZ: survival {fit.provenance.survival:.3f}, simulated fidelity {fit.fidelity(state).value:.3f}",
            flush=True,
        )


def epsilon_on_devices() -> None:
    for backend in ("fake_fez", "fake_boston"):
        reached = [
            ql.learn(product_state(d, 0), epsilon=0.33, signs=False, backend=backend, seed=1).epsilon
            for d in range(2, 9)
        ]
        print(f"{backend}, ε = 0.33 asked, d = 2 to 8: {np.round(reached, 3)}", flush=True)


def plans() -> None:
    for d, epsilon in (
        (7, 0.25),
        (31, 0.25),
        (31, 0.5),
        (127, 0.25),
        (127, 0.5),
        (251, 0.25),
        (251, 0.5),
        (509, 0.5),
    ):
        states = [
            ql.states.random_state(d, seed=0),
            ql.states.stabilizer_state(d, seed=0),
            ql.states.noisy_signal(d, 1, 2, 0.7),
            ql.states.fock_state(d, 1),
            ql.states.cat_state(d, 0.25 * d**0.5 * (1 + 0.4j)),
        ]
        found = ql.plan(d, epsilon=epsilon)
        used = [ql.learn(state, epsilon=epsilon, backend="ideal", seed=1).copies for state in states]
        pairs, singles = found.options[:2]
        print(
            f"d = {d}, ε = {epsilon}: {found.recommendation}. Pairs: typical {pairs.typical_copies:,}, "
            f"used {min(used):,} to {max(used):,}, median {np.median(used):,.0f}. Single copies: {singles.copies:,}",
            flush=True,
        )


def main() -> None:
    alarms()
    wrong_partners()
    survival()
    epsilon_on_devices()
    plans()
