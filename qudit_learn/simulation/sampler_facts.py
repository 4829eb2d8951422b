"""What can be told about a user's sampler or backend without running it."""

from functools import cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import UnitaryGate
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2

from ..circuits.noisy_gates import NoisyGates, noise_key, rewritten

_SIMULATOR_MODULES = (
    "qiskit_aer",
    "qiskit.providers.basic_provider",
    "qiskit.providers.fake_provider",
    "qiskit.primitives.statevector_sampler",
    "qiskit_ibm_runtime.fake_provider",
)


def is_simulator(candidate: Any) -> bool:
    return any(kind.__module__.startswith(_SIMULATOR_MODULES) for kind in type(candidate).__mro__)


def backend_of(sampler: Any) -> Any:
    """The `BackendV2` behind a sampler, if it tells."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    return backend() if callable(backend) else backend


def is_local(sampler: Any) -> bool:
    return is_simulator(sampler) or is_simulator(backend_of(sampler))


def aer_options(sampler: Any) -> dict[str, Any]:
    """The options that Aer will run with. Empty if Aer is not behind this sampler."""
    backend = backend_of(sampler)
    if not isinstance(backend, AerSimulator):
        return {}
    extra = getattr(getattr(sampler, "options", None), "run_options", None)
    return dict(backend.options.items()) | (extra or {})


def noise_model_of(sampler: Any) -> NoiseModel | None:
    """The sampler's Aer noise model, or None if it has none or the model has no errors."""
    model = aer_options(sampler).get("noise_model")
    return None if model is None or model.is_ideal() else model


def is_plain_aer(sampler: Any) -> bool:
    """Whether it is Aer itself, whose options say all that it does. A subclass may add noise of its own."""
    return type(sampler) in (SamplerV2, BackendSamplerV2) and type(backend_of(sampler)) is AerSimulator


def is_noiseless(sampler: Any, device: Any = None) -> bool:
    """Whether the sampler can be shown to have no noise. With no sampler, the same for the bare device."""
    if sampler is None:
        plain = type(device) in (AerSimulator, BasicSimulator, GenericBackendV2)
        return plain and is_noiseless(BackendSamplerV2(backend=device))
    if type(sampler) is StatevectorSampler:
        return True
    if is_plain_aer(sampler):
        options = aer_options(sampler)
        approximate = options.get("method") == "extended_stabilizer" or options.get(
            "matrix_product_state_max_bond_dimension"
        )
        return not approximate and noise_model_of(sampler) is None
    if type(sampler) is not BackendSamplerV2 or sampler.options.run_options:
        return False
    backend = sampler.backend
    return type(backend) is BasicSimulator or (
        type(backend) is GenericBackendV2 and _records_no_error(backend.target)
    )


def _records_no_error(target: Any) -> bool:
    gates = [each for name in target.operation_names for each in target[name].values() if each is not None]
    decays = any(qubit and (qubit.t1 or qubit.t2) for qubit in target.qubit_properties or ())
    return not decays and not any(gate.error for gate in gates)


def noisy_gates_of(sampler: Any) -> NoisyGates:
    if (model := noise_model_of(sampler)) is None:
        return NoisyGates()
    # A model made from a device relaxes delays in a pass of its own.
    return NoisyGates(frozenset([*model.noise_instructions, *["delay"] * bool(model._custom_noise_passes)]))


@cache
def gates_of_aer(method: str) -> frozenset[str]:
    return frozenset(AerSimulator(method=method).configuration().basis_gates)


def runnable(circuit: QuantumCircuit, sampler: Any) -> QuantumCircuit:
    """The circuit with each noisy gate that Aer lacks, such as iswap, as its matrix with the same error."""
    if noise_model_of(sampler) is None:
        return circuit
    known = gates_of_aer(aer_options(sampler).get("method") or "automatic")

    def rewrite(step: CircuitInstruction) -> list[CircuitInstruction]:
        if step.name in known or not step.is_standard_gate() or step.is_parameterized() or not step.qubits:
            return [step]
        return [CircuitInstruction(UnitaryGate(step.matrix, label=noise_key(step)), step.qubits)]

    return rewritten(circuit, rewrite)
