"""Hide signals in many qudits, find them with conjugate pairs, and compare with the single-copy floor."""

from typing import Annotated, Any

from typer import Option

import qudit_learn as ql

from . import groups
from .parsing import parse_integers
from .printing import show


def challenge(
    *,
    d: Annotated[int, Option("-d", help="The dimension of a qudit.")] = 4,
    n: Annotated[
        str | None, Option("-n", help="Numbers of qudits. By default 2,5,10,20, or what fits the budget.")
    ] = None,
    epsilon: Annotated[float, Option(help="The strength of the hidden signals.")] = 0.6,
    shots: Annotated[
        int | None, Option(help="Pairs for each signal. By default 5,000, or what fits the budget.")
    ] = None,
    signals: Annotated[
        int | None, Option(help="Signals to hide for each n. By default 8, or 4 to fit the budget.")
    ] = None,
    alpha: Annotated[float, Option(help="The chance of a false alarm in one test.")] = 0.01,
    control: Annotated[
        bool | None,
        Option(help="Also measure two equal copies, which should find nothing. On if it fits the budget."),
    ] = None,
    run: groups.RunFlags,
    output: groups.Output,
) -> None:
    from ..experiments.arguments import default
    from ..experiments.challenge import DEFAULT_SIZES

    sizes = default(DEFAULT_SIZES) if n is None else parse_integers("-n", n)
    given: dict[str, Any] = {"signals": signals, "control": control}
    given = {name: value for name, value in given.items() if value is not None} | run.keywords()
    show(ql.challenge(d, n=sizes, epsilon=epsilon, shots=shots, alpha=alpha, **given), **vars(output))
