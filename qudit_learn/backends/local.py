"""The backend that runs programs in this process: on our own simulators, or on a user's sampler."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

from .._feedback import progress
from .._limits import qubits_per_qudit
from ..compiler.all_to_all import AllToAll
from ..compiler.lattice.chip import Chip, recorded_chip
from ..compiler.lattice.chip_program import ChipProgram
from ..compiler.program import Program
from ..compiler.sampler_qubits import SamplerQubits
from ..errors import InputError
from ..records.folder import Origin, RunFolder
from ..records.rounds import Round
from ..requests.request import Request
from ..simulation.methods.method import PastSimulator, check_duration
from ..simulation.methods.two_vectors import widest_copy
from ..simulation.noise.unlike_copies import unlikeness
from ..simulation.running import LoadedProgram
from ..simulation.sampler_facts import (
    aer_options,
    backend_of,
    is_local,
    is_noiseless,
    is_simulator,
    noise_model_of,
    noisy_gates_of,
)
from .base import Backend, Prepared, Turn
from .ibm.job_program import JobProgram, in_jobs, jobs_to_try, lattice_of
from .ideal import own_dimension
from .profile import Profile
from .seat_memory import SeatMemory


class LocalBackend(Backend):
    """Runs on a `sampler`, or else simulates the `device`'s noise, or else none. A `device` also gives the lattice."""

    def __init__(self, options: Profile, device: Any = None, sampler: Any = None) -> None:
        self.options, self._sampler, self._seats = options, sampler, SeatMemory()
        self.is_device, self._noisy = device is not None, noisy_gates_of(sampler)
        if self.is_device:
            name, simulated, noiseless = device.name, is_simulator(device), is_noiseless(sampler, device)
            if sampler is not None and options.noise_scale != 1:
                raise InputError(f"noise_scale cannot change the noise of {name}. Use a fake device by name.")
            self._chip = (recorded_chip if options.backend else Chip)(device, options.noise_scale)
        elif sampler is not None:
            name = getattr(backend_of(sampler), "name", type(sampler).__name__)
            simulated, noiseless = is_local(sampler), is_noiseless(sampler)
        else:
            name, simulated, noiseless = "aer", True, True
        self.origin = Origin(name=name, simulated=simulated or None, noiseless=noiseless)
        self.is_noisy = not noiseless if self.is_device else bool(self._noisy)
        self._stands_for_ibm = sampler is None and type(device).__module__.startswith("qiskit_ibm_runtime")

    def reopen(self, folder: RunFolder) -> None:
        self._seats.load(folder)

    def _all_to_all(self) -> AllToAll:
        if self._sampler is None:
            return AllToAll(self.origin.name, self.options)
        inner, model = backend_of(self._sampler), noise_model_of(self._sampler)
        qubits = SamplerQubits(
            model.noise_qubits if model else [],
            getattr(inner, "num_qubits", None),
            bool(aer_options(self._sampler)),
        )
        gates = getattr(inner, "target", None)
        return AllToAll(self.origin.name, self.options, not self.origin.noiseless, self._noisy, qubits, gates)

    def compile(self, request: Request) -> Program:
        program: Program
        if self.is_device:  # a rehearsal has the jobs that the real device would get
            target = lattice_of(self._chip, self.options, self._noisy, for_ibm=self._stands_for_ibm)
            program = in_jobs(
                self._seats.compile(request, target), self.options, for_ibm=self._stands_for_ibm
            )
        else:
            program = self._all_to_all().compile(request)
        model = noise_model_of(self._sampler)
        if model and program.twins and (unlike := unlikeness(model, program.twins, on_tiles=self.is_device)):
            return replace(program, recipe=program.recipe.with_info(unlike=unlike))
        return program

    def prepare(self, request: Request) -> Prepared:
        program = self.compile(request)

        @cache
        def loaded() -> LoadedProgram:
            with self._with_widest_pair(request):
                return LoadedProgram(program, self._sampler)

        def load() -> None:
            seconds = loaded().seconds
            with self._with_widest_pair(request):
                check_duration(seconds, self.origin.name)

        def run(turn: Turn) -> Round[Any]:
            load()
            if isinstance(program, ChipProgram):
                self._seats.commit(program.seating, turn.folder)
            with progress(f"Running on {self.origin}", loaded().steps) as advance:
                return loaded().run(turn.rng, advance)

        def check() -> None:
            if not isinstance(program, JobProgram):
                loaded()
            elif self._stands_for_ibm:
                from .ibm.payload import Payload

                Payload(program, jobs_to_try(program))

        return Prepared(run, program.cost, check, load)

    @contextmanager
    def _with_widest_pair(self, request: Request) -> Iterator[None]:
        """Add to Aer's refusal of a pair the n that it could hold."""
        try:
            yield
        except PastSimulator as error:
            d = own_dimension(request.state)
            largest = widest_copy(request.copies(request.shots) // 2) // qubits_per_qudit(d)
            own_simulator = self._sampler is None and not self.is_device and request.pair and request.pinned
            if not (own_simulator and 0 < largest < request.state.num_qubits // qubits_per_qudit(d)):
                raise
            raise InputError(
                f"{error} With these shots, the largest n that fits for a general pure state of d = {d} is {largest}."
            ) from None
