"""What to do when a call to IBM's service fails."""

import os
import re
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from ...errors import BackendError, InputError

T = TypeVar("T")

# Seconds between tries. The client has its own retries for server errors, but none for a 429.
RETRY_DELAYS = (1.0, 4.0, 15.0, 45.0)


def describe(error: BaseException | str, service: Any = None) -> str:
    """An error's text with no credentials in it, should the service have echoed any."""
    text = re.sub(r"Bearer \S+|eyJ[\w.-]{20,}", "[hidden]", str(error))
    secrets = [os.environ.get("QISKIT_IBM_TOKEN"), service and (service.active_account() or {}).get("token")]
    for secret in filter(None, secrets):
        text = text.replace(secret, "[hidden]")
    return text[:600]


def _causes(error: BaseException | None) -> list[BaseException]:
    return [] if error is None else [error, *_causes(error.__cause__ or error.__context__)]


def http_status(error: BaseException) -> int | None:
    """The HTTP status under an error. The client wraps its errors in several unrelated types."""
    codes = (getattr(getattr(cause, "response", None), "status_code", None) for cause in _causes(error))
    return next(filter(None, codes), None)


def patiently(action: str, call: Callable[[], T], service: Any = None) -> T:
    """Make a call that is safe to repeat, waiting out rate limits, server errors and lost connections."""
    delays = iter(RETRY_DELAYS)
    while True:
        try:
            return call()
        except (InputError, BackendError):
            raise
        except Exception as error:
            status = http_status(error)
            in_transit = any(
                type(cause).__module__.startswith(("requests", "urllib3")) for cause in _causes(error)
            )
            passing = (status == 429 or status >= 500) if status else in_transit
            if not passing or (delay := next(delays, None)) is None:
                advice = " The API key was refused: check it, and the instance." * (status in (401, 403))
                raise BackendError(f"Could not {action}: {describe(error, service)}.{advice}") from None
        time.sleep(delay)


def tries() -> Iterator[None]:
    """One turn at once, and one after each delay: for what the service may only be slow to show."""
    yield
    for delay in RETRY_DELAYS:
        time.sleep(delay)
        yield
