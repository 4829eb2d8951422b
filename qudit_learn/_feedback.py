"""Notices and progress: the library reports them, and the caller decides how they look."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
ProgressDisplay = Callable[[str, float | None], AbstractContextManager[Advance]]

logger = logging.getLogger("qudit_learn")


def notice(message: str) -> None:
    """Tell the user something that does not stop the work. Unconfigured, this goes to standard error."""
    logger.warning("%s", message.encode(errors="replace").decode())  # a file's name may be no UTF-8


@contextmanager
def _silent(description: str, total: float | None) -> Iterator[Advance]:
    yield lambda amount: None


progress_display: ContextVar[ProgressDisplay] = ContextVar("progress_display", default=_silent)


def progress(description: str, total: float | None = None) -> AbstractContextManager[Advance]:
    """Open a task, and give a function to call with each amount of work done."""
    return progress_display.get()(description, total)


@contextmanager
def one_step(description: str) -> Iterator[None]:
    """Show work of many short tasks as one."""
    with progress(description):
        token = progress_display.set(_silent)
        try:
            yield
        finally:
            progress_display.reset(token)
