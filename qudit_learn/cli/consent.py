"""Asking before anything is sent to a real device."""

import sys
from collections.abc import Callable
from typing import Any

from .._feedback import notice
from ..errors import InputError
from .console import printable


def _ask(forecast: Any) -> bool:
    question = f"Submit to {forecast.origin.name}, on {forecast.payer}? [y/N] "
    print(printable(f"{forecast}\n\n{question}"), end="", file=sys.stderr, flush=True)
    try:
        return input().strip().lower() in ("y", "yes")
    except (EOFError, OSError):
        raise InputError(
            "The command cannot ask for confirmation without a terminal, so nothing was sent. Add "
            "--yes to submit."
        ) from None


def _agree(forecast: Any) -> bool:
    for caveat in forecast.caveats:
        notice(caveat)
    return True


def consent(yes: bool) -> Callable[[Any], bool]:
    return _agree if yes else _ask
