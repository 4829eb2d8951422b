"""Backends that run each circuit as it stands: noiseless Aer, and users' own simulators and samplers."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2, StatevectorSampler

from .._feedback import Advance, progress
from ..circuits.assembly import REGISTER
from ..circuits.bell import BellMeasurement, bell_measurement
from ..errors import BackendError, InputError
from ..records.folder import Origin
from ..records.rounds import Round
from .base import Backend, BellRequest, Prepared, Request, Turn
from .cost import RoundCost
from .profile import Profile
from .simulator import noiseless_simulation
from .workload import bind, build_workload

# (parameter values, shots, generator, progress) -> rows of bits
Sample = Callable[[dict[str, float], int, np.random.Generator, Advance], np.ndarray]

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
        self._options = options

    def _measurement(self, request: Request) -> BellMeasurement | None:
        """Where no option asks for another, the plain one: it has no ancillas to simulate."""
        dynamic, failure = bool(self._options.dynamic), self._options.failure_probability
        if isinstance(request, BellRequest) and (dynamic or failure):
            return bell_measurement(request.state.d, dynamic=dynamic, failure_probability=failure)
        return None

    @abstractmethod
    def load(self, circuit: QuantumCircuit, num_bits: int, example: dict[str, float]) -> Sample:
        """Make a circuit ready to run. `example` is one setting of its parameters."""

    def prepare(self, request: Request) -> Prepared:
        workload = build_workload(request, self._measurement(request))
        shots = math.ceil(request.shots / workload.pooled)
        samplers = [
            {
                role: self.load(task.circuit(role), task.measurement.num_clbits, task.settings[0])
                for role in task.roles
            }
            for task in workload.tasks
        ]

        def run(turn: Turn) -> Round[Any]:
            bits = []
            with progress(f"Running on {self.origin.name}", shots * workload.num_circuits) as advance:
                for task, by_role in zip(workload.tasks, samplers, strict=True):
                    settings = list(
                        zip(task.settings, task.shots or [shots] * len(task.settings), strict=True)
                    )
                    bits.append(
                        {
                            role: [sample(*setting, turn.rng, advance)[None] for setting in settings]
                            for role, sample in by_role.items()
                        }
                    )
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

    def load(self, circuit: QuantumCircuit, num_bits: int, example: dict[str, float]) -> Sample:
        first = noiseless_simulation(bind(circuit, example), num_bits)

        def sample(
            values: dict[str, float], shots: int, rng: np.random.Generator, advance: Advance
        ) -> np.ndarray:
            simulation = first if values == example else noiseless_simulation(bind(circuit, values), num_bits)
            return simulation.sample(shots, rng, advance)

        return sample


def backend_of(sampler: Any) -> Any:
    """The `BackendV2` behind a sampler, if it tells."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    return backend() if callable(backend) else backend


def _is_noiseless(sampler: Any) -> bool:
    """Only where that can be shown. A subclass may add noise of its own."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.primitives import SamplerV2

    if type(sampler) is StatevectorSampler:
        return True
    backend = backend_of(sampler)
    if type(sampler) not in (SamplerV2, BackendSamplerV2) or type(backend) is not AerSimulator:
        return False
    options = dict(backend.options.items()) | (sampler.options.run_options or {})
    model = options.get("noise_model")
    approximate = options.get("method") == "extended_stabilizer" or options.get(
        "matrix_product_state_max_bond_dimension"
    )
    return not approximate and (model is None or model.is_ideal())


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

    def load(self, circuit: QuantumCircuit, num_bits: int, example: dict[str, float]) -> Sample:
        if isinstance(self._sampler, StatevectorSampler) and "reset" in circuit.count_ops():
            raise InputError(
                "StatevectorSampler draws one outcome of a mid-circuit reset for all shots, so it would "
                "sample the wrong state. Use backend='aer'."
            )
        try:
            compiled = transpile(circuit, self._backend, optimization_level=1, seed_transpiler=0)
        except QiskitError as error:
            raise InputError(f"The circuit cannot be compiled for {self.origin.name}: {error}") from error
        return lambda values, *rest: run_on_sampler(self._sampler, bind(compiled, values), *rest)


def run_on_sampler(
    sampler: Any, circuit: QuantumCircuit, shots: int, rng: np.random.Generator, advance: Advance
) -> np.ndarray:
    try:
        with _reseeded(sampler, int(rng.integers(2**62))):
            result = sampler.run([(circuit,)], shots=shots).result()
        bits = result[0].data[REGISTER].to_bool_array(order="little")
    except Exception as error:  # a sampler from anywhere may raise anything
        raise BackendError(f"{type(sampler).__name__} failed: {error}") from error
    advance(shots)
    return bits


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
