"""The likelihood against its definition, and the fit on users' own counts."""

import numpy as np
import pytest
import scipy.stats

import qudit_learn as ql
from qudit_learn.estimators.fit.fitted_state import likelihood_of
from qudit_learn.estimators.fit.flat_transforms import Space
from qudit_learn.phase_space.bases import all_bases, rotate
from qudit_learn.records.basis_record import BasisRecord
from qudit_learn.records.rounds import Round
from tests import reference


def measured_in(bases, rho, shots, rng):
    chances = np.maximum(np.einsum("kij,il,klj->kj", bases.conj(), rho, bases).real, 0)
    return rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))


def random_bases(size, count, rng):
    return scipy.stats.unitary_group.rvs(size, count, random_state=rng).reshape(count, size, size)


@pytest.mark.parametrize(("d", "n"), [(5, 1), (6, 1), (3, 2), (2, 7), (3, 4), (67, 1)])
def test_each_path_of_the_transform_gives_the_amplitudes(d, n, rng):
    space, rho = Space(d, n), reference.random_density(d**n, rng)
    found = space.amplitudes(rho)
    for row, column in rng.integers(d**n, size=(6, 2)):
        assert found[row, column] == pytest.approx(
            np.trace(reference.displacement(d, space.levels[row], space.levels[column]) @ rho)
        )
    np.testing.assert_allclose(space.operator(found.conj()) / d**n, rho, atol=1e-12)
    np.testing.assert_allclose(space.fourier(rho, -1, 0), space.fourier(rho.T, -1).T, atol=1e-12)


@pytest.mark.parametrize("d", [3, 4, 6])
def test_the_likelihood_and_its_gradient(d, rng):
    rho, other = reference.random_density(d, rng, d), reference.random_density(d, rng, d)
    a, b = rng.integers(d, size=(2, 50))
    bases, levels = all_bases(d, 1)[-3:], rng.integers(d, size=30)
    likelihood = likelihood_of(
        [Round({"data": ql.BellRecord(d, a, b)}), Round({"data": BasisRecord(d, bases, [10] * 3, levels)})]
    )
    outcomes = rotate(bases, np.eye(d), d).conj()[np.repeat(range(3), 10), :, levels]

    def by_definition(state):
        pair = np.kron(state.conj(), state)
        chances = [np.vdot(v, pair @ v) for v in map(reference.bell_vector, [d] * 50, a, b)]
        return -np.log(np.real([*chances, *(np.vdot(v, state @ v) for v in outcomes)])).sum()

    (first, slope), (second, _) = likelihood.loss(rho, 1e-14), likelihood.loss(other, 1e-14)
    assert first - second == pytest.approx(by_definition(rho) - by_definition(other))
    step = 1e-7 * (other - rho)
    assert np.trace(slope @ step).real == pytest.approx(
        (by_definition(rho + step) - by_definition(rho - step)) / 2, rel=1e-4
    )


def test_a_full_rank_fit_meets_the_conditions_of_a_maximum(rng):
    """With R = Σ n·|v⟩⟨v|/⟨v|ρ|v⟩/N, the maximum has Rρ = ρ and R ≤ 1."""
    bases, rho = random_bases(6, 9, rng), reference.random_density(6, rng)
    counts = measured_in(bases, rho, 200, rng)
    found = ql.fit_state(bases=bases, counts=counts, rank=6).density_matrix()
    weights = counts / np.einsum("kij,il,klj->kj", bases.conj(), found, bases).real / counts.sum()
    ratio = np.einsum("kij,kj,klj->il", bases, weights, bases.conj())
    assert np.abs(ratio @ found - found).max() < 1e-3 and np.linalg.eigvalsh(ratio).max() < 1.003


def test_own_counts_with_bell_outcomes(rng):
    vector, bases = reference.random_vector(9, rng), random_bases(9, 4, rng)
    bell = ql.bell_sample(ql.State.from_vector(vector, 3, 2), shots=20_000, backend="ideal", seed=1)
    fit = ql.fit_state(
        bases=bases, counts=measured_in(bases, np.outer(vector, vector.conj()), 500, rng), bell=bell
    )
    assert (fit.rank, fit.copies, fit.consistent) == (1, 42_000, True)
    assert 1 - fit.fidelity(vector).value < scipy.stats.chi2.isf(1e-4, 16) / 4 / 40_000
    np.testing.assert_allclose(fit.amplitudes, reference.amplitudes(fit.density_matrix(), 3, 2), atol=1e-12)


def test_data_that_cannot_identify_the_state_say_so(rng, caplog):
    vector = reference.random_vector(4, rng)
    rho, bell = (
        np.outer(vector, vector.conj()),
        ql.bell_sample(ql.State.from_vector(vector), shots=5000, backend="ideal", seed=1),
    )
    real, few = scipy.stats.ortho_group.rvs(4, 12, random_state=rng), random_bases(4, 2, rng)
    levels = np.eye(4)[None]
    for options in (
        {"bell": bell},
        {"bell": bell, "bases": levels, "counts": measured_in(levels, rho, 2000, rng)},
        {"bases": few, "counts": measured_in(few, rho, 2000, rng)},
        {"bases": real, "counts": measured_in(real, rho, 2000, rng)},
    ):
        caplog.clear()
        fit = ql.fit_state(**options)
        assert "cannot identify" in fit.caveats[0] and "cannot identify" in caplog.text
        assert fit.fidelity(vector).error_bound >= max(0.3, 1 - fit.fidelity(vector).value)


def test_an_optimiser_that_is_cut_short_says_so(rng, monkeypatch):
    monkeypatch.setattr("qudit_learn.estimators.fit.likelihood._MAX_STEPS", 2)
    bases = random_bases(4, 8, rng)
    fit = ql.fit_state(
        bases=bases, counts=measured_in(bases, reference.random_density(4, rng), 5000, rng), rank=2
    )
    assert any("not converged" in caveat for caveat in fit.caveats)


def test_the_p_value_is_valid_for_sparse_counts_and_sees_a_wrong_rank(rng):
    runs, p_values = 20, []
    for _ in range(runs):
        vector, bases = reference.random_vector(8, rng), random_bases(8, 100, rng)
        counts = measured_in(bases, np.outer(vector, vector.conj()), 4, rng)  # half a count in each cell
        p_values.append(ql.fit_state(bases=bases, counts=counts, rank=1).p_value)
    assert np.count_nonzero(np.array(p_values) < 0.1) <= scipy.stats.binom.isf(1e-3, runs, 0.1)
    assert min(p_values) < 0.4
    wrong = ql.fit_state(
        bases=bases, counts=measured_in(bases, reference.random_density(8, rng), 300, rng), rank=1
    )
    assert not wrong.consistent and "contradict" in wrong.caveats[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"counts": [[1, 2, 3]]}, "shape"),
        ({"counts": [[5, -1]]}, "negative"),
        ({"counts": [[0.5, 0.5]]}, "whole numbers"),
        ({"counts": [[0, 0]]}, "no shots"),
        ({"counts": None}, "together"),
        ({"bases": [[[1, 1], [0, 1]]]}, r"bases\[0\] is not unitary"),
        ({"bases": np.eye(2)}, r"\(K, D, D\)"),
        ({"d": 3}, "dimension 2"),
        ({"rank": 3}, "rank"),
    ],
)
def test_bad_counts(change, message):
    with pytest.raises(ql.InputError, match=message):
        ql.fit_state(**{"bases": [np.eye(2)], "counts": [[3, 4]]} | change)
