import itertools
import json
import math

import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.backends.replay import ReplayBackend
from qudit_learn.backends.resolve import resolve_backend
from qudit_learn.estimators.detection.fourier_search import Samples, log_p_value
from qudit_learn.experiments.detect.protocols import PairSearch, SingleCopySearch
from qudit_learn.experiments.runner import run
from qudit_learn.states import maximally_mixed, noisy_signal
from tests import reference as ref
from tests.false_alarms import most_alarms

SINGLE = {"protocol": "single_copy"}
SEARCHES = [{}, SINGLE, SINGLE | {"adaptive": False}]


@pytest.mark.parametrize("backend", ["ideal", "aer"])
@pytest.mark.parametrize("options", SEARCHES)
@pytest.mark.parametrize(("d", "q", "p"), [(2, 1, 1), (4, 2, 1), (5, 1, 3), (6, 2, 3), (3, (1, 0), (2, 1))])
def test_the_signal_is_found_at_its_point(d, q, p, options, backend):
    rho = noisy_signal(d, q, p, 0.7).density_matrix()
    state = ql.State.from_density_matrix(rho, d, np.size(q))
    found = ql.detect(state, shots=4000, backend=backend, seed=1, **options)
    assert found.signal and found.p_value < 1e-6 and found.point == (q, p)
    assert found.copies == 8000 if not options else 3990 <= found.copies <= 4000
    size = abs(np.trace(ref.displacement(d, q, p) @ rho))
    assert abs(found.strength - (size if options else size**2)) < ref.tolerance(200 if options else 4000)


@pytest.mark.parametrize("options", [*SEARCHES, {"protocol": "two_copies"}])
@pytest.mark.parametrize(("d", "n", "shots"), [(2, 2, 30), (3, 1, 9), (6, 1, 400), (31, 1, 2000)])
def test_false_alarms(d, n, shots, options):
    runs, state = 150, maximally_mixed(d, n=n)
    p = np.array(
        [ql.detect(state, shots=shots, backend="ideal", seed=seed, **options).p_value for seed in range(runs)]
    )
    for alpha in (0.02, 0.3):
        assert (p <= alpha).sum() <= most_alarms(runs, alpha)


@pytest.mark.parametrize(("d", "shots"), [(2, 12), (3, 9), (4, 7), (5, 6)])
def test_the_p_value_bounds_the_exact_tail(d, shots):
    outcomes = np.array(list(itertools.product(range(d), repeat=shots)))
    sizes = np.round(np.abs(np.exp(2j * np.pi * outcomes / d).sum(axis=1)), 9)
    for size, index in zip(*np.unique(sizes, return_index=True), strict=True):
        bound = math.exp(log_p_value(Samples(d, np.array([shots]), outcomes[index, :, None]), np.array([1])))
        tail = (sizes >= size).mean()
        assert tail * (1 - 1e-9) <= bound <= 20 * tail


@pytest.mark.parametrize("d", [2, 3, 8])
def test_the_paired_p_value_bounds_the_exact_tail_over_swaps(d, rng):
    data, mixed = np.zeros((14, 1), dtype=int), rng.integers(d, size=(14, 1))
    differences = (np.exp(2j * np.pi * data / d) - np.exp(2j * np.pi * mixed / d))[:, 0]
    swaps = np.abs(np.array(list(itertools.product([1, -1], repeat=14))) @ differences)
    bound = math.exp(log_p_value(Samples(d, np.array([14]), data, mixed), np.array([1])))
    assert (swaps >= abs(differences.sum()) - 1e-9).mean() <= bound < 0.2


def test_two_copies_are_blind_off_the_axes():
    def detect(q, p):
        return ql.detect(noisy_signal(7, q, p, 0.7), shots=50_000, protocol="two_copies", seed=1)

    assert not detect(2, 3).signal
    assert detect(0, 3).signal


