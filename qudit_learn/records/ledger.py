"""The record of a round's jobs on a real device. It is on disk before anything is sent."""

from typing import Literal

from pydantic import BaseModel

from .folder import RunFolder
from .recipe import Recipe


class Pub(BaseModel):
    """One circuit, with the rows `start` to `stop` of its task's parameter values."""

    task: int
    role: str
    start: int
    stop: int


class Attempt(BaseModel):
    """One submission. With no `id`, it may or may not have reached the service: its tag will tell.

    Attributes:
        cap: The QPU seconds after which the service stops it.
        seconds: What the service charged for it and for any `duplicates`, once that is known.
    """

    tag: str
    cap: int
    id: str | None = None
    session: str | None = None
    status: Literal["sending", "sent", "done", "failed"] = "sending"
    reason: str | None = None
    duplicates: list[str] = []
    seconds: float | None = None


class JobPlan(BaseModel):
    """`seconds` is an estimate. `attempts` grows only when a job has failed and is sent again."""

    shots: int
    seconds: float
    pubs: list[Pub] = []
    attempts: list[Attempt] = []

    @property
    def status(self) -> str:
        return self.attempts[-1].status if self.attempts else "new"


class Ledger(BaseModel):
    """`values[task][setting]` maps parameter names to angles. Circuits lie beside the ledger, as QPY."""

    index: int
    purpose: str
    recipe: Recipe
    tiles: int
    values: list[list[dict[str, float]]]
    dynamical_decoupling: bool
    twirling: bool
    jobs: list[JobPlan]

    def save(self, folder: RunFolder) -> None:
        folder.write_bytes(ledger_name(self.index), self.model_dump_json(indent=1).encode())


def ledger_name(index: int, suffix: str = ".json") -> str:
    return f"jobs/{index:03d}{suffix}"


def read_ledgers(folder: RunFolder) -> list[Ledger]:
    ledgers = []
    for path in sorted(folder.path.glob("jobs/[0-9][0-9][0-9].json")):
        with folder.reading(f"jobs/{path.name}"):
            ledgers.append(Ledger.model_validate_json(path.read_bytes()))
    return ledgers


def all_attempts(folder: RunFolder) -> list[Attempt]:
    return [attempt for ledger in read_ledgers(folder) for job in ledger.jobs for attempt in job.attempts]
