"""U* from a black box for U†."""

from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.exceptions import QiskitError

from .._limits import check_dimensions, check_integer, qubits_per_qudit
from .._switches import checks_switches
from ..errors import InputError
from .flattening import flatten
from .mixtures import entangled_pair


@checks_switches
def conjugate_from_inverse(
    inverse: Any, d: int | None = None, n: int = 1, *, controlled: bool = False
) -> QuantumCircuit:
    """Prepare (U*⊗1)|Ψ⟩ as (1⊗U†)|Ψ⟩, where |Ψ⟩ ∝ Σ_j |j⟩|j⟩. U† is applied once, and never looked into.

    The first system is on the low qubits, and the second on the next ones.

    Args:
        inverse: A circuit or a gate for U†. It must keep the levels ≥ d to themselves.
        d: By default, 2 to the number of qubits in a qudit.
        n: The number of qudits.
        controlled: Add a last qubit that controls U†, and so U*, global phase included. Prepare it yourself.

    Raises:
        InputError: `inverse` is not unitary, or does not fit d and n.
    """
    if not isinstance(inverse, QuantumCircuit | Gate):
        raise InputError(
            f"inverse must be a QuantumCircuit or a Gate, not a {type(inverse).__name__}. Wrap a matrix in UnitaryGate."
        )
    width, n = inverse.num_qubits, check_integer("n", n, 1)
    qubits_each = width // n if d is None else qubits_per_qudit(check_dimensions(d)[0])
    if not width or n * qubits_each != width:
        raise InputError(
            f"U† has {width} qubits, which do not make n = {n} qudit(s) of d = {d}. Check d and n."
        )
    gate = inverse if isinstance(inverse, Gate) else _as_gate(inverse)
    # On qubits the pair is a product of Bell pairs, however they are grouped into qudits.
    pair = entangled_pair(2, width) if d is None else entangled_pair(int(d), n)
    circuit = QuantumCircuit(2 * width + bool(controlled)).compose(pair, range(2 * width))
    if controlled:
        circuit.append(gate.control(1, annotated=False), [2 * width, *range(width, 2 * width)])
    else:
        circuit.append(gate, range(width, 2 * width))
    return circuit


def _as_gate(circuit: QuantumCircuit) -> Gate:
    gates = QuantumCircuit(circuit.qubits, name="U†")
    flat = flatten(circuit)
    gates.global_phase = flat.global_phase
    try:
        for step in flat.data:
            if step.name not in ("barrier", "delay"):
                gates.append(step)
        return gates.to_gate()
    except QiskitError:
        raise InputError("U† must be unitary. Remove its measurements, resets and control flow.") from None
