"""The real IBM client, over HTTP, against the loopback service. No method of the client is patched."""

import json
import logging
import signal
from pathlib import Path

import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.records.folder import RunFolder
from tests import ibm_server
from tests.backends.ibm.quick_runs import QUICK, QUTRIT, TWO_JOBS, assert_right, start


@pytest.fixture
def state():
    return ql.State.load(QUTRIT, 3)


def test_a_whole_run_with_tiles_twirling_and_decoupling(ibm, state, caplog):
    caplog.set_level(logging.DEBUG)
    result = ql.learn(state, shots=4000, signs=False, backend="ibm", pairs_per_shot=2, max_qpu_seconds=30)
    assert_right(result, state, 4000)
    assert (result.provenance.job_ids, result.provenance.qpu_seconds, ibm.paid) == (("job-0",), 3, 1)
    assert result.shots == 2 * 3 * 671  # tiles × frames × 667, which twirling rounds up. Every shot counts
    assert [(session["mode"], session["state"]) for session in ibm.sessions] == [("batch", "closed")]
    assert ibm.jobs[0]["cost"] == 30
    assert "delay" in ibm_server.decode_program(ibm.jobs[0]).items[0].circuit.count_ops()

    folder = result.provenance.folder  # nobody asked for one
    assert np.array_equal(ql.resume(folder).values, result.values)
    assert ibm.paid == 1
    written = caplog.text.encode() + b"".join(
        path.read_bytes() for path in folder.rglob("*") if path.is_file()
    )
    assert ibm_server.TOKEN.encode() not in written
    assert ibm.access_token.encode() not in written


