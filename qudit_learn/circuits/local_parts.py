"""The local terms of a Hamiltonian that comes as one matrix."""

import numpy as np

Parts = dict[tuple[int, ...], np.ndarray]


def _split(matrix: np.ndarray, d: int, below: int, kept: tuple[int, ...], floor: float) -> Parts:
    """The matrix is on the qudits under `below`, as its low digits, and on those `kept`, where it has no trace."""
    if np.abs(matrix).max() <= floor:
        return {}
    if not below:
        return {kept: matrix} if kept else {}
    high, low = d ** len(kept), d ** (below - 1)
    tensor = matrix.reshape(high, d, low, high, d, low)
    mean = np.einsum("aibcid->abcd", tensor) / d
    rest = tensor - np.einsum("abcd,ij->aibcjd", mean, np.eye(d))
    without = _split(mean.reshape(high * low, -1), d, below - 1, kept, floor)
    return without | _split(rest.reshape(matrix.shape), d, below - 1, (below - 1, *kept), floor)


def local_parts(hamiltonian: np.ndarray, d: int, n: int) -> Parts | None:
    """For each set of qudits, the term that has no trace on any of them. None if there is no local form.

    A local form is one of bonds and single sites, or of at most 3n terms of which none is on all of the qudits.
    """
    if n == 1:
        return None
    parts = _split(hamiltonian, d, n, (), 1e-12 * np.abs(hamiltonian).max())
    widest = max(map(len, parts), default=0)
    return parts if widest <= 2 or (widest < n and len(parts) <= 3 * n) else None
