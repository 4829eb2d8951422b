"""Ways in which IBM's service and devices are awkward, each met through the real client."""

import math
import re
import shlex
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import QiskitRuntimeService

import qudit_learn as ql
from tests import reference
from tests.backends.ibm.quick_runs import QUICK, QUTRIT, ROOT, TWO_JOBS, assert_right, start
from tests.ibm_devices import steps, used
from tests.ibm_server import CRN, OPEN_CRN, decode_program, executions, metered_seconds

FAILED = {"status": "Failed", "reason": "the fridge is warm"}
TWO_ROUNDS = QUICK | {"shots": 20_000, "signs": True}
COMMAND = ("learn", QUTRIT, "-d", 3, "--no-signs", "--shots", 2000, "--no-twirling", "--out", "run", "--yes")


@pytest.fixture
def state():
    return ql.State.load(QUTRIT, 3)


def circuits(job):
    return [item.circuit for item in decode_program(job).items]


def footprint(job):
    """The qubits and the couplers of all of a job's circuits."""
    qubits, couplers = zip(*map(used, circuits(job)), strict=True)
    return set().union(*qubits), set().union(*couplers)


def statuses(ibm):
    return [job["state"]["status"] for job in ibm.jobs]


def assert_references_share_qubits(job):
    measured = [{on for step, on, _ in steps(circuit) if step.name == "measure"} for circuit in circuits(job)]
    assert len(measured) % 3 == 0
    assert all(qubits == measured[0] for qubits in measured)


@pytest.mark.slow
def test_a_chip_full_of_tiles_is_stored_read_back_and_sent(ibm, cli):
    file, profile = ROOT / "circuits/mixed_ququart.qasm", ROOT / "backends/ibm_open.toml"
    options = ("--qubits", "0,1", "--no-signs", "--no-twirling", "--shots", 40_000, "--out", "run")
    code, _, err = cli("learn", file, *options, "--backend", profile, "--yes")
    assert code == 0, err
    result = ql.load("run")
    assert len(result.provenance.tiles) > 10
    assert_right(result, ql.State.load(file, qubits=[0, 1]), 40_000)


def test_jobs_stopped_at_their_caps_never_pass_the_budget_while_usage_is_pending(ibm, state):
    ibm.charge, ibm.enforce_caps, ibm.pending_reads = 1000, True, math.inf
    with pytest.raises(ql.BackendError, match="1305"):
        ql.learn(state, out="run", max_qpu_seconds=12, **QUICK)
    with suppress(ql.BackendError, ql.InputError):  # a cap needs 5 s, so at most one more fits
        ql.resume("run")
    with pytest.raises(ql.InputError, match="max_qpu_seconds"):
        ql.resume("run")
    assert sum(ibm.charges.values()) <= 12


@pytest.mark.slow
def test_a_later_round_leaves_room_for_the_caps_of_pending_jobs(ibm, state):
    ibm.pending_reads = math.inf
    with suppress(ql.InputError):
        ql.learn(state, out="run", max_qpu_seconds=60, **TWO_ROUNDS)
    assert 0 < sum(job["cost"] for job in ibm.jobs) <= 60
    ibm.pending_reads = 0
    provenance = ql.resume("run").provenance
    assert provenance.rounds > 1
    assert (provenance.qpu_seconds, provenance.qpu_seconds_basis) == (3 * len(ibm.jobs), "charged")


def test_the_time_is_called_an_estimate_until_the_charge_is_read(ibm, state):
    ibm.charge, ibm.pending_reads = 11, math.inf
    provenance = ql.learn(state, out="run", **QUICK).provenance
    assert provenance.qpu_seconds_basis == provenance.to_dict()["qpu_seconds_basis"] == "estimated"
    assert provenance.qpu_seconds > 2
    ibm.pending_reads = 0
    for result in (ql.resume("run"), ql.load("run")):
        reported = result.provenance.to_dict()
        assert (reported["qpu_seconds"], reported["qpu_seconds_basis"]) == (11, "charged")
    assert len(ibm.jobs) == 1


@pytest.mark.slow
def test_a_run_fits_only_if_it_fits_by_ibms_own_estimate(ibm, state):
    ibm.metered = True
    options = QUICK | {"shots": 20_000}  # with both references, 17 s at 0.25 ms each and 23 s at 0.35 ms
    with pytest.raises(ql.InputError, match="max_qpu_seconds"):
        ql.learn(state, max_qpu_seconds=21, **options)
    assert ql.learn(state, max_qpu_seconds=21, dry_run=True, **options).within_budget is False
    assert (ibm.jobs, ibm.sessions) == ([], [])
    result = ql.learn(state, max_qpu_seconds=30, **options)
    (job,) = ibm.jobs
    assert metered_seconds(job) <= job["cost"] <= 30
    assert result.provenance.qpu_seconds == pytest.approx(metered_seconds(job))


