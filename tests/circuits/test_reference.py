import numpy as np
import pytest

from qudit_learn.circuits.reference import bell_reference
from tests import reference


@pytest.mark.parametrize("d", range(2, 14))
def test_the_reference_is_a_bell_state(d):
    from qiskit.quantum_info import Statevector

    expected = reference.bell_vector(d, d - 1, 0, 2 ** (d - 1).bit_length())
    assert abs(np.vdot(expected, Statevector(bell_reference(d)).data)) == pytest.approx(1)
