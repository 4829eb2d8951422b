"""A run that is still in the queue."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .exports import Exportable


def resume_command(folder: Path, *flags: str) -> str:
    return shlex.join(["qudit-learn", "resume", str(folder), *flags])


@dataclass(frozen=True)
class Pending(Exportable):
    """A run whose jobs are in IBM's queue. Finish it with `ql.resume(pending.folder)`."""

    folder: Path
    job_ids: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"pending": True, "folder": str(self.folder), "job_ids": list(self.job_ids)}

    def __str__(self) -> str:
        return f"Sent: {', '.join(self.job_ids)}. Collect the result with: {resume_command(self.folder)}"
