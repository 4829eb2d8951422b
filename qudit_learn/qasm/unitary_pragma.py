"""Braket's `#pragma braket unitary([[…], …]) q[0], q[1]`."""

import re
from typing import Any

import numpy as np
import openqasm3
from qiskit.circuit.library import UnitaryGate

from ..errors import InputError
from .problems import unsupported

_PRAGMA = re.compile(r"\s*braket\s+unitary\s*\(\s*\[(.*)\]\s*\)([^;]*);?\s*")
_MOST_QUBITS = 6
_ROUNDING = 1e-5  # Braket's own check is as loose


def unitary_of(command: str) -> tuple[UnitaryGate, list[Any]]:
    """The gate, and its operands as syntax trees. The first of them is the matrix's highest bit."""
    try:
        found = _PRAGMA.fullmatch(command)
        if not found or re.sub(r"\[[^\[\]]*\]|[\s,]", "", found[1]):
            raise ValueError
        rows = re.findall(
            r"\[([^\[\]]*)\]", re.sub(r"\s", "", found[1]).replace("im", "j").replace("+-", "-")
        )
        matrix = np.array([[complex(entry) for entry in row.split(",")] for row in rows])
        if not re.fullmatch(r"[\w\s$\[\],:{}+*-]+", found[2]):
            raise ValueError
        barrier: Any = openqasm3.parse(f"barrier {found[2]};").statements[0]
    except (ValueError, openqasm3.parser.QASM3ParsingError):
        raise InputError(
            "this pragma cannot be read. Write it as #pragma braket unitary([[0, 1.0im], [1.0im, 0]]) q[0]."
        ) from None
    size = len(matrix)
    if size > 2**_MOST_QUBITS:
        raise unsupported(f"a unitary on more than {_MOST_QUBITS} qubits", "Write it as gates.")
    if size < 2 or size & (size - 1) or matrix.shape != (size, size):
        raise InputError(f"the pragma's matrix has shape {matrix.shape}. It must be 2×2, 4×4, and so on.")
    if not (np.abs(matrix) < 2).all() or np.abs(matrix @ matrix.conj().T - np.eye(size)).max() > _ROUNDING:
        raise InputError("the pragma's matrix is not unitary. Check it, and give at least six decimals.")
    left, _, right = np.linalg.svd(matrix)
    return UnitaryGate(left @ right), barrier.qubits
