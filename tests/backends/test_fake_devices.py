"""Fake devices. All noise here is simulated."""

import re
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

import qudit_learn as ql
from qudit_learn.backends.resolve import fake_device, resolve_backend
from qudit_learn.records.folder import RunFolder
from qudit_learn.requests.preparations import CALIBRATION, Pair, Twin, data
from qudit_learn.requests.request import Bell, Request, conjugate_pairs
from qudit_learn.simulation.methods.aer import Simulation
from tests import reference
from tests.example_states import dynamic_circuit, product_state


@pytest.mark.parametrize(
    ("d", "n", "rank", "device"),
    [
        (3, 1, 2, "fake_fez"),
        (4, 1, 2, "fake_sherbrooke"),
        (6, 1, 1, "fake_miami"),
        (8, 1, 1, "fake_fez"),
        (4, 2, 1, "fake_fez"),
    ],
)
def test_compiled_circuits_are_exact(without_noise, d, n, rank, device, rng):
    rho = reference.random_density(d**n, rng, rank)
    state = ql.State.from_density_matrix(rho, d, n)
    result = ql.learn(state, shots=30_000, signs=False, backend=device, pairs_per_shot=2, seed=1)
    assert np.abs(result.squares - reference.amplitudes(rho, d, n) ** 2).max() < reference.tolerance(
        30_000, d ** (2 * n)
    )
    np.testing.assert_allclose(result.damping, 1, atol=1e-9)


def test_a_preparation_with_feed_forward(without_noise):
    circuit, rho = dynamic_circuit("register")
    result = ql.learn(
        ql.State.from_circuit(circuit, qubits=[0]), shots=20_000, signs=False, backend="fake_fez", seed=1
    )
    assert np.abs(result.squares - reference.amplitudes(rho, 2) ** 2).max() < reference.tolerance(20_000, 4)
    with pytest.raises(ql.InputError, match="if_else"):
        ql.learn(ql.State.from_circuit(circuit, qubits=[0]), signs=False, backend="fake_miami")


@pytest.mark.parametrize(("d", "gain"), [(3, 3), (4, 5), (8, 3)])
def test_calibration_cuts_the_worst_error(d, gain):
    state = product_state(d)
    result = ql.learn(state, shots=200_000, signs=False, backend="fake_fez", seed=0)
    exact = reference.amplitudes(state.density_matrix(), d) ** 2
    assert np.abs(result.raw_squares - exact).max() > gain * np.abs(result.squares - exact).max()
    # At d = 8 these shots resolve the model's own error, and the result has to say so and give its size.
    stated = re.search(r"model error is typically (\S+)", " ".join(result.caveats))
    assert bool(stated) == (d == 8)
    assert not stated or float(stated[1]) == pytest.approx((1 - np.abs(result.damping).mean()) / 10, abs=1e-3)
    allowed = result.squares_error_bound + (float(stated[1]) if stated else 0)
    assert (np.abs(result.squares - exact) <= allowed).all()
    assert "simulated" in " ".join(result.caveats)


@pytest.mark.parametrize("device", ["fake_fez", "fake_sherbrooke"])
def test_the_forecast_damping_errs_a_little_on_the_low_side(device):
    """Eagle chips have no CZ, and their qubits must still be found to wait."""
    shots = 20_000
    options = {"shots": shots, "signs": False, "backend": device, "seed": 1}
    forecast = ql.learn(product_state(8), dry_run=True, **options).rounds[0].damping
    measured = ql.learn(product_state(8), **options).damping.real.mean()
    assert measured**1.5 < forecast < measured + 5 / shots**0.5


