"""`analyze`: results from stored outcomes or from counts, with no backend."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, Unpack, overload

from .._limits import check_fraction, check_qudits
from ..errors import InputError
from ..files.bitstrings import check_bit_order
from ..files.text import PathLike, as_path
from ..records import BellRecord, read_counts
from ..records.bell_record import conditions_of
from ..records.conditions import Conditions
from ..records.folder import Manifest, Origin, RunFolder
from ..records.rounds import Round
from ..results.amplitudes import Amplitudes
from ..results.provenance import Provenance
from .arguments import stored_points
from .bell_sampling import BellSampling
from .learn.protocols import AmplitudeProtocol, Learning
from .protocol import Protocol
from .stored_runs import Analysis, StoredStates, stored_protocol, stored_result, stored_rounds


def for_analysis(manifest: Manifest) -> Manifest:
    """Bare Bell samples are analysed as a run that learned no signs."""
    if manifest.task != BellSampling.task:
        return manifest
    settings = {name: value for name, value in manifest.settings.items() if name in ("d", "n")}
    settings["own_partner"] = "partner" not in manifest.states
    return manifest.model_copy(update={"task": Learning.task, "settings": settings})


class AnalyzeOptions(TypedDict, total=False):
    points: Any
    delta: float | None
    qudits: Iterable[int] | None
    bit_order: str


@overload
def analyze(
    source: BellRecord, d: int | None = ..., n: int | None = ..., **options: Unpack[AnalyzeOptions]
) -> Amplitudes: ...
@overload
def analyze(
    source: PathLike | Sequence[PathLike],
    d: int | None = ...,
    n: int | None = ...,
    **options: Unpack[AnalyzeOptions],
) -> Analysis: ...
@overload
def analyze(source: object, d: int, n: int | None = ..., **options: Unpack[AnalyzeOptions]) -> Analysis: ...
def analyze(
    source: Any,
    d: int | None = None,
    n: int | None = None,
    *,
    points: Any = None,
    delta: float | None = None,
    qudits: Iterable[int] | None = None,
    bit_order: str = "qiskit",
) -> Analysis:
    """Compute a result from a run folder or from several, or amplitudes from Bell counts, with no backend.

    An unfinished run gives what its finished rounds support, with a caveat that says so.

    Args:
        source: Counts and records must come from ρ⊗ρ*, and give amplitudes up to sign. Whatever
            `BellRecord.from_counts` reads will do, such as a Sampler's result. A list of run folders of the same
            experiment is pooled, each with its own calibration.
        d, n: Counts need d, and n unless it is 1.
        points, delta: By default those of the run, or else the full map and 0.05.
        qudits: Only this subsystem, numbered from 0 in this order, and by default its full map. Signs are known
            where the run's single-copy bases cover them.
        bit_order: "qiskit" if clbit 0 is the rightmost bit of the counts' bitstrings, and "reversed" if the leftmost.

    Raises:
        InputError: the source is malformed or ambiguous, or disagrees with d or n. Or the folders are of different
            experiments, or repeat a run.

    Examples:
        >>> record = ql.bell_sample(ql.State.from_vector([1, 0]), shots=1000, seed=1)
        >>> abs(ql.analyze(record)[0, 1])
        1.0
    """
    changes: dict[str, Any] = {} if delta is None else {"delta": check_fraction("delta", delta)}
    check_bit_order(bit_order)
    source = list(source) if isinstance(source, Iterator) else source
    if folders := _run_folders(source, d):
        _check_no_bitstrings(bit_order, "A run folder")
        return _from_folders(folders, d, n, points, qudits, changes)
    if isinstance(source, BellRecord):
        _check_no_bitstrings(bit_order, "A BellRecord")
        record = source
    elif not isinstance(source, str | os.PathLike):
        if isinstance(source, list | tuple) and not source and d is None:
            raise InputError("The list is empty. Give at least one run folder.")
        if d is None:
            raise InputError(
                f"Expected a path or a BellRecord, not this {type(source).__name__}. For counts or a Sampler's "
                "result, give d: 4 bits may be d = 3 or d = 4."
            )
        record = _named(
            BellRecord.from_counts(source, d, 1 if n is None else n, bit_order=bit_order), "counts"
        )
    else:
        path = _folder_or_file(source)
        if d is None and path.exists():
            raise InputError(f"{path} does not say what d is: 4 bits may be d = 3 or d = 4. Give d (-d).")
        record = read_counts(path, 2 if d is None else d, 1 if n is None else n, bit_order=bit_order)
        record = _named(record, f"counts in {path.name}")
    _check_dimensions(record, d, n)
    record = record if qudits is None else record.select(qudits)
    rounds = [Round({"data": record})]
    conditions, chosen_points = conditions_of(record), stored_points(points, record.d, record.n)
    protocol = Learning(
        d=record.d, n=record.n, points=chosen_points, own_partner=not conditions.partner, **changes
    )
    provenance = Provenance.of(rounds, conditions.origin, None, None)
    provenance = replace(
        provenance, conditions=conditions, survival=conditions.survival, noise_scale=conditions.noise_scale
    )
    return protocol.result(rounds, provenance)


def _check_dimensions(source: Protocol | BellRecord, d: int | None, n: int | None) -> None:
    if d not in (None, source.d) or n not in (None, source.n):
        raise InputError(f"These outcomes have d = {source.d}, n = {source.n}. Leave d and n out.")


def _check_no_bitstrings(bit_order: str, what: str) -> None:
    if bit_order != "qiskit":
        raise InputError(
            f"{what} holds levels and no bitstrings to reverse. Leave out bit_order (--bit-order)."
        )


def _named(record: BellRecord, name: str) -> BellRecord:
    """Whatever the reader noted of the counts stays with them."""
    origin = Origin(name=name)
    return replace(record, conditions=replace(record.conditions or Conditions(origin=origin), origin=origin))


def _folder_or_file(source: PathLike) -> Path:
    path = as_path(source)
    return path.parent if path.name == "run.json" else path


def _run_folders(source: Any, d: int | None) -> list[Path]:
    """Empty for any other source. A list of text may also be each shot's bitstring, which needs d."""
    if isinstance(source, str | os.PathLike):
        return [path] if (path := _folder_or_file(source)).is_dir() else []
    if not (isinstance(source, list | tuple) and source and isinstance(source[0], str | os.PathLike)):
        return []
    if isinstance(first := source[0], str):
        bits, exists = re.fullmatch("[01 ]+", first), os.path.isdir(first)
        if (bits and not exists) if d is None else (bits or not exists):
            return []
    paths = list(map(_folder_or_file, source))
    for path in paths:
        if not path.is_dir():
            raise InputError(
                f"{path} is not a folder. Only run folders can be pooled, so analyse counts by themselves."
            )
    return paths


