"""Every private name of qiskit-ibm-runtime that this package uses, and the check that they all still exist."""

import inspect
from types import SimpleNamespace
from typing import Any

import qiskit_ibm_runtime
from qiskit_ibm_runtime import RuntimeJobV2, Session

from ..errors import BackendError

SUPPORTED = "qiskit-ibm-runtime>=0.52.1,<0.53"
_SERVICE = ("_get_api_client", "_get_or_create_cloud_client")
_API = ("list_backends", "backend_properties", "session_details", "close_session")
_JOB = ("_status", "_reason", "_error_message")
_POST = ("program_id", "inputs", "options", "calibration_id")


def _require(owner: Any, names: tuple[str, ...]) -> None:
    _refuse([name for name in names if not hasattr(owner, name)])


def _refuse(missing: list[str]) -> None:
    if missing:
        raise BackendError(
            f"qiskit-ibm-runtime {qiskit_ibm_runtime.__version__} lacks {', '.join(missing)}, which qudit-learn "
            f"needs. Nothing new was sent. Install a version that has them: pip install '{SUPPORTED}'"
        )


def check_client(service: Any, device: Any) -> None:
    """Call this before a job is paid for, so that it can also be followed and fetched."""
    api = api_client(service, instance_of(device))
    _require(api, _API)
    _require(device, ("calibration_id",))
    _require(Session, ("_run",))
    _refuse([f"_run({name})" for name in _POST if name not in inspect.signature(Session._run).parameters])
    _require(RuntimeJobV2(backend=device, api_client=api, job_id="", program_id="", service=service), _JOB)


def instance_of(device: Any) -> str:
    _require(device, ("_instance",))
    return device._instance


def api_client(service: Any, instance: str | None) -> Any:
    """The service acts on whichever instance it used last, so this also turns it to `instance`."""
    _require(service, _SERVICE)
    if instance:
        service._get_or_create_cloud_client(instance)
    return service._get_api_client()


def is_known_to_have_failed(job: Any) -> bool:
    return getattr(job, "_status", None) == "ERROR"


def reason_for_ending(job: Any) -> str | None:
    """The client has no public way to a cancellation's reason."""
    return getattr(job, "_reason", None) or getattr(job, "_error_message", None)


class Outbox(Session):
    """A mode for a `Sampler` that returns what the client would post, and sends nothing."""

    def __init__(self, name: str, target: Any) -> None:
        _require(Session, ("_run",))
        self._service = SimpleNamespace(is_local=False)
        self._backend = SimpleNamespace(name=name, target=target, _instance=None)

    def _run(self, **post: Any) -> dict[str, Any]:
        return post


def send(mode: Any, device: Any, post: dict[str, Any], **options: Any) -> str:
    """Post what an `Outbox` returned, in a batch or a session, and return the job's id."""
    options = post["options"] | options | {"instance": instance_of(device)}
    return mode._run(**post | {"options": options, "calibration_id": device.calibration_id}).job_id()
