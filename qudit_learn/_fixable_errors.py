"""Errors that would only come again, unless some arguments change. Each knows which."""

from typing import Any

from .errors import BackendError, InputError


class FixableError(Exception):
    """`changes` are the keyword arguments that get past it. `confirm` stands for the user's consent."""

    def __init__(self, message: str, **changes: Any) -> None:
        super().__init__(message)
        self.changes = changes


class OverBudget(FixableError, InputError):
    pass


class TooManyTiles(FixableError, InputError):
    pass


class SessionRefused(FixableError, BackendError):
    pass


class JobsLost(FixableError, BackendError):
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
