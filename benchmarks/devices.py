"""Calibration, tiling and rehearsal speed on fake devices. All noise is simulated."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import Sampler, fake_provider

import qudit_learn as ql
from qudit_learn.backends.resolve import resolve_backend
from qudit_learn.compiler.lattice.timing import with_idle_time
from qudit_learn.requests.request import conjugate_pairs

from .timing import timed


def product_state(d: int, seed: int) -> ql.State:
    """Random turns of single qubits. The top qubit stays in |0⟩ where d is no power of two."""
    m, rng = (d - 1).bit_length(), np.random.default_rng(seed)
    circuit = QuantumCircuit(m)
    for qubit in range(m if d == 2**m else m - 1):
        circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
    return ql.State.from_circuit(circuit, d)


def calibration() -> None:
    for d in (3, 4, 5, 6, 7, 8):
        errors, missed = [], 0
        for seed in range(10):
            state = product_state(d, seed)
            result = ql.learn(state, shots=200_000, signs=False, backend="fake_fez", seed=seed)
            exact = ql.exact_amplitudes(state) ** 2
            errors.append([np.abs(values - exact).max() for values in (result.raw_squares, result.squares)])
            missed += (np.abs(result.squares - exact) > result.squares_error_bound).any()
        raw, calibrated = np.transpose(errors)
        gains = raw / calibrated
        print(
            f"d = {d}: worst error in y² {np.median(raw):.4f} raw, {np.median(calibrated):.4f} calibrated; "
            f"gain {np.median(gains):.1f} (median of 10 states, range {gains.min():.1f} to {gains.max():.1f}); "
            f"a bound missed in {missed} runs"
        )


def tiling() -> None:
    for signs in (False, True):
        one, many = (
            ql.learn(product_state(4, 0), signs=signs, backend="fake_fez", pairs_per_shot=pairs, dry_run=True)
            for pairs in (1, "auto")
        )
        print(
            f"d = 4, ε = 0.25, signs={signs}: {len(many.rounds[0].tiles)} tiles; {one.qpu_seconds:.1f} s → "
            f"{many.qpu_seconds:.1f} s, {one.qpu_seconds / many.qpu_seconds:.1f}× less"
        )


def rehearsal() -> None:
    states, shots = [product_state(8, seed) for seed in range(8)], 100_000
    ours, records = timed(
        lambda: [ql.bell_sample(state, shots=shots, backend="fake_kingston", seed=1) for state in states]
    )
    device = resolve_backend("fake_kingston")
    programs = [device.compile(conjugate_pairs(state, shots)) for state in states]
    chip = programs[0].chip
    circuits = [  # the Sampler lets a qubit decay only in a delay that is written out
        with_idle_time(program.groups[0].circuit("data"), chip, range(chip.target.num_qubits))
        for program in programs
    ]
    theirs, results = timed(lambda: Sampler(fake_provider.FakeKingston()).run(circuits, shots=shots).result())
    gaps = []
    for record, program, result in zip(records, programs, results, strict=True):
        other = program.recipe.assemble(
            [{"data": [result.data.outcome.to_bool_array(order="little")[None]]}]
        ).data
        gaps.append(np.abs(ql.estimate_squares(record).values - ql.estimate_squares(other).values).max())
    print(
        f"8 circuits at d = 8: {ours:.1f} s with compilation, the runtime's Sampler {theirs:.1f} s, {theirs / ours:.1f}×"
    )
    # The Sampler's model has no twirl, no static ZZ and no layered errors, so the outcomes are close but not equal.
    print(f"The two differ in y² by {min(gaps):.3f} to {max(gaps):.3f}, at the worst point of each circuit")


def main() -> None:
    calibration()
    tiling()
    rehearsal()
