import itertools
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm2

import qudit_learn as ql
from qudit_learn.phase_space import Points
from qudit_learn.phase_space.bases import all_bases, cover, is_diagonal, with_equal_forms
from tests import reference
from tests.light_cones import local_amplitudes

DIMERS = Path(__file__).parents[2] / "circuits/ququart_dimers.qasm"


@pytest.mark.parametrize(("weight", "neighbours"), [(1, False), (2, False), (2, True), (3, True)])
def test_local_points_are_all_of_them(weight, neighbours):
    def is_local(q, p):
        support = np.flatnonzero(np.add(q, p))
        return len(support) <= weight and not (neighbours and len(support) and np.ptp(support) >= weight)

    every = itertools.product(itertools.product(range(2), repeat=4), repeat=2)
    assert sorted(ql.local_points(2, 4, weight=weight, neighbours=neighbours)) == [
        each for each in every if is_local(*each)
    ]
    with pytest.raises(ql.InputError, match="limit"):
        ql.local_points(4, 1000, weight=3)


def test_local_points_share_their_bases():
    points = Points.parse(ql.local_points(3, 20, weight=2, neighbours=True), 3, 20)
    bases = cover(points)
    assert np.any([is_diagonal(basis, points) for basis in bases], axis=0).all()
    assert len(bases) <= 2 * 4**2


@pytest.mark.parametrize("d", [3, 4, 6, 9])
def test_equal_forms_diagonalise_the_same_points(d):
    bases, points = all_bases(d, 1), Points.everywhere(d, 1)
    for old, new in zip(bases, with_equal_forms(bases, d), strict=True):
        assert new[0, 0] == 2 and np.array_equal(is_diagonal(old, points), is_diagonal(new, points))


@pytest.mark.parametrize("method", ["single_copy", "hypothesis"])
def test_a_subsystem_keeps_its_signs(method, rng, tmp_path):
    rho = reference.random_density(8, rng, 1)
    state = ql.State.from_density_matrix(rho, 2, 3)
    ql.learn(state, epsilon=0.1, sign_method=method, backend="ideal", seed=1, out=tmp_path / "run")
    result = ql.analyze(tmp_path / "run", qudits=[2, 0])
    exact = reference.amplitudes(np.einsum("abcdbf->cafd", rho.reshape((2,) * 6)).reshape(4, 4), 2, 2)
    assert (np.abs(result.values - exact) <= result.error_bound).all()
    assert result.error_bound.max() <= 0.1
    with pytest.raises(ql.InputError, match="at most 2"):
        ql.analyze(tmp_path / "run", qudits=[3])


@pytest.mark.parametrize("backend", ["aer", "fake_boston"])
@pytest.mark.slow
def test_the_shipped_wide_circuit(backend, cli):
    assert (
        cli(
            "learn",
            DIMERS,
            "-d",
            4,
            "-n",
            10,
            "--local",
            2,
            "--backend",
            backend,
            "--seed",
            1,
            "--out",
            "run",
        )[0]
        == 0
    )
    result = ql.analyze("run", qudits=[6, 7])
    exact = local_amplitudes(qasm2.load(DIMERS, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS), [6, 7])
    assert (np.abs(result.values - exact) <= result.error_bound + (0.05 if backend != "aer" else 0)).all()
    assert not result.unresolved.any() and np.count_nonzero(result.values) > 10
    assert (result.damping is None) == (backend == "aer")
    assert "n = 2" in cli("analyze", "run", "--qudits", "6,7")[1]
