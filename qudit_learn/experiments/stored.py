"""Results from what is already on disk. Nothing here needs a backend, or imports Qiskit."""

from typing import Any

from .._limits import check_fraction
from ..errors import InputError
from ..records import BellRecord, read_counts
from ..records.files import PathLike, as_path
from ..records.folder import Manifest, Origin, RunFolder
from ..records.rounds import Round
from .learning import AmplitudeProtocol, Learning, SingleCopyLearning, stored_points
from .protocol import Protocol
from .provenance import Provenance
from .sampling import BellSampling
from .search import PairSearch, SingleCopySearch
from .shadows import Shadowing

_PROTOCOLS: dict[str, type[Protocol]] = {
    kind.task: kind
    for kind in (Learning, SingleCopyLearning, BellSampling, Shadowing, PairSearch, SingleCopySearch)
}


def stored_protocol(folder: RunFolder, manifest: Manifest, **changes: Any) -> Protocol:
    with folder.reading("run.json"):
        return _PROTOCOLS[manifest.task](**manifest.settings | changes)


def for_analysis(manifest: Manifest) -> Manifest:
    """Bare Bell samples are analysed as a run that learned no signs."""
    if manifest.task != BellSampling.task:
        return manifest
    settings = {name: value for name, value in manifest.settings.items() if name in ("d", "n")}
    settings["own_partner"] = "partner" not in manifest.states
    return manifest.model_copy(update={"task": Learning.task, "settings": settings})


def _result(folder: RunFolder, manifest: Manifest, **changes: Any) -> Any:
    rounds = folder.read_rounds(manifest)
    if not manifest.complete:
        raise InputError(
            f"The run in {folder.path} is not finished. Continue with: qudit-learn resume {folder.path}"
        )
    provenance = Provenance.of(rounds, manifest.origin, manifest.seed, folder.path)
    return stored_protocol(folder, manifest, **changes).result(rounds, provenance)


def load(folder: PathLike) -> Any:
    """Recompute the result of a finished run from the outcomes in its folder.

    Raises:
        InputError: the folder is not a run, is damaged or unfinished, or comes from a later release.
    """
    run = RunFolder(folder)
    return _result(run, run.read_manifest())


def analyze(
    source: PathLike | BellRecord,
    d: int | None = None,
    n: int | None = None,
    *,
    points: Any = None,
    delta: float | None = None,
) -> Any:
    """Amplitudes from a run folder, a counts file or a `BellRecord`. A shadow or a detection loads as it is.

    Args:
        source: Counts and records must come from ρ⊗ρ*, and give amplitudes up to sign.
        d, n: A counts file needs d, and n unless it is 1.
        points, delta: By default those of the run, or else the full map and 0.05.

    Raises:
        InputError: the source is malformed or ambiguous, or disagrees with d or n.
    """
    changes: dict[str, Any] = {} if delta is None else {"delta": check_fraction("delta", delta)}
    if isinstance(source, BellRecord):
        record, name = source, "a BellRecord"
    else:
        path = as_path(source)
        path = path.parent if path.name == "run.json" else path
        if path.is_dir():
            folder = RunFolder(path)
            manifest = for_analysis(folder.read_manifest())
            protocol = stored_protocol(folder, manifest)
            _check_dimensions(protocol, d, n)
            if not isinstance(protocol, AmplitudeProtocol) and (changes or points is not None):
                raise InputError(
                    f"A {manifest.task} run cannot take new points or a new delta. Leave them out."
                )
            if points is not None:
                changes["points"] = stored_points(points, protocol.d, protocol.n)
            return _result(folder, manifest, **changes)
        if d is None and path.exists():
            raise InputError(f"{path} does not say what d is: 4 bits may be d = 3 or d = 4. Give d (-d).")
        record, name = (
            read_counts(path, 2 if d is None else d, 1 if n is None else n),
            f"counts in {path.name}",
        )
    _check_dimensions(record, d, n)
    rounds = [Round({"data": record})]
    protocol = Learning(d=record.d, n=record.n, points=stored_points(points, record.d, record.n), **changes)
    return protocol.result(rounds, Provenance.of(rounds, Origin(name=name), None, None))


def _check_dimensions(source: Protocol | BellRecord, d: int | None, n: int | None) -> None:
    if d not in (None, source.d) or n not in (None, source.n):
        raise InputError(f"These outcomes have d = {source.d}, n = {source.n}. Leave d and n out.")
