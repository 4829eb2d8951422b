import math

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import qudit_learn as ql
from qudit_learn.records.folder import RunFolder
from tests import reference
from tests.example_states import product_state, wave_packet


def assert_signed(result, exact):
    assert (np.abs(result.values - exact) <= result.error_bound).all()
    assert not result.unresolved.any()
    assert result.error_bound.max() <= result.epsilon + 1e-12


def stored_rounds(result):
    folder = RunFolder(result.provenance.folder)
    return folder.read_rounds(folder.read_manifest())


@pytest.mark.parametrize("backend", ["aer", "ideal"])
@pytest.mark.parametrize("options", [{}, {"sign_method": "hypothesis"}, {"protocol": "single_copy"}], ids=str)
@pytest.mark.parametrize(
    ("d", "n", "rank"), [(2, 1, 1), (5, 1, 2), (6, 1, 1), (8, 1, 2), (3, 2, 1), (2, 2, 2)]
)
def test_signed_amplitudes(backend, options, d, n, rank, rng, tmp_path):
    rho = reference.random_density(d**n, rng, rank)
    result = ql.learn(
        ql.State.from_density_matrix(rho, d, n), backend=backend, seed=2, out=tmp_path / "run", **options
    )
    assert_signed(result, reference.amplitudes(rho, d, n))
    assert result.epsilon <= 0.25
    assert ("hypothesis" in stored_rounds(result)[-1].info) == ("sign_method" in options)
    assert ql.load(tmp_path / "run").to_dict() == result.to_dict()


@pytest.mark.parametrize("options", [{}, {"sign_method": "hypothesis"}, {"protocol": "single_copy"}], ids=str)
def test_chosen_points_outside_the_first_cell(options, rng):
    rho = reference.random_density(6, rng, 1)
    points = [(7, 1), (-1, 3), (2, 9), (6, 1), (6, 6), (-2, -3)]
    result = ql.learn(
        ql.State.from_density_matrix(rho), points=points, epsilon=0.15, backend="ideal", seed=1, **options
    )
    assert_signed(result, [np.trace(reference.displacement(6, q, p) @ rho) for q, p in points])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("method", ["auto", "hypothesis"])
def test_amplitudes_on_the_branch_cut(sign, method):
    state = ql.State.from_vector([0, (1 + sign) / 2, 0, (1 - sign) / 2])  # y(0, 1) = ±i, so y² = −1
    result = ql.learn(state, sign_method=method, seed=1)
    assert result[0, 1] == pytest.approx(sign * 1j, abs=0.01)


@pytest.mark.parametrize("options", [{}, {"sign_method": "hypothesis"}, {"protocol": "single_copy"}], ids=str)
def test_signed_bounds_hold_at_the_stated_rate(options, rng):
    rho, trials, delta = reference.random_density(4, rng), 120, 0.2
    state, exact = ql.State.from_density_matrix(rho), reference.amplitudes(rho, 4)
    results = [
        ql.learn(state, epsilon=0.4, delta=delta, backend="ideal", seed=k, **options) for k in range(trials)
    ]
    misses = sum((np.abs(result.values - exact) > result.error_bound).any() for result in results)
    assert misses <= scipy.stats.binom.ppf(0.999, trials, delta)


@pytest.mark.parametrize("method", ["auto", "hypothesis"])
@pytest.mark.parametrize(("d", "n"), [(8, 1), (31, 1), (60, 1), (64, 1), (2, 6)])
def test_rounds_and_copies(d, n, method, rng):
    for vector in (reference.random_vector(d**n, rng), wave_packet(d**n)._source.factor()):
        state = ql.State.from_vector(vector, d, n)
        result = ql.learn(state, sign_method=method, backend="ideal", seed=1)
        assert_signed(result, ql.exact_amplitudes(state))
        assert result.provenance.rounds <= 5
        assert result.copies <= 250 * math.log(d ** (2 * n) / 0.05) / 0.25**4


