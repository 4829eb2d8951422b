"""Reaching IBM's service, and what to do when a call to it fails."""

import os
import re
import time
from collections.abc import Callable
from typing import Any, TypeVar

from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError

from ...errors import BackendError, InputError
from ..profile import Profile

T = TypeVar("T")

# Seconds between tries. The client has its own retries for server errors, but none for a 429.
RETRY_DELAYS = (1.0, 4.0, 15.0, 45.0)

_SET_UP = """No IBM Quantum account was found. Create an API key at https://quantum.cloud.ibm.com, then either
  save it once, in Python: qiskit_ibm_runtime.QiskitRuntimeService.save_account(token="KEY", instance="CRN")
  or set the environment variables QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE.
A fake device, such as fake_fez, needs no account."""


def describe(error: BaseException | str, service: Any = None) -> str:
    """An error's text with no credentials in it, should the service have echoed any."""
    text = re.sub(r"Bearer \S+|eyJ[\w.-]{20,}", "[hidden]", str(error))
    secrets = [os.environ.get("QISKIT_IBM_TOKEN"), service and (service.active_account() or {}).get("token")]
    for secret in filter(None, secrets):
        text = text.replace(secret, "[hidden]")
    return text[:600]


def _causes(error: BaseException | None) -> list[BaseException]:
    return [] if error is None else [error, *_causes(error.__cause__ or error.__context__)]


def _status(error: BaseException) -> int | None:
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
            status = _status(error)
            in_transit = any(
                type(cause).__module__.startswith(("requests", "urllib3")) for cause in _causes(error)
            )
            passing = (status == 429 or status >= 500) if status else in_transit
            if not passing or (delay := next(delays, None)) is None:
                advice = " The API key was refused: check it, and the instance." * (status in (401, 403))
                raise BackendError(f"Could not {action}: {describe(error, service)}.{advice}") from None
        time.sleep(delay)


def connect(profile: Profile) -> Any:
    """The `IBMBackend` that a profile names. A missing account is found before any connection is made."""

    def open_service() -> Any:
        try:
            return QiskitRuntimeService(name=profile.account, instance=profile.instance)
        except AccountNotFoundError:
            raise InputError(_SET_UP) from None

    service = patiently("sign in to IBM Quantum", open_service)

    def find() -> Any:
        try:
            return service.least_busy() if profile.backend == "ibm" else service.backend(profile.backend)
        except QiskitBackendNotFoundError:
            if not (names := [device.name for device in service.backends()]):
                raise BackendError(
                    "IBM Quantum listed no devices. Check the instance, and try again."
                ) from None
            raise InputError(
                f"This account has no device {profile.backend!r}. It has {', '.join(names)}."
            ) from None

    return patiently(f"look up {profile.backend}", find, service)
