import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

import qudit_learn as ql
from qudit_learn.estimators.two_copy.multi_pair_errors import burst_rate
from qudit_learn.estimators.two_copy.pairs import Pairs
from qudit_learn.records.conditions import Origin
from qudit_learn.records.rounds import Round
from qudit_learn.results.pooling import pooled_properties
from qudit_learn.results.properties import Properties
from qudit_learn.results.provenance import Provenance
from tests import ibm_execution
from tests.misbehaving_samplers import Drifting, FlippingTogether

slow = pytest.mark.slow
SHOTS = 6400


def record(rng, rates, n=2, *, reference=False, together=0.0, shots=SHOTS):
    """Two copies of |0…0⟩, or a reference. Each batch has its own rate of misread bits."""
    batches = np.arange(shots) * len(rates) // shots
    a, b = rng.random((2, shots, n)) < np.asarray(rates)[batches, None]
    burst = rng.random((shots, 1)) < together
    ideal = 0 if reference else rng.integers(2, size=(shots, n))
    return ql.BellRecord(2, (a ^ burst) * 1, (b ^ burst) ^ ideal ^ np.zeros_like(a, int), batches=batches)


def result(plain, references=(), conjugate=None, folder=None):
    provenance = Provenance.of([Round({"data": plain})], Origin(name="a device"), None, None)
    return Properties(
        d=2,
        n=plain.n,
        delta=0.05,
        provenance=replace(provenance, folder=folder),
        _plain=Pairs(plain, tuple(references)),
        _conjugate=conjugate and Pairs(conjugate, tuple(references)),
    )


def calibrated(rng, rates, reference_rates, folder=None, **options):
    references = [record(rng, reference_rates, reference=True, **options) for _ in range(2)]
    return result(record(rng, rates, **options), references, folder=folder)


def test_no_error_is_0_because_an_event_was_not_seen():
    found = ql.characterize(ql.State.from_vector(np.eye(9)[3], 3, 2), shots=1000, backend="ideal", seed=1)
    values = [found.purity(), found.entropy(0), found.mutual_information(0, 1), found.magic()]
    values += [found.magic(raw=True), *(each.square for each in found.stabilizers())]
    assert len(values) == 7 and all(1 / 500 < each.std_error < 12 / 500 for each in values)


@pytest.mark.parametrize("events", [0.5, 3, 4.5, 8])
def test_a_purity_near_1(events):
    """A singlet has the probability (1 − P)/2."""
    shots, misses = 1000, 0.0
    exact = 1 - 2 * events / shots
    for seen in range(40):
        codes = (np.arange(shots) < seen)[:, None] * 1
        found = result(ql.BellRecord(2, codes, codes)).purity()
        misses += scipy.stats.poisson.pmf(seen, events) * (abs(found.value - exact) > 4 * found.std_error)
        if seen >= 4:
            assert found.std_error == pytest.approx(np.sqrt((1 - found.value**2) / shots), rel=0.07)
    assert misses < 0.01


@slow
@pytest.mark.parametrize("scattered", ["data", "references", "neither"])
def test_the_error_is_the_spread_when_frames_scatter(scattered, rng):
    def rates(which):
        return rng.choice([0, 0.12], 32) if which == scattered else np.full(32, 0.06)

    found = []
    for _ in range(60):
        references = [record(rng, rates("references"), reference=True) for _ in range(2)]
        found.append(result(record(rng, rates("data")), references).purity())
    stated = np.sqrt(np.mean([each.std_error**2 for each in found]))
    assert np.std([each.value for each in found]) / stated == pytest.approx(1, abs=3.3 / np.sqrt(2 * 60))
    assert sum(not each.consistent for each in found) <= 1


def test_the_squares_and_the_magic_count_the_scatter_between_frames(rng):
    plain, conjugate = record(rng, [0] * 32), record(rng, [0, 0.1] * 16)
    with_batches, without = (
        result(plain, conjugate=each) for each in (conjugate, replace(conjugate, batches=None))
    )
    # The frames' means are 1 and 0.8 for a square, and their mean is known to 0.1/√31.
    square = with_batches.stabilizers(threshold=0.7)[0].square
    assert square.std_error == pytest.approx(0.1 / 31**0.5, rel=0.25)
    assert with_batches.magic().std_error > 2 * without.magic().std_error


def test_a_drift_that_calibration_follows_is_no_finding(rng):
    step = [0.01] * 8 + [0.03] * 8
    found = calibrated(rng, step, step)
    assert found.consistent and abs(found.purity().value - 1) < 4 * found.purity().std_error
    assert "early shots" in result(record(rng, step)).caveats[0]


