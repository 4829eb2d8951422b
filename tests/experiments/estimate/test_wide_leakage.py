"""Chains on which most shots leak somewhere. Their outcomes are drawn here, from a known distribution."""

import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.estimators.observables.term_table import TermTable
from qudit_learn.experiments.estimate.protocol import Estimating
from qudit_learn.phase_space.local_bases import OWN_BASIS
from qudit_learn.records.basis_record import BasisRecord
from qudit_learn.records.conditions import Origin
from qudit_learn.records.rounds import Round
from qudit_learn.results.provenance import Provenance
from tests.experiments.estimate.expectation_checks import assert_right

LEVELS = np.array([1.0, 2.0, 4.0])


def chain(rng, n, leak, *, flip=0.0, each=1000):
    """The mean of a one-site term, a bond, and a string along the whole chain. The true mean of a site is 1.9."""
    factor = np.diag(LEVELS)
    sums = [
        [(1 / n, {k: factor}) for k in range(n)],
        [(1, {0: factor, 1: factor})],
        [(1, dict.fromkeys(range(n), np.diag([1, 1, -1])))],
    ]
    table = TermTable.of_operators([ql.QuditOperator(3, n, terms) for terms in sums])
    prepared = (np.arange(3)[:, None] + np.arange(n)) % 3
    bases = np.stack([np.full((3, n), OWN_BASIS), np.zeros((3, n), dtype=int), prepared], axis=-1)

    def record(levels):
        flips = (rng.random((*levels.shape, 2)) < flip) @ [1, 2]
        return BasisRecord(4, bases, [each] * 3, levels ^ flips)

    chances = [*np.array([0.5, 0.3, 0.2]) * (1 - leak), leak]
    records = {"data": record(rng.choice(4, (3 * each, n), p=chances))}
    if flip:
        records |= {role: record(np.repeat(prepared, each, axis=0)) for role in ("reference", "folded")}
    identity = np.stack([np.eye(3), np.zeros((3, 3))], axis=-1)
    protocol = Estimating(
        d=3,
        n=n,
        shots=3 * each,
        delta=0.05,
        mitigate=bool(flip),
        equal_shots=True,
        order=[0],
        axes=(False, True),
        observables={"terms": table.to_json(), "names": ["site", "bond", "string"], "unsampled": [0] * 3},
        plan={"unitaries": [identity.tolist()], "settings": [[0] * n], "home": [0] * len(table)},
    )
    rounds = [Round(records, {"twirl": "measurement"})]
    return protocol.result(rounds, Provenance.of(rounds, Origin(name="by hand"), None, None)), records["data"]


def test_each_term_discards_only_its_own_leaks(rng):
    found, record = chain(rng, 50, 0.2)
    read = np.append(LEVELS, np.nan)[record.outcomes]
    bond = (read[:, 0] * read[:, 1])[(record.outcomes[:, :2] < 3).all(axis=1)]
    assert found.values[:2] == pytest.approx([np.nanmean(read, axis=0).mean(), bond.mean()])
    assert found.std_errors[1] == pytest.approx(bond.std() / np.sqrt(len(bond)), rel=0.01)
    assert found.leaked == 3000 and found.std_errors[2] == 1 and found.consistent
    caveats = " ".join(found.caveats)
    assert "its own qudits" in caveats and "no usable shots" in caveats and "were discarded" not in caveats


def test_a_chain_that_keeps_most_shots_discards_whole_ones(rng):
    found, record = chain(rng, 6, 0.08)
    whole = record.outcomes[(record.outcomes < 3).all(axis=1)]
    assert found.values[0] == pytest.approx(LEVELS[whole].mean()) and found.leaked == 3000 - len(whole)
    assert "its own qudits" not in " ".join(found.caveats)


def test_readout_is_calibrated_term_by_term(rng):
    found, _ = chain(rng, 12, 0.15, flip=0.05, each=3000)
    assert_right(found, [1.9, 1.9**2, 0.6**12])
    assert found.std_errors[0] < 0.01 and "its own qudits" in found.caveats[0]


@pytest.mark.slow
def test_the_errors_are_the_scatter_between_runs(rng):
    runs = [chain(rng, 6, 0.2, flip=0.04)[0] for _ in range(100)]
    pulls = np.array([(each.values - [1.9, 1.9**2, 0.6**6]) / each.std_errors for each in runs])
    assert np.abs(pulls.mean(axis=0)).max() < 0.4
    assert pulls.std(axis=0) == pytest.approx(1, abs=0.25)
