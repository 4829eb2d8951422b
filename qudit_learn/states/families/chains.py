"""Entangled chains whose circuits have a few gates for each site, between neighbours only."""

import numpy as np

from ..._limits import MAX_QUBITS, check_integer
from ..state import State, named


def ghz_state(d: int, n: int) -> State:
    """Σ_j |j…j⟩/√d on n qudits.

    Raises:
        InputError: d or n is out of range.
    """
    from ...circuits.qudit_circuit import QuditCircuit

    circuit = QuditCircuit(d, n)
    middle = circuit.n // 2  # spreading both ways halves the depth
    circuit.fourier(middle)
    for step in range(1, middle + 1):
        circuit.controlled_shift(middle - step + 1, middle - step)
        if middle + step < circuit.n:
            circuit.controlled_shift(middle + step - 1, middle + step)
    return named(State.from_circuit(circuit), "GHZ state")


def cluster_state(d: int, n: int) -> State:
    """Σ ω^{j₀j₁ + j₁j₂ + …}|j₀ j₁ …⟩/√dⁿ, the cluster state of an open chain.

    Raises:
        InputError: d or n is out of range.
    """
    from ...circuits.qudit_circuit import QuditCircuit

    circuit = QuditCircuit(d, n)
    for k in range(circuit.n):
        circuit.fourier(k)
    for k in (*range(0, circuit.n - 1, 2), *range(1, circuit.n - 1, 2)):
        circuit.controlled_phase(k, k + 1)
    return named(State.from_circuit(circuit), "cluster state")


def aklt_state(n: int) -> State:
    """The AKLT chain of n spins 1, as qutrits with level 0 as m = +1. Each site takes six CNOTs along a line.

    The spin ½ at the first end is fixed, and that at the other end is an ancilla, which is traced out. So the state is
    a mixture of two ground states, in which every bond has ⟨S·S⟩ = −4/3.

    Raises:
        InputError: n is out of range.
    """
    from qiskit import QuantumCircuit

    from ..circuit_source import CircuitSource

    n = check_integer("n", n, 1, MAX_QUBITS // 2 - 1)
    site = QuantumCircuit(3)  # the bond enters on qubit 0 and leaves on qubit 2
    site.ry(2 * np.arccos(3**-0.5), 1)
    site.cx(0, 1)  # the new bond is the old one, flipped with probability 2/3
    site.z(1)
    site.cx(1, [2, 0])
    site.x([0, 1, 2])  # qubit 0 now says m = 0, which is where the bond was kept
    # Qubit 1 is to say m = −1. This is a Toffoli gate onto it, up to a phase on a state that does not occur.
    for angle, control in ((1, 2), (1, 0), (-1, 2)):
        site.ry(angle * np.pi / 4, 1)
        site.cx(control, 1)
    site.ry(-np.pi / 4, 1)
    site.x(2)
    chain = QuantumCircuit(2 * n + 1)
    for k in range(n):
        chain.compose(site, range(2 * k, 2 * k + 3), inplace=True)
    return State(CircuitSource(3, n, chain), "AKLT chain")
