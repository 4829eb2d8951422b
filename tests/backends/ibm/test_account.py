"""Whose time is spent, how it is counted, and the limits of the service and its client."""

import re
import time
from pathlib import Path

import pytest
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeJobV2

import qudit_learn as ql
from qudit_learn.backends.ibm import sessions
from qudit_learn.backends.ibm.job_sizes import Splitter, Unit
from qudit_learn.backends.resolve import resolve_backend
from qudit_learn.requests.request import conjugate_pairs
from tests import ibm_server
from tests.backends.ibm.quick_runs import QUICK, QUTRIT, ROOT, assert_right
from tests.ibm_devices import MAX_INSTRUCTIONS, control_instructions
from tests.ibm_server import CRN, OPEN_CRN, decode_program

OPEN = QUICK | {"backend": ROOT / "backends/ibm_open.toml", "pairs_per_shot": 1}


@pytest.fixture
def state():
    return ql.State.load(QUTRIT, 3)


@pytest.mark.parametrize("default", [CRN, pytest.param(None, marks=pytest.mark.slow)])
def test_the_open_profile_passes_over_a_paid_instance(ibm, state, monkeypatch, default):
    if default is None:
        monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    ibm.access[OPEN_CRN] = ["ibm_sherbrooke"]  # the least busy device is on the paid one alone
    assert_right(ql.learn(state, **OPEN), state)
    assert [(job["instance"], job["backend"]) for job in ibm.jobs] == [(OPEN_CRN, "ibm_sherbrooke")]


def test_another_plan_is_refused_with_the_reason(ibm, state, monkeypatch):
    device = QiskitRuntimeService().backend("ibm_fez")
    for options in (OPEN | {"instance": "mock"}, QUICK | {"backend": device, "plan": "open"}):
        with pytest.raises(ql.InputError, match="'mock' is on the pay-as-you-go plan"):
            ql.learn(state, **options)
    monkeypatch.delitem(ibm_server._INSTANCE_NAMES, OPEN_CRN)
    with pytest.raises(ql.InputError, match=r"no instance on that plan. It has 'mock' \(pay-as-you-go\)"):
        ql.learn(state, **OPEN)
    with pytest.raises(ql.InputError, match=r"plan: .*'open'"):
        ql.learn(state, plan="opne", backend="fake_fez")
    assert (ibm.jobs, ibm.sessions, Path("runs").exists()) == ([], [], False)


def test_the_forecast_and_the_question_say_whose_time_it_is(ibm, cli, monkeypatch):
    ibm.seconds_left[OPEN_CRN] = 432
    monkeypatch.setattr("builtins.input", lambda: "n")
    _, _, err = cli("learn", QUTRIT, "-d", 3, "--shots", 500, "--no-signs", "--backend", OPEN["backend"])
    whose = "on the instance 'open' (open plan, 432 s left)"
    assert f"Forecast for ibm_fez (real device), {whose}" in err and f"Submit to ibm_fez, {whose}?" in err


@pytest.mark.parametrize(
    ("units", "session"), [("bare", False), pytest.param("details", True, marks=pytest.mark.slow)]
)
def test_usage_is_read_in_resource_units(ibm, state, units, session):
    ibm.units, ibm.charge, ibm.seconds_left[CRN], seen = units, 4, 300, []
    result = ql.learn(state, session=session, confirm=lambda forecast: seen.append(forecast) or True, **QUICK)
    assert seen[0].to_dict()["seconds_left"] == 300
    assert (result.provenance.qpu_seconds, result.provenance.qpu_seconds_basis) == (
        7 if session else 4,
        "charged",
    )
    assert any("resource units" in caveat for caveat in result.caveats) == (units == "bare")


