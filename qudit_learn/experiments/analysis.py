"""`analyze`: amplitudes from stored outcomes or from counts, with no backend."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypedDict, Unpack, overload

from .._limits import check_fraction, check_qudits
from ..errors import InputError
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
from .learn.amplitude_protocols import AmplitudeProtocol, Learning
from .protocol import Protocol
from .stored_runs import Analysis, stored_protocol, stored_result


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


@overload
def analyze(
    source: BellRecord, d: int | None = ..., n: int | None = ..., **options: Unpack[AnalyzeOptions]
) -> Amplitudes: ...
@overload
def analyze(
    source: PathLike, d: int | None = ..., n: int | None = ..., **options: Unpack[AnalyzeOptions]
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
) -> Analysis:
    """Amplitudes from a run folder, a counts file or a `BellRecord`. Another task's run loads as it is.

    An unfinished run gives what its finished rounds support, with a caveat that says so.

    Args:
        source: Counts and records must come from ρ⊗ρ*, and give amplitudes up to sign. Whatever
            `BellRecord.from_counts` reads will do, such as a Sampler's result.
        d, n: Counts need d, and n unless it is 1.
        points, delta: By default those of the run, or else the full map and 0.05.
        qudits: Only this subsystem, numbered from 0 in this order, and by default its full map. Signs are known
            where the run's single-copy bases cover them.

    Raises:
        InputError: the source is malformed or ambiguous, or disagrees with d or n.

    Examples:
        >>> record = ql.bell_sample(ql.State.from_vector([1, 0]), shots=1000, seed=1)
        >>> abs(ql.analyze(record)[0, 1])
        1.0
    """
    changes: dict[str, Any] = {} if delta is None else {"delta": check_fraction("delta", delta)}
    if isinstance(source, BellRecord):
        record = source
    elif not isinstance(source, str | os.PathLike):
        if d is None:
            raise InputError(
                f"Expected a path or a BellRecord, not this {type(source).__name__}. For counts or a Sampler's "
                "result, give d: 4 bits may be d = 3 or d = 4."
            )
        record = BellRecord.from_counts(source, d, 1 if n is None else n)
        record = replace(record, conditions=Conditions(origin=Origin(name="counts")))
    else:
        path = as_path(source)
        path = path.parent if path.name == "run.json" else path
        if path.is_dir():
            folder = RunFolder(path)
            manifest = for_analysis(folder.read_manifest())
            protocol = stored_protocol(folder, manifest)
            _check_dimensions(protocol, d, n)
            if not isinstance(protocol, AmplitudeProtocol) and (
                changes or points is not None or qudits is not None
            ):
                raise InputError(
                    f"A {manifest.task} run cannot take points, delta or qudits. Leave them out."
                )
            if qudits is not None:
                chosen = check_qudits(qudits, protocol.n)
                changes |= {"n": len(chosen), "points": stored_points(points, protocol.d, len(chosen))}
                return stored_result(folder, manifest, chosen, **changes)
            if points is not None:
                changes["points"] = stored_points(points, protocol.d, protocol.n)
            return stored_result(folder, manifest, **changes)
        if d is None and path.exists():
            raise InputError(f"{path} does not say what d is: 4 bits may be d = 3 or d = 4. Give d (-d).")
        record = read_counts(path, 2 if d is None else d, 1 if n is None else n)
        record = replace(record, conditions=Conditions(origin=Origin(name=f"counts in {path.name}")))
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
