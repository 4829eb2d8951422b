import json
import math
import re

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_aer.noise import depolarizing_error

import qudit_learn as ql
from qudit_learn.estimators.two_copy.pairs import Pairs
from qudit_learn.records.conditions import Origin
from qudit_learn.results.properties import Properties, extrapolated
from qudit_learn.results.provenance import Provenance
from tests.experiments.property_checks import assert_near, purity
from tests.noisy_aer import aer, noisy_density

slow = pytest.mark.slow


def qubit_circuit(layers=2):
    circuit, rng = QuantumCircuit(3), np.random.default_rng(5)
    for _ in range(layers):
        for k in range(3):
            circuit.u(*rng.uniform(0.2, 1.1, 3), k)
        circuit.cx([0, 1], [1, 2])
    return circuit


def qubits(layers=2):
    return ql.State.from_circuit(qubit_circuit(layers), 2, 3)


def qutrits():
    circuit = ql.QuditCircuit(3, 2)
    circuit.rotation(0, (0, 1), 1.1, 0.7)
    circuit.rotation(0, (1, 2), 0.8, -0.4)
    circuit.rotation(1, (0, 2), 0.5, 1.3)
    circuit.controlled_shift(0, 1)
    return ql.State.from_circuit(circuit)


def noisy(rate=0.03):
    return aer(cx=depolarizing_error(rate, 2))


@slow
def test_each_factor_and_the_noiseless_values_against_density_matrices():
    found = ql.characterize(qubits(), extrapolate=True, backend=noisy(), seed=1)
    assert found.noise_factors == (1, 2, 3) and 99_900 < found.shots <= 100_000 and found.consistent
    assert sum(found.at_noise(k).shots for k in (1, 2, 3)) == found.shots
    for factor in (1, 3):
        rho = noisy_density(qubit_circuit(), {"cx": depolarizing_error(1 - 0.97**factor, 2)})
        for qudits in ([2], [0, 1, 2]):
            assert_near(found.at_noise(factor).purity(qudits), purity(rho, 2, 3, qudits))
    rho = Statevector(qubit_circuit()).to_operator().data
    bits = {each: -np.log2(purity(rho, 2, 3, each)) for each in [(0,), (2,), (0, 2), (0, 1, 2)]}
    for qudits, exact in bits.items():
        assert_near(found.entropy(qudits), exact)
    assert_near(found.mutual_information(0, 2), bits[0,] + bits[2,] - bits[0, 2])
    assert found.at_noise(1).entropy().value > 3 * found.entropy().std_error  # the noisy value would not pass

    assert found.magic() == found.at_noise(1).magic()
    for caveats in (found.magic().caveats, found.stabilizers().caveats):
        assert "are not extrapolated" in " ".join(caveats) and "are extrapolated" not in " ".join(caveats)
    assert "only under simulated noise" in " ".join(found.entropy(0).caveats)
    assert "magic (not extrapolated)" in str(found)
    with pytest.raises(ql.InputError, match="only the lowest noise factor"):
        found.at_noise(3).magic()

    axes = found.plot_extrapolation([2]).axes[0]
    points, noiseless = (each.lines[0].get_ydata() for each in axes.containers)
    assert list(points) == [found.at_noise(k).purity(2).value for k in (1, 2, 3)]
    assert list(noiseless) == [found.purity(2).value]


@slow
@pytest.mark.parametrize("factors", [True, [3, 1.5]])
@pytest.mark.parametrize("state", [qubits, qutrits])
@pytest.mark.parametrize("backend", ["fake_fez", "a model"])
def test_on_a_device_and_a_users_model(backend, state, factors):
    state, backend = state(), noisy(0.006) if backend == "a model" else backend
    found = ql.characterize(state, extrapolate=factors, backend=backend, shots=40_000, seed=2)
    for qudits in ([0], [1], range(state.n)):
        assert_near(found.purity(qudits), purity(state.density_matrix(), state.d, state.n, qudits))
    lowest, highest = (found.at_noise(found.noise_factors[k]) for k in (0, -1))
    assert found.purity().value > lowest.purity().value > highest.purity().value
    assert found.consistent and found.purity().std_error < 0.08 and found.magic() == lowest.magic()


