"""The run folder. docs/formats.md describes its files."""

import hashlib
import json
import os
import platform
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel, Field

from ..._version import __version__
from ...errors import InputError
from ...files.text import PathLike, as_path, atomic_write, write_text
from ..batches import with_job_batches
from ..conditions import Origin
from ..rounds import Round, read_round, write_round
from .unstamped import misfit

FORMAT_VERSION = 4
_LOCK = ".lock"


@cache  # looking these up takes longer than a small run
def _package_versions() -> dict[str, str]:
    versions = {"qudit-learn": __version__, "python": platform.python_version()}
    for package in ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


class Manifest(BaseModel):
    """The contents of run.json.

    Attributes:
        run_id: Stamped on every round, ledger and job's bits, with the file's name. Formats 1 to 3 have none.
        adopted: The SHA-256 of each such file that an older format left here with no stamp.
    """

    format: Literal["qudit-learn run"] = "qudit-learn run"
    format_version: int = FORMAT_VERSION
    run_id: str | None = None
    adopted: dict[str, str] = {}
    task: str
    settings: dict[str, Any]
    seed: int
    origin: Origin
    profile: dict[str, Any] | None = None
    states: dict[str, dict[str, Any]] = {}
    created: str = Field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    versions: dict[str, str] = Field(default_factory=lambda: dict(_package_versions()))
    rounds: int = 0
    complete: bool = False


def new_run_id() -> str:
    """Never from the seed, which other runs may share."""
    return uuid.uuid4().hex


def check_unused(path: PathLike) -> Path:
    """Refuse a place where a new run would overwrite anything."""
    path = as_path(path)
    if path.exists() and (not path.is_dir() or any(entry.name != _LOCK for entry in path.iterdir())):
        raise InputError(
            f"{path} already exists and is never overwritten. Choose a new folder, or open a run with ql.load."
        )
    return path


class RunFolder:
    """Reads and writes one run's files."""

    def __init__(self, path: PathLike) -> None:
        self.path = as_path(path)
        self._manifest: Manifest | None = None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder for this process. The system drops the lock if the process dies."""
        lock = FileLock(self.path / _LOCK, timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(f"Another process is working on {self.path}. Wait for it, or stop it.") from None
        except OSError as error:
            raise InputError(
                f"Cannot write in {self.path}: {error.strerror}. Choose another place."
            ) from error
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def reading(self, name: str) -> Iterator[Path]:
        """Give a file's path, and turn a failure to read it into an error that names it."""
        try:
            if os.path.isabs(name) or ".." in Path(name).parts:
                raise ValueError("it lies outside the folder")
            yield self.path / name
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{self.path / name} is missing or damaged ({error}). Restore it from a copy of the run."
            ) from error

    def write_bytes(self, name: str, data: bytes) -> None:
        (self.path / name).parent.mkdir(exist_ok=True)
        with atomic_write(self.path / name) as stream:
            stream.write(data)

    @property
    def _known_manifest(self) -> Manifest:
        return self._manifest or self.read_manifest()

    def stamp(self, name: str) -> str | None:
        """What ties a file to this run, and to its place in it."""
        return (run_id := self._known_manifest.run_id) and f"{run_id}/{name}"

    def digest(self, name: str) -> str:
        with self.reading(name) as path, path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    def check_stamp(self, name: str, found: str | None) -> None:
        own, adopted = self.stamp(name), self._known_manifest.adopted
        if found == own or (found is None and adopted.get(name) == self.digest(name)):
            return
        run_id, _, place = str(found).partition("/")
        moved = run_id == self._known_manifest.run_id
        raise self._misplaced(name, f"it was written as {place}" if moved else "another run wrote it")

    def _misplaced(self, name: str, reason: str) -> InputError:
        return InputError(
            f"{self.path / name} does not belong there: {reason}. Restore the run's own file from a copy. To combine "
            "runs, keep each in its own folder, and give analyze the list of folders."
        )

    def write_manifest(self, manifest: Manifest) -> None:
        write_text(self.path / "run.json", manifest.model_dump_json(indent=2) + "\n")
        self._manifest = manifest

    def read_manifest(self) -> Manifest:
        if not (self.path / "run.json").is_file():
            raise InputError(f"{self.path} is not a run folder: it has no run.json. Check the path.")
        with self.reading("run.json") as path:
            content = json.loads(path.read_bytes())
            newer = content["format_version"] > FORMAT_VERSION
            if not newer:
                self._manifest = Manifest.model_validate(content)
                return self._manifest
        raise InputError(
            f"{self.path} has format version {content['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade qudit-learn."
        )

    def write_round(self, index: int, measured: Round[Any]) -> None:
        (self.path / "rounds").mkdir(exist_ok=True)
        with atomic_write(self.path / (name := _round_name(index))) as stream:
            write_round(stream, measured, self.stamp(name))

    def read_rounds(self, manifest: Manifest) -> list[Round[Any]]:
        """Every stored round. A crash can leave one more on disk than the manifest counts."""
        rounds: list[Round[Any]] = []
        while (self.path / (name := _round_name(len(rounds)))).exists() or len(rounds) < manifest.rounds:
            with self.reading(name) as path, path.open("rb") as stream:
                measured, stamp = read_round(stream)
            self.check_stamp(name, stamp)
            if (stored := self._known_manifest).run_id is None:
                job_ids = self._job_ids(len(rounds))
                with self.reading("run.json"):
                    reason = misfit(measured, rounds, stored.model_dump(), job_ids)
                if reason:
                    raise self._misplaced(name, reason)
            rounds.append(with_job_batches(measured))
        return rounds

    def _job_ids(self, index: int) -> set[str] | None:
        """All that the round's ledger names, if it has one."""
        with self.reading(ledger_name(index)) as path:
            if not path.exists():
                return None
            attempts = [each for job in json.loads(path.read_bytes())["jobs"] for each in job["attempts"]]
            return {name for each in attempts for name in (each["id"], *each.get("duplicates", ()))}


def ledger_name(index: int) -> str:
    return f"jobs/{index:03d}.json"


def _round_name(index: int) -> str:
    return f"rounds/{index:03d}.npz"
