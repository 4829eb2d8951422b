"""The record of a round's jobs on a real device. It is on disk before anything is sent."""

from typing import Any, Literal

from pydantic import BaseModel, TypeAdapter, model_validator

from ..recipe import Recipe
from .run_folder import RunFolder, ledger_name

_SESSIONS = "jobs/sessions.json"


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
        status: "lost" if the service no longer has the job or its data. "abandoned" if it was never
            confirmed, and another has taken its place.
        seconds: What the service charged for it and for any `duplicates`. None until its accounts are done.
        converted: Whether `seconds` was worked out from resource units.
    """

    tag: str
    cap: int
    id: str | None = None
    session: str | None = None
    status: Literal["sending", "sent", "done", "failed", "lost", "abandoned"] = "sending"
    reason: str | None = None
    duplicates: list[str] = []
    seconds: float | None = None
    converted: bool = False

    @property
    def ids(self) -> list[str]:
        return [] if self.id is None else [self.id, *self.duplicates]

    @property
    def timed_out(self) -> bool:
        """1305 is the service's code for a job that it stopped at its cap."""
        return self.status == "failed" and "1305" in (self.reason or "")


class JobPlan(BaseModel):
    """`seconds` is an estimate. A job is never sent twice: it is `replaced` by jobs of a later `edition`."""

    shots: int
    seconds: float
    pubs: list[Pub] = []
    attempts: list[Attempt] = []
    edition: int = 0
    replaced: bool = False
    least_cap: int = 0  # raised where charges have shown that the estimate is too low
    bindings: int = 0  # sets of parameter values that the service has to load
    pilot: bool = False  # the round's other jobs wait for its charge

    @property
    def status(self) -> str:
        return self.attempts[-1].status if self.attempts else "new"

    @property
    def executions(self) -> int:
        return self.shots * sum(pub.stop - pub.start for pub in self.pubs)


class Edition(BaseModel):
    """A round as compiled for one calibration. `values[task][setting]` maps parameter names to angles."""

    recipe: Recipe
    tiles: int
    values: list[list[dict[str, float]]]
    dynamical_decoupling: bool
    twirling: bool


class Ledger(BaseModel):
    """Each edition's circuits lie beside the ledger, as QPY."""

    stamp: str | None = None
    index: int
    purpose: str
    editions: list[Edition] = []
    jobs: list[JobPlan] = []

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, content: Any) -> Any:
        """Format 1 had one edition, and wrote 0 or its own estimate for a charge that was still pending."""
        if not isinstance(content, dict) or "recipe" not in content:
            return content
        for job in content["jobs"]:
            for attempt in job["attempts"]:
                if attempt["seconds"] in (0, job["seconds"]):
                    attempt["seconds"] = None
        return content | {"editions": [content]}

    @property
    def current(self) -> list[JobPlan]:
        return [job for job in self.jobs if not job.replaced]

    @property
    def attempts(self) -> list[Attempt]:
        return [attempt for job in self.jobs for attempt in job.attempts]

    def circuits_name(self, edition: int) -> str:
        return f"jobs/{self.index:03d}-{edition}.qpy" if edition else f"jobs/{self.index:03d}.qpy"

    def save(self, folder: RunFolder) -> None:
        self.stamp = folder.stamp(name := ledger_name(self.index))
        folder.write_bytes(name, self.model_dump_json(indent=1).encode())


class OwnSession(BaseModel):
    """A session or a batch that the run opened, and so must close.

    Attributes:
        limit: The seconds after which the service ends it. None for a batch, whose own time is free.
        seconds: How long it held the device, once it has ended.
    """

    id: str
    limit: int | None = None
    closed: bool = False
    seconds: float | None = None


_SESSION_LIST = TypeAdapter(list[OwnSession])


def read_sessions(folder: RunFolder) -> list[OwnSession]:
    with folder.reading(_SESSIONS) as path:
        return _SESSION_LIST.validate_json(path.read_bytes()) if path.exists() else []


def save_session(folder: RunFolder, session: OwnSession) -> None:
    sessions = {each.id: each for each in (*read_sessions(folder), session)}
    folder.write_bytes(_SESSIONS, _SESSION_LIST.dump_json(list(sessions.values()), indent=1))


def read_ledgers(folder: RunFolder) -> list[Ledger]:
    ledgers = []
    for path in sorted(folder.path.glob("jobs/[0-9][0-9][0-9].json")):
        with folder.reading(name := f"jobs/{path.name}"):
            ledgers.append(Ledger.model_validate_json(path.read_bytes()))
            if ledger_name(ledgers[-1].index) != name:
                raise ValueError(f"it is the ledger of round {ledgers[-1].index}")
        folder.check_stamp(name, ledgers[-1].stamp)
    return ledgers


def all_attempts(folder: RunFolder) -> list[Attempt]:
    return [attempt for ledger in read_ledgers(folder) for attempt in ledger.attempts]
