"""A spin chain's observables, and the check of an estimate against its errors."""

import numpy as np

import qudit_learn as ql

SPINS = ql.spin_matrices(3)


def assert_right(found, exact):
    errors = np.abs(found.values - np.asarray(exact))
    assert (errors <= 4.5 * found.std_errors + 1e-9).all() and (errors <= found.error_bound + 1e-9).all()


def bonds(n):
    return ql.QuditOperator(3, n, [(1 / (n - 1), {k: s, k + 1: s}) for k in range(n - 1) for s in SPINS])
