"""States that several tests prepare."""

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.classical import expr

import qudit_learn as ql


def dynamic_circuit(kind):
    """Measure qubit 1, which reads 1 with probability 0.3, and turn qubit 0 if so. Returns ρ of qubit 0 too."""
    circuit = QuantumCircuit(2)
    register = ClassicalRegister(2, "c")
    circuit.add_register(register)
    circuit.ry(2 * np.arcsin(np.sqrt(0.3)), 1)
    circuit.measure(1, register[1])
    turns = {0: 0.7, 1: 0.3}
    if kind == "while":
        turns = {k: 0.7 * 0.3**k for k in range(40)}
        with circuit.while_loop((register, 2)):
            circuit.rx(0.9, 0)
            circuit.reset(1)
            circuit.ry(2 * np.arcsin(np.sqrt(0.3)), 1)
            circuit.measure(1, register[1])
    elif kind == "switch":
        with circuit.switch(register) as case:
            with case(0, 1):
                circuit.id(0)
            with case(case.DEFAULT):
                circuit.rx(0.9, 0)
    elif kind == "for":
        turns = {0: 0.7, 3: 0.3}
        with circuit.for_loop(range(3)) as k, circuit.if_test((register[1], 1)):
            circuit.rx(0.9 * k, 0)
    else:
        condition = (register, 2) if kind == "register" else expr.logic_not(expr.less(register, 2))
        with circuit.if_test(condition):
            circuit.rx(0.9, 0)
    vectors = {k: np.array([np.cos(0.45 * k), -1j * np.sin(0.45 * k)]) for k in turns}
    return circuit, sum(weight * np.outer(vectors[k], vectors[k].conj()) for k, weight in turns.items())


def product_state(d, seed=0):
    m, rng = (d - 1).bit_length(), np.random.default_rng(seed)
    circuit = QuantumCircuit(m)
    for qubit in range(m if d == 2**m else m - 1):
        circuit.u(*rng.uniform(0.3, 2.8, 3), qubit)
    return ql.State.from_circuit(circuit, d)


def wave_packet(d):
    x = np.arange(d) - 0.4 * d
    vector = np.exp(-np.pi * (1 - 0.3j) * x**2 / d + 0.7j * x)
    return ql.State.from_vector(vector / np.linalg.norm(vector))
