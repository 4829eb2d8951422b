"""Backends that run each circuit as it stands: noiseless Aer, and users' own simulators and samplers."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

from .._feedback import Advance, progress
from ..circuits.assembly import REGISTER
from ..circuits.bell import BellMeasurement, bell_measurement
from ..errors import BackendError, InputError
from ..records.conditions import Origin
from ..records.recipe import TaskBits
from ..records.rounds import Round
from .base import Backend, BasisRequest, Prepared, Request, Turn
from .bindings import Bindings, bind
from .cost import RoundCost
from .profile import Profile
from .sampler_facts import is_noiseless as is_noiseless
from .simulation.method import ByGroup, Load, Method, check_duration
from .simulation.method_choice import noiseless_method
from .twirl import Twirl
from .workload import build_workload

_SIMULATOR_MODULES = (
    "qiskit_aer",
    "qiskit.providers.basic_provider",
    "qiskit.providers.fake_provider",
    "qiskit.primitives.statevector_sampler",
    "qiskit_ibm_runtime.fake_provider",
)


def is_simulator(candidate: Any) -> bool:
    return any(kind.__module__.startswith(_SIMULATOR_MODULES) for kind in type(candidate).__mro__)


class DirectBackend(Backend):
    def __init__(self, options: Profile) -> None:
        self.options = options

    def _measurement(self, request: Request) -> BellMeasurement | None:
        """Where no option asks for another, the plain one: it has no ancillas to simulate."""
        dynamic, failure = bool(self.options.dynamic), self.options.failure_probability
        if not isinstance(request, BasisRequest) and (dynamic or failure):
            return bell_measurement(request.state.d, dynamic=dynamic, failure_probability=failure)
        return None

    @abstractmethod
    def load(self, circuit: QuantumCircuit, num_bits: int, load: Load) -> Method:
        """Make a circuit ready to run."""

    def prepare(self, request: Request) -> Prepared:
        workload = build_workload(request, self._measurement(request))
        shots = math.ceil(request.shots / workload.pooled)
        methods = [
            {
                role: self.load(task.circuit(role), task.measurement.num_clbits, task.load(shots))
                for role in task.roles
            }
            for task in workload.tasks
        ]
        if not self.forecast_only:
            check_duration(
                sum(method.seconds for each in methods for method in each.values()), self.origin.name
            )

        def run(turn: Turn) -> Round[Any]:
            bits: list[TaskBits] = []
            with progress(f"Running on {self.origin.name}", shots * workload.num_circuits) as advance:
                for task, by_role in zip(workload.tasks, methods, strict=True):
                    counts = task.counts(shots)
                    bits.append({})
                    for role, method in by_role.items():
                        rows = method.sample(task.bindings(role, counts, turn.rng), turn.rng, advance)
                        bits[-1][role] = np.split(rows[None], np.cumsum(counts)[:-1], axis=1)
            return workload.recipe.assemble(bits)

        return Prepared(
            run,
            RoundCost(
                purpose=request.purpose,
                shots=shots,
                circuits=workload.num_circuits,
                copies=request.copies(shots * workload.pooled),
            ),
        )


class AerBackend(DirectBackend):
    origin = Origin(name="aer", simulated=True, noiseless=True)

    def load(self, circuit: QuantumCircuit, num_bits: int, load: Load) -> Method:
        return noiseless_method(circuit, num_bits, load)


def backend_of(sampler: Any) -> Any:
    """The `BackendV2` behind a sampler, if it tells."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    return backend() if callable(backend) else backend


def _aer_options(sampler: Any) -> dict[str, Any]:
    """Those that Aer will run with, or none if it is not behind this sampler."""
    backend = backend_of(sampler)
    if not isinstance(backend, AerSimulator):
        return {}
    return dict(backend.options.items()) | (getattr(sampler.options, "run_options", None) or {})


def _has_noise_model(sampler: Any) -> bool:
    model = _aer_options(sampler).get("noise_model")
    return model is not None and not model.is_ideal()


