"""One run's way to IBM's service: its sign-in, its instance and its device.

Nothing is looked up before it is needed, so that fetching a job never depends on its device.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

from ..._feedback import notice
from ...errors import BackendError, InputError
from ..base import Payer
from ..profile import Profile
from .charges import seconds_left
from .client_internals import api_client, check_client, instance_of
from .retries import describe, patiently, tries

T = TypeVar("T")

_SET_UP = """No IBM Quantum account was found. Create an API key at https://quantum.cloud.ibm.com, then either
  save it once, in Python: qiskit_ibm_runtime.QiskitRuntimeService.save_account(token="KEY", instance="CRN")
  or set the environment variables QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE.
A fake device, such as fake_fez, needs no account."""


class Account:
    """`profile` comes to name the device and its own instance, so that a resumed run finds both again."""

    def __init__(self, profile: Profile, device: Any = None) -> None:
        self.profile, self._device = profile, None
        if device is not None:
            self.service = device.service
            self._use(device)

    def _use(self, device: Any) -> None:
        self._device = device
        self.profile = self.profile.model_copy(
            update={"backend": device.name, "instance": instance_of(device)}
        )

    def _sign_in(self, instance: str | None) -> Any:
        def sign_in() -> Any:
            try:
                return QiskitRuntimeService(name=self.profile.account, instance=instance)
            except AccountNotFoundError:
                raise InputError(_SET_UP) from None

        return patiently("sign in to IBM Quantum", sign_in)

    @cached_property
    def service(self) -> Any:
        """With a `plan` and no `instance`, the account's default instance gives way to one on that plan."""
        service, plan = self._sign_in(self.profile.instance), self.profile.plan
        if plan is None or self.profile.instance is not None:
            return service
        instances = patiently("list instances", service.instances, service)
        if not (fitting := [each["crn"] for each in instances if _plan_of(each) == plan]):
            others = ", ".join(f"{each['name']!r} ({_plan_of(each)})" for each in instances)
            raise InputError(
                f"plan = {plan!r}, but this account has no instance on that plan. It has {others or 'none'}. "
                "Create one at https://quantum.cloud.ibm.com, or change plan to spend another's time."
            )
        chosen = service.active_instance() if service.active_instance() in fitting else fitting[0]
        self.profile = self.profile.model_copy(update={"instance": chosen})
        return self._sign_in(chosen)

    def call(self, action: str, call: Callable[[], T]) -> T:
        return patiently(action, call, self.service)

    def describe(self, error: BaseException | str) -> str:
        return describe(error, self.service)

    @property
    def _crn(self) -> str | None:
        """An instance that was given by name is the one that the service signed in to."""
        service, given = self.service, self.profile.instance
        return given if given is None or given.startswith("crn:") else service.active_instance()

    @property
    def client(self) -> Any:
        return api_client(self.service, self._crn)

    def _listing(self) -> dict[str, Any]:
        listed = self.call("list instances", self.service.instances)
        return next((each for each in listed if each["crn"] == self._crn), {"name": self._crn})

    @property
    def plan(self) -> str | None:
        return _plan_of(self._listing())

    def check(self) -> None:
        """Whatever must hold before a job is paid for. Fetching one depends on none of it."""
        check_client(self.service, self.device)
        if self.profile.plan not in (None, self.plan):
            raise InputError(
                f"plan = {self.profile.plan!r}, but the instance {self._listing()['name']!r} is on the "
                f"{self.plan or 'unknown'} plan. Choose another instance, or change plan."
            )

    def payer(self) -> Payer:
        self.device  # noqa: B018  # it settles the instance
        left = None
        with suppress(Exception):  # not knowing this stops no run
            self.client  # noqa: B018
            left = seconds_left(self.service.usage())
        return Payer(instance=self._listing()["name"], plan=self.plan, seconds_left=left)

    @property
    def device(self) -> Any:
        if self._device is None:
            self._use(self.call(f"look up {self.profile.backend}", self._find_device))
        return self._device

    def _find_device(self) -> Any:
        name, service = self.profile.backend, self.service
        for _ in tries():  # the client reports any failure on the way, a 429 too, as "not found"
            with suppress(QiskitBackendNotFoundError):
                return service.least_busy() if name == "ibm" else service.backend(name, instance=self._crn)
            listed = {device["name"]: device["status"]["name"] for device in self.client.list_backends()}
            if name == "ibm" and listed and "online" not in listed.values():
                raise BackendError(f"No device is online now. Wait, or name one of {', '.join(listed)}.")
            if name != "ibm" and listed and name not in listed:
                raise InputError(f"This instance has no device {name!r}. It has {', '.join(listed)}.")
        raise BackendError(f"IBM Quantum gave no description of {name}. Check the instance, and try again.")

    def calibration(self) -> Any:
        """The device's properties as the service has them now, undecoded."""
        name = self.device.name
        return self.call(f"read the calibration of {name}", lambda: self.client.backend_properties(name))

    def job(self, name: str) -> Any | None:
        def fetch() -> Any:
            self.client  # noqa: B018
            with suppress(RuntimeJobNotFound):
                return self.service.job(name)
            return None

        return self.call(f"check job {name}", fetch)

    def tagged(self, tag: str, *, anywhere: bool = False) -> list[Any]:
        """The jobs with this tag. If they turn up in another instance, the run moves there."""

        def look(instance: str | None) -> list[Any]:
            return self.call(
                "list jobs", lambda: self.service.jobs(job_tags=[tag], limit=None, instance=instance)
            )

        if (found := look(self._crn)) or not anywhere:
            return found
        for other in self.call("list instances", self.service.instances):
            with suppress(BackendError):  # this key may not reach them all
                if other["crn"] != self._crn and (found := look(other["crn"])):
                    notice(f"This run's jobs are in the instance {other['name']}, so it goes on there.")
                    self.profile, self._device = (
                        self.profile.model_copy(update={"instance": other["crn"]}),
                        None,
                    )
                    break
        return found

    def caveats(self, seconds: float) -> list[str]:
        """What could hold the run up. Each is only a warning, so failing to find one out is no error."""
        notes, device, payer = [], self.device, self.payer()
        if payer.seconds_left is not None and payer.seconds_left < seconds:
            notes.append(
                f"The instance's plan has {payer.seconds_left:.0f} s left, and this run may need {seconds:.0f} s. "
                "Its jobs may be stopped, or wait until there is more time."
            )
        with suppress(Exception):
            status = device.status()
            if status.status_msg != "active" or not status.operational:
                notes.append(
                    f"{device.name} is in maintenance or offline (status: {status.status_msg}). Jobs will wait, "
                    "and may then meet a new calibration."
                )
        if self.profile.session and payer.plan == "open":
            notes.append("The open plan allows no session. Turn it off with session=False or --no-session.")
        return notes


def _plan_of(instance: dict[str, Any]) -> str | None:
    return (instance.get("plan") or "").lower() or None
