"""Evolution under a real Hamiltonian, where running time backwards gives the conjugate."""

from typing import Any

import numpy as np

from ..._limits import MAX_GATES, check_integer, check_real, is_power_of_two, qubits_per_qudit
from ...errors import InputError
from ..encoding import encoded_indices
from ..state import State, check_state, named
from .equilibrium import NOT_REAL, real_matrix

_CONSEQUENCE = "reversing time does not give ρ*"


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
    """exp(−iHt) on a real state, as a Trotter circuit. The same call with −t gives exactly its conjugate.

    The state is what the circuit prepares, Trotter error included.

    Args:
        hamiltonian: A `SparsePauliOp`, split term by term at any width, or a matrix, split into its diagonal and
            the rest. For `grid_hamiltonian` those are the potential and, between Fourier gates, the kinetic energy.
        time: t.
        initial: A real state. By default |0⟩.
        steps, order: The number of Trotter steps, and their order, 1 or 2.
        d, n: By default those of `initial`, or else one qudit of the Hamiltonian's size.

    Raises:
        InputError: the Hamiltonian or the initial state is not real, or the two differ in size.
    """
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp

    from ...circuits.trotter import matrix_terms, pauli_terms, product_formula

    time, steps = check_real("time", time), check_integer("steps", steps, 1, MAX_GATES)
    order = check_integer("order", order, 1, 2)
    if initial is not None:
        initial = check_state("initial", initial)
        if d not in (None, initial.d) or n not in (None, initial.n):
            raise InputError(f"The initial state has d = {initial.d}, n = {initial.n}. Leave d and n out.")
        d, n = initial.d, initial.n
        _check_real_state(initial)
    n = 1 if n is None else n
    if isinstance(hamiltonian, SparsePauliOp):
        if d is not None and not is_power_of_two(check_integer("d", d, 2)):
            raise InputError(
                f"Pauli terms would leave the levels below d = {d}. Give the Hamiltonian as a matrix."
            )
        terms, width = pauli_terms(_real_paulis(hamiltonian)), hamiltonian.num_qubits
    else:
        matrix, d, n = real_matrix(hamiltonian, d, n, _CONSEQUENCE)
        terms, width = matrix_terms(matrix, d, n, encoded_indices(d, n)), n * qubits_per_qudit(d)
    if initial is not None and initial.num_qubits != width:
        raise InputError(
            f"The Hamiltonian acts on {width} qubits, but the initial state has {initial.num_qubits}."
        )
    circuit = QuantumCircuit(width) if initial is None else initial.to_circuit()
    circuit.compose(product_formula(terms, width, time, steps, order), range(width), inplace=True)
    return named(State.from_circuit(circuit, d, n, qubits=range(width)), f"evolved to t = {time:g}")


def _real_paulis(hamiltonian: Any) -> Any:
    if hamiltonian.coeffs.dtype == object or not np.isfinite(hamiltonian.coeffs).all():
        raise InputError("The Hamiltonian's coefficients must be finite numbers. Assign its parameters.")
    merged = hamiltonian.simplify(atol=1e-12 * np.abs(hamiltonian.coeffs).max(), rtol=0)
    if np.abs(merged.coeffs.imag).max() > 1e-10 * np.abs(merged.coeffs).max():
        raise InputError("The Hamiltonian is not Hermitian: every Pauli term needs a real coefficient.")
    if ((merged.paulis.x & merged.paulis.z).sum(axis=1) % 2).any():
        raise InputError(NOT_REAL.format(consequence=_CONSEQUENCE))
    return merged


def _check_real_state(state: State) -> None:
    try:
        factor = state._source.factor()
    except InputError:  # too wide to simulate, so judge it by its gates
        steps = state.to_circuit().data
        real = all(
            not step.is_control_flow() and (step.matrix is None or not step.matrix.imag.any())
            for step in steps
        )
    else:  # Tr ρ² − Tr ρρ* is half of ‖ρ − ρ*‖²
        real = np.linalg.norm(factor.conj().T @ factor) ** 2 - np.linalg.norm(factor.T @ factor) ** 2 < 1e-10
    if not real:
        raise InputError(
            f"The initial state is not real, so {_CONSEQUENCE}. Prepare it with real gates such as H, RY and CX, or "
            "use State.from_circuit, which conjugates gate by gate."
        )