def test_needless_rounds_are_skipped():
    assert (
        ql.learn(ql.State.from_density_matrix(np.eye(5) / 5), backend="ideal", seed=1).provenance.rounds == 1
    )


def test_the_hypothesis_route_asks_for_few_bases():
    state = wave_packet(127)
    direct, adaptive = (
        ql.learn(state, sign_method=m, backend="ideal", seed=1) for m in ("single_copy", "hypothesis")
    )
    assert_signed(adaptive, ql.exact_amplitudes(state))
    assert adaptive.provenance.settings <= 128 / 4 < direct.provenance.settings


def test_a_users_hypothesis_right_or_wrong(rng):
    state = ql.State.from_vector(reference.random_vector(7, rng))
    exact = reference.amplitudes(state.density_matrix(), 7)
    result = ql.learn(state, hypothesis=state, seed=1)
    assert_signed(result, exact)
    assert (result.provenance.rounds, result.provenance.settings) == (2, 0)
    for wrong in (
        state.conjugate(),
        ql.State.from_vector(np.eye(7)[2]),
        ql.State.from_density_matrix(np.eye(7) / 7),
    ):
        result = ql.learn(state, hypothesis=wrong, backend="ideal", seed=1)
        assert (np.abs(result.values - exact) <= result.error_bound).all()
        assert (np.abs(result.values + exact) <= result.error_bound)[result.unresolved].all()
    assert result.unresolved.sum() == np.count_nonzero(result.values) - 1


@pytest.mark.parametrize("method", ["auto", "hypothesis"])
@pytest.mark.parametrize("shots", [1, 60, 700, 20_000])
def test_a_budget_of_shots_is_kept(shots, method):
    state = wave_packet(31)
    result = ql.learn(state, shots=shots, sign_method=method, backend="ideal", seed=1)
    assert result.shots <= shots
    assert (np.abs(result.values - ql.exact_amplitudes(state)) <= result.error_bound).all()


@pytest.mark.parametrize(
    ("d", "options"),
    [
        (3, {}),
        (4, {"pairs_per_shot": 3}),
        (4, {"sign_method": "hypothesis"}),
        (4, {"protocol": "single_copy"}),
    ],
    ids=str,
)
def test_on_a_fake_device(d, options, tmp_path):
    state = product_state(d, 1)
    result = ql.learn(state, backend="fake_fez", seed=1, out=tmp_path / "run", **options)
    assert_signed(result, reference.amplitudes(state.density_matrix(), d))
    assert result.epsilon < 0.27
    assert all("folded" in measured.records for measured in stored_rounds(result))


def test_resuming_gives_what_an_unbroken_run_gives(tmp_path, monkeypatch):
    state, options = wave_packet(8), {"sign_method": "hypothesis", "seed": 4}
    whole, write_round = ql.learn(state, **options), RunFolder.write_round

    def interrupted(self, index, measured):
        if index == 2:
            raise KeyboardInterrupt
        write_round(self, index, measured)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RunFolder, "write_round", interrupted)
        ql.learn(state, out=tmp_path / "run", **options)
    resumed = ql.resume(tmp_path / "run")
    assert np.array_equal(resumed.values, whole.values)
    assert resumed.copies == whole.copies


@pytest.mark.slow
def test_all_rounds_on_the_ibm_client_share_one_budget(ibm):
    state = product_state(3, 1)
    options = {
        "epsilon": 0.5,
        "backend": "ibm_fez",
        "sign_method": "hypothesis",
        "pairs_per_shot": 2,
        "out": "run",
    }
    ibm.hold, ibm.charge = True, 29
    assert isinstance(ql.learn(state, wait=False, **options), ql.Pending)
    ibm.hold = False
    with pytest.raises(ql.InputError, match="on top of 58 s"):
        ql.resume("run")
    result = ql.resume("run", max_qpu_seconds=200)
    assert_signed(result, reference.amplitudes(state.density_matrix(), 3))
    assert ibm.paid == len(ibm.jobs) == result.provenance.rounds >= 3
