"""What a Clifford gate on one or two qubits does to Pauli errors, which are numbered as in `fused_gates.Noise`."""

from functools import lru_cache

import numpy as np

TOLERANCE = 1e-6  # radians, from a Clifford gate
_SINGLE = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
_PAULIS = {2: _SINGLE, 4: np.array([np.kron(high, low) for high in _SINGLE for low in _SINGLE])}


def pauli_images(matrix: np.ndarray) -> np.ndarray | None:
    """For each error before the gate, the error that it is after it. None if the gate is not Clifford."""
    return _images(matrix.astype(complex).tobytes(), len(matrix))


@lru_cache(maxsize=1024)
def _images(entries: bytes, size: int) -> np.ndarray | None:
    matrix, paulis = np.frombuffer(entries, dtype=complex).reshape(size, size), _PAULIS[size]
    overlaps = np.abs(np.einsum("aij,bji->ab", matrix @ paulis @ matrix.conj().T, paulis)) / size
    return overlaps.argmax(axis=1) if np.count_nonzero(overlaps > TOLERANCE) == len(paulis) else None