def _is_noiseless(sampler: Any) -> bool:
    """Only where that can be shown. A subclass may add noise of its own."""
    if type(sampler) is StatevectorSampler:
        return True
    if type(sampler) not in (SamplerV2, BackendSamplerV2) or type(backend_of(sampler)) is not AerSimulator:
        return False
    options = _aer_options(sampler)
    approximate = options.get("method") == "extended_stabilizer" or options.get(
        "matrix_product_state_max_bond_dimension"
    )
    return not (approximate or _has_noise_model(sampler))


class SamplerBackend(DirectBackend):
    def __init__(self, sampler: Any, options: Profile) -> None:
        super().__init__(options)
        self._sampler, self._backend = sampler, backend_of(sampler)
        simulated = is_simulator(sampler) or is_simulator(self._backend)
        self.origin = Origin(
            name=getattr(self._backend, "name", type(sampler).__name__),
            simulated=simulated or None,
            noiseless=_is_noiseless(sampler),
        )

    @property
    def is_noisy(self) -> bool:
        return _has_noise_model(self._sampler)

    def load(self, circuit: QuantumCircuit, num_bits: int, load: Load) -> Method:
        if isinstance(self._sampler, StatevectorSampler) and "reset" in circuit.count_ops():
            raise InputError(
                "StatevectorSampler draws one outcome of a mid-circuit reset for all shots, so it would "
                "sample the wrong state. Use backend='aer'."
            )
        try:
            compiled = transpile(circuit, self._backend, optimization_level=1, seed_transpiler=0)
        except QiskitError as error:
            raise InputError(f"The circuit cannot be compiled for {self.origin.name}: {error}") from error
        return sampler_method(self._sampler, compiled, load.drawn)


def sampler_method(
    sampler: Any, circuit: QuantumCircuit, drawn: bool, twirl: Twirl = Twirl.NOTHING
) -> Method:
    """A local sampler may reuse its random numbers for each binding, so there every distinct draw is a call."""
    if drawn and not (is_simulator(sampler) or is_simulator(backend_of(sampler))):
        return _OneBindingEach(sampler, circuit)

    def run(values: dict[str, float], shots: int, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        bits = _run_pub(sampler, (bind(circuit, values),), shots, rng)
        advance(shots)
        return bits

    return ByGroup(run, [parameter.name for parameter in circuit.parameters])


@dataclass(eq=False)
class _OneBindingEach(Method):
    sampler: Any
    circuit: QuantumCircuit

    def sample(self, bindings: Bindings, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        values = bindings.values([parameter.name for parameter in self.circuit.parameters])
        bits = _run_pub(self.sampler, (self.circuit, values), 1, rng)
        advance(bindings.shots)
        return bits[:, 0]


def _run_pub(sampler: Any, pub: tuple[Any, ...], shots: int, rng: np.random.Generator) -> np.ndarray:
    try:
        with _reseeded(sampler, int(rng.integers(2**62))):
            result = sampler.run([pub], shots=shots).result()
        return result[0].data[REGISTER].to_bool_array(order="little")
    except Exception as error:  # a sampler from anywhere may raise anything
        raise BackendError(f"{type(sampler).__name__} failed: {error}") from error


@contextmanager
def _reseeded(sampler: Any, seed: int) -> Iterator[None]:
    """A local sampler with a fixed seed repeats its random numbers for each circuit, so lend it a new one."""
    options = getattr(sampler, "options", None)
    places = [(sampler, "_seed"), (getattr(options, "simulator", options), "seed_simulator")]
    backend = backend_of(sampler)
    local = is_simulator(sampler) or is_simulator(backend)
    saved = [(owner, name, getattr(owner, name)) for owner, name in places if local and hasattr(owner, name)]
    # Only Aer is sure to take a seed past 32 bits.
    wide = any("aer" in type(item).__module__ for item in (sampler, backend))
    for owner, name, _ in saved:
        setattr(owner, name, seed if wide else seed % 2**31)
    try:
        yield
    finally:
        for owner, name, value in saved:
            setattr(owner, name, value)
