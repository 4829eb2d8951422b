"""A fit's intervals on sparse and slightly mixed states, where the chosen rank says too little."""

import re
from functools import reduce

import numpy as np
import pytest
import scipy.stats
from qiskit.quantum_info import Pauli

import qudit_learn as ql
from benchmarks import coverage
from benchmarks.lab_states import pauli_counts
from qudit_learn.estimators.fit import uncertainty
from tests import reference


def dephased_ghz(n, flip):
    """The vector, and the state with that chance of a phase flip."""
    plus, minus = np.zeros((2, 2**n), dtype=complex)
    plus[[0, -1]], minus[[0, -1]] = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    return plus, (1 - flip) * np.outer(plus, plus) + flip * np.outer(minus, minus)


def misses(found, truth):
    return abs(found.value - truth) > found.error_bound + 1e-9


def most_misses(runs):
    return scipy.stats.binom.isf(1e-3, runs, 0.05)


def from_pauli_counts(rho, copies, seed, **options):
    _, bases, counts = pauli_counts(rho, copies, np.random.default_rng(seed))
    return ql.fit_state(bases=bases, counts=counts, d=2, n=len(rho).bit_length() - 1, **options)


@pytest.mark.parametrize(
    ("flip", "copies", "protocol"), [(0.02, 3000, "auto"), (0.001, 100_000, "conjugate")]
)
def test_a_dephased_bell_state_where_pairs_are_blind(flip, copies, protocol):
    _, rho = dephased_ghz(2, flip)
    state, runs, missed = ql.State.from_density_matrix(rho, 2, 2), 10, []
    for seed in range(runs):
        fit = ql.reconstruct(state, copies=copies, protocol=protocol, backend="ideal", seed=seed)
        zeros = [fit.expectation(Pauli(label).to_matrix()) for label in ("ZI", "XY")]
        missed.append([*(misses(each, 0) for each in zeros), misses(fit.purity(), 1 - 2 * flip * (1 - flip))])
        # A ninth of the 8% of single copies would already give this.
        assert zeros[0].error_bound < 3.5 / np.sqrt(0.08 * copies / 9)
    assert np.sum(missed, axis=0).max() <= most_misses(runs)


def test_a_dephased_ghz_state_from_pauli_counts():
    (vector, rho), runs = dephased_ghz(3, 0.02), 12
    found = [from_pauli_counts(rho, 27 * 200, seed).fidelity(vector) for seed in range(runs)]
    assert sum(misses(each, 0.98) for each in found) <= most_misses(runs)
    assert np.median([each.error_bound for each in found]) < 0.04


@pytest.mark.slow
def test_a_thermal_state_of_five_qubits():
    rho = reduce(np.kron, [np.diag([1 - p, p]) for p in (0.02, 0.05, 0.03, 0.08, 0.04)])
    state, runs, missed = ql.State.from_density_matrix(rho, 2, 5), 5, []
    for seed in range(runs):
        fit = ql.reconstruct(state, copies=5000, backend="ideal", seed=seed)
        missed.append([misses(fit.fidelity(np.eye(32)[0]), rho[0, 0]), misses(fit.purity(), (rho**2).sum())])
    assert np.sum(missed, axis=0).max() <= most_misses(runs)


def test_a_small_part_of_the_coverage_study():
    """Steps of 7 reach each family, each noise and each kind of data."""
    trials = [coverage.trial(seed, [(2, 1), (2, 2), (3, 1), (4, 1), (5, 1)]) for seed in range(5000, 5210, 7)]
    for name in trials[0]["errors"]:
        errors, bounds = np.transpose([each["errors"][name] for each in trials])
        assert (errors > bounds + 1e-9).sum() <= most_misses(len(trials)), name
        assert np.median(bounds * np.sqrt([each["copies"] for each in trials])) < 6, name
    assert sum(not each["consistent"] for each in trials) <= 2


def test_a_given_rank_is_assumed_and_said():
    vector, rho = dephased_ghz(2, 0)
    free, given = (from_pauli_counts(rho, 3000, 1, rank=rank).fidelity(vector) for rank in (None, 1))
    assert [
        any("assume that the state has rank 1" in note for note in each.caveats) for each in (free, given)
    ] == [
        False,
        True,
    ]


def test_an_unbiased_estimate_that_disagrees_names_the_quantity():
    _, rho = dephased_ghz(2, 0.2)
    fit = from_pauli_counts(rho, 9000, 1, rank=1)
    assert not fit.consistent
    assert any("the purity is 1.000 in the fit" in note for note in fit.caveats)
    label, fitted, alone, error = re.search(
        r"⟨(\w+)⟩ is (\S+) in the fit, and (\S+) ± (\S+) by", " ".join(fit.caveats)
    ).groups()
    operator = Pauli(label).to_matrix()
    assert float(fitted) == pytest.approx(np.trace(operator @ fit.density_matrix()), abs=1e-3)
    assert abs(float(alone) - np.trace(operator @ rho)) < 4 * float(error)
    assert from_pauli_counts(rho, 9000, 1).consistent


@pytest.mark.parametrize(("kind", "share"), [("random", 0.08), ("sparse", 0.4), ("mixed", 0.4)])
def test_auto_spends_single_copies_where_pairs_are_blind(kind, share, rng):
    vector = dephased_ghz(3, 0)[0] if kind == "sparse" else reference.random_vector(8, rng)
    weight = 0.11 if kind == "mixed" else 0
    rho = (1 - weight) * np.outer(vector, vector.conj()) + weight * np.eye(8) / 8
    fit = ql.reconstruct(ql.State.from_density_matrix(rho, 2, 3), copies=200_000, backend="ideal", seed=1)
    pairs = fit.copies - fit.provenance.shots
    assert 1 - 2 * pairs / fit.copies == pytest.approx(share, abs=0.03)


def test_past_what_is_affordable_the_interval_is_wider_and_says_so(monkeypatch):
    vector, rho = dephased_ghz(3, 0.02)
    narrow = from_pauli_counts(rho, 5400, 1).purity()
    monkeypatch.setattr(uncertainty, "MAX_RATIO_SIZE", 4)
    fit = from_pauli_counts(rho, 5400, 1)
    assert fit.purity().error_bound > narrow.error_bound and not misses(fit.fidelity(vector), 0.98)
    assert any("single copies alone, and can be very wide" in note for note in fit.caveats)
