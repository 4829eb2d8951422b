import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.estimators import find_hypothesis
from tests import reference


def cat_problem(rng):
    vector = np.exp(-np.pi * ((np.arange(8) - 1.5) ** 2) / 4) + 1j * np.exp(
        -np.pi * ((np.arange(8) - 5.2) ** 2) / 4
    )
    return vector / np.linalg.norm(vector), [reference.displacement(8, q, p) for q, p in np.ndindex(8, 8)]


def projector_problem(rng):
    vector = reference.random_vector(6, rng)
    near = [vector + reference.random_vector(6, rng) for _ in range(200)]
    return vector, [2 * np.outer(v, v.conj()) / np.vdot(v, v) - np.eye(6) for v in near]


@pytest.mark.parametrize("problem", [cat_problem, projector_problem])
@pytest.mark.parametrize("epsilon", [0.1, 0.3])
def test_the_fit_and_its_mistake_bound(problem, epsilon, rng):
    vector, observables = problem(rng)
    truth = np.array([np.vdot(vector, matrix @ vector) for matrix in observables])
    signs = rng.choice([-1, 1], len(truth))
    estimates = signs * truth + 0.49 * epsilon * np.exp(2j * np.pi * rng.random(len(truth)))
    asked = []
    found = find_hypothesis(observables, estimates, lambda j: asked.append(j) or signs[j], epsilon=epsilon)
    values = np.array([np.trace(matrix @ found.density_matrix) for matrix in observables])
    assert reference.unsigned_error(values, estimates).max() < epsilon
    assert 0 < len(asked) == len(set(asked)) <= found.mistakes <= 8 * np.log(len(vector)) / epsilon**2
    assert np.linalg.eigvalsh(found.density_matrix).min() > -1e-12


def test_impossible_estimates_end_at_the_bound():
    paulis = [reference.displacement(2, q, p) for q, p in [(1, 0), (0, 1), (1, 1)]]
    with pytest.raises(ql.InputError, match="bound of"):
        find_hypothesis(paulis, [1, 1, 1], lambda j: 1, epsilon=0.2)
