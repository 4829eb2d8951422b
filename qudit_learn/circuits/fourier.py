"""The qudit Fourier transform and the controlled shift."""

import itertools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.synthesis import synth_qft_full

from .._limits import MAX_DENSE_FOURIER_D, check_dimensions, is_power_of_two, qubits_per_qudit
from ..errors import InputError
from ..phase_space import fourier_matrix


def fourier(d: int, *, inverse: bool = False) -> tuple[QuantumCircuit, list[int]]:
    """F = W† (or its inverse) without swaps, and the qubit that holds each bit on the Fourier side."""
    m = qubits_per_qudit(d)
    if is_power_of_two(d):
        circuit = synth_qft_full(m, do_swaps=False)
        return circuit.inverse() if inverse else circuit, list(reversed(range(m)))
    if d > MAX_DENSE_FOURIER_D:
        raise InputError(
            f"The Fourier gate for d = {d} is a dense matrix, and is limited to d ≤ {MAX_DENSE_FOURIER_D}. "
            "Use a power of two, or the 'ideal' backend."
        )
    matrix = np.eye(2**m, dtype=complex)
    matrix[:d, :d] = fourier_matrix(d) if inverse else fourier_matrix(d).conj()
    circuit = QuantumCircuit(m)
    circuit.append(UnitaryGate(matrix, label="W" if inverse else "W†", check_input=False), range(m))
    return circuit, list(range(m))


def qft(d: int) -> QuantumCircuit:
    """W|b⟩ = d^{−1/2} Σ_j ω^{−bj}|j⟩, the inverse of Qiskit's convention. Levels ≥ d are left alone.

    Raises:
        InputError: d < 2, or d is past the limit for a dimension that is no power of two.
    """
    d, _ = check_dimensions(d)
    core, order = fourier(d, inverse=True)
    circuit = QuantumCircuit(len(order), name="W")
    for bit, qubit in enumerate(order):
        if bit < qubit:
            circuit.swap(bit, qubit)
    return circuit.compose(core)


def controlled_shift(d: int) -> QuantumCircuit:
    """CX|j⟩|l⟩ = |j+l⟩|l⟩, with the target j on the low m qubits and the control l on the next m.

    It is built as (F†⊗1)·ω^{jl}·(F⊗1), with no two-qudit matrix.

    Raises:
        InputError: as for `qft`.
    """
    d, _ = check_dimensions(d)
    forward, order = fourier(d)
    m = len(order)
    circuit = QuantumCircuit(2 * m, name="shift")
    circuit.compose(forward, range(m), inplace=True)
    for i, k in itertools.product(range(m), repeat=2):
        if turns := pow(2, i + k, d):
            circuit.cp(2 * np.pi * turns / d, order[i], m + k)
    return circuit.compose(fourier(d, inverse=True)[0], range(m))
