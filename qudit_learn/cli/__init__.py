"""The command line: parse, call the library, print."""

import sys
from typing import Annotated

import typer

from .._version import __version__
from ..backends.setbacks import Setback
from ..errors import BackendError, InputError
from . import applications, learning, sweeping
from .advice import amended
from .console import say, show_feedback

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    learning.demo,
    learning.learn,
    learning.reconstruct,
    learning.analyze,
    learning.resume,
    learning.report,
    applications.plan,
    applications.shadow,
    applications.detect,
    applications.challenge,
    applications.advantage,
    sweeping.sweep,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def root(
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks. It may stand anywhere.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Learn a qudit state from joint measurements on the state and its complex conjugate."""


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 when the backend failed, and 2 on bad input."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console without Greek letters must not lose the table
            stream.reconfigure(errors="replace")
    try:
        with show_feedback():
            app([argument for argument in arguments if argument != "--debug"], prog_name="qudit-learn")
    except (InputError, BackendError) as error:
        if "--debug" in arguments:
            import traceback

            traceback.print_exc()
        say(f"Error: {error}", error=True)
        if isinstance(error, Setback) and error.changes:
            say(f"To do so, run:\n{amended(arguments, error.changes)}", error=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