def _from_folders(
    paths: list[Path],
    d: int | None,
    n: int | None,
    points: Any,
    qudits: Iterable[int] | None,
    changes: dict[str, Any],
) -> Analysis:
    folders = list(map(RunFolder, paths))
    manifests = [folder.read_manifest() for folder in folders]
    protocol = stored_protocol(folders[0], manifest := for_analysis(manifests[0]))
    _check_dimensions(protocol, d, n)
    if not isinstance(protocol, AmplitudeProtocol) and (changes or points is not None or qudits is not None):
        raise InputError(f"A {manifest.task} run cannot take points, delta or qudits. Leave them out.")
    chosen = None if qudits is None else check_qudits(qudits, protocol.n)
    if chosen is not None:
        changes |= {"n": len(chosen), "points": stored_points(points, protocol.d, len(chosen))}
    elif points is not None:
        changes["points"] = stored_points(points, protocol.d, protocol.n)
    if len(folders) == 1:
        return stored_result(folders[0], manifest, chosen, **changes)

    from .pooling import pool
    from .same_experiment import StoredRun

    runs = []
    for folder, own in zip(folders, manifests, strict=True):
        whole = stored_protocol(folder, for_analysis(own))
        states, rounds = StoredStates(folder, own, whole), stored_rounds(folder, own)
        runs.append(StoredRun(folder, own, whole.changed(**changes), states, rounds))
    return pool(runs, chosen)
