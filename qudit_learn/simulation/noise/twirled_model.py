"""Twirling a user's Aer noise model exactly, which is what endlessly many frames would give."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import Chi, DensityMatrix, pauli_basis
from qiskit_aer.noise import NoiseModel, ReadoutError, pauli_error
from qiskit_aer.noise.errors.base_quantum_error import QuantumChannelInstruction
from qiskit_aer.primitives import SamplerV2

from ...circuits.noisy_gates import labelled, noise_key, placed_steps, rewritten
from ...compiler.twirl import Twirl
from ..sampler_facts import aer_options, backend_of, gates_of_aer, is_plain_aer, noise_model_of

_MAX_DENSITY_QUBITS = 10
_MAX_REMEMBERED = 4096
_twirled: dict[str, Any] = {}  # by the error's id: finding its channel takes longer than many a simulation


def _pauli_twirled(error: Any) -> Any:
    if error.id not in _twirled:
        if len(_twirled) >= _MAX_REMEMBERED:
            _twirled.clear()
        _twirled[error.id] = error if _is_pauli(error) else _diagonal_of(error)
    return _twirled[error.id]


def _is_pauli(error: Any) -> bool:
    names = {step.name for circuit in getattr(error, "circuits", ()) for step in circuit.data}
    return names <= {"id", "x", "y", "z", "pauli"}


def _diagonal_of(error: Any) -> Any:
    weights = Chi(error.to_quantumchannel()).data.diagonal().real.clip(0)
    terms = zip(pauli_basis(error.num_qubits).to_labels(), weights / weights.sum(), strict=True)
    return pauli_error([(label, weight) for label, weight in terms if weight > 1e-14])


def _after_reset(error: Any) -> Any:
    """The twirled error of a reset. Only Z leaves a reset as it is, so just the chance of |1⟩ is kept."""
    excited = DensityMatrix.from_label("0").evolve(error.to_quantumchannel()).probabilities()[1]
    return pauli_error([("X", excited), ("I", 1 - excited)])


def _symmetrised(error: ReadoutError) -> ReadoutError:
    outcomes = np.arange(len(error.probabilities))
    flips = outcomes[:, None] ^ outcomes
    return ReadoutError(error.probabilities[outcomes[:, None], flips].mean(axis=0)[flips])


def can_twirl_model(sampler: Any, circuit: QuantumCircuit, twirl: Twirl) -> bool:
    """Whether Aer's model can be twirled. One error serves all of a qubit's measurements, so none can be spared."""
    model = noise_model_of(sampler)
    if model is None or not is_plain_aer(sampler):
        return False
    spared = circuit.copy_empty_like()
    for step, covered in zip(circuit.data, twirl.covers(circuit), strict=True):
        if not covered:
            spared._append(step)
    return "measure" not in model.noise_instructions or all(
        step.name != "measure" for step, _ in placed_steps(spared)
    )


def twirled_on_aer(sampler: Any, circuit: QuantumCircuit, twirl: Twirl) -> tuple[Any, QuantumCircuit]:
    """A sampler with only the errors that the circuit meets. A gate's twirled error goes by a new label."""
    model = noise_model_of(sampler)
    assert model is not None
    if "delay" in circuit.count_ops() and model._custom_noise_passes:
        circuit = model._pass_manager().run(circuit)  # writes the delays' errors into the circuit
    keys, renamed = set(model.noise_instructions) - {"measure", "reset"}, {}

    def relabel(step: CircuitInstruction) -> list[CircuitInstruction]:
        if (key := noise_key(step)) in keys:
            renamed[label := f"twirled {key}"] = key
            return [step.replace(operation=labelled(step.operation, label))]
        if not step.is_standard_gate() and isinstance(step.operation, QuantumChannelInstruction):
            return [step.replace(operation=_pauli_twirled(step.operation._quantum_error).to_instruction())]
        return [step]

    out = circuit.copy_empty_like()
    for step, covered in zip(circuit.data, twirl.covers(circuit), strict=True):
        if covered and step.is_control_flow():
            blocks = [rewritten(block, relabel) for block in step.operation.blocks]
            out._append(step.replace(operation=step.operation.replace_blocks(blocks)))
        else:
            out._append(relabel(step)[0] if covered else step)
    met = {(noise_key(step), on) for step, on in placed_steps(out) if step.name != "barrier"}
    options = dict(sampler.options.run_options or {})
    options["noise_model"] = _model_for(model, met, renamed, resets=twirl is Twirl.EVERYTHING)
    if aer_options(sampler).get("method") in (None, "automatic") and _suits_density_matrix(out, met):
        options["method"] = "density_matrix"  # with Pauli errors, Aer would run Clifford gates shot by shot
    return SamplerV2.from_backend(backend_of(sampler), options={"run_options": options}), out


def _model_for(
    model: NoiseModel, met: set[tuple[str, tuple[int, ...]]], renamed: dict[str, str], resets: bool
) -> NoiseModel:
    new = NoiseModel(model.basis_gates)
    for label, qubits in sorted(met):
        key = renamed.get(label, label)
        error = model._local_quantum_errors.get(key, {}).get(qubits, model._default_quantum_errors.get(key))
        if error is not None:
            if label in renamed or key == "measure":
                error = _pauli_twirled(error)
            elif key == "reset" and resets:
                error = _after_reset(error)
            new.add_quantum_error(error, label, qubits, warnings=False)
        readout = model._local_readout_errors.get(qubits, model._default_readout_error)
        if key == "measure" and readout is not None:
            new.add_readout_error(_symmetrised(readout), qubits, warnings=False)
    return new


def _suits_density_matrix(circuit: QuantumCircuit, met: set[tuple[str, tuple[int, ...]]]) -> bool:
    known = {*gates_of_aer("density_matrix"), "measure", "reset", "barrier", "quantum_channel"}
    active = {qubit for _, qubits in met for qubit in qubits}
    return len(active) <= _MAX_DENSITY_QUBITS and known.issuperset(circuit.count_ops())
