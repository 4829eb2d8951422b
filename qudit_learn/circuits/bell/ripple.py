"""d = 2^m: add the partner l to the first qudit j with a carry chain, then read l in the Fourier basis.

The first m clbits are a, and the next m give b. The lowest carry is l₀ ∧ ¬a₀. Any phase (−1)^{l₀} that it
leaves only flips the top bit of b, so the decoder undoes it in place of a gate.
"""

import numpy as np
from qiskit import QuantumCircuit

from ..._limits import qubits_per_qudit
from ...records import Decoder
from ...records.decoder import Polynomial
from ..assembly import measurement_circuit
from .measurement import BellMeasurement


def _toffoli(circuit: QuantumCircuit, x: int, y: int, target: int) -> None:
    """Three CNOTs, with a stray −1 where x = 1, y = 0 and the target is 1. It is its own inverse."""
    for angle, control in ((np.pi / 4, y), (np.pi / 4, x), (-np.pi / 4, y)):
        circuit.ry(angle, target)
        circuit.cx(control, target)
    circuit.ry(-np.pi / 4, target)


def _decoder(d: int, width: int, b: list[Polynomial], top_flip: Polynomial) -> Decoder:
    a = tuple(((k,),) for k in range(len(b)))
    return Decoder(d=d, width=width, outputs=(a, (*b[:-1], b[-1] + top_flip)))


def _gray_fourier(circuit: QuantumCircuit, qubits: list[int]) -> None:
    """Leave b_r ⊕ b_{r−1} on qubits[−1−r], with one CNOT for each controlled phase.

    The CNOTs onto a target need no undoing before an X measurement. In this Gray code their running parity
    is each bit of b in turn, which is what the rotations between them must see.
    """
    targets = qubits[::-1]
    for r, target in enumerate(targets):
        angles = [np.pi / 2 ** (r - i) + np.pi * (i == r - 1) for i in range(r)]
        circuit.rz(sum(angles) / 2, target)
        for control, angle in zip(targets, angles, strict=False):
            circuit.cx(control, target)
            circuit.rz(-angle / 2, target)
        circuit.h(target)


def _from_gray(first_bit: int, m: int) -> list[Polynomial]:
    return [tuple((first_bit + i,) for i in range(r + 1)) for r in range(m)]


def ripple_measurement(d: int) -> BellMeasurement:
    m = qubits_per_qudit(d)
    j, ell, width = list(range(m)), list(range(m, 2 * m)), 2 * m + (m > 2)
    circuit = measurement_circuit(width, width)
    if m == 2:
        circuit.cx(ell, j)
        circuit.x(j[0])
        _toffoli(circuit, ell[0], j[0], j[1])
        circuit.x(j[0])
        top_flip: Polynomial = ((0, 1),)
    else:
        carries = [2 * m, *ell[1:-1]]  # the carry out of bit k replaces l_k for a while
        _toffoli(circuit, ell[0], j[0], carries[0])
        circuit.cx([ell[0], ell[-1]], [j[0], j[-1]])
        for k in range(1, m - 1):
            circuit.cx(ell[k], [j[k], carries[k - 1]])
            _toffoli(circuit, j[k], carries[k - 1], ell[k])
        circuit.cx(carries[-1], j[-1])
        for k in range(m - 2, 0, -1):
            _toffoli(circuit, j[k], carries[k - 1], ell[k])  # which also cancels its first stray sign
            circuit.cx([ell[k], carries[k - 1]], [carries[k - 1], j[k]])
        circuit.h(carries[0])
        top_flip = ((2 * m,), (2 * m, 0))
    _gray_fourier(circuit, ell)
    circuit.measure([*j, *ell[::-1], *range(2 * m, width)], range(width))
    return BellMeasurement(circuit, _decoder(d, width, _from_gray(m, m), top_flip), "ripple")


def dynamic_measurement(d: int) -> BellMeasurement:
    """Measure a from its low bit up, keep each carry in the qubit just freed, and erase it by measurement.

    Every condition is one bit, none is nested, and no branch measures or resets, as IBM's devices require.
    """
    m = qubits_per_qudit(d)
    circuit = measurement_circuit(2 * m, 3 * m - 1)

    def flip_if(clbit: int, value: int, qubits: list[int]) -> None:
        with circuit.if_test((circuit.clbits[clbit], value)):
            circuit.x(qubits)

    for k in range(m):
        addends = [m + k, k - 1] if k else [m]
        circuit.cx(addends, k)
        circuit.measure(k, k)
        if k == m - 1:
            break
        flip_if(k, 1, [k])
        if k == 0:
            with circuit.if_test((circuit.clbits[0], 0)):
                circuit.cx(m, 0)
        else:  # the carry is the AND of the addends if a_k = 1, and their OR if a_k = 0
            flip_if(k, 0, addends)
            _toffoli(circuit, m + k, k - 1, k)
            flip_if(k, 0, [k])
    for k in range(m - 2, -1, -1):
        circuit.h(k)
        circuit.measure(k, 2 * m + k)
        if k:
            with circuit.if_test((circuit.clbits[2 * m + k], 1)):
                circuit.cz(m + k, k - 1)
            flip_if(k, 0, [m + k, k - 1])
    for r in range(m):
        qubit = 2 * m - 1 - r
        circuit.h(qubit)
        circuit.measure(qubit, m + r)
        if r < m - 1:
            with circuit.if_test((circuit.clbits[m + r], 1)):
                for lower in range(m, qubit):
                    circuit.p(np.pi / 2 ** (qubit - lower), lower)
    b: list[Polynomial] = [((m + r,),) for r in range(m)]
    return BellMeasurement(circuit, _decoder(d, 3 * m - 1, b, ((2 * m,), (2 * m, 0))), "dynamic")
