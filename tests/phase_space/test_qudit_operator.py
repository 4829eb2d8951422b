import itertools
from functools import reduce

import numpy as np
import pytest
import scipy.linalg
from qiskit.quantum_info import SparsePauliOp

import qudit_learn as ql
from qudit_learn.phase_space.operator_forms import (
    as_operator,
    check_hermitian,
    from_shifts,
    shifts_of,
    with_eigenbases,
)
from tests import reference as ref

SX, SY, SZ = SPINS = ql.spin_matrices(3)
UP = SX + 1j * SY


def random_operator(d, n, rng):
    def matrix():
        return rng.normal(size=(d, 2 * d)).view(complex)

    terms = [
        (complex(*rng.normal(size=2)), {k: matrix() for k in rng.permutation(n)[:count]})
        for count in (0, 1, 2, 2)
    ]
    dense = sum(c * reduce(np.kron, [on.get(k, np.eye(d)) for k in reversed(range(n))]) for c, on in terms)
    return ql.QuditOperator(d, n, terms), dense


@pytest.mark.parametrize("d", [2, 3, 4, 7])
def test_spin_matrices(d):
    x, y, z = ql.spin_matrices(d)
    np.testing.assert_allclose(x @ y - y @ x, 1j * z, atol=1e-12)
    np.testing.assert_allclose(x @ x + y @ y + z @ z, (d * d - 1) / 4 * np.eye(d), atol=1e-12)
    assert z[0, 0] == (d - 1) / 2


@pytest.mark.parametrize(("d", "n"), [(2, 4), (3, 3), (4, 2), (6, 2)])
def test_algebra_and_rewriting(d, n, rng):
    (a, first), (b, second), one = random_operator(d, n, rng), random_operator(d, n, rng), np.eye(d**n)
    for operator, matrix in [
        (sum([a, b]) - 2, first + second - 2 * one),
        (1j - np.float64(2) * a / 4j, 1j * one + 0.5j * first),
        (a @ b - b.adjoint() @ a, first @ second - second.conj().T @ first),
        (a - a, 0 * one),
        (ql.QuditOperator(d, n, a.terms), first),
        (with_eigenbases(a), first),
        (from_shifts(d, n, shifts_of(a)), first),
        (as_operator(first, d, n), first),
    ]:
        np.testing.assert_allclose(operator.to_matrix(), matrix, atol=1e-9)


def test_paulis_act_on_the_encoding_qubits():
    paulis = SparsePauliOp(["XYIZ", "IZYY", "IIII"], [0.5, -1, 2])
    for d, n in ((2, 4), (4, 2), (16, 1), (3, 2)):
        rows = [j for j in range(16) if d != 3 or 3 not in divmod(j, 4)]
        np.testing.assert_allclose(
            as_operator(paulis, d, n).to_matrix(), paulis.to_matrix()[np.ix_(rows, rows)]
        )


@pytest.mark.parametrize("scale", [1e-20, 1, 1e12])
def test_hermitian_operators_pass_and_others_do_not(scale, rng):
    def operator(*terms):
        return scale * ql.QuditOperator(3, 200, terms)

    bond, hop = ql.QuditOperator(3, 200, [(1, {0: s, 1: s}) for s in SPINS]), operator((1j, {0: UP, 5: UP.T}))
    middle = dict.fromkeys(range(1, 199), scipy.linalg.expm(1j * np.pi * SZ))
    shift, (general, _) = ref.displacement(3, 1, 0), random_operator(3, 3, rng)
    for good in [
        hop + operator((-1j, {0: UP.T, 5: UP})),
        scale * bond @ bond @ bond,
        operator((1, {0: SZ, **middle, 199: SZ})),
        operator((1, dict.fromkeys(range(200), shift)), (1, dict.fromkeys(range(200), shift @ shift))),
        operator((1, {0: UP, 1: SZ}), (-1j, {0: SY, 1: SZ})),
        operator((1, {0: SZ + 1j * np.eye(3), 1: SX}), (-1j, {1: SX})),
        operator((1, {0: SX @ SY - SY @ SX - 1j * SZ}), (1, {1: SZ})),
        scale * general @ general.adjoint(),
        scale * as_operator(ref.random_density(9, rng), 3, 2),
        operator(),
    ]:
        check_hermitian(good, "It")
    for bad in [
        hop,
        hop + 0.999 * hop.adjoint(),
        scale * (bond + 1e-4j),
        operator((1j, {0: SZ, **middle, 199: SZ})),
        operator((1, dict.fromkeys(range(200), shift))),
        operator((1, dict.fromkeys(range(200), UP)), (1, {0: SZ})),
        operator((1, {0: UP}), (1, {1: UP.T})),
        operator((1, dict.fromkeys(range(60), UP)), (1, {0: SZ + 1j * np.eye(3), 1: SX}), (-1j, {1: SX})),
        scale * general,
    ]:
        with pytest.raises(ql.InputError, match="It is not Hermitian"):
            check_hermitian(bad, "It")


@pytest.mark.parametrize("matrix", [np.diag([1, 0, 0]), np.ones((3, 3)) + SY])
def test_a_string_too_long_for_floats_is_still_checked(matrix):
    string = ql.QuditOperator(3, 3000, [(1, dict.fromkeys(range(3000), matrix))])
    check_hermitian(string, "It")
    with pytest.raises(ql.InputError, match="not Hermitian"):
        check_hermitian(1j * string, "It")


def field(n):
    return ql.QuditOperator(3, n, [(1, {k: SZ}) for k in range(n)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ql.QuditOperator(3, 2, [(1, {2: SZ})]), "qudit 2"),
        (lambda: ql.QuditOperator(2, 2, [(1, {1: SZ})]), "term 0 on qudit 1"),
        (lambda: ql.QuditOperator(3, 2, [(np.nan, {0: SZ})]), "coefficient of term 0"),
        (lambda: ql.QuditOperator(3, 2, [SZ]), "Term 0 must be"),
        (lambda: ql.QuditOperator(3, 2, [(1, {0: SZ})] * 100_001), "limit of 100,000"),
        (lambda: ql.QuditOperator(3, 2, itertools.repeat((1, {}))), "limit of 100,000"),
        (lambda: field(400) @ field(400), "limit of 100,000"),
        (lambda: shifts_of(ql.QuditOperator(3, 99, [(1, dict.fromkeys(range(99), SX))])), "limit of 100,000"),
        (lambda: field(40).to_matrix(), "limit"),
        (lambda: field(2) + field(3), "same d and n"),
        (lambda: field(2) * field(2), "with @"),
        (lambda: field(2) / 0, "divisor"),
        (lambda: field(2) - "Z", "Expected a QuditOperator"),
    ],
)
def test_bad_operators(make, message):
    with pytest.raises(ql.InputError, match=message):
        make()
