"""Measure the entanglement, magic and stabilisers of the state in FILE, from two copies."""

from typing import Annotated

from typer import Option

import qudit_learn as ql

from . import groups
from .printing import show


def characterize(
    *,
    source: groups.StateFile,
    shots: Annotated[
        int | None,
        Option(
            help="Pairs to measure. By default 10,000, or 100,000 to extrapolate, or what fits the budget."
        ),
    ] = None,
    magic: Annotated[
        bool, Option(help="Spend half of the pairs on the conjugate, which the magic needs.")
    ] = True,
    delta: groups.Delta = 0.05,
    mitigate: groups.Mitigate = None,
    extrapolating: groups.Extrapolating,
    run: groups.RunFlags,
    output: groups.Output,
) -> None:
    result = ql.characterize(
        source.load(),
        shots=shots,
        magic=magic,
        delta=delta,
        mitigate=mitigate,
        extrapolate=extrapolating.extrapolate,
        **run.keywords(),
    )
    show(result, **vars(output))
