"""Where a study's independent runs go: to local processes, or to the workers of a Dask scheduler."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from ..errors import BackendError, InputError


@contextmanager
def default_executor(scheduler: str | None, workers: int | None) -> Iterator[Executor]:
    if scheduler is None:
        # Unlike the standard pool, this one needs no __main__ guard in a script.
        from loky import ProcessPoolExecutor

        # Loky takes a large simulation for a leak, and warns of it.
        pool = ProcessPoolExecutor(workers, env={"LOKY_MAX_MEMORY_LEAK_SIZE": "1e10"})
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. In a clone of qudit-learn, run: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(scheduler, set_as_default=False, timeout=15)
    except (OSError, ValueError) as error:
        raise BackendError(f"Could not reach the Dask scheduler at {scheduler}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
