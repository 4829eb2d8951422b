"""Data and references alternate in time, and each shot remembers its batch."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error

import qudit_learn as ql
from qudit_learn.estimators.batch_scatter import batch_deviations
from qudit_learn.records import BellRecord
from qudit_learn.records.batches import halves, with_job_batches
from qudit_learn.records.folder import RunFolder
from qudit_learn.records.rounds import Round
from tests.ibm_execution import decode_program
from tests.misbehaving_samplers import Drifting
from tests.noisy_aer import aer, noisy_density


def bell_pair():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def first_round(path):
    folder = RunFolder(path)
    return folder.read_rounds(folder.read_manifest())[0]


@pytest.mark.parametrize("at", [10_000, 15_000])
def test_a_step_in_the_readout_error_meets_data_and_references_alike(at, tmp_path):
    state = ql.State.from_circuit(bell_pair(), 2, 2)
    found = ql.estimate(state, "ZZ", backend=Drifting(at), mitigate=True, seed=1, out=tmp_path / "run")
    assert abs(found.values - 1) < 4 * min(found.std_errors, 0.7 / 10_000**0.5)  # in blocks it reads 1.08
    early, late = halves(first_round(tmp_path / "run"))
    for role in early.records:
        rates = [(each.records[role].outcomes.std(axis=1) > 0).mean() for each in (early, late)]
        if role == "data":  # 2% of the shots read two unlike bits before the step, and 5.8% after it
            assert rates[1] - rates[0] > 0.012
        assert early.records[role].shots == pytest.approx(late.records[role].shots, abs=20)


def test_jobs_run_their_circuits_in_passes(ibm, tmp_path):
    state = ql.states.random_state(2, seed=4)
    options = {"backend": "ibm_fez", "seed": 1, "pairs_per_shot": 1}
    found = ql.learn(state, shots=4096, signs=False, out=tmp_path / "run", **options)
    exact = ql.exact_amplitudes(state) ** 2
    assert np.abs(found.squares - exact).max() < 4 * 2 / 4096**0.5
    (job,) = ibm.jobs
    names = [item.circuit.name for item in decode_program(job).items]
    assert len(names) == 12 and len(set(names)) == 3
    assert names[:3] == names[5:2:-1] == names[6:9] == names[:8:-1]
    assert np.bincount(first_round(tmp_path / "run").data.batches).tolist() == [128] * 32


def test_a_round_of_jobs_gets_batches_within_each_tile():
    levels = np.zeros((512, 1), dtype=int)
    info = {"job_ids": ["a"], "kept_per_setting": {"data": [[256], [256]]}}
    found = with_job_batches(Round({"data": BellRecord(2, levels, levels)}, info)).data.batches
    assert found.tolist() == 2 * np.repeat(range(4), 64).tolist()


def test_batches_that_share_an_offset_widen_the_error(rng):
    batches = np.repeat(np.arange(32), 100)
    shots = rng.normal(size=(2000, 3200)) + 0.2 * rng.normal(size=(2000, 32))[:, batches]
    deviations = (shots - shots.mean(axis=1, keepdims=True)) / 3200
    assert (batch_deviations(deviations, batches) ** 2).sum(axis=1).mean() == pytest.approx(
        1 / 3200 + 0.04 / 32, rel=0.03
    )
    assert (deviations**2).sum(axis=1).mean() == pytest.approx(1.04 / 3200, rel=0.03)


def uneven(strength, **options):
    model = NoiseModel(["u", "cx"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.005, 2), "cx")
    model.add_quantum_error(depolarizing_error(strength, 2), "cx", [0, 1], warnings=False)
    return AerSimulator(noise_model=model, **options)


def test_copies_that_differ_much_are_refused():
    state = ql.State.from_circuit(bell_pair(), 2, 2)
    with pytest.raises(ql.InputError, match=r"'cx' on qubit\(s\) \[0, 1\].*\[2, 3\].*18%"):
        ql.characterize(state, magic=False, backend=uneven(0.2))


def test_copies_that_differ_a_little_widen_the_bounds():
    state = ql.State.from_circuit(bell_pair(), 2, 2)
    record = ql.bell_sample(state, shots=100, backend=uneven(0.02), seed=1)
    assert record.failure_probability == pytest.approx(0.015 * 15 / 16)
    found = ql.characterize(
        state, magic=False, mitigate=False, shots=400_000, backend=uneven(0.02), seed=1
    ).purity()
    assert found.error_bound > record.failure_probability
    assert abs(found.value - (0.98**2 + 0.98 * 0.01 + 0.0001)) < 2 * found.std_error


def test_plain_copies_keep_their_coherent_errors():
    circuit = QuantumCircuit(1)
    circuit.u(1.1, 0.7, 0, 0)
    circuit.id(0)
    turn = coherent_unitary_error(
        np.array([[np.cos(0.5), -1j * np.sin(0.5)], [-1j * np.sin(0.5), np.cos(0.5)]])
    )
    rho = noisy_density(circuit, {"id": turn})
    assert np.trace(rho @ rho).real == pytest.approx(1)
    state, backend = ql.State.from_circuit(circuit), aer(id=turn)
    plain = ql.characterize(state, magic=False, backend=backend, seed=1)
    assert plain.purity().value == pytest.approx(1, abs=1e-3)
    assert not any("preparation was twirled" in caveat for caveat in plain.caveats)
    assert ql.characterize(state, backend=backend, seed=1).purity().value < 0.9