def drawn(singlets, rng, shots=4000, factors=(1, 2, 3)):
    """A result in which, at each factor, the pairs are singlets in these patterns with these chances."""
    provenance, at = Provenance.of([], Origin(name="drawn"), None, None), {}
    for factor in factors:
        patterns, chances = zip(*singlets(factor).items(), strict=True)
        bits = np.array(patterns)[rng.choice(len(chances), shots, p=chances)]
        pairs = Pairs(ql.BellRecord(2, bits, bits), ())
        at[factor] = Properties(
            d=2, n=bits.shape[1], delta=0.05, provenance=provenance, _plain=pairs, _conjugate=None
        )
    return extrapolated(at, provenance)


def test_a_mutual_information_keeps_the_covariance(rng):
    """Qubit 0 is pure, so S(1) − S(01) has no shot noise, though each of the two has much."""
    found = drawn(lambda factor: {(0, 0, 0): 0.9, (0, 1, 1): 0.1}, rng, factors=(1, 3))
    assert (
        found.mutual_information(0, 1).std_error < found.entropy(1).std_error * 0.8
    )  # independent: 1.4 times
    assert found.entropy(1).std_error > 1.3 * found.at_noise(1).entropy(1).std_error


@pytest.mark.parametrize("schmidt", [0.5, 0.6, 0.9])
def test_the_intervals_of_an_entangled_pair_cover_it(schmidt, rng):
    """A pair depolarised as a whole. At 0.5 its halves show no decay, and the whole's keeps their errors small."""
    exact = schmidt**2 + (1 - schmidt) ** 2

    def singlets(factor):
        kept = math.exp(-0.15 * factor)
        half, whole = 0.5 + (exact - 0.5) * kept, 0.25 + 0.75 * kept
        one = (1 - whole) / 4
        return {(0, 0): (1 + half) / 2 - one, (0, 1): one, (1, 0): one, (1, 1): (1 - half) / 2 - one}

    found = [drawn(singlets, rng).purity(0) for _ in range(30)]
    assert sum(abs(each.value - exact) <= each.error_bound for each in found) >= 25
    assert np.median([each.std_error for each in found]) < (0.06 if schmidt == 0.5 else 0.12)


def test_a_value_too_far_gone_is_printed_exported_and_drawn(rng):
    def singlets(factor):
        chance = (1 - math.exp(-1.3 * factor)) / 4
        return {(0, 0): 1 - chance, (1, 0): chance}

    found = drawn(singlets, rng, 100_000)
    assert found.entropy(1).value == pytest.approx(0, abs=1e-3)
    for gone in (found.purity(0), found.entropy(0), found.mutual_information(0, 1)):
        assert math.isnan(gone.value) and gone.lower_bound is None and "too little" in gone.caveats[0]
    assert "NaN (too far gone)" in str(found) and "qudit 0" in found.caveats[0]
    exported = json.loads(found.to_json())
    assert exported["entropies"][0]["value"] is None and exported["entropies_at_noise"][0][0]["value"] > 0
    for figure in (found.plot(), found.plot_extrapolation()):
        assert any("too far gone" in each.get_text() for each in figure.axes[0].get_legend().get_texts())


@slow
def test_folders_are_loaded_and_pooled(tmp_path):
    options = {"backend": noisy(), "shots": 7000}
    runs = [
        ql.characterize(qubits(), extrapolate=True, seed=k, out=tmp_path / f"{k}", **options) for k in (0, 1)
    ]
    assert ql.load(tmp_path / "0").to_dict() == runs[0].to_dict()
    pooled = ql.analyze([tmp_path / "0", tmp_path / "1"])
    assert pooled.noise_factors == (1, 2, 3) and pooled.shots == 14_000 and pooled.consistent
    for factor in (1, 2, 3):
        mean = np.mean([run.at_noise(factor).purity().value for run in runs])
        assert pooled.at_noise(factor).purity().value == pytest.approx(mean)
    assert_near(pooled.purity(), 1)
    assert pooled.purity().std_error < min(run.purity().std_error for run in runs)
    assert pooled.magic() == pooled.at_noise(1).magic() and "Pooled from 2 runs" in str(pooled)
    for name, other in {"two": [1, 3], "none": False}.items():
        ql.characterize(qubits(), extrapolate=other, seed=3, out=tmp_path / name, **options | {"shots": 100})
        with pytest.raises(ql.InputError, match="noise factors"):
            ql.analyze([tmp_path / "0", tmp_path / name])


