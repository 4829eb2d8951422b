"""Take a Clifford shadow of the state in FILE, for prime d, and print its first matrix elements."""

from typing import Annotated

from typer import Option

import qudit_learn as ql

from . import groups
from .printing import show


def shadow(
    *,
    source: groups.StateFile,
    shots: Annotated[
        int | None, Option(help="Copies to measure. By default 10,000, or what fits the budget.")
    ] = None,
    run: groups.RunFlags,
    as_json: groups.Json = False,
) -> None:
    show(ql.shadow(source.load(), shots=shots, **run.keywords()), as_json=as_json)
