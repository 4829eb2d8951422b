"""Compare what each protocol would cost, and recommend one."""

from typing import Annotated

from typer import Option

import qudit_learn as ql

from . import groups
from .parsing import parse_points
from .printing import show


def plan(
    *,
    d: Annotated[int, Option("-d", help="The dimension of a qudit.")],
    n: groups.Qudits = 1,
    epsilon: Annotated[float, Option(help="The precision to reach.")] = 0.25,
    delta: groups.Delta = 0.05,
    points: groups.PointList = None,
    copies: Annotated[int | None, Option(help="A budget for reconstruct, to see what it buys.")] = None,
    backend: Annotated[str | None, Option(help="A device or a profile, to compare by QPU time.")] = None,
    options: groups.BackendFlags,
    as_json: groups.Json = False,
) -> None:
    chosen, shared = parse_points(points), options.keywords()
    result = ql.plan(
        d, n=n, epsilon=epsilon, delta=delta, points=chosen, copies=copies, backend=backend, **shared
    )
    show(result, as_json=as_json)
