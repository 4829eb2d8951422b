import csv
import json

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import qudit_learn as ql
from qudit_learn.phase_space import wigner_function
from tests import reference


@pytest.mark.parametrize(("d", "n"), [(5, 1), (4, 1), (2, 2)])
@pytest.mark.parametrize("protocol", ["conjugate", "single_copy"])
def test_answers_lie_within_their_bounds(d, n, protocol, rng):
    size = d**n
    rho, sigma, vector = (
        reference.random_density(size, rng),
        reference.random_density(size, rng),
        reference.random_vector(size, rng),
    )
    epsilon = 0.1 if protocol == "conjugate" else 0.02
    result = ql.learn(
        ql.State.from_density_matrix(rho, d, n), epsilon=epsilon, protocol=protocol, backend="ideal", seed=1
    )
    assert result.reliable
    estimate = result.density_matrix()
    assert np.linalg.eigvalsh(estimate).min() > -1e-12
    assert estimate.trace() == pytest.approx(1)
    assert np.linalg.norm(estimate - rho) <= result.density_error_bound < 0.12
    operator = np.outer(vector, reference.random_vector(size, rng))
    for found, truth in [
        (result.expectation(operator), np.trace(operator @ rho)),
        (result.purity(), np.trace(rho @ rho)),
        (result.fidelity(vector), np.vdot(vector, rho @ vector)),
    ]:
        assert abs(found.value - truth) <= found.error_bound < 0.1
    uhlmann = np.sqrt(np.abs(scipy.linalg.eigvals(rho @ sigma))).sum() ** 2
    assert abs(result.fidelity(sigma).value - uhlmann) <= min(0.1, result.fidelity(sigma).error_bound)
    assert (np.abs(result.wigner().values - wigner_function(rho, d, n)) <= result.wigner().error_bound).all()


def test_the_threshold_is_said_to_hide_a_spread_out_state(rng, caplog):
    result = ql.learn(ql.State.from_vector(reference.random_vector(64, rng)), backend="ideal", seed=1)
    purity = result.purity()
    assert not result.reliable
    assert "unreliable" in caplog.text
    assert purity.value < 0.5 < 1 <= purity.value + purity.error_bound + 1e-9


@pytest.fixture
def state(rng):
    return ql.State.from_density_matrix(reference.random_density(5, rng))


def test_exports(state, tmp_path):
    result = ql.learn(state, signs=False, backend="ideal", seed=1)
    result.to_csv(tmp_path / "y.csv")
    result.to_json(tmp_path / "y.json")
    tables = (
        csv.DictReader((tmp_path / "y.csv").read_text().splitlines()),
        json.loads((tmp_path / "y.json").read_text())["amplitudes"],
    )
    for rows in map(list, tables):
        assert len(rows) == 25
        for row in rows:
            point = int(row["q"]), int(row["p"])
            assert complex(float(row["re"]), float(row["im"])) == result[point]
            assert float(row["error_bound"]) == result.error_bound[point]
