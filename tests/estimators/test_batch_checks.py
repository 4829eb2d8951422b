"""Frames that scatter, devices that drift, and how a result that contradicts its model is shown."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.estimators.batch_checks import drift_findings, scatter_factor
from qudit_learn.experiments.learn.protocols import Learning, SingleCopyLearning
from qudit_learn.experiments.shadow import Shadowing
from qudit_learn.phase_space.bases import all_bases
from qudit_learn.records import BellRecord
from qudit_learn.records.basis_record import BasisRecord
from qudit_learn.records.folder import Origin
from qudit_learn.records.recipe import CALIBRATION_ROLES
from qudit_learn.records.rounds import Round
from qudit_learn.results.provenance import Provenance
from qudit_learn.results.state_fit import fit_rounds
from tests.misbehaving_samplers import Drifting, FlippingTogether

FRAMES, EACH = 32, 200
BATCHES = np.repeat(np.arange(FRAMES), EACH)
EARLY = np.arange(FRAMES) < FRAMES // 2
Z = np.diag([1, -1])


def coins(means, rng):
    """(−1)^bit has these means, frame by frame."""
    return (rng.random(len(BATCHES)) < (1 - np.broadcast_to(means, FRAMES)[BATCHES]) / 2).astype(int)[:, None]


def pairs(means, rng):
    """Of a qubit whose ⟨Z⟩² and ⟨X⟩² are `means`, and whose ⟨Y⟩² is their product."""
    return BellRecord(2, coins(means, rng), coins(means, rng), batches=BATCHES)


def singles(means, rng):
    """The same mean in each of a qubit's three bases."""
    outcomes = np.vstack([coins(means, rng) for _ in range(3)])
    return BasisRecord(2, all_bases(2, 1), [len(BATCHES)] * 3, outcomes, batches=np.tile(BATCHES, 3))


def measured(*records):
    return [
        Round(dict(zip(("data", *CALIBRATION_ROLES), records, strict=False)), {"draws": [len(BATCHES)] * 3})
    ]


def provenance(rounds):
    return Provenance.of(rounds, Origin(name="hand"), 1, None)


def amplitudes(rounds):
    kind = Learning if isinstance(rounds[0].data, BellRecord) else SingleCopyLearning
    return kind(d=2, n=1, shots=rounds[0].shots).result(rounds, provenance(rounds))


def shadow(rounds):
    return Shadowing(d=2, n=1, shots=rounds[0].shots).result(rounds, provenance(rounds))


def fit(rounds):
    return fit_rounds(rounds, provenance(rounds), rank=None, delta=0.05)


def assert_spread(found):
    spread, stated = np.std([each.value for each in found], ddof=1), np.mean([e.std_error for e in found])
    assert abs(spread / stated - 1) < 3.5 / np.sqrt(2 * len(found))


@pytest.mark.parametrize("role", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in (1, 2))])
@pytest.mark.parametrize("record", [pairs, singles])
def test_the_error_is_the_spread_when_frames_of_any_record_scatter(record, role, rng):
    def run():
        means = [0.3, 0.8, 0.75]
        means[role] += rng.uniform(-0.2, 0.2, FRAMES)
        found = amplitudes(measured(*(record(mean, rng) for mean in means)))
        # With no sign rounds, the root of the pairs' square is taken as positive.
        return replace(found, signed=True, unresolved=found.flagged).expectation(Z)

    assert_spread([run() for _ in range(20)])


def test_a_shadow_counts_the_scatter_of_frames(rng):
    runs = [measured(singles(0.3 + rng.uniform(-0.3, 0.3, FRAMES), rng)) for _ in range(20)]
    found = [shadow(each).expectation(Z, groups=1) for each in runs]
    assert_spread(found)
    assert all(each.consistent for each in found)


