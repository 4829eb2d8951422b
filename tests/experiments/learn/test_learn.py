import json

import numpy as np
import pytest
import scipy.stats
from qiskit.circuit.random import random_circuit

import qudit_learn as ql
from tests import reference


@pytest.fixture
def state(rng):
    return ql.State.from_density_matrix(reference.random_density(5, rng))


@pytest.mark.parametrize(
    ("d", "n", "backend"), [(5, 1, "aer"), (8, 1, "aer"), (3, 2, "aer"), (12, 1, "ideal")]
)
def test_algorithm_one(d, n, backend, rng):
    rho = reference.random_density(d**n, rng)
    result = ql.learn(ql.State.from_density_matrix(rho, d, n), signs=False, backend=backend, seed=3)
    assert (
        reference.unsigned_error(result.values, reference.amplitudes(rho, d, n)) <= result.error_bound
    ).all()
    assert result.error_bound.max() <= result.epsilon == pytest.approx(0.25)
    assert np.array_equal(result.values == 0, np.abs(result.squares) <= 2 / 3 * 0.25**2)
    assert result.copies == 2 * result.shots


def test_bounds_hold_at_the_stated_rate(state):
    exact, trials, delta = reference.amplitudes(state.density_matrix(), 5), 400, 0.2
    results = [
        ql.learn(state, shots=600, delta=delta, signs=False, backend="ideal", seed=k) for k in range(trials)
    ]
    worst = np.array([(reference.unsigned_error(r.values, exact) / r.error_bound).max() for r in results])
    assert (worst > 1).sum() <= scipy.stats.binom.ppf(0.999, trials, delta)
    assert np.median(worst) > 0.4  # and they are not slack


def test_indexing_follows_the_sign_convention(state):
    full = ql.learn(state, signs=False, backend="ideal", seed=1)
    q, p = np.unravel_index(np.abs(full.values[1:, 1::2]).argmax(), (4, 2))
    q, p = q + 1, 2 * p + 1
    assert full[q + 5, p] == -full[q, p] != 0
    chosen = ql.learn(state, signs=False, backend="ideal", seed=1, points=[(q + 5, p), (5, 5)])
    assert chosen[q, p] == -chosen.values[0] != 0
    assert chosen[-q, -p] == np.conj(chosen[q, p])
    assert chosen.values[1] == pytest.approx(reference.displacement(5, 5, 5)[0, 0])
    with pytest.raises(ql.InputError, match="not among"):
        chosen[0, 1]


@pytest.mark.parametrize("kind", ["circuit", "matrix"])
def test_a_run_folder_reproduces_the_result(kind, state, tmp_path):
    state = ql.State.from_circuit(random_circuit(2, 3, seed=1)) if kind == "circuit" else state
    result = ql.learn(state, signs=False, out=tmp_path / "run")
    for again in (ql.load(tmp_path / "run"), ql.analyze(tmp_path / "run")):
        assert again.to_dict() == result.to_dict()
    manifest = json.loads((tmp_path / "run/run.json").read_text())
    stored = ql.State.load(tmp_path / "run" / manifest["states"]["state"]["file"])
    np.testing.assert_allclose(stored.density_matrix(), state.density_matrix(), atol=1e-12)
    assert np.array_equal(ql.learn(state, signs=False, seed=manifest["seed"]).squares, result.squares)
    assert "qiskit" in manifest["versions"]


def test_folders_are_protected(state, tmp_path):
    options = {"signs": False, "backend": "ideal", "out": tmp_path / "run"}
    result = ql.learn(state, **options)
    with pytest.raises(ql.InputError, match="never overwritten"):
        ql.learn(state, **options)
    assert np.array_equal(ql.load(tmp_path / "run").values, result.values)

    outcomes, manifest = tmp_path / "run/rounds/000.npz", tmp_path / "run/run.json"
    outcomes.write_bytes(outcomes.read_bytes()[:500])
    with pytest.raises(ql.InputError, match=r"000\.npz is missing or damaged"):
        ql.load(tmp_path / "run")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(ql.InputError, match="Upgrade"):
        ql.load(tmp_path / "run")


@pytest.mark.parametrize(
    "options",
    [
        *({"epsilon": value} for value in (0, 1, -0.1, np.nan, 1e-4, 1e-200, "0.1")),
        *({"shots": value} for value in (0, 2.5, 10**12)),
        *({"points": value} for value in ([], [(1,)], [(0.5, 1)], "q")),
        {"delta": 1},
        {"epsilon": 0.2, "shots": 10},
        {"seed": -1},
        {"backend": "area"},
    ],
    ids=str,
)
def test_bad_input_leaves_nothing_behind(state, tmp_path, options):
    with pytest.raises(ql.InputError):
        ql.learn(state, signs=False, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()