def test_missing_credentials_are_found_before_any_connection(ibm, state, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    with pytest.raises(ql.InputError, match="save_account"):
        ql.learn(state, **QUICK)
    assert ibm.requests == []


def test_nothing_is_sent_past_the_budget_on_a_dry_run_or_without_consent(ibm, state, cli, monkeypatch):
    with pytest.raises(ql.InputError, match="max_qpu_seconds = 60"):
        ql.learn(state, **QUICK | {"shots": 10**6})
    arguments = ["learn", QUTRIT, "-d", 3, "--no-signs", "--shots", 2000, "--backend", "ibm_fez"]
    code, out, _ = cli(*arguments, "--dry-run")
    assert code == 0
    assert all(
        word in out
        for word in ("qubits", "two-qubit gates", "depth", "damping", "shots", "jobs", "QPU seconds")
    )
    monkeypatch.setattr("builtins.input", lambda: "n")
    assert cli(*arguments)[0] == 2
    assert (ibm.jobs, Path("runs").exists()) == ([], False)


@pytest.mark.slow
def test_no_wait_then_resume(ibm, state, cli):
    ibm.hold = True
    arguments = [
        "-d",
        3,
        "--no-signs",
        "--shots",
        2000,
        "--backend",
        "ibm_fez",
        "--out",
        "run",
        "--no-twirling",
    ]
    code, out, _ = cli("learn", QUTRIT, *arguments, "--yes", "--no-wait")
    assert (code, "job-0" in out) == (0, True)
    with pytest.raises(ql.InputError, match="resume"):
        ql.load("run")
    with RunFolder("run").locked():
        other = start("resume", "run")
        assert (other.communicate()[1].count("Another process"), other.returncode) == (1, 2)
    ibm.hold = False
    assert cli("resume", "run")[0] == 0  # with nothing to send, it does not ask
    assert_right(ql.load("run"), state)
    assert ibm.paid == 1


@pytest.mark.parametrize(
    ("request_pattern", "after", "how"),
    [
        ("POST /jobs", False, signal.SIGKILL),
        ("POST /jobs", True, signal.SIGKILL),
        ("GET /jobs/job-1", False, signal.SIGINT),
        ("GET /jobs/job-1/results", False, signal.SIGKILL),
    ],
    ids=["before acceptance", "before the id arrives", "Ctrl-C while queued", "between two results"],
)
@pytest.mark.slow
def test_a_killed_process_is_resumed_by_another(ibm, state, request_pattern, after, how):
    Path("two.toml").write_text('backend = "ibm_fez"\ntwirling = false\nmax_executions_per_job = 5000')
    first = start(
        "learn",
        QUTRIT,
        "-d",
        3,
        "--no-signs",
        "--shots",
        2000,
        "--backend",
        "two.toml",
        "--out",
        "run",
        "--yes",
    )
    ibm.fault(request_pattern, after=after, action=lambda: first.send_signal(how))
    assert "Traceback" not in first.communicate()[1]
    assert first.returncode == (130 if how == signal.SIGINT else -9)
    assert_right(ql.resume("run"), state)
    assert (len(ibm.jobs), ibm.paid, ibm.requests.count("GET /jobs/job-0/results")) == (2, 2, 1)


@pytest.mark.parametrize(
    ("request_pattern", "status", "after", "jobs"),
    [
        ("POST /jobs", 429, False, 1),
        ("POST /jobs", 502, False, 1),
        ("POST /jobs", 504, True, 2),
        ("POST /jobs", None, True, 1),
        ("GET /jobs/job-0/results", 429, False, 1),
        ("GET /jobs/job-0/results", 502, False, 1),
    ],
)
def test_passing_faults_cost_one_job(ibm, state, request_pattern, status, after, jobs):
    ibm.fault(request_pattern, status, after=after)
    assert_right(ql.learn(state, **QUICK), state)
    assert (len(ibm.jobs), ibm.paid) == (jobs, 1)


@pytest.mark.parametrize(
    ("request_pattern", "status", "times", "message"),
    [("POST /jobs", 401, 1, "key was refused"), ("GET /jobs/job-0/results", 429, 3, "fetch job job-0")],
)
def test_lasting_faults_leave_a_run_to_resume(ibm, state, request_pattern, status, times, message):
    ibm.fault(request_pattern, status, times=times)
    with pytest.raises(ql.BackendError, match=f"(?s){message}.*resume run") as failure:
        ql.learn(state, out="run", **QUICK)
    assert ibm_server.TOKEN not in str(failure.value)
    assert_right(ql.resume("run"), state)
    assert ibm.paid == 1


@pytest.mark.parametrize(
    ("fate", "message"),
    [
        ({"status": "Failed", "reason": "the fridge is warm"}, "failed.*fridge is warm"),
        ({"status": "Cancelled"}, "was cancelled"),
    ],
)
@pytest.mark.slow
def test_a_failed_job_is_reported_and_only_it_is_sent_again(ibm, state, fate, message):
    ibm.fates[0], ibm.charge = fate, 18
    with pytest.raises(ql.BackendError, match=f"job-0 {message}.*1 finished"):
        ql.learn(state, out="run", max_qpu_seconds=20, **TWO_JOBS)
    assert sum(job["cost"] for job in ibm.jobs) <= 20
    with pytest.raises(ql.InputError, match="on top of 18 s"):
        ql.resume("run")
    result = ql.resume("run", max_qpu_seconds=25)
    assert_right(result, state)
    assert (result.provenance.job_ids, ibm.paid, ibm.jobs[2]["cost"]) == (("job-1", "job-2"), 2, 7)


@pytest.mark.slow
def test_a_users_own_sampler_gets_the_same_protection(ibm, state):
    from qiskit_ibm_runtime import QiskitRuntimeService, Sampler

    sampler = Sampler(mode=QiskitRuntimeService().backend("ibm_fez"))
    with pytest.raises(ql.InputError, match="max_qpu_seconds"):
        ql.bell_sample(state, shots=10**6, backend=sampler)
    record = ql.bell_sample(state, shots=500, backend=sampler, twirling=False, session=True)
    (folder,) = Path("runs").iterdir()
    assert np.array_equal(ql.load(folder).a, record.a)
    assert json.loads((folder / "run.json").read_text())["origin"]["simulated"] is False
    assert [(s["mode"], s["max_ttl"], s["state"]) for s in ibm.sessions] == [("dedicated", 60, "closed")]
