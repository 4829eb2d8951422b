"""Tables on standard output. Notices and progress bars on standard error."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .._feedback import Advance, logger, progress_display

_QUIET_SECONDS = 1.0


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"Note: {record.getMessage()}", error=True)


def say(text: str, *, error: bool = False) -> None:
    """Print, and go on if nobody is reading: files may still have to be written, and jobs fetched."""
    stream = sys.stderr if error else sys.stdout
    if stream is None:
        return
    try:
        print(printable(text), file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def printable(text: str) -> str:
    """Keep control characters in a file's name from acting on the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)


@contextmanager
def _progress_bar(description: str, total: float | None) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(description, total=None)  # it pulses until the first step is reported

    def appear() -> None:
        if console.is_terminal:
            bar.start()
        else:
            say(f"{description}…", error=True)

    timer = threading.Timer(_QUIET_SECONDS, appear)
    timer.start()
    try:
        yield lambda amount: bar.update(task, advance=amount, total=total)
    finally:
        timer.cancel()
        timer.join()
        if console.is_terminal:
            bar.stop()


@contextmanager
def show_feedback() -> Iterator[None]:
    handler, token = _Notices(), progress_display.set(_progress_bar)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        progress_display.reset(token)
