import json
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import qudit_learn as ql
from tests import reference
from tests.clifford_group import whole_group


def random_operator(d, rng):
    return rng.normal(size=(d, d)) + 1j * rng.normal(size=(d, d))


@pytest.mark.parametrize("d", [2, 3, 5])
def test_the_variance_against_the_whole_group(d, rng):
    rho, operator = reference.random_density(d, rng), random_operator(d, rng)
    unitaries = np.array([element.matrix() for element in whole_group(d)])
    weights = np.einsum("gbi,ij,gbj->gb", unitaries, rho, unitaries.conj()).real / len(unitaries)
    samples = (d + 1) * np.einsum("gbi,ij,gbj->gb", unitaries, operator, unitaries.conj()) - np.trace(
        operator
    )
    assert (weights * samples).sum() == pytest.approx(np.trace(operator @ rho))
    variance = (weights * np.abs(samples - np.trace(operator @ rho)) ** 2).sum()
    assert ql.shadow_variance(operator, ql.State.from_density_matrix(rho)) == pytest.approx(variance)


@pytest.mark.parametrize("d", [2, 3, 7, 11])
def test_the_three_special_cases(d, rng):
    rho, u = reference.random_density(d, rng), ql.Clifford.random(d, rng).matrix()
    state, turned = ql.State.from_density_matrix(rho), u.conj().T @ rho @ u
    assert ql.shadow_variance(np.outer(u[:, 1], u[:, 0].conj()), state) == pytest.approx(
        (d + 1) / d - abs(turned[0, 1]) ** 2
    )
    weight = turned[0, 0].real
    assert ql.shadow_variance(np.outer(u[:, 0], u[:, 0].conj()), state) == pytest.approx(
        1 / d + (d - 1) * weight - weight**2
    )
    shift = reference.displacement(d, 1, 3)
    assert ql.shadow_variance(shift, state) == pytest.approx(d + 1 - abs(np.trace(shift @ rho)) ** 2)


@pytest.mark.parametrize(
    ("d", "backend"), [(2, "aer"), (5, "aer"), (7, "ideal"), (101, "ideal"), (3, "fake_boston")]
)
def test_expectations_and_transitions(d, backend, rng):
    rho, clifford = reference.random_density(d, rng, 1), ql.Clifford.random(d, rng)
    shadow = ql.shadow(ql.State.from_density_matrix(rho), shots=30_000, backend=backend, seed=1)
    assert shadow.provenance.settings == d + 1
    u, operator = clifford.matrix(), random_operator(d, rng) / d
    element = (u.conj().T @ rho @ u)[0, 1]
    for found, truth in [
        (shadow.expectation(operator), np.trace(operator @ rho)),
        (shadow.transition(1, 0), rho[1, 0]),
        (shadow.transition(0, 1, clifford), element),
        (shadow.transition(0, 1, u), element),
    ]:
        assert abs(found.value - truth) <= found.error_bound < 0.15
    projector = np.outer(u[:, 1], u[:, 1].conj())
    assert shadow.transition(1, 1, clifford).value == pytest.approx(shadow.expectation(projector).value)


def test_the_spread_is_the_exact_variance(rng):
    rho, operator, shots, trials = reference.random_density(5, rng), random_operator(5, rng), 40, 400
    state, truth = ql.State.from_density_matrix(rho), np.trace(operator @ rho)
    shadows = [ql.shadow(state, shots=shots, backend="ideal", seed=k) for k in range(trials)]
    errors = np.array([shadow.expectation(operator, groups=1).value - truth for shadow in shadows])
    ratio = np.mean(np.abs(errors) ** 2) * shots / ql.shadow_variance(operator, state)
    assert abs(ratio - 1) < 4 * np.sqrt(2 / trials)
    misses = sum(
        abs(found.value - truth) > found.error_bound for found in (s.expectation(operator) for s in shadows)
    )
    assert misses <= scipy.stats.binom.ppf(0.999, trials, 0.05)


def test_composite_d_is_explained():
    with pytest.raises(ql.InputError, match=r"prime.*single_copy"):
        ql.shadow(ql.State.from_vector(np.eye(6)[1]), shots=10)


def test_the_command_stores_a_run(cli):
    code, out, _ = cli(
        "shadow", Path(__file__).parents[2] / "circuits/qutrit.qasm", "-d", 3, "--out", "run", "--json"
    )
    assert code == 0
    assert json.loads(out) == ql.load("run").to_dict()
    assert "⟨i|ρ|j⟩" in cli("analyze", "run")[1]
