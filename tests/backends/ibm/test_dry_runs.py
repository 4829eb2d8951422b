"""Over seeded random cases: a dry run accepts exactly what submits, and forecasts exactly what is sent."""

import itertools
import random
import re
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest
from qiskit import QuantumCircuit

import qudit_learn as ql
from tests.ibm_server import OPEN_CRN, executions, metered_seconds

PROFILES = Path(__file__).parents[3] / "backends"
TASKS = [
    ("learn", "conjugate"),
    ("learn", "single_copy"),
    ("bell_sample", None),
    ("shadow", None),
    ("detect", "conjugate"),
    ("detect", "single_copy"),
    ("detect", "two_copies"),
]
FAMILIES = ["fez", "sherbrooke", "miami"]
CASES, QUICK_SEEDS = 42, (0, 2, 3, 7)


class Case(NamedTuple):
    task: str
    protocol: str | None
    device: str
    profile: str
    d: int
    n: int
    shots: int
    tiles: int | str
    delay: int | None  # in ns
    middle: str | None

    def __str__(self):
        return "-".join(str(value) for value in self if value is not None)

    @property
    def is_plain(self):
        """Nothing about it could justify a refusal, so refusing everything does not pass the test."""
        return (
            self.d**self.n <= 8
            and self.shots <= 5000
            and self.tiles != 100
            and self.device != "miami"  # slow, and without branches or resets
            and (self.task != "shadow" or (self.n == 1 and self.d in (2, 3, 5, 7)))
        )


def draw(seed):
    """Tasks and devices are taken in turn, so that even a few cases meet them all."""
    choose = random.Random(seed).choice
    task, protocol = TASKS[seed % len(TASKS)]
    sizes = [(2, 1), (3, 1), (5, 1), (7, 1), (4, 1)]
    return Case(
        task,
        protocol,
        FAMILIES[seed % len(FAMILIES)],
        choose(["ibm_open", "ibm_paid"]),
        *choose(sizes if task == "shadow" else [*sizes, (8, 1), (2, 2), (2, 3), (3, 2), (4, 2)]),
        shots=choose([300, 1000, 2001, 5000, 5000, 60_000, 250_000]),
        tiles=choose([1, 1, 2, 3, "auto", "auto", "auto", 100]),
        delay=choose([None, None, None, 20_000, 1001]),  # the last is on no device's grid
        middle=choose([None, None, None, "measure", "branch", "reset"]),
    )


def build_state(case):
    width = (case.d - 1).bit_length()
    free = width - (case.d != 2**width)  # an empty top qubit keeps the state within d levels
    qubits = [qudit * width + k for qudit in range(case.n) for k in range(free)]
    circuit = QuantumCircuit(case.n * width, 1)
    for qubit in qubits:
        circuit.ry(0.7 + 0.2 * qubit, qubit)
    for pair in itertools.pairwise(qubits):
        circuit.cp(0.9, *pair)
    if case.delay:
        circuit.delay(case.delay, 0, unit="ns")
    if case.middle == "reset":
        circuit.reset(0)
    elif case.middle:
        circuit.measure(0, 0)
    if case.middle == "branch":
        with circuit.if_test((circuit.clbits[0], 1)):
            circuit.ry(0.4, qubits[-1])
    circuit.rx(0.8, 0)
    return ql.State.from_circuit(circuit, case.d, case.n)


def attempt(case, state, prefix, **control):
    """What the task returns under the case's profile, or the error that refuses it."""
    text = (PROFILES / f"{case.profile}.toml").read_text()
    path = Path(f"{prefix}.toml")
    path.write_text(re.sub(r"(?m)^backend = .*", f'backend = "{prefix}_{case.device}"', text))
    options = {"protocol": case.protocol} if case.protocol else {}
    try:
        return getattr(ql, case.task)(
            state, shots=case.shots, backend=path, pairs_per_shot=case.tiles, seed=1, **options, **control
        )
    except (ql.InputError, ql.BackendError) as error:
        return error


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            draw(seed), marks=[pytest.mark.slow] * (seed not in QUICK_SEEDS), id=f"{seed}-{draw(seed)}"
        )
        for seed in range(CASES)
    ],
)
def test_a_dry_run_accepts_what_submits_and_forecasts_what_is_sent(ibm, monkeypatch, case):
    ibm.hold = True
    if case.profile == "ibm_open":
        ibm.access[OPEN_CRN] = list(ibm.devices)
        monkeypatch.setenv("QISKIT_IBM_INSTANCE", OPEN_CRN)
    state = build_state(case)
    forecasts = [attempt(case, state, prefix, dry_run=True) for prefix in ("fake", "ibm")]
    assert (ibm.jobs, ibm.sessions) == ([], [])

    outcome = attempt(case, state, "ibm", wait=False)
    submitted = not isinstance(outcome, Exception)
    accepted = [not isinstance(forecast, Exception) and forecast.within_budget for forecast in forecasts]
    assert accepted == [submitted, submitted], (forecasts, outcome)
    assert bool(ibm.jobs) == submitted
    if not submitted:
        assert not case.is_plain, outcome
        return

    sent = sum(map(executions, ibm.jobs))
    for cost in (forecast.rounds[0] for forecast in forecasts):
        assert (cost.executions, cost.shots * cost.circuits, cost.jobs) == (sent, sent, len(ibm.jobs))
    for job in ibm.jobs:
        assert (job["backend"], ibm.refusal(job)) == (f"ibm_{case.device}", None)
        assert job["cost"] >= metered_seconds(job)
    budget = tomllib.loads(Path("ibm.toml").read_text())["max_qpu_seconds"]
    assert sum(job["cost"] for job in ibm.jobs) <= budget
