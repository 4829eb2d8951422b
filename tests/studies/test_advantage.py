import importlib
import json
import math
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.special
import scipy.stats

import qudit_learn as ql
from qudit_learn.backends.base import Turn
from qudit_learn.backends.replay import ReplayBackend
from qudit_learn.backends.resolve import resolve_backend
from qudit_learn.estimators.detection.power import fit_threshold, staircase
from qudit_learn.phase_space.bases import all_bases, rotate
from qudit_learn.requests.preparations import Pair, Twin, data
from qudit_learn.requests.request import Bases, Bell, Request
from tests.false_alarms import most_alarms


@pytest.mark.slow
def test_the_interval_covers_a_known_threshold(rng):
    def trial(copies):
        return copies, rng.random() < scipy.special.ndtr(math.sqrt(copies) / 5 - 5)

    truth, runs = (5 * (5 + scipy.special.ndtri(0.9))) ** 2, 20
    fits = np.array([fit_threshold(*staircase(trial, 0.9, 100, 10**6), 0.9) for _ in range(runs)])
    assert ((fits[:, 1] > truth) | (fits[:, 2] < truth)).sum() <= most_alarms(runs, 0.05)
    assert np.median(fits[:, 2] / fits[:, 1]) < 1.4
    assert staircase(lambda copies: (copies, False), 0.9, 100, 10**6) is None


@pytest.mark.slow
def test_advantage():
    with ThreadPoolExecutor(1) as pool:
        result = ql.advantage(
            [3, 61], epsilon=[0.7, 0.6], backends=["ideal", "aer"], trials=40, seed=0, executor=pool
        )
    rows = {(row["backend"], row["epsilon"], row["d"], row["protocol"]): row for row in result.rows}
    assert rows["ideal", 0.7, 3, "single_copy"]["copies"] < rows["ideal", 0.7, 3, "conjugate"]["copies"]
    assert rows["ideal", 0.7, 61, "single_copy"]["copies"] > 2 * rows["ideal", 0.7, 61, "conjugate"]["copies"]
    assert rows["ideal", 0.7, 61, "two_copies"]["copies"] is None
    assert rows["ideal", 0.7, 61, "single_copy"]["floor"] is None
    assert (
        rows["ideal", 0.6, 61, "single_copy"]["low"]
        > rows["ideal", 0.6, 61, "single_copy"]["floor"]
        == pytest.approx(0.89 * 62 / 0.36)
    )
    ideal, aer = (rows[backend, 0.7, 3, "conjugate"] for backend in ("ideal", "aer"))
    assert ideal["low"] < aer["high"] and aer["low"] < ideal["high"]
    floors = [sum("floor" in line.get_label() for line in axes.lines) for axes in result.plot().axes]
    assert floors == [0, 1, 0, 1]
    assert json.loads(json.dumps(result.to_dict()))["rows"][0]["copies"] == result.rows[0]["copies"]


def test_shots_added_in_a_later_round_are_of_that_signal(monkeypatch):
    """Several signals take turns on one kind of device, and each keeps its own compiled circuit."""
    d, shots, study = 8, 4000, importlib.import_module("qudit_learn.studies.advantage")
    for name, value in {"_SMALL_D": 2, "_SINGLE_COPY_STOCK": 0, "_LEAST_BASIS_STOCK": 1}.items():
        monkeypatch.setattr(study, name, value)
    bases, rng, served = all_bases(d, 1), np.random.default_rng(1), {}

    def ask(state, source, index):
        request = Request(Bases(bases), data(state), shots if index else 1, follow_up=index > 0)
        return source.prepare(request).run(Turn(rng, index, None, True)).data

    def first_round(search, states, source, **_):
        ask(states["state"], source, 0)
        served[source] = states["state"]
        return SimpleNamespace(copies=1, signal=False)

    monkeypatch.setattr(study, "run", first_round)
    monkeypatch.setattr(study, "staircase", lambda trial, *_: [trial(100) for _ in range(6)] and None)
    cell = {"backend": "fake_boston", "epsilon": 0.7, "d": d, "protocol": "single_copy"}
    study._measure(cell, {"noise_scale": 1e-6}, alpha=0.01, power=0.9, trials=30, seed=0)

    assert len(served) > 2
    for source, state in served.items():
        record = ask(state, source, 1)
        columns = rotate(record.bases, np.eye(d), d)
        exact = np.einsum("kib,ij,kjb->kb", columns, state.density_matrix(), columns.conj()).real
        found = np.bincount(record.settings * d + record.outcomes[:, 0]).reshape(-1, d) / shots
        assert np.abs(found - exact).max() < 4.5 * np.sqrt(2 / d / shots)  # no probability is above 2/d


def test_no_shot_is_dealt_twice_in_a_run(rng):
    d, shots = 1009, 40  # a million equally likely outcomes, so 80 shots all differ
    state, source = ql.states.maximally_mixed(d), ReplayBackend(resolve_backend("ideal"), shots)
    request = Request(Bell(), data(Pair(state, Twin.SAME)), shots)
    records = [source.prepare(request).run(Turn(rng, index, None, True)).data for index in range(2)]
    assert len(np.unique([record.a * d + record.b for record in records])) == 2 * shots
