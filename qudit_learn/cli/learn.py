"""Learn the displacement amplitudes of the state in FILE."""

from pathlib import Path
from typing import Annotated

from typer import Option

import qudit_learn as ql

from . import groups
from .parsing import parse_points
from .printing import show


def learn(
    *,
    source: groups.StateFile,
    epsilon: Annotated[
        float | None,
        Option(help="The precision to reach. Without it or --shots, 0.25 or what fits the budget."),
    ] = None,
    shots: Annotated[
        int | None, Option(help="The shots to spend. The result states the precision reached.")
    ] = None,
    delta: groups.Delta = 0.05,
    signs: groups.Signs = True,
    protocol: Annotated[str, Option(help="conjugate or single_copy.")] = "conjugate",
    sign_method: Annotated[str, Option(help="auto, single_copy or hypothesis.")] = "auto",
    hypothesis: Annotated[Path | None, Option(help="A state file believed to be close to the state.")] = None,
    partner: groups.Partner = None,
    points: groups.PointList = None,
    local: Annotated[int | None, Option(help="Only the points within this many neighbouring qudits.")] = None,
    mitigate: groups.Mitigate = None,
    run: groups.RunFlags,
    output: groups.TableOutput,
) -> None:
    state, chosen = source.load(), parse_points(points)
    if local is not None and chosen:
        raise ql.InputError("Give --point or --local, not both.")
    result = ql.learn(
        state,
        epsilon=epsilon,
        shots=shots,
        delta=delta,
        signs=signs,
        protocol=protocol,
        sign_method=sign_method,
        hypothesis=source.load_like(hypothesis),
        partner=source.load_like(partner),
        points=chosen if local is None else ql.local_points(state.d, state.n, weight=local, neighbours=True),
        mitigate=mitigate,
        **run.keywords(),
    )
    show(result, **vars(output))
