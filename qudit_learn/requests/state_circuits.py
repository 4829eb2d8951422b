"""The circuit that prepares a user's state on one target: exact, or short where there is noise."""

from dataclasses import dataclass, field

from qiskit import QuantumCircuit
from qiskit.circuit import Qubit

from ..circuits.noisy_gates import NoisyGates
from ..states.state import State, short_form_of


@dataclass(eq=False)
class StateCircuits:
    """The `noisy` gates of a user's circuit stay as they are.

    Attributes:
        short: Whether to take a state's short form, where it has one.
        fixed_wires: The user's layout counts the exact circuit's qubits, so a short form must have as many.
        infidelity: The most that any short form handed out so far may be off by. None if there has been none.
    """

    noisy: NoisyGates = field(default_factory=NoisyGates)
    short: bool = False
    fixed_wires: bool = False
    infidelity: float | None = None

    def of(self, state: State) -> QuantumCircuit:
        circuit = state.to_circuit()
        if self.noisy:
            self.noisy.check(circuit)
        short = short_form_of(state) if self.short and not self._must_stay(circuit) else None
        if short and not (self.fixed_wires and short.circuit.num_qubits != circuit.num_qubits):
            circuit, self.infidelity = short.circuit.copy(), max(self.infidelity or 0, short.infidelity)
        return _without_first_resets(circuit, self.noisy)

    def _must_stay(self, circuit: QuantumCircuit) -> bool:
        """Gates with errors of their own do, unless a wide gate has to be taken apart in any case."""
        if not self.noisy or not any(map(self.noisy.carries, circuit.data)):
            return False
        wide = [step for step in circuit.data if len(step.qubits) > 2 and step.name != "barrier"]
        return not wide or any(map(self.noisy.carries, wide))


def _without_first_resets(circuit: QuantumCircuit, noisy: NoisyGates) -> QuantumCircuit:
    """Those of qubits still in |0⟩: some devices have no reset, and one rules out twirling."""
    if "reset" not in circuit.count_ops():  # a user's circuit is flat, so those of `initialize` show too
        return circuit
    out = circuit.copy_empty_like()
    touched: set[Qubit] = set()
    for step in circuit.data:
        if step.name == "reset" and step.qubits[0] not in touched and not noisy.carries(step):
            continue
        if step.name != "barrier":
            touched.update(step.qubits)
        out._append(step)
    return out
