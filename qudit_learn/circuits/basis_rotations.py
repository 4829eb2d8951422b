"""Single-copy circuits: Fourier gates and quadratic phases."""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from .._limits import check_dimensions, qubits_per_qudit
from ..phase_space import Clifford, Points
from ..phase_space.bases import eigenbases, rotated, shear
from ..phase_space.clifford import layers_of
from ..phase_space.points import half_turns
from .assembly import measurement_circuit
from .fourier import fourier


def _phase_terms(m: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(m), 2))


def _quadratic_angles(s: np.ndarray, d: int) -> np.ndarray:
    """The angle of each term of j² = Σ 4^i j_i + Σ 2^{i+k+1} j_i j_k, along a new last axis."""
    weights = np.array([pow(2, i + k + (i != k), 2 * d) for i, k in _phase_terms(qubits_per_qudit(d))])
    return np.pi / d * (shear(s, d)[..., None] * weights % (2 * d))


def _append_phases(circuit: QuantumCircuit, qubits: Sequence[int], angles: Sequence[Any], d: int) -> None:
    for (i, k), angle in zip(_phase_terms(len(qubits)), angles, strict=True):
        if i == k and pow(2, 2 * i, 2 * d):
            circuit.p(angle, qubits[i])
        elif i != k and pow(2, i + k + 1, 2 * d):
            circuit.cp(angle, qubits[i], qubits[k])


def _append_fourier(circuit: QuantumCircuit, qubits: list[int], d: int) -> list[int]:
    """Returns the qubits in the order of the bits that they now hold."""
    gate, order = fourier(d)
    circuit.compose(gate, qubits, inplace=True)
    return [qubits[position] for position in order]


@cache
def _angles(count: int) -> ParameterVector:
    """The same objects each time, so that circuits compiled at different times can be joined."""
    return ParameterVector("angle", count)


def basis_rotation(d: int, bases: np.ndarray) -> tuple[QuantumCircuit, list[int], np.ndarray]:
    """One parametrised rotation for bases that agree in their numbers of Fourier gates.

    Returns the circuit, the qubits to measure in order, and one row of parameter values for each basis.
    """
    m, n = qubits_per_qudit(d), bases.shape[1]
    terms = len(_phase_terms(m))
    angles = _angles(n * 2 * terms)
    circuit, measured = QuantumCircuit(n * m), []
    for k in range(n):
        qubits = list(range(k * m, (k + 1) * m))
        for layer in range(bases[0, k, 0]):
            _append_phases(circuit, qubits, angles[(2 * k + layer) * terms :][:terms], d)
            qubits = _append_fourier(circuit, qubits, d)
        measured += qubits
    values = _quadratic_angles(bases[..., 1:], d).reshape(len(bases), -1)
    return circuit, measured, values[:, [parameter.index for parameter in circuit.parameters]]


def with_measurements(rotation: QuantumCircuit, measured: list[int]) -> QuantumCircuit:
    circuit = measurement_circuit(rotation.num_qubits, len(measured)).compose(rotation)
    circuit.measure(measured, range(len(measured)))
    return circuit


def displacement_measurement(d: int, q: Any, p: Any) -> tuple[QuantumCircuit, np.ndarray]:
    """A circuit that measures D(q, p) in its eigenbasis, and the eigenvalues as an array (n, d).

    Qudit k's outcome j is on clbits km … km+m−1. A shot's eigenvalue is the product of `eigenvalues[k, j]`.

    Raises:
        InputError: d < 2, or q and p are not integers or equally long sequences of them.
    """
    d, n = check_dimensions(d, np.size(q))
    point = Points.parse([(q, p)], d, n)
    bases = eigenbases(point)
    rotation, measured, values = basis_rotation(d, bases)
    shift, clock = (part.T for part in rotated(bases, point.q, point.p, d))
    return with_measurements(rotation.assign_parameters(values[0]), measured), half_turns(
        clock * ((shift + 2 * np.arange(d)) % (2 * d)), d
    )


def clifford_circuit(clifford: Clifford) -> QuantumCircuit:
    """The Clifford on the levels below d, up to a global phase."""
    d, m = clifford.d, qubits_per_qudit(clifford.d)
    circuit, qubits = QuantumCircuit(m), list(range(m))
    for index, (s, u) in enumerate(layers_of(clifford)):
        qubits = _append_fourier(circuit, qubits, d) if index else qubits
        if s:
            _append_phases(circuit, qubits, _quadratic_angles(np.array(s), d).tolist(), d)
        for bit, qubit in enumerate(qubits if u else []):
            circuit.p(2 * np.pi * (u * 2**bit % d) / d, qubit)
    for bit, qubit in enumerate(qubits):  # the order is either natural or reversed
        if bit < qubit:
            circuit.swap(bit, qubit)
    return circuit
