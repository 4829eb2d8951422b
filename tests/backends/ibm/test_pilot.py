"""Draws cost an unknown time to load, so a pilot goes first. The real client talks to loopback."""

import math
import shlex

import pytest

import qudit_learn as ql
from qudit_learn.backends.ibm.job_sizes import Splitter, Unit, allowance
from tests.ibm_server import executions

RUN = {"n": 1, "shots": 3000, "signals": 4, "control": False, "backend": "ibm_fez", "seed": 1, "out": "run"}
RUN |= {"twirling": False}  # which the loopback service is slow to draw
EXECUTIONS = 3000 * 4 * 2


def assert_whole(ibm, result):
    """Every shot was measured once, and counts."""
    assert sum(executions(job) for job in ibm.jobs if job["state"]["status"] == "Completed") == EXECUTIONS
    assert (result.provenance.shots, len(result.provenance.tiles)) == (EXECUTIONS // 2, 1)
    (row,) = result.rows
    assert row["found"] == 1 and abs(row["damping"] - 1) < 4 / (0.18 * math.sqrt(EXECUTIONS / 2))


def test_the_estimate_reproduces_a_public_bill():
    """105,732 bindings in 22 jobs took 109 s."""
    unit = Unit(task=0, roles=["data"], settings=1, seconds=255e-6, broadcasts=0, drawn=True)
    jobs = Splitter(max_shots=10**5, max_executions=4806).split([unit], 105_732)
    assert len(jobs) == 22 and sum(job.seconds for job in jobs) == pytest.approx(109, rel=0.05)
    assert sum(map(allowance, jobs)) > 1.25 * 109


def test_the_pilot_goes_alone_and_its_data_count(ibm):
    ibm.metered, ibm.per_binding, ibm.hold = True, 0.6e-3, True
    assert isinstance(ql.challenge(4, wait=False, **RUN), ql.Pending)
    assert isinstance(ql.resume("run", wait=False), ql.Pending)
    assert [job["cost"] for job in ibm.jobs] == [15]
    ibm.hold = False
    assert_whole(ibm, ql.resume("run"))
    assert len(ibm.jobs) == 2


def test_a_dear_pilot_stops_the_run_and_sizes_the_rest(ibm, cli):
    ibm.metered, ibm.per_binding = True, 1.5e-3
    with pytest.raises(
        ql.InputError, match=r"pilot job was charged 13.* s for 6,.*max_qpu_seconds = 35"
    ) as stop:
        ql.challenge(4, max_qpu_seconds=35, **RUN)
    assert len(ibm.jobs) == 1
    code, _, err = cli(*shlex.split(str(stop.value).splitlines()[-1])[1:], "--yes")
    assert code == 0, err
    assert_whole(ibm, ql.load("run"))
    assert len(ibm.jobs) == 2


@pytest.mark.slow
def test_the_later_rounds_count_when_the_pilot_is_in(ibm):
    ibm.metered, ibm.per_binding = True, 1.5e-3
    with pytest.raises(ql.InputError, match="pilot"):
        ql.challenge(4, **RUN | {"n": [1, 2]})  # the first round alone would fit
    assert len(ibm.jobs) == 1


@pytest.mark.slow
def test_a_pilot_that_runs_too_long_is_followed_by_a_smaller_one(ibm, monkeypatch):
    monkeypatch.setattr("qudit_learn.backends.ibm.delivery.Courier.pause_before", lambda self, count: 0)
    ibm.metered, ibm.per_binding = True, 3e-3
    with pytest.raises(ql.BackendError, match="1305"):
        ql.challenge(4, max_qpu_seconds=200, **RUN)
    assert_whole(ibm, ql.resume("run"))
    assert ibm.jobs[1]["cost"] <= 15 and executions(ibm.jobs[1]) <= executions(ibm.jobs[0]) / 2


@pytest.mark.slow
def test_a_large_job_that_runs_too_long_is_split(ibm):
    ibm.fates[1] = {"status": "Cancelled", "reason": "Ran too long.", "reason_code": 1305}
    with pytest.raises(ql.BackendError, match="1305"):
        ql.challenge(4, max_qpu_seconds=200, **RUN)
    assert_whole(ibm, ql.resume("run"))
    assert max(map(executions, ibm.jobs[2:])) <= executions(ibm.jobs[1]) / 2


@pytest.mark.slow
def test_a_pilot_whose_charge_is_pending_counts_at_its_cap(ibm):
    ibm.pending_reads = math.inf
    with pytest.raises(ql.InputError, match=r"may have taken 15 s.*may fit later"):
        ql.challenge(4, max_qpu_seconds=35, **RUN)
    ibm.pending_reads = 0
    assert_whole(ibm, ql.resume("run"))


@pytest.mark.slow
def test_resume_splits_any_job_when_asked(ibm):
    ibm.fates[0] = {"status": "Failed", "reason": "the fridge is warm"}
    with pytest.raises(ql.BackendError):
        ql.bell_sample(ql.states.random_state(3), shots=2000, backend="ibm_fez", twirling=False, out="run")
    assert ql.resume("run", max_executions_per_job=1000).shots == 2000
    assert list(map(executions, ibm.jobs)) == [2000, 1000, 1000]
