"""Arguments that turn something on or off. Text is never one of them, since "off" would count as true."""

import inspect
from collections.abc import Callable
from functools import wraps
from numbers import Integral
from typing import Any, TypeVar, Unpack, cast, get_args, get_origin

import numpy as np

from .errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

_TAKES_NONE = {"bool": False, "bool | None": True}


def check_switch(name: str, value: Any, *, optional: bool = False) -> Any:
    """Return `value` as a bool, or as None if it is `optional`. The integers 0 and 1 are accepted."""
    if value is None and optional:
        return None
    if isinstance(value, np.bool_) or (isinstance(value, Integral) and value in (0, 1)):
        return bool(value)
    # Text is not quoted: a secret may have been put in the wrong place.
    found = "text" if isinstance(value, str) else "None" if value is None else f"this {type(value).__name__}"
    default = ", or leave it out for the default" * optional
    raise InputError(
        f"{name} must be True or False, not {found}. Give one of the two, with no quotes{default}."
    )


def switches_among(annotations: dict[str, Any]) -> dict[str, bool]:
    """The names that are annotated as switches, and whether each takes None."""
    found: dict[str, bool] = {}
    for name, annotation in annotations.items():
        text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
        if get_origin(annotation) is Unpack:
            found |= switches_among(get_args(annotation)[0].__annotations__)
        elif text in _TAKES_NONE and name != "return":
            found[name] = _TAKES_NONE[text]
    return found


def checks_switches(function: Function) -> Function:
    """Check every argument that is annotated `bool` or `bool | None`, before the function starts."""
    parameters = inspect.signature(function).parameters.values()
    switches = switches_among({each.name: each.annotation for each in parameters} | function.__annotations__)
    if not switches:
        return function
    positions = {k: each.name for k, each in enumerate(parameters) if each.kind <= each.POSITIONAL_OR_KEYWORD}

    def checked(name: str | None, value: Any) -> Any:
        return check_switch(name, value, optional=switches[name]) if name in switches else value

    @wraps(function)
    def with_checks(*args: Any, **kwargs: Any) -> Any:
        return function(
            *(checked(positions.get(k), value) for k, value in enumerate(args)),
            **{name: checked(name, value) for name, value in kwargs.items()},
        )

    return cast(Function, with_checks)
