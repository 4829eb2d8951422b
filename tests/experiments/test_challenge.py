"""All device noise here is simulated."""

import json
import re

import numpy as np
import pytest
import scipy.stats

import qudit_learn as ql
from qudit_learn.estimators.detection.known_point import fires, scores, unit_squares
from qudit_learn.phase_space import Points
from qudit_learn.records.folder import RunFolder
from tests import reference
from tests.ibm_server import decode_program, executions


def most_alarms(tests, alpha=0.01):
    return scipy.stats.binom.isf(1e-4, tests, alpha) / tests


@pytest.mark.parametrize("d", [2, 3, 4, 6])
def test_the_tests_direction_is_that_of_the_square(d):
    points = Points.everywhere(d, 1)[1:]
    for (q, p), found in zip(points.to_list(), unit_squares(points), strict=True):
        step = reference.displacement(d, q, p)
        assert np.trace(step @ ((1 + 1j) * step + (1 - 1j) * step.conj().T) / 2 / d) ** 2 == pytest.approx(
            found
        )


@pytest.mark.parametrize(("d", "n", "backend"), [(4, 20, "ideal"), (3, 12, "aer"), (6, 2, "aer")])
def test_with_no_noise_the_copies_do_not_grow_with_n(d, n, backend):
    shots = 4000
    (row,) = ql.challenge(d, n=n, shots=shots, backend=backend, seed=1).rows
    pairs = (scipy.stats.norm.isf(0.01) + scipy.stats.norm.isf(0.1)) ** 2 * 0.5 / 0.18**2
    assert row["copies_interval"][0] < 2 * pairs < row["copies_interval"][1] < 3 * pairs
    assert row["damping"] == pytest.approx(1, abs=5 * (0.5 / 8 / shots) ** 0.5 / 0.18)
    assert (row["found"], row["qubits"]) == (1, 2 * n * (d - 1).bit_length())
    assert row["control_found"] <= 0.25 and row["false_alarms"] <= most_alarms(408)
    assert row["floor"] == pytest.approx(0.89 * (d**n + 1) / 0.36) == row["advantage"] * row["copies"]


def test_the_stated_copies_give_the_stated_power_under_noise(tmp_path):
    """Counted by cutting the records into runs of that size. A decision uses the state and its reference."""
    shots, options = 40_000, {"backend": "fake_fez", "control": False, "seed": 1, "out": tmp_path / "run"}
    (row,) = ql.challenge(3, n=2, shots=shots, signals=4, **options).rows
    folder = RunFolder(tmp_path / "run")
    (measured,) = folder.read_rounds(folder.read_manifest())
    points, outcomes = Points.parse(measured.info["points"], 3, 2), []
    for k in range(4):
        terms = []
        for role in ("data", "mixed"):
            edges = np.cumsum([0, *measured.info["kept_per_setting"][role][0]])
            terms.append(scores(measured.records[role], points[k : k + 1])[0, edges[k] : edges[k + 1]])
        size = round(row["copies"] / 4 * len(terms[0]) / shots)
        usable = min(map(len, terms)) // size * size
        outcomes += fires((terms[0][:usable] - terms[1][:usable]).reshape(-1, size), 0.01).tolist()
    assert np.mean(outcomes) == pytest.approx(0.9, abs=4 * (0.09 / len(outcomes)) ** 0.5)
    assert 0.5 < row["damping"] < 1 and row["false_alarms"] <= most_alarms(204)


def test_too_few_shots_give_no_ratio():
    result = ql.challenge(4, n=20, shots=60, backend="ideal", seed=1)
    assert (result.rows[0]["copies"], result.rows[0]["advantage"]) == (None, None)
    assert "too few to tell" in str(result)
    assert ql.challenge(4, n=3, epsilon=0.7, shots=2000, backend="ideal", seed=1).rows[0]["advantage"] is None
    assert len(result.plot().axes) == 2


def test_a_refusal_gives_the_largest_n_that_fits():
    def attempt(n):
        return ql.challenge(4, n=n, shots=10, signals=1, control=False, backend="fake_guadalupe")

    with pytest.raises(ql.InputError, match="largest n that fits") as refusal:
        attempt(300)
    most = int(re.search(r"fits is (\d+)", str(refusal.value))[1])
    assert attempt(most).rows[0]["qubits"] == 4 * most >= 8
    with pytest.raises(ql.InputError, match=f"fits is {most}"):
        attempt(most + 1)


def test_an_ordinary_run_on_the_loopback_service(ibm, cli):
    options = {
        "n": [1, 3],
        "shots": 1500,
        "signals": 2,
        "backend": "ibm_fez",
        "pairs_per_shot": 2,
    }
    forecasts, ibm.fates[1] = [], {"status": "Failed", "reason": "the fridge is warm"}
    with pytest.raises(ql.BackendError, match="fridge"):
        ql.challenge(4, seed=1, out="run", confirm=lambda forecast: not forecasts.append(forecast), **options)
    assert (
        [cost.executions for cost in forecasts[0].rounds] == list(map(executions, ibm.jobs)) == [4500, 4500]
    )
    assert decode_program(ibm.jobs[0]).shots == 1
    assert [row["n"] for row in ql.analyze("run").rows] == [3]
    result = ql.resume("run")
    assert [(row["n"], row["found"]) for row in result.rows] == [(1, 1), (3, 1)]
    assert all(row["damping"] == pytest.approx(1, abs=5 / 3000**0.5 / 0.18) for row in result.rows)
    assert json.loads(cli("analyze", "run", "--json")[1]) == result.to_dict()
    assert "advantage" in ql.write_report("run").read_text(encoding="utf-8")


@pytest.mark.slow
def test_twirling_adds_no_shot_to_a_draw(ibm):
    result = ql.challenge(2, shots=70, signals=1, control=False, backend="ibm_fez", twirling=True, seed=1)
    assert hasattr(decode_program(ibm.jobs[0]).items[0], "samplex")
    assert (executions(ibm.jobs[0]), result.provenance.copies) == (140, 140)
