"""Evolution under a Hamiltonian, as a Trotter circuit."""

from typing import Any

import numpy as np

from ..._feedback import notice
from ..._limits import MAX_GATES, check_integer, check_real, is_power_of_two, is_qutip, qubits_per_qudit
from ...errors import InputError
from ...phase_space.operator_forms import check_hermitian
from ...phase_space.qudit_operator import QuditOperator
from ..encoding import encoded_indices
from ..state import State, check_state, short_form_of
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

    If H and the initial state are real, the same call with −t gives exactly its conjugate, unless a term is
    split into pieces.

    Args:
        hamiltonian: A `QuditOperator`, whose terms on the same qudits make one gate, or a `SparsePauliOp`, split
            term by term. Both work at any width. A term on many qudits is written as displacements and products of
            Hermitian factors. Past 11 qubits, such pieces that do not commute are applied in turn, which adds Trotter
            error. A matrix or QuTiP operator on several qudits is split into its local terms, if it has them, and
            otherwise into its diagonal and the rest. For `grid_hamiltonian` those are the potential and, between
            Fourier gates, the kinetic energy.
        time: t.
        initial: By default |0…0⟩.
        steps, order: The number of Trotter steps, and their order, 1 or 2.
        d, n: By default those of `initial` or of a `QuditOperator`, or else one qudit of the Hamiltonian's size.

    Raises:
        InputError: the Hamiltonian is not Hermitian, or it and the initial state differ in size, or a term is past
            a limit.
    """
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp

    from ...circuits.flattening import flatten
    from ...circuits.synthesis.short_circuit import ShortCircuit
    from ...circuits.synthesis.short_gates import short_gates
    from ...circuits.trotter import local_terms, matrix_terms, pauli_terms, product_formula, product_gates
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
        gate_d = own[0]
        d = own[0] if d is None else d
        n = max(1, width // qubits_per_qudit(d)) if n is None else n
    elif isinstance(hamiltonian, SparsePauliOp):
        if d is not None and not is_power_of_two(check_integer("d", d, 2)):
            raise InputError(
                f"Pauli terms would leave the levels below d = {d}. Give the Hamiltonian as a matrix or a QuditOperator."
            )
        terms, width = pauli_terms(_checked_paulis(hamiltonian)), hamiltonian.num_qubits
        gate_d = 2
    else:
        matrix, d, n = hermitian_matrix(hamiltonian, d, 1 if n is None else n)
        terms, width = matrix_terms(matrix, d, n, encoded_indices(d, n)), n * qubits_per_qudit(d)
        gate_d = d
        if is_qutip(hamiltonian):
            _note_factors(tuple(hamiltonian.dims[0]), d, n)
    if initial is not None and initial.num_qubits != width:
        raise InputError(
            f"The Hamiltonian acts on {width} qubits, but the initial state has {initial.num_qubits}."
        )
    circuit = QuantumCircuit(width) if initial is None else initial.to_circuit()
    circuit.compose(product_formula(terms, width, time, steps, order), range(width), inplace=True)

    def short() -> ShortCircuit:
        start = ShortCircuit(QuantumCircuit(width))
        if initial is not None:
            start = short_form_of(initial) or ShortCircuit(initial.to_circuit())
        gates, count = product_gates(terms, time, steps, order), width // qubits_per_qudit(gate_d)
        evolution = short_gates(gates, gate_d, count, from_zero=initial is None)
        whole, exact = flatten(start.circuit.compose(evolution.circuit, range(width))), source.preparation()
        if whole.num_qubits != exact.num_qubits:  # an idle ancilla has been trimmed from the exact circuit
            whole = circuit_source(whole, source.d, source.n, range(width), within_levels=True).preparation()
        whole.metadata = dict(exact.metadata)
        return ShortCircuit(whole, start.error + evolution.error)

    source = circuit_source(circuit, d, 1 if n is None else n, range(width), within_levels=True, short=short)
    return State(source, f"evolved to t = {time:g}")


def _note_factors(dims: tuple[int, ...], d: int, n: int) -> None:
    """As for a state, QuTiP's own subsystems never change how it is read."""
    if len(dims) > 1 and n > 1:
        notice(
            f"QuTiP's first tensor factor is the highest digit, so it is qudit {n - 1} here, and its last is qudit 0."
        )
    if len(dims) > 1 and set(dims) != {2} and dims != (d,) * n:
        notice(
            f"The Hamiltonian's own dims are {dims}, but it is read as d = {d}, n = {n}. Give d and n if that is "
            "wrong, so that it can be split into its local terms."
        )


def _checked_paulis(hamiltonian: Any) -> Any:
    if hamiltonian.coeffs.dtype == object or not np.isfinite(hamiltonian.coeffs).all():
        raise InputError("The Hamiltonian's coefficients must be finite numbers. Assign its parameters.")
    merged = hamiltonian.simplify(atol=1e-12 * np.abs(hamiltonian.coeffs).max(), rtol=0)
    if np.abs(merged.coeffs.imag).max() > 1e-10 * np.abs(merged.coeffs).max():
        raise InputError("The Hamiltonian is not Hermitian: every Pauli term needs a real coefficient.")
    return merged
