"""Gates as NumPy matrices, with no importer. A gate's first qubit is its most significant."""

import numpy as np
from scipy.linalg import block_diag, expm

import qudit_learn as ql

V2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
V3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'

ONE, X, Y, Z = np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
H, SX = (X + Z) / np.sqrt(2), np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2
SWAP = np.eye(4)[[0, 2, 1, 3]]


def turn(axis, angle):
    return expm(-0.5j * angle * axis)


def phase(angle):
    return np.diag([1, np.exp(1j * angle)])


def u(theta, phi, lam):
    return phase(phi) @ turn(Y, theta) @ phase(lam)


def control(matrix, negative=False):
    blocks = [np.eye(len(matrix)), matrix]
    return block_diag(*(blocks[::-1] if negative else blocks))


def embed(matrix, on, width):
    rest = [k for k in range(width) if k not in on]
    order = np.argsort([*on, *rest])
    whole = np.kron(matrix, np.eye(2 ** len(rest))).reshape((2,) * 2 * width)
    return whole.transpose([*order, *(order + width)]).reshape(2**width, -1)


def density(width, *steps):
    """After the (matrix, qubits) in turn, with qubit 0 as the least significant bit of a level."""
    vector = np.eye(2**width)[0]
    for matrix, on in steps:
        vector = embed(matrix, [width - 1 - k for k in on], width) @ vector
    return np.outer(vector, vector.conj())


def load(folder, text, **options):
    (folder / "state.qasm").write_text(text, encoding="utf-8")
    return ql.State.load(folder / "state.qasm", **options)


def check(folder, text, rho, **options):
    state = load(folder, text, **options)
    np.testing.assert_allclose(state.density_matrix(), rho, atol=1e-7, err_msg=text)
    return state
