"""All device noise here is simulated."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import qudit_learn as ql
from qudit_learn.records import BellRecord
from qudit_learn.records.folder import RunFolder
from tests import reference
from tests.example_states import product_state
from tests.reference import trace_distance

ROOT = Path(__file__).parents[2]


def infidelity(fit, vector):
    return 1 - np.vdot(vector, fit.density_matrix() @ vector).real


def kinds_of_rounds(fit):
    folder = RunFolder(fit.provenance.folder)
    return [isinstance(each.data, BellRecord) for each in folder.read_rounds(folder.read_manifest())]


@pytest.mark.parametrize(
    ("d", "n", "backend", "protocol"),
    [
        (12, 1, "ideal", "auto"),
        (7, 1, "aer", "conjugate"),
        (2, 4, "aer", "auto"),
        (3, 2, "ideal", "conjugate"),
    ],
)
def test_pure_states_come_back_near_the_quantum_limit(d, n, backend, protocol, rng):
    """At the limit, 4N·infidelity is χ² with 2(D − 1) degrees of freedom. Single copies would give twice that."""
    copies, runs, total = 50_000, 5, 0
    for seed in range(runs):
        vector = reference.random_vector(d**n, rng)
        fit = ql.reconstruct(
            ql.State.from_vector(vector, d, n), copies=copies, protocol=protocol, backend=backend, seed=seed
        )
        assert (fit.rank, fit.provenance.rounds) == (1, 2) and 0.99 * copies < fit.copies <= copies
        total += 4 * 0.92 * copies * infidelity(fit, vector)
    assert total < scipy.stats.chi2.isf(1e-3, 2 * runs * (d**n - 1))


@pytest.mark.parametrize("protocol", ["auto", "conjugate"])
@pytest.mark.parametrize(("d", "n", "levels"), [(2, 5, [0, 31]), (16, 1, [3, 11]), (4, 2, [7])])
def test_states_with_few_amplitudes_get_their_signs(d, n, levels, protocol):
    vector = np.zeros(d**n, dtype=complex)
    vector[levels] = (-1j) ** np.arange(len(levels)) / len(levels) ** 0.5
    fit = ql.reconstruct(
        ql.State.from_vector(vector, d, n), copies=30_000, protocol=protocol, backend="ideal", seed=1
    )
    assert infidelity(fit, vector) < scipy.stats.chi2.isf(1e-4, 2 * d**n) / 4 / 27_000


@pytest.mark.parametrize(
    ("rank", "background", "pairs"), [(1, 0.1, [False, True]), (2, 0, [False]), (6, 0, [False])]
)
def test_mixed_states_their_rank_and_their_intervals(rank, background, pairs, rng, tmp_path):
    rho = (1 - background) * reference.random_density(6, rng, rank) + background * np.eye(6) / 6
    fit = ql.reconstruct(
        ql.State.from_density_matrix(rho),
        copies=100_000,
        delta=0.001,
        backend="ideal",
        seed=1,
        out=tmp_path / "run",
    )
    assert kinds_of_rounds(fit) == [False, *pairs]
    assert fit.rank == rank or 2 < fit.rank < rank
    vector, operator = reference.random_vector(6, rng), reference.displacement(6, 1, 2)
    for found, truth in [
        (fit.fidelity(vector), np.vdot(vector, rho @ vector)),
        (fit.fidelity(rho), 1),
        (fit.purity(), np.trace(rho @ rho)),
        (fit.expectation(operator), np.trace(operator @ rho)),
    ]:
        assert abs(found.value - truth) <= found.error_bound < 0.06
    assert any("statistical" in caveat for caveat in fit.caveats)


@pytest.mark.parametrize("protocol", ["auto", "conjugate"])
def test_calibration_recovers_a_product_state(protocol):
    state, options = (
        product_state(8),
        {"copies": 100_000, "protocol": protocol, "backend": "fake_fez", "seed": 1},
    )
    vector = np.linalg.eigh(state.density_matrix())[1][:, -1]
    calibrated, raw = (
        infidelity(ql.reconstruct(state, mitigate=on, **options), vector) for on in (True, False)
    )
    assert calibrated < 0.02 < raw


@pytest.mark.parametrize("options", [{}, {"sign_method": "hypothesis"}, {"protocol": "single_copy"}], ids=str)
def test_a_run_of_learn_is_improved(options, rng):
    vector = reference.random_vector(16, rng)
    result = ql.learn(ql.State.from_vector(vector), backend="ideal", seed=1, **options)
    fit = result.fit()
    assert infidelity(fit, vector) < 3 * 15 / result.copies < infidelity(result, vector)
    assert (fit.copies, fit.consistent) == (result.copies, True)


@pytest.mark.parametrize("name", ["learn_on_fake_device", "shadow"])
def test_stored_runs_can_be_fitted(name, cli):
    folder = ROOT / "tests/stored_runs/v1" / name
    found = json.loads(cli("analyze", folder, "--fit", "--json")[1])
    rho = np.array(found["density_matrix"]["re"]) + 1j * np.array(found["density_matrix"]["im"])
    (file,) = folder.glob("state.*")
    assert trace_distance(rho, ql.State.load(file, found["d"], found["n"]).density_matrix()) < 0.15


def test_the_command_its_folder_report_and_sweep(cli):
    code, out, _ = cli(
        "reconstruct", ROOT / "circuits/qutrit.qasm", "-d", 3, "--out", "run", "--plot", "fit.png", "--json"
    )
    assert code == 0 and json.loads(out)["fidelity"] > 0.999 and Path("fit.png").exists()
    assert ql.load("run").to_dict().items() <= json.loads(out).items()
    assert "fitted density matrix" in ql.write_report("run").read_text(encoding="utf-8")
    with ThreadPoolExecutor(1) as pool:
        states = {"random": ql.states.random_state(4, seed=1)}
        few, many = ql.sweep(
            states, shots=[1000, 100_000], task="reconstruct", out="grid", executor=pool
        ).rows
    assert many["infidelity"] < few["infidelity"] / 5


@pytest.mark.slow
def test_on_the_loopback_service_with_tiles_and_a_resume(ibm):
    state, ibm.hold = product_state(4), True
    options = {"copies": 20_000, "backend": "ibm_fez", "pairs_per_shot": 3, "twirling": False, "seed": 1}
    assert isinstance(ql.reconstruct(state, out="run", wait=False, **options), ql.Pending)
    ibm.hold = False
    fit = ql.resume("run")
    assert fit.fidelity(state).value > 0.998 and ibm.paid == fit.provenance.rounds <= 2


def test_too_large_a_state_is_refused_before_any_shot(ibm):
    with pytest.raises(ql.InputError, match="1,024"):
        ql.reconstruct(ql.states.maximally_mixed(2, n=11), copies=10**6, backend="ibm_fez")
    assert ibm.requests == []


def test_plan_says_what_a_budget_buys():
    found = ql.plan(16, copies=100_000).reconstruction
    assert (found["conjugate"], found["single_copy"]) == pytest.approx((15 / 192_000, 15 / 100_000))
    assert "same qubits as d = 2" in str(ql.plan(8, epsilon=0.5, backend="fake_fez"))