def test_pairs_beat_single_copies_at_a_large_d():
    def power(**options):
        found = [
            ql.detect(noisy_signal(127, 5 + k, 40, 0.7), backend="ideal", seed=k, **options)
            for k in range(40)
        ]
        assert max(each.copies for each in found) <= options["shots"] * (1 if "protocol" in options else 2)
        return np.mean([each.signal for each in found])

    assert power(shots=500) >= 0.85 and power(shots=1000, **SINGLE) <= 0.4
    assert power(shots=6500, **SINGLE) >= 0.85 and power(shots=6500, adaptive=False, **SINGLE) <= 0.6


@pytest.mark.parametrize("options", SEARCHES)
def test_chosen_points(options):
    d = 2**16 + 1
    points = [(0, 0), (3, 4), (-77, 500), (9, 9), (6, 8)]
    found = ql.detect(
        noisy_signal(d, 77, -500, 0.7), shots=900, points=points, backend="ideal", seed=1, **options
    )
    assert found.signal and found.point == (-77, 500)
    with pytest.raises(ql.InputError, match="points="):
        ql.detect(maximally_mixed(d), shots=900, backend="ideal", **options)


@pytest.mark.parametrize(("kind", "protocol"), [(PairSearch, "conjugate"), (SingleCopySearch, "single_copy")])
@pytest.mark.slow
def test_false_alarms_on_a_fake_device(kind, protocol):
    """Simulated noise in the Bell measurement fools the ideal null, but not the measured one."""
    state, runs, alpha = ql.State.from_density_matrix(np.eye(3) / 3), 20, 0.05
    settings = {"d": 3, "n": 1, "alpha": alpha, "shots": 40_000, "protocol": protocol, "adaptive": False}
    backend = ReplayBackend(resolve_backend("fake_sherbrooke"), 500_000)

    def alarms(against_mixed, **changes):
        search = kind(against_mixed=against_mixed, **settings | changes)
        return sum(run(search, {"state": state}, backend, seed, None).signal for seed in range(runs))

    assert alarms(True) <= most_alarms(runs, alpha)
    if kind is PairSearch:
        assert alarms(False, shots=300_000) > most_alarms(runs, alpha)  # the bias is under 0.01


@pytest.mark.parametrize("options", [{"pairs_per_shot": 2}, SINGLE | {"adaptive": True}])
def test_on_a_fake_device(options, tmp_path):
    state = noisy_signal(4, 1, 2, 0.7)
    found = ql.detect(state, shots=3000, backend="fake_fez", seed=1, out=tmp_path / "run", **options)
    assert found.signal and found.point == (1, 2) and found.against_mixed
    assert any("simulated" in caveat for caveat in found.caveats)
    assert ql.load(tmp_path / "run") == found
    forecast = ql.detect(state, shots=3000, backend="fake_fez", dry_run=True, **options)
    assert len(forecast.rounds) == found.provenance.rounds


@pytest.mark.slow
def test_adaptive_rounds_resume_on_the_ibm_client(ibm):
    ibm.hold = True
    result = ql.detect(
        noisy_signal(3, 1, 2, 0.7), shots=1000, backend="ibm", adaptive=True, wait=False, **SINGLE
    )
    assert isinstance(result, ql.Pending)
    ibm.hold = False
    found = ql.resume(result.folder)
    assert found.signal and found.point == (1, 2) and found.against_mixed
    assert len(found.provenance.job_ids) == found.provenance.rounds == 3


def test_the_command_line(cli):
    np.save("signal.npy", noisy_signal(5, 1, 3, 0.7).density_matrix())
    code, out, _ = cli("detect", "signal.npy", "--seed", 1, "--json", "--out", "run")
    assert code == 0 and json.loads(out)["signal"] and json.loads(out)["point"] == [1, 3]
    assert cli("analyze", "run")[1].startswith("Signal detected")
    assert cli("analyze", "run", "--point", "1,3")[0] == 2  # choosing afterwards would void the p-value
    for bad in (["--alpha", 0], ["--protocol", "x"], ["--adaptive"], ["--point", "0,0"], ["--shots", 0]):
        assert cli("detect", "signal.npy", *bad)[0] == 2
    assert cli("advantage", "--backend", "ibm_fez")[0] == cli("advantage", "--epsilon", "0.9")[0] == 2
