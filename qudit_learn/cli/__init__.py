"""The command line: parse, call the library, print. Each file here but the `_HELPERS` has a command of its own name, and
its first line is that command's help.
"""

import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated

import typer

from .._version import __version__
from ..errors import BackendError, InputError
from .console import say, show_feedback

_HELPERS = ("__init__", "advice", "command", "consent", "console", "groups", "parsing", "printing")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


def _root(
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks. It may stand anywhere.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Learn a qudit state from joint measurements on the state and its complex conjugate."""


def _command(name: str) -> Callable[..., None]:
    from .command import spelt_out

    return spelt_out(getattr(import_module(f".{name}", __name__), name))


def _application(words: list[str] | None = None) -> typer.Typer:
    """Typer is slow to build options, so a command that is not among the `words` is only listed."""
    made = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for file in sorted(os.listdir(__path__[0])):
        name, suffix = os.path.splitext(file)
        if suffix == ".py" and name not in _HELPERS:
            with open(os.path.join(__path__[0], file), encoding="utf-8") as source:
                register = made.command(name, help=source.readline().strip('"\n'))
            register(_command(name) if words is None or name in words else lambda: None)
    return made


def __getattr__(name: str) -> typer.Typer:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _application()


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 when the backend failed, and 2 on bad input."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console without Greek letters must not lose the table
            stream.reconfigure(errors="replace")
    try:
        with show_feedback():
            _application(arguments)(
                [argument for argument in arguments if argument != "--debug"], prog_name="qudit-learn"
            )
    except (InputError, BackendError) as error:
        from .._fixable_errors import FixableError
        from .advice import amended

        if "--debug" in arguments:
            import traceback

            traceback.print_exc()
        say(f"Error: {error}", error=True)
        if isinstance(error, FixableError) and error.changes:
            say(f"To do so, run:\n{amended(arguments, error.changes)}", error=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
