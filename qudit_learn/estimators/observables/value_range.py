"""The least and the most that any state could give for each observable."""

import math

import numpy as np

from .term_table import TermTable

_MAX_WORK = 2**28  # Σ size³ over the matrices whose eigenvalues are found
_LEAST_WORK = 2**18  # what any one of them costs
_MAX_COEFFICIENTS = 2**21


def _matrix(table: TermTable, terms: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """The sum of these terms on the qudits that they touch, or None if they have too many different factors."""
    which, qudits = table.which[terms], table.qudits[terms]
    own = [
        np.unique((which * (qudits == qudit)).sum(axis=1), return_inverse=True)
        for qudit in np.unique(qudits[which > 0])
    ]
    if math.prod(max(len(factors), table.d**2) for factors, _ in own) > _MAX_COEFFICIENTS:
        return None
    tensor = np.zeros([len(factors) for factors, _ in own], dtype=complex)
    np.add.at(tensor, tuple(places for _, places in own), weights)
    for factors, _ in own:
        tensor = np.tensordot(tensor, table.factors[factors], (0, 0))
    rows = np.arange(0, tensor.ndim, 2)
    return tensor.transpose(*rows, *(rows + 1)).reshape(table.d ** len(own), -1)


class _Spectra:
    """Extreme eigenvalues, until a fixed amount of work is spent."""

    def __init__(self, table: TermTable) -> None:
        self._table, self.work = table, _MAX_WORK

    def ends(self, terms: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
        table = self._table
        width = len(np.unique(table.qudits[terms][table.which[terms] > 0]))
        work = max(table.d ** (3 * min(width, 64)), _LEAST_WORK)
        if work > self.work or (matrix := _matrix(table, terms, weights)) is None:
            self.work -= _LEAST_WORK
            return None
        self.work -= work
        return np.linalg.eigvalsh(matrix / 2 + matrix.conj().T / 2)[[0, -1]]

    def by_support(self, terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sum of the ranges of the parts that act on the same qudits, such as the bonds of a chain."""
        table = self._table
        supports = np.where(table.which[terms] > 0, table.qudits[terms], -1)
        part = np.unique(supports, axis=0, return_inverse=True)[1].ravel()
        ends = np.outer(np.bincount(part, np.abs(weights) * table.norms[terms]), [-1, 1])
        for index in np.flatnonzero(np.bincount(part, ~table.is_pauli[terms]) + np.bincount(part) > 1):
            if self.work < _LEAST_WORK:
                break
            if (found := self.ends(terms[part == index], weights[part == index])) is not None:
                ends[index] = found
        return ends.sum(axis=0)


def value_ranges(table: TermTable) -> np.ndarray:
    """Each observable's least and most: its extreme eigenvalues if they are quick to find, or else a wider range."""
    weights, spectra = table.weights.tocsr(), _Spectra(table)
    ends = np.outer([-1, 1], abs(weights) @ table.norms)
    # The norm is exact for a lone Pauli string.
    for row in np.flatnonzero((weights != 0) @ (2 - table.is_pauli) > 1):
        if spectra.work < _LEAST_WORK:
            break
        own = slice(*weights.indptr[row : row + 2])
        terms, values = weights.indices[own], weights.data[own]
        found = spectra.ends(terms, values)
        ends[:, row] = spectra.by_support(terms, values) if found is None else found
    return ends + table.offsets
