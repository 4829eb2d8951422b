"""Fit the whole state in FILE by maximum likelihood, and compare it with the state that was meant."""

from typing import Annotated

from typer import Option

import qudit_learn as ql

from . import groups
from .printing import show


def reconstruct(
    *,
    source: groups.StateFile,
    copies: Annotated[
        int | None,
        Option(help="Copies to spend, where a pair is two. By default 100,000, or what fits the budget."),
    ] = None,
    protocol: Annotated[str, Option(help="auto, conjugate or single_copy.")] = "auto",
    rank: groups.Rank = None,
    delta: groups.Delta = 0.05,
    mitigate: groups.Mitigate = None,
    run: groups.RunFlags,
    output: groups.Output,
) -> None:
    state = source.load()
    result = ql.reconstruct(
        state, copies=copies, protocol=protocol, rank=rank, delta=delta, mitigate=mitigate, **run.keywords()
    )
    show(result, **vars(output))