def test_a_state_that_turns_into_another_is_found(rng):
    """|0⟩ and then |+⟩: each half is pure, and has no magic."""
    early = record(rng, [0] * 16, n=1)
    late = (early.batches >= 8)[:, None]
    turned = replace(early, a=np.where(late, early.b, early.a), b=np.where(late, early.a, early.b))
    assert result(early, conjugate=early).consistent
    assert "early shots" in result(turned, conjugate=turned).magic().caveats[0]


def test_a_purity_past_1_shows_wherever_it_goes(rng):
    found = calibrated(rng, [0.01], [0.03])
    assert found.purity().value > 1.03 and not found.consistent and "outside the range" in found.caveats[0]
    values = found.purity([0]), found.entropy(), found.mutual_information(0, 1), found.stabilizers()[0].square
    texts = [f"{each:.3f}" for each in values]
    texts += [found._summary().text(), found._repr_html_(), found.stabilizers()._summary().text()]
    assert all("contradict" in text for text in [*texts, found.plot().axes[0].get_title()])
    assert all("consistent=False" in repr(each) for each in (found, found.stabilizers()))
    exported = json.loads(found.to_json())
    assert not (exported["consistent"] or exported["purity"]["consistent"])
    good = calibrated(rng, [0.01], [0.01])
    assert good.consistent and good.to_dict()["consistent"] and "contradict" not in str(good) + repr(good)


def test_a_pool_keeps_the_findings_of_its_runs_and_counts_an_unseen_event_once(rng):
    def pool(runs):
        return pooled_properties(runs, Provenance.of_runs([run.provenance for run in runs]))

    steady = result(record(rng, [0.02] * 8), folder="steady")
    drifting = result(record(rng, [0] * 4 + [0.04] * 4), folder="drifting")
    found = pool([steady, drifting])
    assert not found.purity().consistent and found.caveats[0].startswith("In drifting: The early")
    clean = [result(record(rng, [0]), folder=name) for name in "abcd"]
    assert pool(clean).consistent
    assert pool(clean).purity().std_error == pytest.approx(clean[0].purity().std_error / 4)
    assert 0 < pool(clean).stabilizers()[0].square.std_error < clean[0].stabilizers()[0].square.std_error / 3


def test_bursts_are_told_from_errors_on_single_pairs(rng):
    def references(together):
        return [record(rng, [0.02], 4, reference=True, together=together, shots=40_000) for _ in range(2)]

    assert burst_rate(references(0), 2) == burst_rate(references(0), 3) == 0
    assert burst_rate(references(0.01), 2) == pytest.approx(0.01 * 6, rel=0.3)
    assert burst_rate(references(0.01), 3) == pytest.approx(0.01 * 4, rel=0.3)


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_correlated_readout_is_undone_or_flagged(n, rng):
    found = calibrated(rng, [0.005] * 8, [0.005] * 8, n=n, together=0.02)
    assert found.consistent == (n < 3)
    assert n >= 3 or abs(found.purity().value - 1) < 4 * found.purity().std_error


@slow
@pytest.mark.parametrize("sampler", [lambda: Drifting(15_000), FlippingTogether])
def test_a_bell_state_on_a_misbehaving_sampler(sampler):
    found = ql.characterize(ql.states.ghz_state(2, 2), magic=False, backend=sampler(), mitigate=True, seed=1)
    assert found.consistent and abs(found.purity().value - 1) < 4 * found.purity().std_error < 0.08


@slow
def test_the_error_is_the_spread_with_real_frames_and_a_coherent_error(ibm, monkeypatch):
    exact = ibm_execution._apply

    def overrotated(state, on, gate):
        exact(state, on, gate)
        if len(on) == 2:
            np.moveaxis(state, on, (0, 1))[1, 1] *= np.exp(0.3j)

    monkeypatch.setattr(ibm_execution, "_apply", overrotated)
    options = {"shots": 50_000, "backend": "ibm_fez", "dynamical_decoupling": False, "pairs_per_shot": 1}
    runs = [ql.characterize(ql.states.ghz_state(2, 3), seed=seed, **options) for seed in range(8)]
    for found in ([run.purity() for run in runs], [run.magic(raw=True) for run in runs]):
        # With 7 degrees of freedom, each end is passed about once in a thousand.
        spread = np.std([each.value for each in found], ddof=1)
        assert 0.3 < spread / np.mean([each.std_error for each in found]) < 1.9
    assert all(run.purity().std_error > 3 / np.sqrt(25_000) for run in runs)