def test_a_hopeless_device_flags_its_points():
    device = GenericBackendV2(4, ["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_line(4), seed=1)
    for properties in device.target["cz"].values():
        properties.error = 0.2
    result = ql.learn(product_state(4), shots=5000, signs=False, backend=device, seed=1)
    assert result.flagged.sum() > 8
    assert (result.values[result.flagged] == 0).all()
    assert (result.error_bound[result.flagged] == 1).all()


@pytest.mark.slow
def test_tiles_are_many_disjoint_and_on_working_couplers():
    state, options = product_state(4), {"signs": False, "backend": "fake_fez", "dry_run": True}
    one, many = ql.learn(state, **options), ql.learn(state, pairs_per_shot="auto", **options)
    tiles = many.rounds[0].tiles
    assert len(tiles) >= 12
    assert len(set(np.ravel(tiles))) == np.size(tiles)
    assert one.qpu_seconds >= 8 * many.qpu_seconds

    backend = resolve_backend("fake_fez", {"pairs_per_shot": "auto"})
    program = backend.compile(Request(Bell(), data(Pair(state, Twin.SAME)) + CALIBRATION, 10**5))
    circuit, target = program.groups[0].circuit("folded"), fake_device("fake_fez").target
    used = {
        tuple(circuit.find_bit(bit).index for bit in step.qubits)
        for step in circuit.data
        if step.name == "cz"
    }
    assert max(target["cz"][pair].error for pair in used) < 0.1 < max(p.error for p in target["cz"].values())
    with pytest.raises(ql.InputError, match="room for"):
        ql.learn(state, pairs_per_shot=60, **options)


def test_weaker_tiles_are_kept_while_they_save_time():
    """Held against the best tile alone, fewer are."""
    state = ql.State.load(Path(__file__).parents[2] / "circuits/wave_packet.qasm")
    request = conjugate_pairs(state, 10**5, calibrate=True)
    backend = resolve_backend("fake_fez", {"pairs_per_shot": "auto"})
    assert len(backend.compile(request).cost.tiles) >= 8


def assert_independent(first, second):
    """At no lag do two streams of outcomes agree more than chance allows."""
    x, y = (np.exp(2j * np.pi * stream / 4) for stream in (first, second))
    x, y = x - x.mean(), y - y.mean()
    lags = np.fft.ifft(np.fft.fft(x) * np.fft.fft(y).conj()) / len(x)
    assert np.abs(lags).max() < reference.tolerance(len(x), len(x))


@pytest.mark.slow
def test_tiles_are_independent(tmp_path):
    for name, state in [
        ("static", product_state(4)),
        ("dynamic", ql.State.from_circuit(dynamic_circuit("register")[0])),
    ]:
        ql.learn(
            state,
            shots=12_000,
            signs=False,
            backend="fake_fez",
            pairs_per_shot=2,
            seed=1,
            out=tmp_path / name,
        )
        folder = RunFolder(tmp_path / name)
        assert_independent(*folder.read_rounds(folder.read_manifest())[0].data.b.reshape(2, -1))


def test_separate_runs_of_one_dynamic_circuit_are_independent(rng):
    circuit = QuantumCircuit(1, 2)
    for bit in range(2):
        circuit.h(0)
        circuit.measure(0, bit)
    simulation = Simulation(AerSimulator(), circuit, 2, stepwise=True)
    bits = [simulation.sample(5000, rng, lambda done: None) @ [1, 2] for _ in range(8)]
    assert_independent(*bits[:2])
    assert len({tuple(np.bincount(stream)) for stream in bits}) == 8


def test_the_cut_down_noise_model_is_the_devices_own():
    state, device = product_state(4), GenericBackendV2(16)
    device._target = fake_device("fake_guadalupe").target  # with none of the record that Aer leaves out
    whole = AerSimulator(noise_model=NoiseModel.from_backend(device), target=device.target)
    ours, theirs = (
        ql.estimate_squares(ql.bell_sample(state, shots=50_000, backend=backend, seed=1)).values
        for backend in (device, whole)
    )
    tolerance = reference.tolerance(25_000, 16)
    assert np.abs(ours - theirs).max() < tolerance < np.abs(ours - ql.exact_amplitudes(state) ** 2).max()
