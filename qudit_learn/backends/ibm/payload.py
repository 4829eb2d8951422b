"""A program as the service receives it. A dry run and a real run both go through here."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit_ibm_runtime import Sampler
from samplomatic import build
from samplomatic.quantum_program import SamplexItem

from ..._feedback import progress
from ...compiler.twirl import Twirl
from ...errors import BackendError, InputError
from ...records.folder.ledger import JobPlan, Pub
from .client_internals import SUPPORTED, Outbox, decoupled, encode_twirled, send
from .job_program import JobProgram
from .job_sizes import twirls
from .passes import in_order, passes_for
from .twirl_boxes import boxed


class Payload:
    """The jobs, encoded by the real client from circuits that were read back from `stored`, their QPY.

    Encoding a whole chip takes many seconds, which a session would charge for. So it is done once, beforehand.
    """

    def __init__(self, program: JobProgram, jobs: list[JobPlan]) -> None:
        self.program = program
        circuits = []
        with self._as_input_error("stored"):
            for index, compiled in enumerate(program.groups):
                for role in compiled.group.roles:
                    circuits.append(compiled.circuit(role))
                    program.chip.check(circuits[-1], range(circuits[-1].num_qubits))
                    circuits[-1].name = f"{index}-{role}"
            buffer = io.BytesIO()
            qpy.dump(circuits, buffer)
            self.stored = buffer.getvalue()
            self._circuits: dict[str, QuantumCircuit] = {
                circuit.name: circuit for circuit in qpy.load(io.BytesIO(self.stored))
            }
        self._templates: dict[str, tuple[QuantumCircuit, Any]] = {}
        self._outbox = Outbox(program.chip.name, program.chip.target)
        self._rng = np.random.default_rng(program.request.draw_seed)
        distinct, self._posts = {self._content(job): job for job in jobs}, {}
        with progress("Encoding the jobs", len(distinct)) as advance, self._as_input_error("encoded"):
            for content, job in distinct.items():
                self._posts[content] = self._encode(job)
                advance(1)

    @contextmanager
    def _as_input_error(self, step: str) -> Iterator[None]:
        try:
            yield
        except (InputError, BackendError):
            raise
        except Exception as error:  # Qiskit, the client and its twirling share no base class
            program = self.program
            active = {
                "twirling=False": program.twirl is not Twirl.NOTHING,
                "dynamical_decoupling=False": program.dynamical_decoupling,
            }
            options = " and ".join(option for option, on in active.items() if on)
            raise InputError(
                f"The circuits for {program.chip.name} cannot be {step}: {str(error)[:400]}. Nothing new was sent. "
                f"Simplify the state's circuit{f', or try {options}' if options else ''}."
            ) from error

    def submit(self, job: JobPlan, mode: Any, device: Any, *, tag: str, cap: int) -> str:
        """Post one job in a batch or a session, and return its id."""
        post = self._posts[self._content(job)]
        with warnings.catch_warnings():
            # The forecast has already told of maintenance and of the plan's limit.
            warnings.filterwarnings(
                "ignore", ".*(currently has a status|usage limit|time limit|time available)"
            )
            return send(mode, device, post, job_tags=[tag], max_execution_time=cap)

    def _content(self, job: JobPlan) -> str | int:
        """A key that like jobs share, so that they are encoded once. Jobs with draws of their own share none."""
        return id(job) if self.program.is_drawn else job.model_dump_json(include={"shots", "pubs"})

    def _pubs(self, pub: Pub, shots: int) -> list[tuple[Any, ...]]:
        circuit, placed = self._circuits[f"{pub.task}-{pub.role}"], self.program.groups[pub.task]
        names, settings = [parameter.name for parameter in circuit.parameters], pub.stop - pub.start
        if not (names or self.program.is_drawn):
            return [(circuit,)] * settings
        counts = np.zeros(len(placed.group.settings), dtype=np.int64)
        counts[pub.start : pub.stop] = shots if self.program.is_drawn else 1
        values = placed.bindings(pub.role, counts, self._rng).values(names)
        return [(circuit, values.reshape(settings, shots, len(names)) if self.program.is_drawn else values)]

    def _item(
        self, role: str, options: dict[str, Any], frames: int, circuit: QuantumCircuit, values: Any = None
    ) -> SamplexItem:
        """A twirled circuit as the service takes it. Jobs share its template, which is nearly all of the work."""
        if circuit.name not in self._templates:
            template, samplex = build(boxed(circuit, self.program.twirl.for_role(role)))
            self._templates[circuit.name] = decoupled(self._outbox, template, options), samplex
        template, samplex = self._templates[circuit.name]
        return SamplexItem(
            template,
            samplex,
            samplex_arguments={"parameter_values": values} if circuit.num_parameters else {},
            shape=(frames, *(() if values is None else values.shape[:-1])),
        )

    def _encode(self, job: JobPlan) -> dict[str, Any]:
        program = self.program
        shots = 1 if program.is_drawn else job.shots  # each drawn shot is a binding of its own
        frames, each = twirls(shots)
        plain, drawn = program.twirl is Twirl.NOTHING, program.is_drawn
        options = {
            "dynamical_decoupling": {
                "enable": program.dynamical_decoupling,
                "sequence_type": "XpXm",
                "skip_reset_qubits": True,
            },
            "twirling": {
                "enable_gates": not plain,
                "enable_measure": not plain,
                "num_randomizations": frames,
                "shots_per_randomization": each,
            },
        }
        pieces = job.shots if plain or drawn else frames
        count = passes_for(job, program.units, pieces, equal=plain and not drawn)
        sizes = [(pieces + k) // count for k in range(count)]
        pubs = in_order(
            [[(pub.role, size, each) for pub in job.pubs for each in self._pubs(pub, size)] for size in sizes]
        )
        if plain:
            sampler = Sampler(mode=self._outbox, options=options)
            post = sampler.run([pub for *_, pub in pubs], shots=1 if drawn else sizes[0])
        else:
            items = [self._item(role, options, 1 if drawn else size, *pub) for role, size, pub in pubs]
            post = encode_twirled(self._outbox, items, options, shots)
        if (executions := _count_executions(post["inputs"]["quantum_program"])) != job.executions:
            raise BackendError(
                f"The client would run {executions:,} executions in place of {job.executions:,}, so nothing "
                f"was sent. Install a client that matches: pip install '{SUPPORTED}'"
            )
        return post


def _count_executions(program: dict[str, Any]) -> int:
    """A twirled item's shape counts its frames and settings. A plain one has a row of arguments for each setting."""
    shapes = (item["shape"] or item["circuit_arguments"]["shape"][:-1] for item in program["items"])
    return program["shots"] * sum(map(math.prod, shapes))
