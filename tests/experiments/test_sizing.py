"""Runs that fit themselves to a budget, and the way out of a refusal. The real client talks to loopback."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.cli.advice import amended
from tests import reference
from tests.ibm_server import OPEN_CRN

ROOT = Path(__file__).parents[2]
QUTRIT, OPEN = ROOT / "circuits/qutrit.qasm", ROOT / "backends/ibm_open.toml"
QUICK = {"twirling": False, "dynamical_decoupling": False}
slow = pytest.mark.slow


@pytest.fixture
def state():
    return ql.State.load(QUTRIT, 3)


def sizes(forecast):
    return [(cost.shots, cost.circuits, cost.tiles, cost.reserved_seconds) for cost in forecast.rounds]


@pytest.mark.parametrize(
    ("task", "budget", "size"),
    [
        ("learn", 20, "epsilon"),
        ("bell_sample", 4, "shots"),
        pytest.param("reconstruct", 15, "copies", marks=slow),
        pytest.param("detect", 5, "shots", marks=slow),
        pytest.param("shadow", 4, "shots", marks=slow),
    ],
)
def test_a_run_with_no_size_fits_its_budget_as_its_rehearsal_does(ibm, state, task, budget, size):
    options = QUICK | {"max_qpu_seconds": budget, "pairs_per_shot": 1, "dry_run": True, "seed": 1}
    real, fake = (getattr(ql, task)(state, backend=name, **options) for name in ("ibm_fez", "fake_fez"))
    assert 0.7 * budget <= real.reserved_seconds <= budget
    assert (sizes(real), real.sizing) == (sizes(fake), fake.sizing)
    assert real.sizing in str(real) and "Expect" in real.sizing
    chosen = float(re.search(f"{size}=([0-9.]*[0-9])", real.sizing)[1])
    assert sizes(getattr(ql, task)(state, backend="fake_fez", **{size: chosen}, **options)) == sizes(real)


def test_tiles_come_before_a_lower_precision(state):
    options = QUICK | {"backend": "fake_fez", "dry_run": True}
    unsized, roomy = ql.learn(state, **options), ql.learn(state, max_qpu_seconds=600, **options)
    assert unsized.sizing is None and not unsized.within_budget
    assert sizes(unsized) == sizes(roomy) == sizes(ql.learn(state, epsilon=0.25, **options))
    tiled = ql.learn(state, max_qpu_seconds=60, **options)
    assert "epsilon=0.25, pairs_per_shot='auto'" in tiled.sizing and len(tiled.rounds[0].tiles) > 10
    given = ql.learn(state, epsilon=0.25, max_qpu_seconds=60, **options)
    assert (sizes(given), given.within_budget) == (sizes(unsized), False)


@slow
def test_a_run_that_no_epsilon_makes_cheap_enough_is_sized_by_its_shots():
    state, points = (
        ql.State.load(ROOT / "circuits/ququart_dimers.qasm", 4, 10),
        ql.local_points(4, 10, weight=2, neighbours=True),
    )
    forecast = ql.learn(state, points=points, backend="fake_fez", max_qpu_seconds=40, dry_run=True, **QUICK)
    assert 30 < forecast.reserved_seconds <= 40 and "takes shots=" in forecast.sizing


def test_a_rehearsal_reaches_the_precision_that_it_announces(state, caplog):
    result = ql.learn(state, backend="fake_fez", max_qpu_seconds=20, pairs_per_shot=1, seed=1)
    announced = float(re.search(r"within about ([0-9.]*[0-9])", caplog.text)[1])
    assert 0.25 < announced < 0.5 and result.epsilon <= 1.05 * announced


@slow
def test_the_challenge_keeps_what_was_given():
    options = {"backend": "fake_boston", "max_qpu_seconds": 30, "dry_run": True}
    forecast = ql.challenge(4, n=[3, 12], signals=8, control=True, pairs_per_shot=1, **options)
    assert [(cost.purpose, cost.circuits) for cost in forecast.rounds] == [("n = 12", 24), ("n = 3", 24)]
    assert forecast.within_budget and "signals" not in forecast.sizing


def test_a_command_is_amended_in_place():
    typed = ["challenge", "-n20", "--shots=9", "--control", "--out", "my run", "--signals", "8"]
    assert amended(typed, {"shots": 5, "n": [2, 3], "control": False}) == (
        "qudit-learn challenge --out 'my run' --signals 8 --shots 5 -n 2,3 --no-control"
    )


@pytest.mark.parametrize(
    ("command", "advised", "never"),
    [
        ("learn STATE --no-signs --no-twirling --epsilon 0.2", "--pairs-per-shot auto", "--max"),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                (f"learn STATE --epsilon 0.05 --backend {OPEN}", "--epsilon", "pairs"),
                ("learn STATE --shots 2000 --pairs-per-shot 100", "--pairs-per-shot auto", "100"),
                ("learn STATE --protocol single_copy --shots 90000000", "--shots", "--max"),
                ("learn STATE --max-qpu-seconds 2", "--max-qpu-seconds", "--epsilon"),
                (f"reconstruct STATE --copies 30000000 --backend {OPEN}", "--copies", "pairs"),
                (f"detect STATE --shots 30000000 --backend {OPEN}", "--shots", "pairs"),
                (f"shadow STATE --shots 90000000 --backend {OPEN}", "--shots", "pairs"),
                ("challenge --shots 20000", "--signals 4", "--max"),
                ("challenge --shots 20000 -n 3,20 --signals 6", "--signals 6", "--max"),
                ("demo --max-qpu-seconds 2", "--max-qpu-seconds", "--epsilon"),
            ]
        ),
    ],
)
def test_the_advice_of_a_refusal_is_accepted_when_pasted(ibm, cli, command, advised, never):
    ibm.hold = True
    words = shlex.split(command.replace("STATE", f"{QUTRIT} -d 3"))
    words += ["--backend", "ibm_fez"] * ("--backend" not in words)
    code, _, err = cli(*words, "--yes", "--no-wait")
    advice = err.splitlines()[-1]
    assert (code, ibm.jobs, Path("runs").exists()) == (2, [], False)
    assert advice.startswith("qudit-learn ") and advised in advice and never not in advice
    code, _, err = cli(*shlex.split(advice)[1:])
    assert code == 0 and ibm.jobs, err


def test_a_refusal_in_python_names_arguments_that_fit(ibm, state):
    options = QUICK | {"backend": "ibm_fez", "pairs_per_shot": "auto", "max_qpu_seconds": 5}
    with pytest.raises(ql.InputError, match=r"fits with shots=(\d+)\.") as refusal:
        ql.bell_sample(state, shots=10**7, **options)
    shots = int(re.search(r"shots=(\d+)", str(refusal.value))[1])
    assert ql.bell_sample(state, shots=shots, dry_run=True, **options).reserved_seconds == 5


def documented_commands():
    pages = "README.md", "docs/getting_started.md", "docs/how_to/open_plan.md"
    text = "".join((ROOT / page).read_text(encoding="utf-8") for page in pages)
    return sorted(set(re.findall(r"qudit-learn ([^`\n#]*fake_\w+[^`\n#]*)", text)))


@slow
@pytest.mark.parametrize("command", documented_commands())
def test_each_documented_rehearsal_is_accepted_on_a_real_device(ibm, cli, command):
    shutil.copytree(ROOT / "circuits", "circuits")
    ibm.hold = True
    words = shlex.split(re.sub(r"fake_\w+", "ibm_fez", command).replace("--dry-run", ""))
    code, _, err = cli(*words, "--yes", "--no-wait")
    assert code == 0, err
    assert 0 < sum(job["cost"] for job in ibm.jobs) <= 60


def test_the_pages_hold_rehearsals():
    assert {command.split()[0] for command in documented_commands()} >= {"learn", "challenge"}


@slow
@pytest.mark.parametrize("task", ["learn", "reconstruct", "challenge"])
def test_a_newcomers_command_ends_in_a_checked_result_on_the_open_plan(ibm, cli, state, task):
    ibm.metered, ibm.per_binding = True, 0.6e-3
    arguments = [] if task == "challenge" else [QUTRIT, "-d", 3]
    code, _, err = cli(task, *arguments, "--backend", OPEN, "--seed", 1, "--out", "run", "--yes")
    assert code == 0, err
    result = ql.load("run")
    assert {(job["instance"], job["state"]["status"]) for job in ibm.jobs} == {(OPEN_CRN, "Completed")}
    assert result.provenance.qpu_seconds == pytest.approx(sum(ibm.charges.values()))
    assert result.provenance.qpu_seconds <= 60
    rho = state.density_matrix()
    if task == "learn":
        assert (np.abs(result.values - reference.amplitudes(rho, 3)) <= result.error_bound + 1e-12).all()
        assert result.epsilon <= 0.25
    elif task == "reconstruct":
        assert np.trace(rho @ result.density_matrix()).real > 1 - 20 * 2 / result.copies - 0.005
    else:
        (row,) = result.rows
        assert ibm.jobs[0]["cost"] <= 15 and len(ibm.jobs) == 2
        assert row["found"] == 1 and row["advantage"] > 100  # ibm_fez gets n = 9, whose floor is 650,000
        assert abs(row["damping"] - 1) < 4 / (0.18 * (result.signals * result.shots) ** 0.5)
