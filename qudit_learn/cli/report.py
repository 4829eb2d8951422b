"""Write one self-contained HTML page about a run, and print its path."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

import qudit_learn as ql

from . import groups
from .console import say


def report(
    folder: groups.RunFolder,
    out: Annotated[
        Path | None, Option(help="The page to write. By default, report.html in the folder.")
    ] = None,
    as_json: groups.Json = False,
) -> None:
    path = str(ql.write_report(folder, out))
    say(json.dumps({"report": path}) if as_json else path)
