import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import unitary_group

import qudit_learn as ql
from qudit_learn.phase_space import commuting_partners
from tests import reference as ref


@pytest.mark.parametrize(
    ("d", "first", "second", "order"),
    [(2, (1, 0), (1, 1), 2), (5, (1, 2), (3, 2), 5), (6, (2, 1), (0, 1), 3), (4, (2, 0), (0, 2), 1)],
)
def test_sums_of_displacements_in_any_basis(d, first, second, order, rng):
    basis = unitary_group.rvs(2 * d, random_state=rng)
    u, v = (
        basis @ np.kron(np.diag([1, -1]), ref.displacement(d, *point)) @ basis.conj().T
        for point in (first, second)
    )
    found = commuting_partners(u, v)
    assert found and found.order == order
    np.testing.assert_allclose(u @ v, found.phase * v @ u, atol=1e-9)
    big_u, big_v = np.kron(u, found.partners[0]), np.kron(v, found.partners[1])
    np.testing.assert_allclose(big_u @ big_v, big_v @ big_u, atol=1e-9)
    rho = ref.random_density(2 * d, rng)
    assert np.trace(big_u @ np.kron(rho, rho.conj())) == pytest.approx(np.trace(u @ rho) ** 2)


def test_where_the_trick_fails():
    x, z = ref.displacement(3, 1, 0), ref.displacement(3, 0, 1)
    hadamard = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    for pair in ((block_diag(x, x), block_diag(z, z @ z)), (hadamard, np.diag([1, -1]))):
        found = commuting_partners(*pair)
        assert not found and found.partners is None and found.residual > 0.5
    with pytest.raises(ql.InputError, match="v is not unitary"):
        commuting_partners(x, 2 * z)