@pytest.mark.slow
def test_a_run_stays_in_its_devices_own_instance(ibm, state, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    service = QiskitRuntimeService()
    device = service.backend("ibm_fez")
    service.backends()
    assert service.active_instance() == CRN  # the client has moved on to the paid one
    ibm.hold, ibm.fates[0] = True, FAILED
    ql.learn(state, out="run", wait=False, **QUICK | {"backend": device})
    ibm.hold = False
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", CRN)
    with pytest.raises(ql.BackendError, match="fridge"):
        ql.resume("run")
    assert_right(ql.resume("run"), state)
    assert [job["instance"] for job in ibm.jobs] == [OPEN_CRN, OPEN_CRN]


@pytest.mark.slow
def test_a_later_round_avoids_couplers_that_died_after_the_first(ibm):
    circuit = QuantumCircuit(2)  # entangled, so that every round needs a coupler
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    state = ql.State.from_circuit(circuit)
    ql.learn(state, **TWO_ROUNDS)  # shows which couplers the second round prefers
    preferred, first = footprint(ibm.jobs[1])[1], len(ibm.jobs)
    assert preferred

    def drift():
        for pair in preferred:
            ibm.devices["ibm_fez"].break_coupler(*pair)

    ibm.fault(f"GET /jobs/job-{first}/results", 429, action=drift)
    result = ql.learn(state, **TWO_ROUNDS)
    assert set(statuses(ibm)) == {"Completed"}
    assert not preferred & footprint(ibm.jobs[first + 1])[1]
    exact = reference.amplitudes(state.density_matrix(), 4)
    assert (np.abs(result.values - exact) <= result.error_bound).all()


@pytest.mark.parametrize("part", ["coupler", "qubit"])
def test_a_failed_job_is_compiled_again_around_what_has_died(ibm, state, part):
    ibm.fates[0] = FAILED
    with pytest.raises(ql.BackendError, match="fridge"):
        ql.learn(state, out="run", **TWO_JOBS)
    pair = min(footprint(ibm.jobs[0])[1])
    if part == "coupler":
        ibm.devices["ibm_fez"].break_coupler(*pair)
    else:
        ibm.devices["ibm_fez"].break_qubit(pair[0])
    assert_right(ql.resume("run"), state)
    assert statuses(ibm) == ["Failed", "Completed", "Completed"]
    assert pair not in footprint(ibm.jobs[2])[1]
    for job in ibm.jobs:
        assert_references_share_qubits(job)


@pytest.mark.slow
def test_a_device_objects_stale_calibration_is_refreshed(ibm, state):
    options = QUICK | {"backend": QiskitRuntimeService().backend("ibm_fez")}
    qubit = ql.learn(state, dry_run=True, **options).rounds[0].tiles[0][0]
    ibm.devices["ibm_fez"].break_qubit(qubit)
    assert_right(ql.learn(state, **options), state)
    assert qubit not in footprint(ibm.jobs[0])[0]


@pytest.mark.slow
def test_the_forecast_counts_the_shots_that_twirling_adds(ibm):
    circuit = QuantumCircuit(4)
    circuit.ry(1.0, range(4))
    state, ibm.hold = ql.State.from_circuit(circuit, 4, 2), True
    options = {"protocol": "single_copy", "shots": 2000, "backend": "ibm_fez", "seed": 1}
    (cost,) = ql.learn(state, dry_run=True, **options).rounds
    ql.learn(state, wait=False, **options)
    (job,) = ibm.jobs
    assert hasattr(decode_program(job).items[0], "samplex")
    assert executions(job) == cost.shots * cost.circuits == cost.executions
    assert job["cost"] >= metered_seconds(job)


@pytest.mark.parametrize("device", ["ibm_fez", "ibm_sherbrooke"])
@pytest.mark.slow
def test_a_delay_keeps_its_length_when_sent_and_when_sent_again(ibm, device):
    Path("wait.qasm").write_text(
        'OPENQASM 3.0; include "stdgates.inc"; qubit[1] q; ry(1.0) q[0]; delay[20us] q[0]; rx(0.5) q[0];'
    )
    state, ibm.fates[0] = ql.State.load("wait.qasm"), FAILED
    with pytest.raises(ql.BackendError, match="fridge"):
        ql.learn(state, out="run", **QUICK | {"backend": device})
    assert_right(ql.resume("run"), state)
    assert len(ibm.jobs) == 2
    for job in ibm.jobs:
        delays = [step for circuit in circuits(job) for step in circuit.data if step.name == "delay"]
        assert {step.operation.unit for step in delays} == {"dt"}
        nanoseconds = [step.params[0] * ibm.devices[device].configuration["dt"] for step in delays]
        assert nanoseconds.count(pytest.approx(20_000)) >= 2  # in ρ and in ρ*


@pytest.mark.parametrize("part", ["coupler", "qubit"])
@pytest.mark.slow
def test_what_has_no_recorded_error_is_avoided(ibm, state, part):
    device, ibm.hold = ibm.devices["ibm_fez"], True
    best = set(ql.learn(state, dry_run=True, **QUICK).rounds[0].tiles[0])
    couplers = {tuple(sorted(pair)) for pair in device.configuration["coupling_map"] if best.issuperset(pair)}
    for place in couplers if part == "coupler" else zip(best):
        device.forget_errors(*place)
    ql.learn(state, wait=False, **QUICK)
    used_qubits, used_couplers = footprint(ibm.jobs[0])
    assert not (couplers & used_couplers if part == "coupler" else best & used_qubits)


@pytest.mark.slow
def test_a_session_that_the_open_plan_refuses_can_be_turned_off(ibm, state, cli, monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", OPEN_CRN)
    code, _, err = cli(*COMMAND, "--backend", "ibm_fez", "--session")
    assert code in (1, 2)
    assert "--no-session" in err
    with pytest.raises((ql.BackendError, ql.InputError), match="--no-session"):
        ql.resume("run")
    assert ibm.jobs == []
    ibm.hold = True
    assert cli("resume", "run", "--no-session", "--yes", "--no-wait")[0] == 0
    ibm.hold = False
    assert_right(ql.resume("run", session=False), state)
    assert ([session["mode"] for session in ibm.sessions], ibm.paid) == (["batch"], 1)


@pytest.mark.parametrize("loss", ["vanished", "empty"])
@pytest.mark.slow
def test_a_lost_job_is_sent_again_only_with_consent(ibm, state, cli, loss):
    ibm.hold = True
    ql.learn(state, out="run", wait=False, **QUICK)
    ibm.hold = False
    getattr(ibm, loss).add(0)
    with pytest.raises(ql.BackendError, match="job-0"):
        ql.resume("run")
    with pytest.raises((ql.BackendError, ql.InputError)):
        ql.resume("run")
    with pytest.raises((ql.BackendError, ql.InputError)):
        ql.resume("run", confirm=lambda forecast: False)
    assert len(ibm.jobs) == 1
    if loss == "vanished":  # its usage cannot be read, so it may have used all of its cap
        ql.resume("run", confirm=lambda forecast: True, max_qpu_seconds=120)
    else:
        assert cli("resume", "run", "--yes")[0] == 0
    result = ql.load("run")
    assert_right(result, state)
    assert (result.provenance.job_ids, len(ibm.jobs)) == (("job-1",), 2)


@pytest.mark.slow
def test_a_failed_job_with_no_results_page_is_an_ordinary_failed_job(ibm, state):
    ibm.fates[0], ibm.no_results = FAILED, {0}
    with pytest.raises(ql.BackendError, match=r"job-0 failed.*fridge is warm"):
        ql.learn(state, out="run", **QUICK)
    assert_right(ql.resume("run"), state)
    assert statuses(ibm) == ["Failed", "Completed"]


@pytest.mark.parametrize("switch", ["listed", "has_properties"])
@pytest.mark.slow
def test_a_paid_result_is_fetched_without_its_device(ibm, state, switch):
    ibm.hold = True
    ql.learn(state, out="run", wait=False, **QUICK)
    ibm.hold = False
    setattr(ibm.devices["ibm_fez"], switch, False)
    assert_right(ql.resume("run"), state)
    assert len(ibm.jobs) == 1


@pytest.mark.slow
def test_a_rate_limit_on_the_configuration_is_waited_out(ibm, state):
    ibm.fault("GET /backends/ibm_fez/configuration", 429)
    assert_right(ql.learn(state, **QUICK), state)


@pytest.mark.slow
def test_a_session_left_open_by_a_killed_process_is_closed(ibm, state):
    first = start(*COMMAND, "--backend", "ibm_fez", "--session")
    ibm.fault("POST /jobs", after=True, action=lambda: first.send_signal(signal.SIGKILL))
    first.communicate()
    assert [(session["mode"], session["state"]) for session in ibm.sessions] == [("dedicated", "open")]
    assert_right(ql.resume("run"), state)
    assert ({session["state"] for session in ibm.sessions}, len(ibm.jobs)) == ({"closed"}, 1)


@pytest.mark.slow
def test_a_short_plan_and_maintenance_are_mentioned_before_consent(ibm, state):
    def mentions(forecast):
        assert isinstance(forecast.caveats, tuple)
        return [word for word in ("plan", "maintenance") if word in " ".join(forecast.caveats)]

    assert mentions(ql.learn(state, dry_run=True, **QUICK)) == []
    ibm.seconds_left[CRN] = 2
    assert mentions(ql.learn(state, dry_run=True, **QUICK)) == ["plan"]
    ibm.devices["ibm_fez"].maintenance, seen = True, []
    with pytest.raises(ql.InputError, match="not confirmed"):
        ql.learn(state, confirm=seen.append, **QUICK)
    assert ([mentions(forecast) for forecast in seen], ibm.jobs) == ([["plan", "maintenance"]], [])


@pytest.mark.parametrize("first", ["reset", "initialize"])
@pytest.mark.slow
def test_a_leading_reset_runs_on_a_device_that_has_none(ibm, first):
    circuit = QuantumCircuit(1)
    if first == "reset":
        circuit.reset(0)
    else:
        circuit.initialize([0.8, 0.6j], 0)
    circuit.ry(1.0, 0)
    state = ql.State.from_circuit(circuit)
    assert_right(ql.learn(state, **QUICK | {"backend": "ibm_miami"}), state)
    rehearsal = ql.learn(state, **QUICK | {"backend": "fake_miami"})
    assert np.abs(rehearsal.squares - reference.amplitudes(state.density_matrix(), 2) ** 2).max() < 0.2


@pytest.mark.slow
def test_an_unfinished_run_gives_what_its_paid_rounds_support(ibm, state):
    ibm.fates[1] = FAILED
    with pytest.raises(ql.BackendError, match="job-1"):
        ql.learn(state, out="run", **TWO_ROUNDS)
    requests = len(ibm.requests)
    result = ql.analyze("run")
    assert any("unfinished" in caveat for caveat in result.caveats)
    assert_right(result, state)
    assert len(ibm.requests) == requests
    with pytest.raises(ql.InputError, match="resume"):
        ql.load("run")


@pytest.mark.slow
def test_the_advice_for_a_spent_budget_works_when_followed(ibm, state, cli):
    ibm.charge, ibm.enforce_caps = 14, True
    with pytest.raises(ql.BackendError, match="1305"):
        ql.learn(state, out="my run", max_qpu_seconds=12, **QUICK)
    with pytest.raises(ql.InputError) as refusal:
        ql.resume("my run")
    command = re.search("qudit-learn (resume .*)", str(refusal.value))[1]
    code, _, err = cli(*shlex.split(command), "--yes")
    assert code == 0, err
    assert [job["cost"] for job in ibm.jobs] == [12, 24]
    assert_right(ql.load("my run"), state)


@pytest.mark.slow
def test_single_copies_from_two_compilations_are_pooled_basis_by_basis(ibm, state):
    ibm.fates[0] = FAILED
    options = QUICK | {"protocol": "single_copy", "shots": 8000, "max_executions_per_job": 3000}
    with pytest.raises(ql.BackendError, match="fridge"):
        ql.learn(state, out="run", **options | {"mitigate": False})
    ibm.devices["ibm_fez"].break_qubit(min(footprint(ibm.jobs[0])[0]))
    result = ql.resume("run")
    exact = reference.amplitudes(state.density_matrix(), 3)
    assert result.shots == 8000
    assert np.abs(result.values - exact).max() < reference.tolerance(2000, exact.size)


@pytest.mark.slow
def test_a_run_that_stored_the_wrong_instance_finds_its_jobs(ibm, state, monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", OPEN_CRN)
    ibm.hold = True
    ql.learn(state, out="run", wait=False, **TWO_ROUNDS)
    manifest = Path("run/run.json")
    manifest.write_text(manifest.read_text().replace(OPEN_CRN, CRN))
    ibm.hold = False
    assert ql.resume("run").provenance.rounds == 2
    assert [job["instance"] for job in ibm.jobs] == [OPEN_CRN, OPEN_CRN]
