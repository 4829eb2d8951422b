"""Errors that would only come again, unless some arguments change. Each knows which."""

from typing import Any

from ..errors import BackendError, InputError


class Setback(Exception):
    """`changes` are the keyword arguments that get past it. `confirm` stands for the user's consent."""

    def __init__(self, message: str, **changes: Any) -> None:
        super().__init__(message)
        self.changes = changes


class OverBudget(Setback, InputError):
    pass


class TooManyTiles(Setback, InputError):
    pass


class SessionRefused(Setback, BackendError):
    pass


class JobsLost(Setback, BackendError):
    pass


def as_keywords(changes: dict[str, Any]) -> str:
    return ", ".join(
        "confirm=lambda forecast: True" if name == "confirm" else f"{name}={value!r}"
        for name, value in changes.items()
    )


def flag_of(name: str) -> str:
    return {"confirm": "--yes", "n": "-n"}.get(name, f"--{name.replace('_', '-')}")


def as_flags(changes: dict[str, Any]) -> list[str]:
    words = []
    for name, value in changes.items():
        if isinstance(value, bool):
            words.append(flag_of(name if value else f"no_{name}"))
        elif value is not None:
            words += [flag_of(name), ",".join(map(str, value)) if isinstance(value, list) else str(value)]
    return words
