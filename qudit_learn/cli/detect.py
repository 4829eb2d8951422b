"""Test whether the state in FILE holds a signal, or is maximally mixed."""

from typing import Annotated

from typer import Option

import qudit_learn as ql

from . import groups
from .parsing import parse_points
from .printing import show


def detect(
    *,
    source: groups.StateFile,
    shots: Annotated[
        int | None,
        Option(help="Pairs or, for single_copy, copies. By default 10,000, or what fits the budget."),
    ] = None,
    alpha: Annotated[float, Option(help="The chance of a false alarm, over the whole search.")] = 0.01,
    protocol: Annotated[str, Option(help="conjugate, single_copy or two_copies.")] = "conjugate",
    adaptive: Annotated[
        bool | None, Option(help="For single_copy. On by default, except on devices.")
    ] = None,
    partner: groups.Partner = None,
    points: groups.PointList = None,
    run: groups.RunFlags,
    as_json: groups.Json = False,
) -> None:
    result = ql.detect(
        source.load(),
        shots=shots,
        alpha=alpha,
        protocol=protocol,
        adaptive=adaptive,
        partner=source.load_like(partner),
        points=parse_points(points),
        **run.keywords(),
    )
    show(result, as_json=as_json)
