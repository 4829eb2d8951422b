import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.special
import scipy.stats

import qudit_learn as ql
from qudit_learn.estimators.power import fit_threshold, staircase
from tests.experiments.detect.test_detect import most_alarms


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
