"""Measure and plot the copies that each protocol needs to detect a signal, against d."""

from pathlib import Path
from typing import Annotated

from typer import Option

import qudit_learn as ql

from . import groups
from .command import defaults
from .parsing import parse_integers, parse_reals
from .printing import show


@defaults(plot=Path("qudit-learn-advantage.png"))
def advantage(
    *,
    d: Annotated[str, Option("-d", help="Dimensions.")] = "3,7,31,127,509",
    epsilon: Annotated[str, Option(help="Strengths of the signal, up to 0.707.")] = "0.7,0.6",
    backend: Annotated[str, Option(help="Simulators, as ideal,aer,fake_boston.")] = "ideal",
    options: groups.BackendFlags,
    max_circuit_d: Annotated[int, Option(help="Backends that run circuits skip any larger d.")] = 8,
    trials: Annotated[int, Option(help="Runs of detect for each row.")] = 200,
    seed: groups.Seed = 0,
    workers: groups.Workers = None,
    output: groups.Output,
) -> None:
    result = ql.advantage(
        parse_integers("-d", d),
        epsilon=parse_reals("--epsilon", epsilon),
        backends=backend.split(","),
        max_circuit_d=max_circuit_d,
        trials=trials,
        seed=seed,
        workers=workers,
        **options.keywords(),
    )
    show(result, **vars(output))
