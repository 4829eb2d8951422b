import numpy as np
import pytest
from qiskit.quantum_info import Pauli, PauliList, SparsePauliOp, random_statevector

import qudit_learn as ql

LABELS = ["XZ", "YY", "IY", "ZI"]


@pytest.mark.parametrize(
    "form", [list, np.array, PauliList, SparsePauliOp, lambda labels: list(map(Pauli, labels))]
)
def test_paulis_name_their_expectation_values(form):
    vector = random_statevector(4, seed=2)
    found = ql.exact_amplitudes(ql.State.from_vector(vector, 2, 2), points=form(LABELS))
    np.testing.assert_allclose(
        found, [vector.expectation_value(Pauli(label)) for label in LABELS], atol=1e-12
    )


@pytest.mark.parametrize(
    ("d", "n", "points", "message"),
    [
        (4, 1, SparsePauliOp(LABELS), "only for qubits"),
        (2, 2, ["XZZ"], "n = 2"),
        (2, 2, PauliList(["-XZ"]), "no sign"),
        (2, 2, ["XZ", ((0, 1), (1, 0))], "all pairs"),
    ],
)
def test_refusals(d, n, points, message):
    with pytest.raises(ql.InputError, match=message):
        ql.learn(ql.State.from_vector([1, 0, 0, 0], d, n), points=points)
