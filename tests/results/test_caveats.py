"""A wrong number must not look right. All device noise here is simulated."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2

import qudit_learn as ql
from qudit_learn.records import BellRecord
from qudit_learn.records.folder import RunFolder
from qudit_learn.records.rounds import Round
from tests import reference
from tests.example_states import product_state


def rows_of(result):
    return list(csv.DictReader(io.StringIO(result.to_csv())))


def random_state(d, rng, n=1):
    return ql.State.from_vector(reference.random_vector(d**n, rng), d, n)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: AerSimulator(noise_model=model),
        lambda model: SamplerV2(options={"backend_options": {"noise_model": model}}),
    ],
)
def test_aer_with_a_noise_model_is_calibrated(wrap, rng):
    model, state = NoiseModel(), random_state(4, rng)
    model.add_all_qubit_readout_error(ReadoutError([[0.97, 0.03], [0.03, 0.97]]))
    result = ql.learn(state, epsilon=0.3, backend=wrap(model), seed=1)
    purity = result.purity()
    assert result.damping is not None and abs(purity.value - 1) <= purity.error_bound
    assert "if the shots are independent and calibration describes the noise" in str(result)
    raw = ql.learn(state, shots=2000, backend=wrap(model), mitigate=False, seed=1)
    assert any("shot noise only" in caveat for caveat in raw.purity().caveats)


def test_a_record_keeps_its_caveats_all_the_way(tmp_path):
    state = product_state(3)
    record = ql.bell_sample(
        state, shots=3000, partner=state.conjugate(), backend="fake_fez", seed=1, out=tmp_path / "run"
    )
    result = ql.analyze(record)
    places = [
        ql.estimate_squares(record.select([0])).caveats,
        ql.load(tmp_path / "run").caveats,
        ql.analyze(result.record).caveats,
        ql.analyze(tmp_path / "run").caveats,
        result.purity().caveats,
        result.fit().purity().caveats,
        ql.fit_state(bell=record).caveats,
        json.loads(result.to_json())["caveats"],
        [str(result)],
        [rows_of(result)[0]["caveats"]],
        [ql.write_report(tmp_path / "run").read_text(encoding="utf-8")],
    ]
    bias = f"by up to {2 * record.discarded / 3000:.2g}"
    for place in places:
        for phrase in (
            "Calibration was off",
            "A partner state was measured",
            "is simulated",
            "survives its own",
            bias,
        ):
            assert phrase in " ".join(place)
    assert (
        rows_of(result)[-1]["conditions"] == "simulated; uncalibrated; twirled; partner; discards; unsigned"
    )
    assert str(result.purity()).endswith("(with caveats)")


def test_with_no_signs_every_row_that_has_one_is_unresolved(rng):
    result = ql.learn(random_state(5, rng), signs=False, backend="ideal", seed=1)
    rows = rows_of(result)[1:]
    assert [row["unresolved"] for row in rows] == [
        str(bool(float(row["re"]) or float(row["im"]))) for row in rows
    ]
    assert result.unresolved.sum() > 10 and "up to sign, all bounds" in str(result)


@pytest.mark.parametrize("d", range(3, 9))
def test_a_partner_that_is_not_the_conjugate_is_caught(d, rng):
    runs, results = 12, []
    for seed in range(runs):
        state = random_state(d, rng)
        results.append(ql.learn(state, epsilon=0.15, partner=state, backend="ideal", seed=seed))
    caught = [result for result in results if not result.consistent]
    assert len(caught) >= scipy.stats.binom.ppf(0.01, runs, 0.95)
    assert "(q, p) = " in caught[0].caveats[0] and "not ρ*" in caught[0].caveats[0]
    assert not caught[0].reliable and "bounds do not hold" in str(caught[0])
    assert "not to be trusted" in str(caught[0].purity())


def test_false_alarms_are_rare(rng):
    alarms = 0
    for seed in range(150):
        d, n = [(2, 1), (3, 1), (4, 1), (6, 1), (2, 2)][seed % 5]
        state = random_state(d, rng, n) if seed % 2 else ql.states.stabilizer_state(d, n=n, seed=seed)
        options = [{}, {"sign_method": "hypothesis"}, {"protocol": "single_copy"}][seed % 3]
        alarms += not ql.learn(state, shots=20_000, backend="ideal", seed=seed, **options).consistent
    assert alarms <= 1


def test_a_hermitian_point_has_no_negative_square():
    result = ql.analyze(BellRecord.from_counts({"00": 48_000, "01": 52_000, "10": 48_000, "11": 52_000}, 2))
    assert result.squares[0, 1] == pytest.approx(-0.04)
    assert (result.consistent, result.values[0, 1], result.error_bound[0, 1]) == (False, 0, 1)
    assert "(0, 1) is Hermitian" in result.caveats[0] and "-0.040" in result.caveats[0]


def test_entangled_copies_show_as_a_purity_past_one():
    result = ql.analyze(BellRecord(3, np.zeros(5000, dtype=int), np.zeros(5000, dtype=int)))
    assert not result.consistent and "purity comes to 3.000" in result.caveats[0]
    assert "3.0000, which was cut to 1" in " ".join(result.purity().caveats)


def rewritten(folder, change):
    run = RunFolder(folder)
    (measured,) = run.read_rounds(run.read_manifest())
    run.write_round(0, Round(change(measured.records), measured.info))
    return ql.load(folder)


def test_overcorrection_and_a_drifting_tile_are_named(tmp_path, rng):
    state, options = (
        ql.State.from_vector([0, 1]),
        {"shots": 40_000, "signs": False, "backend": "fake_fez", "seed": 1},
    )

    def scrambled(record, rows):
        a = record.a.copy()
        a[rows] = rng.integers(2, size=a[rows].shape)
        return BellRecord(2, a, record.b)

    assert ql.learn(state, pairs_per_shot=4, out=tmp_path / "tiles", **options).consistent
    result = rewritten(
        tmp_path / "tiles", lambda found: found | {"data": scrambled(found["data"], slice(10_000, 13_000))}
    )
    assert f"tile on qubits {list(result.provenance.tiles[1])}" in result.caveats[0]
    assert not result.fit().consistent
    ql.learn(state, out=tmp_path / "over", **options)
    spoilt = ("reference", "folded")
    result = rewritten(
        tmp_path / "over",
        lambda found: found | {role: scrambled(found[role], slice(4000)) for role in spoilt},
    )
    assert not result.consistent and "past 1" in result.caveats[0]
    assert any("raised an amplitude" in caveat for caveat in result.caveats)
    ql.learn(ql.State.from_vector(np.array([1, 1j]) / 2**0.5), out=tmp_path / "y", **options)
    result = rewritten(
        tmp_path / "y",
        lambda found: found | {role: scrambled(found[role], slice(4000)) for role in spoilt},
    )
    assert "at (q, p) = (1, 1)" in result.caveats[0] and "past 1" in result.caveats[0]


@pytest.mark.parametrize("layers", [1, 25])
def test_survival_is_forecast_and_agrees_with_simulation(layers, rng):
    circuit = QuantumCircuit(3)
    for _ in range(layers):
        for qubit in range(3):
            circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
        circuit.cz(0, 1)
        circuit.cz(1, 2)
    state = ql.State.from_circuit(circuit, 2, 3)
    options = {"copies": 100_000, "protocol": "single_copy", "backend": "fake_fez", "seed": 1}
    forecast, fit = (
        ql.reconstruct(state, dry_run=True, twirling=False, **options),
        ql.reconstruct(state, **options),
    )
    survival, fidelity = forecast.rounds[0].survival, fit.fidelity(state)
    assert fit.provenance.survival == survival
    # An error leaves some overlap with the state, so the fidelity lies a little higher.
    assert (
        survival - fidelity.error_bound
        <= fidelity.value
        <= survival + 0.4 * (1 - survival) + fidelity.error_bound
    )
    for caveats in (forecast.caveats, fit.caveats):
        assert any(caveat.startswith("Warning") for caveat in caveats) == (layers == 25)


@pytest.mark.parametrize(
    ("d", "device", "protocol"),
    [
        (3, "fake_fez", "conjugate"),
        (4, "fake_fez", "conjugate"),
        (8, "fake_fez", "conjugate"),
        (8, "fake_sherbrooke", "conjugate"),
        (16, "fake_fez", "single_copy"),
    ],
)
def test_a_device_reaches_the_epsilon_that_was_asked_for(d, device, protocol):
    result = ql.learn(product_state(d), epsilon=0.33, backend=device, protocol=protocol, seed=1)
    assert result.epsilon <= 0.33 + 1e-9 and not result.flagged.any()
    assert result.consistent or d > 4


def test_shots_allow_for_a_reference_that_is_poorly_prepared():
    state = ql.State.load(Path(__file__).parents[2] / "circuits/wave_packet.qasm")
    result = ql.learn(state, epsilon=0.33, backend="fake_fez", protocol="single_copy", seed=1)
    assert result.epsilon <= 0.33 and not result.flagged.any()


def test_plan_goes_by_the_typical_cost():
    found = ql.plan(251, epsilon=0.5)
    pairs, singles = found.options[:2]
    assert found.recommendation == "conjugate"
    assert 9000 < pairs.typical_copies < singles.typical_copies == singles.copies < pairs.copies
