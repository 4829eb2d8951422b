"""Compute a result from stored outcomes, or pool several runs, with no backend."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import qudit_learn as ql

from . import groups
from .parsing import parse_integers, parse_points
from .printing import show


def analyze(
    *,
    path: Annotated[list[Path], Argument(help="A run folder, several to pool, or counts as JSON or CSV.")],
    d: Annotated[int | None, Option("-d", help="The dimension of a qudit. Counts files need it.")] = None,
    n: Annotated[int | None, Option("-n", help="The number of qudits in a counts file, if not 1.")] = None,
    delta: Annotated[float | None, Option(help="By default the run's own, or 0.05.")] = None,
    qudits: Annotated[str | None, Option(help="Only this subsystem, as 0,1,4 or 0-3.")] = None,
    bit_order: groups.BitOrder = "qiskit",
    fit: Annotated[bool, Option("--fit", help="Fit the whole state by maximum likelihood.")] = False,
    rank: groups.Rank = None,
    points: groups.PointList = None,
    output: groups.TableOutput,
) -> None:
    subsystem = None if qudits is None else parse_integers("--qudits", qudits)
    source = path[0] if len(path) == 1 else path
    result = ql.analyze(
        source, d, n, points=parse_points(points), delta=delta, qudits=subsystem, bit_order=bit_order
    )
    if fit or rank is not None:
        if not hasattr(result, "fit"):
            raise ql.InputError(
                "Only runs of learn, shadow and reconstruct, and counts, can be fitted. Leave out --fit."
            )
        result = result.fit(rank=rank)
    show(result, **vars(output))
