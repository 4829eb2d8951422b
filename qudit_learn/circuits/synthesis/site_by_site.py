"""Preparing a state with little entanglement one qudit at a time, along a line.

A vector is a matrix-product state. Each site is an isometry, which turns the bond that reaches it into its own level
and the next bond. That bond waits on the first qubits of the next qudit.
"""

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit

from ..._limits import qubits_per_qudit
from ..flattening import flatten
from ..preparation import prepare_factor
from .search import on_a_line
from .short_circuit import ShortCircuit

_NEGLIGIBLE = 1e-7  # a Schmidt coefficient
_MAX_BOND = 32
_DENSE_GATES = {2: 3, 3: 30, 4: 150}  # about what Qiskit's own synthesis takes on a line, by width


def _bits(count: int) -> int:
    return (count - 1).bit_length()


def _sites(vector: np.ndarray, d: int, n: int) -> tuple[list[np.ndarray], float] | None:
    """Each site's isometry by (next bond, level, bond), and the norm of what was cut off. None if a bond is too large."""
    sites, lost, rest = [], 0.0, vector[None]
    for _ in range(n):
        left, values, right = np.linalg.svd(rest.reshape(len(rest) * d, -1), full_matrices=False)
        if (bond := np.count_nonzero(values > _NEGLIGIBLE)) > _MAX_BOND:
            return None
        sites.append(left[:, :bond].reshape(-1, d, bond))
        lost, rest = lost + float(np.linalg.norm(values[bond:])), values[:bond, None] * right[:bond]
    return sites[::-1], lost


def _site_circuit(site: np.ndarray) -> ShortCircuit:
    onward, d, bond = site.shape
    padded = np.zeros((2 ** _bits(onward), 2 ** qubits_per_qudit(d), bond), dtype=complex)
    padded[:onward, :d] = site
    columns = padded.reshape(-1, bond)
    circuit = QuantumCircuit(width := _bits(len(columns)))
    if bond == 1 and np.count_nonzero(np.abs(columns) > 1e-14) == 1:  # one level
        for bit in (bit for bit in range(width) if np.abs(columns).argmax() >> bit & 1):
            circuit.x(bit)
        return ShortCircuit(circuit)
    if bond == 1 and (onward == 1 or width <= 2):
        return ShortCircuit(flatten(prepare_factor(columns)))
    if width in _DENSE_GATES and (found := on_a_line(columns, range(bond), fewer_than=_DENSE_GATES[width])):
        return found
    circuit.unitary(np.hstack([columns, scipy.linalg.null_space(columns.conj().T)]), range(width))
    return ShortCircuit(circuit)


def vector_site_by_site(vector: np.ndarray, d: int, n: int) -> ShortCircuit | None:
    """None where preparing the whole vector at once should take about as few gates."""
    if n == 1 or (found := _sites(vector, d, n)) is None:
        return None
    (sites, error), m = found, qubits_per_qudit(d)
    # An isometry takes about a gate for every two of its entries if it is searched for, and else a whole unitary's.
    shapes = [(m + _bits(len(site)), site.shape[2]) for site in sites]
    gates = sum(
        2**width * bond / 2 if width in _DENSE_GATES or bond == 1 else 4**width for width, bond in shapes
    )
    if gates >= 2 ** (n * m) / 2 and any(bond > 1 for _, bond in shapes):
        return None
    whole = QuantumCircuit(n * m)
    for k, part in enumerate(map(_site_circuit, sites)):
        whole.compose(part.circuit, range(k * m, k * m + part.circuit.num_qubits), inplace=True)
        error += part.error
    return ShortCircuit(whole, error)


def mixture_site_by_site(matrix: np.ndarray, d: int, n: int) -> ShortCircuit | None:
    """Each qudit with ancillas of its own, if the density matrix is a product."""
    m, product, marginals = qubits_per_qudit(d), np.ones((1, 1)), []
    for k in range(n if n > 1 else 0):
        marginals.append(np.einsum("aibajb->ij", matrix.reshape((d ** (n - 1 - k), d, d**k) * 2)))
        product = np.kron(marginals[-1], product)
    if n == 1 or np.abs(product - matrix).max() > 1e-12:
        return None
    parts = []
    for weights, vectors in map(np.linalg.eigh, marginals):
        kept = np.flatnonzero(weights > 1e-13)[::-1]
        parts.append(
            flatten(
                prepare_factor(np.pad(vectors[:, kept] * np.sqrt(weights[kept]), ((0, 2**m - d), (0, 0))))
            )
        )
    whole, used = QuantumCircuit(sum(part.num_qubits for part in parts)), n * m
    for k, part in enumerate(parts):
        whole.compose(
            part, [*range(k * m, (k + 1) * m), *range(used, used := used + part.num_qubits - m)], inplace=True
        )
    return ShortCircuit(whole)