@pytest.mark.slow
def test_a_fit_is_widened_by_the_scatter_of_frames(rng):
    means = 0.3 + 0.2 * (-1) ** np.arange(FRAMES)
    found = fit(measured(singles(means, rng))).expectation(Z)
    assert found.std_error == pytest.approx(np.sqrt(0.2**2 / FRAMES + 0.87 / len(BATCHES)), rel=0.6)
    assert found.consistent and any("widened" in note for note in found.caveats)


def test_steady_frames_raise_no_alarm_and_cost_little(rng):
    growth = []
    for _ in range(20):
        rounds = measured(singles(0.3, rng))
        assert not drift_findings(rounds, None) and scatter_factor(rounds, None) < 2
        growth.append(amplitudes(rounds).expectation(Z).std_error / np.sqrt(0.91 / len(BATCHES)))
    assert 0.99 < np.mean(growth) < 1.1


@pytest.mark.parametrize("record", [pairs, singles])
@pytest.mark.parametrize("damping", [np.where(EARLY, 1, 0.6), np.linspace(1, 0.3, FRAMES)])
def test_a_drift_is_flagged_unless_the_references_follow_it(record, damping, rng):
    data = record(0.35 * damping, rng)
    assert "early shots" in amplitudes(measured(data)).caveats[0]
    assert amplitudes(measured(data, record(damping, rng), record(damping, rng))).consistent
    assert not amplitudes(measured(data, record(1, rng), record(1, rng))).consistent


def test_a_value_out_of_range_is_inconsistent_by_itself(rng):
    """A Bloch vector of length 1.06, which no single amplitude shows."""
    rounds = measured(singles(0.612, rng))
    result = amplitudes(rounds)
    points = [(1, 0), (0, 1), (1, 1)]
    paulis = [np.array([[0, 1], [1, 0]]), Z, np.array([[0, -1j], [1j, 0]])]
    along = sum(np.sign(result[point].real) * each for point, each in zip(points, paulis, strict=True))
    chosen = SingleCopyLearning(d=2, n=1, shots=3, points=[[[q], [p]] for q, p in points])
    assert result.consistent and result.expectation(Z).consistent
    for found in (
        result.expectation(along),
        result.expectation(1j * along),
        result.fidelity(np.linalg.eigh(along)[1][:, 1]),
        result.purity(),
        chosen.result(rounds, provenance(rounds)).expectation(along),
    ):
        assert not found.consistent and "outside the range" in found.caveats[0]


def test_an_inconsistent_result_says_so_everywhere(rng):
    rounds = measured(singles(np.where(EARLY, 0.5, 0.1), rng))
    result, shadowed, fitted = amplitudes(rounds), shadow(rounds), fit(rounds)
    for each in (result, shadowed, fitted):
        assert not each.consistent and each.to_dict()["consistent"] is False
        assert "consistent=False" in repr(each)
        assert "contradict the model" in each._summary().text()
        assert "not to be trusted" in f"{each.expectation(Z):.3f}"
    for each in (result, fitted):
        assert "consistent=False" in repr(each.wigner())
    assert "contradict" in fitted._title(", ") and "contradict" in result._title
    entry = result[0, 1]
    assert entry == result.values[0, 1]
    assert all("not to be trusted" in text for text in (str(entry), repr(entry), f"{entry:.3f}"))
    assert (
        result.largest(1)[0]["consistent"]
        is json.loads(result.to_json())["amplitudes"][0]["consistent"]
        is False
    )
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert all("inconsistent" in row["conditions"] and None not in row for row in rows)
    sound = replace(result, findings=())
    assert type(sound[0, 1]) is complex and "consistent" not in repr(sound) + str(sound.largest(1))


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["conjugate", "single_copy"])
@pytest.mark.parametrize("sampler", [lambda: Drifting(at=10_000), FlippingTogether])
def test_a_misbehaving_sampler_is_covered_or_flagged(sampler, protocol):
    result = ql.learn(
        ql.states.ghz_state(2, 2), shots=10_000, protocol=protocol, backend=sampler(), mitigate=True, seed=1
    )
    for found in (result.expectation("ZZ"), result.purity()):
        assert not found.consistent or abs(found.value - 1) < 4 * found.std_error
