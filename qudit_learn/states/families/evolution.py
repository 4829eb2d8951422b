"""Evolution under a Hamiltonian, as a Trotter circuit."""

from typing import Any

import numpy as np

from ..._limits import MAX_GATES, check_integer, check_real, is_power_of_two, qubits_per_qudit
from ...errors import InputError
from ...phase_space.operator_forms import check_hermitian
from ...phase_space.qudit_operator import QuditOperator
from ..encoding import encoded_indices
from ..state import State, check_state
from .equilibrium import hermitian_matrix


def time_evolved(
    hamiltonian: Any,
    time: float,
    *,
    initial: State | None = None,
    steps: int = 10,
    order: int = 2,
    d: int | None = None,
    n: int | None = None,
) -> State:
    """exp(−iHt) on any state, as a Trotter circuit. The state is what the circuit prepares, Trotter error included.

    If H and the initial state are real, the same call with −t gives exactly its conjugate.

    Args:
        hamiltonian: A `QuditOperator`, whose terms on the same qudits make one gate, or a `SparsePauliOp`, split
            term by term. Both work at any width. A matrix is split into its diagonal and the rest. For
            `grid_hamiltonian` those are the potential and, between Fourier gates, the kinetic energy.
        time: t.
        initial: By default |0…0⟩.
        steps, order: The number of Trotter steps, and their order, 1 or 2.
        d, n: By default those of `initial` or of a `QuditOperator`, or else one qudit of the Hamiltonian's size.

    Raises:
        InputError: the Hamiltonian is not Hermitian, or it and the initial state differ in size.
    """
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp

    from ...circuits.trotter import local_terms, matrix_terms, pauli_terms, product_formula
    from ..circuit_source import circuit_source

    time, steps = check_real("time", time), check_integer("steps", steps, 1, MAX_GATES)
    order = check_integer("order", order, 1, 2)
    if initial is not None:
        initial = check_state("initial", initial)
        if d not in (None, initial.d) or n not in (None, initial.n):
            raise InputError(f"The initial state has d = {initial.d}, n = {initial.n}. Leave d and n out.")
        d, n = initial.d, initial.n
    if isinstance(hamiltonian, QuditOperator):
        own = hamiltonian.d, hamiltonian.n
        if d not in (None, own[0]) and not (
            is_power_of_two(check_integer("d", d, 2)) and is_power_of_two(own[0])
        ):
            raise InputError(
                f"The Hamiltonian has d = {own[0]}, but the state has d = {d}. Give both the same."
            )
        check_hermitian(hamiltonian, "The Hamiltonian")
        terms, width = local_terms(hamiltonian), own[1] * qubits_per_qudit(own[0])
        d = own[0] if d is None else d
        n = max(1, width // qubits_per_qudit(d)) if n is None else n
    elif isinstance(hamiltonian, SparsePauliOp):
        if d is not None and not is_power_of_two(check_integer("d", d, 2)):
            raise InputError(
                f"Pauli terms would leave the levels below d = {d}. Give the Hamiltonian as a matrix or a QuditOperator."
            )
        terms, width = pauli_terms(_checked_paulis(hamiltonian)), hamiltonian.num_qubits
    else:
        matrix, d, n = hermitian_matrix(hamiltonian, d, 1 if n is None else n)
        terms, width = matrix_terms(matrix, d, n, encoded_indices(d, n)), n * qubits_per_qudit(d)
    if initial is not None and initial.num_qubits != width:
        raise InputError(
            f"The Hamiltonian acts on {width} qubits, but the initial state has {initial.num_qubits}."
        )
    circuit = QuantumCircuit(width) if initial is None else initial.to_circuit()
    circuit.compose(product_formula(terms, width, time, steps, order), range(width), inplace=True)
    source = circuit_source(circuit, d, 1 if n is None else n, range(width), within_levels=True)
    return State(source, f"evolved to t = {time:g}")


def _checked_paulis(hamiltonian: Any) -> Any:
    if hamiltonian.coeffs.dtype == object or not np.isfinite(hamiltonian.coeffs).all():
        raise InputError("The Hamiltonian's coefficients must be finite numbers. Assign its parameters.")
    merged = hamiltonian.simplify(atol=1e-12 * np.abs(hamiltonian.coeffs).max(), rtol=0)
    if np.abs(merged.coeffs.imag).max() > 1e-10 * np.abs(merged.coeffs).max():
        raise InputError("The Hamiltonian is not Hermitian: every Pauli term needs a real coefficient.")
    return merged
