"""Measurements for small d, from the circuits that tools/find_gates.py found numerically."""

import json
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ...records import Decoder
from ...records.decoder import polynomials_of
from ..assembly import measurement_circuit
from .measurement import BellMeasurement


@cache
def _entries() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("precomputed_gates.json").read_text())


def _circuit(entry: dict[str, Any]) -> QuantumCircuit:
    width, angles = len(entry["labels"]).bit_length() - 1, iter(entry["u"])
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.u(*next(angles), qubit)
    for pair in entry["cz"]:
        circuit.cz(*pair)
        for qubit in pair:
            circuit.u(*next(angles), qubit)
    return circuit


def _whole(d: int, name: str, entry: dict[str, Any]) -> BellMeasurement:
    gates, labels = _circuit(entry), np.array(entry["labels"])
    circuit = measurement_circuit(gates.num_qubits, gates.num_qubits).compose(gates)
    circuit.measure(range(gates.num_qubits), range(gates.num_qubits))
    outputs = tuple(polynomials_of(np.where(labels < 0, d, number)) for number in np.divmod(labels, d))
    return BellMeasurement(circuit, Decoder(d=d, width=gates.num_qubits, outputs=outputs), name)


def _from_fourier(d: int, name: str, entry: dict[str, Any]) -> BellMeasurement:
    """G, the phases ω^{jl}, G† on the first qudit, and G on the partner.

    G is the Fourier gate up to output phases, which G† undoes. It writes j = c₀ + Σ c_i x_i in a Gray code,
    so that one CNOT moves a qubit of l from x_{i−1} ⊕ l_k to x_i ⊕ l_k: 16 CNOTs for nine controlled phases.
    """
    gate, code, (offset, *weights) = _circuit(entry), entry["order"], entry["coefficients"]
    partner = [3, 4, 5]
    angles = 2 * np.pi / d * np.outer(weights, [1, 2, 4])
    circuit = measurement_circuit(6, 6).compose(gate, range(3))
    for k, qubit in enumerate(partner):
        circuit.p(2 * np.pi / d * offset * 2**k + angles[:, k].sum() / 2, qubit)
        for i in range(3):
            circuit.cx(code[i], qubit)
            circuit.p(-angles[i, k] / 2, qubit)
    for i in range(3):  # the first qubit of the code passes through each x_i
        if i:
            circuit.cx(code[i], code[0])
        circuit.p(angles[i].sum() / 2, code[0])
    circuit.cx(code[0], partner)
    circuit.cx(code[1:], code[0])
    circuit.compose(gate.inverse(), range(3), inplace=True)
    circuit.compose(gate, partner, inplace=True)
    circuit.measure(range(6), range(6))
    labels = np.array(entry["labels"])
    b = polynomials_of(np.where(labels < 0, d, labels), first_bit=3)
    return BellMeasurement(circuit, Decoder(d=d, width=6, outputs=(Decoder.plain(d).outputs[0], b)), name)


def found_measurements(d: int) -> list[BellMeasurement]:
    """Fewest gates first. `bell-3` and those named `-line` need only a line, for at least their Fourier gates."""
    entries = sorted(_entries().items(), key=lambda item: (len(item[1]["cz"]), item[0]))
    return [
        (_whole if name.startswith("bell") else _from_fourier)(d, name, entry)
        for name, entry in entries
        if name.split("-")[1] == str(d)
    ]