@pytest.mark.parametrize("drawn", [True, False])
@pytest.mark.parametrize("twirling", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_count_of_control_instructions_is_an_upper_bound(ibm, drawn, twirling):
    ibm.hold, options = True, {"twirling": twirling, "pairs_per_shot": 2}
    state = ql.states.noisy_signal(4, [1, 2], [3, 1], 0.5) if drawn else ql.states.random_state(5, seed=1)
    ql.bell_sample(state, shots=200, backend="ibm_fez", wait=False, **options)
    request = conjugate_pairs(state, 200)
    program = resolve_backend("fake_fez", options).compile(request)
    counted = program.jobs[0].bindings * program.units[0].instructions
    assert counted / 3 < control_instructions(decode_program(ibm.jobs[0])) <= counted


def test_no_job_passes_the_limit_on_control_instructions():
    unit = Unit(
        task=0, roles=["data", "mixed"], settings=8, seconds=3e-4, broadcasts=0, instructions=2000, drawn=True
    )
    jobs = Splitter(max_shots=10**5, max_executions=10**7).split([unit], 10_000)
    assert sum(job.executions for job in jobs) >= 160_000
    assert MAX_INSTRUCTIONS / 2 < max(job.executions for job in jobs) * 2000 <= MAX_INSTRUCTIONS


def test_no_batch_outlives_the_open_plans_ten_minutes():
    assert sessions.in_groups([100, 100, 100, 700, 5], 5, "open") == [[0, 1], [2], [3], [4]]
    assert sessions.in_groups([100] * 7, 5, "premium") == [[0, 1, 2, 3, 4], [5, 6]]


@pytest.mark.slow
def test_the_wait_for_the_rate_limit_falls_between_batches(ibm, state, monkeypatch):
    waits, sleep = [], time.sleep

    def note_long_waits(seconds):
        if seconds < 20:
            return sleep(seconds)
        return waits.append({session["state"] for session in ibm.sessions})

    monkeypatch.setattr(time, "sleep", note_long_waits)
    assert_right(ql.learn(state, **OPEN | {"max_executions_per_job": 1002}), state)
    assert (len(ibm.jobs), len(ibm.sessions), waits) == (6, 2, [{"closed"}])


@pytest.mark.slow
@pytest.mark.parametrize("slow_step", ["encoding", "analysis", None])
def test_a_session_is_not_held_through_slow_work(ibm, state, monkeypatch, slow_step):
    from qudit_learn.experiments.learn.sign_rounds import SignPlanner

    if slow_step == "encoding":
        monkeypatch.setattr("qudit_learn.backends.ibm.device.MAX_IDLE_SECONDS", 0)
    monkeypatch.setattr(sessions, "MAX_IDLE_SECONDS", 0 if slow_step == "analysis" else 600)
    states, plan = [], SignPlanner.next_request

    def watched(*arguments):
        time.sleep(0.5)
        states.append(ibm.sessions[0]["state"])
        return plan(*arguments)

    monkeypatch.setattr(SignPlanner, "next_request", watched)
    ql.learn(state, session=True, dynamical_decoupling=False, **QUICK | {"shots": 20_000, "signs": True})
    assert (states[0], len(ibm.sessions)) == (("closed", 2) if slow_step else ("open", 1))


def test_a_client_that_lacks_a_private_name_is_refused_before_any_job(ibm, state, monkeypatch):
    original = RuntimeJobV2.__init__

    def renamed(self, *arguments, **keywords):
        original(self, *arguments, **keywords)
        del self._reason

    monkeypatch.setattr(RuntimeJobV2, "__init__", renamed)
    with pytest.raises(ql.BackendError, match=r"lacks _reason.*pip install"):
        ql.learn(state, **QUICK)
    assert (ibm.jobs, ibm.sessions) == ([], [])


def test_the_clients_private_names_stand_in_one_module_and_its_version_is_bounded():
    from qudit_learn.backends.ibm.client_internals import SUPPORTED

    assert f'"{SUPPORTED}"' in (ROOT / "pyproject.toml").read_text()
    paths = [*ROOT.glob("qudit_learn/backends/**/*.py"), *ROOT.glob("qudit_learn/compiler/**/*.py")]
    for path in (each for each in paths if each.name != "client_internals.py"):
        assert not re.findall(r"\b(?<!\bself)\._[a-z]\w+", path.read_text().replace("._append", "")), path
