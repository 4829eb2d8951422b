"""The backend for a real device: it writes a round down, then has it delivered."""

import io
import math
from typing import Any

from qiskit import qpy

from ...errors import InputError
from ...records.folder import Origin, RunFolder
from ...records.ledger import Ledger, ledger_name, read_ledgers
from ...records.rounds import Round
from ..base import Backend, Prepared, Request, Turn
from ..cost import RoundCost
from ..device.chip import Chip
from ..device.jobs import check_dynamic_limits
from ..device.program import Compiler
from ..profile import Profile
from ..simulator import is_dynamic
from .budget import check_affordable
from .courier import Courier
from .service import patiently


class IBMDevice(Backend):
    is_device = True

    def __init__(self, device: Any, profile: Profile, mode: Any = None) -> None:
        """`mode` is a `Batch` or `Session` that the user opened, and will close."""
        self.origin = Origin(name=device.name, simulated=False)
        # "ibm" must mean this same device, in this same instance, when the run is resumed.
        self.profile = profile.model_copy(
            update={"backend": device.name, "instance": device.service.active_instance()}
        )
        self._courier = Courier(device, self.profile, mode)
        self.compiler = Compiler(
            patiently("read the device's calibration", lambda: Chip(device), device.service), profile
        )

    def prepare(self, request: Request) -> Prepared:
        program = self.compiler.compile(request)
        circuits = []
        for index, placed in enumerate(program.tasks):
            for role in placed.task.roles:
                circuits.append(placed.on_chip(role, self.compiler.chip))
                circuits[-1].name = f"{index}-{role}"
                check_dynamic_limits(circuits[-1])
        static = not any(is_dynamic(c) or {"reset", "delay"} & c.count_ops().keys() for c in circuits)
        options = {name: getattr(self.profile, name) for name in ("dynamical_decoupling", "twirling")}
        if not static and any(options.values()):
            raise InputError(
                "Dynamical decoupling and twirling do not work with mid-circuit measurements, resets or delays. "
                "Leave both options unset."
            )

        def run(turn: Turn) -> Round[Any] | None:
            assert turn.folder is not None
            ledger = Ledger(
                index=turn.index,
                purpose=request.purpose,
                recipe=program.recipe,
                tiles=len(program.tasks[0].tiles),
                values=[placed.task.settings for placed in program.tasks],
                jobs=program.jobs,
                **{name: static if value is None else value for name, value in options.items()},
            )
            buffer = io.BytesIO()
            qpy.dump(circuits, buffer)
            turn.folder.write_bytes(ledger_name(turn.index, ".qpy"), buffer.getvalue())
            ledger.save(turn.folder)
            return self._courier.deliver(turn.folder, ledger, turn.wait)

        return Prepared(run, program.cost)

    def recover(self, folder: RunFolder, index: int) -> Prepared | None:
        ledger = next((ledger for ledger in read_ledgers(folder) if ledger.index == index), None)
        if ledger is None:
            return None
        unsent = self._courier.find_unsent(folder, ledger)
        cost = None
        if unsent:
            cost = RoundCost(
                purpose=ledger.purpose,
                shots=unsent[0].shots,
                circuits=sum(pub.stop - pub.start for job in unsent for pub in job.pubs),
                jobs=len(unsent),
                qpu_seconds=sum(job.seconds for job in unsent),
            )
        return Prepared(lambda turn: self._courier.deliver(folder, ledger, turn.wait), cost)

    def check_budget(self, folder: RunFolder | None, seconds: float) -> None:
        assert self.profile is not None
        committed = 0 if folder is None else self._courier.committed(folder)
        check_affordable(math.ceil(seconds), committed, self.profile.max_qpu_seconds)

    def close(self) -> None:
        self._courier.close()
