"""Finish a run: fetch the jobs that it sent, and send only what is missing."""

import qudit_learn as ql

from . import groups
from .printing import show


def resume(
    folder: groups.RunFolder, spending: groups.Spending, sending: groups.Sending, output: groups.TableOutput
) -> None:
    show(ql.resume(folder, **vars(spending), **sending.keywords()), **vars(output))