def test_a_noiseless_backend_gives_the_ordinary_result(caplog):
    found = ql.characterize(qubits(), extrapolate=True, backend="ideal", seed=1)
    assert "no noise to extrapolate" in caplog.text
    assert found.to_dict() == ql.characterize(qubits(), backend="ideal", seed=1).to_dict()
    assert found.noise_factors == (1,) and found.at_noise(1) is found
    with pytest.raises(ql.InputError, match="noise factors"):
        found.at_noise(2)
    with pytest.raises(ql.InputError, match="extrapolate=True"):
        found.plot_extrapolation()


@pytest.mark.parametrize(("d", "n"), [(2, 2), (4, 1)])
def test_what_cannot_be_extrapolated_is_refused_before_it_runs(d, n, tmp_path):
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    options = {"backend": noisy(), "out": tmp_path / "run"}
    with pytest.raises(ql.InputError, match="run backwards"):
        ql.characterize(ql.State.from_circuit(circuit, d, n), extrapolate=True, **options)
    with pytest.raises(ql.InputError, match="shots"):
        ql.characterize(qubits(), extrapolate=True, shots=10, **options)
    assert not (tmp_path / "run").exists()


@slow
@pytest.mark.parametrize(
    ("scale", "verdict"),
    [(0.2, "shallow enough"), (3, "more than [1-7] of its 8"), (10, "too deep to extrapolate\\.")],
)
def test_a_dry_run_judges_the_depth_and_fits_the_budget(scale, verdict):
    circuit = QuantumCircuit(8)
    for _ in range(5):
        circuit.ry(0.7, range(8))
        for start in (0, 1):
            circuit.cz(range(start, 7, 2), range(start + 1, 8, 2))
    state = ql.State.from_circuit(circuit, 2, 8)
    forecast = ql.characterize(
        state,
        extrapolate=True,
        backend="fake_fez",
        noise_scale=scale,
        max_qpu_seconds=12,
        pairs_per_shot=1,
        dry_run=True,
    )
    assert re.search(verdict, " ".join(forecast.caveats)) and forecast.within_budget


@slow
@pytest.mark.parametrize("state", [qubits, qutrits])
def test_a_run_on_the_service_is_resumed_and_reported(ibm, state):
    state, ibm.hold = state(), True
    pending = ql.characterize(
        state,
        extrapolate=True,
        shots=5000,
        backend="ibm_fez",
        wait=False,
        seed=1,
        dynamical_decoupling=False,
        twirling=state.d == 2,
    )
    ibm.hold = False
    found = ql.resume(pending.folder)
    assert ibm.paid == state.d - 1 and found.noise_factors == (1, 2, 3) and found.consistent
    assert found.purity().value == pytest.approx(1)
    assert_near(found.purity([1]), purity(state.density_matrix(), state.d, state.n, [1]))
    assert ql.load(pending.folder).to_dict() == found.to_dict()
    page = ql.write_report(pending.folder).read_text(encoding="utf-8")
    assert "Purities against the noise factor" in page and "Extrapolated to no noise." in page


@slow
def test_an_unfinished_run_has_its_magic_and_no_purities(tmp_path):
    ql.characterize(
        qutrits(), extrapolate=True, backend=noisy(0.005), shots=1000, seed=1, out=tmp_path / "run"
    )
    whole, manifest = ql.load(tmp_path / "run").to_dict(), tmp_path / "run" / "run.json"
    (tmp_path / "run" / "rounds" / "001.npz").unlink()
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"complete": False, "rounds": 1}))
    found = ql.analyze(tmp_path / "run")
    assert "raw magic" in str(found) and found.to_dict()["entropies"] == []
    for method in (found.purity, found.at_noise(2).purity, found.plot_extrapolation):
        with pytest.raises(ql.InputError, match="Resume"):
            method()
    assert ql.resume(tmp_path / "run", backend=noisy(0.005)).to_dict() == whole


@slow
def test_the_command(cli):
    np.save("pair.npy", np.array([0.8, 0, 0, 0.6j]))
    arguments = (
        "characterize",
        "pair.npy",
        "-d",
        2,
        "-n",
        2,
        "--backend",
        "fake_fez",
        "--shots",
        2000,
        "--json",
    )
    for flags, factors in ((["--extrapolate"], [1, 2, 3]), (["--noise-factors", "1,3"], [1, 3])):
        code, out, _ = cli(*arguments, *flags)
        assert code == 0 and json.loads(out)["noise_factors"] == factors
