"""Turning a function whose arguments are groups of options into a command."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError

Function = TypeVar("Function", bound=Callable[..., None])


def _is_group(annotation: Any) -> bool:
    return is_dataclass(annotation)


def _flattened(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return [
        flat.replace(kind=flat.KEYWORD_ONLY)
        for each in inspect.signature(function).parameters.values()
        for flat in (_flattened(each.annotation) if _is_group(each.annotation) else [each])
    ]


def _call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    kinds = {name: each.annotation for name, each in inspect.signature(function).parameters.items()}
    return function(
        **{name: _call(kind, values) if _is_group(kind) else values[name] for name, kind in kinds.items()}
    )


def _check_outputs(plot: Path | None, csv: Path | None, out: Path | None) -> None:
    """Find a mistyped output path before the shots are spent, not after."""
    for path in filter(None, (plot, csv)):
        if path.is_dir() or not (path.parent.is_dir() or path.parent == out):
            raise InputError(f"Cannot write {path}: give a file name in a folder that exists.")
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot takes a file that ends in .png, .pdf or .svg, not {plot}.")


def defaults(**values: Any) -> Callable[[Function], Function]:
    """For a command whose defaults differ from those of its groups."""

    def decorate(function: Function) -> Function:
        vars(function)["defaults"] = values
        return function

    return decorate


def spelt_out(function: Callable[..., None]) -> Callable[..., None]:
    """The command with each group replaced by its options, as Typer needs it."""

    def flat(**values: Any) -> None:
        _check_outputs(values.get("plot"), values.get("csv"), values.get("out"))
        _call(function, values)

    own = vars(function).get("defaults", {})
    parameters = [each.replace(default=own.get(each.name, each.default)) for each in _flattened(function)]
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {each.name: each.annotation for each in parameters}
    return flat
