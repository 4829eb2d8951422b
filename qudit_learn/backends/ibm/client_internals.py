"""Every private name of qiskit-ibm-runtime that this package uses, and the check that they all still exist."""

import importlib
import inspect
from types import SimpleNamespace
from typing import Any

import qiskit_ibm_runtime
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import Executor, QuantumProgram, RuntimeJobV2, Sampler, Session

from ...errors import BackendError

SUPPORTED = "qiskit-ibm-runtime>=0.52.1,<0.53"
_SERVICE = ("_get_api_client", "_get_or_create_cloud_client")
_API = ("list_backends", "backend_properties", "session_details", "close_session")
_JOB = ("_status", "_reason", "_error_message")
_POST = ("program_id", "inputs", "options", "calibration_id")
_SAMPLER_STEPS = {
    "prepare": "executor_sampler.prepare",
    "generate_dd_pass_manager": "executor.dynamical_decoupling",
}


def _require(owner: Any, names: tuple[str, ...]) -> None:
    _refuse([name for name in names if not hasattr(owner, name)])


def _refuse(missing: list[str]) -> None:
    if missing:
        raise BackendError(
            f"qiskit-ibm-runtime {qiskit_ibm_runtime.__version__} lacks {', '.join(missing)}, which qudit-learn "
            f"needs. Nothing new was sent. Install a version that has them: pip install '{SUPPORTED}'"
        )


def _sampler_step(name: str) -> Any:
    try:
        return getattr(importlib.import_module(f"qiskit_ibm_runtime.{_SAMPLER_STEPS[name]}"), name)
    except (ImportError, AttributeError):
        _refuse([f"{_SAMPLER_STEPS[name]}.{name}"])


def check_client(service: Any, device: Any) -> None:
    """Call this before a job is paid for, so that it can also be followed and fetched."""
    api = api_client(service, instance_of(device))
    _require(api, _API)
    _require(device, ("calibration_id",))
    _require(Session, ("_run",))
    _require(QuantumProgram(shots=1), ("_semantic_role",))
    for name in _SAMPLER_STEPS:
        _sampler_step(name)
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


def decoupled(outbox: Outbox, circuit: QuantumCircuit, options: dict[str, Any]) -> QuantumCircuit:
    """With the pulses that a `Sampler` with these options would add."""
    wanted = Sampler(mode=outbox, options=options).options.dynamical_decoupling
    return (
        _sampler_step("generate_dd_pass_manager")(outbox._backend, wanted).run(circuit)
        if wanted.enable
        else circuit
    )


def encode_twirled(outbox: Outbox, items: list[Any], options: dict[str, Any], shots: int) -> dict[str, Any]:
    """What a `Sampler` with these options would post, had it built these samplex items.

    So the client undoes the flips of the readout, and returns a sampler's result.
    """
    blanks, sampler = [QuantumCircuit(1, 1)] * len(items), Sampler(mode=outbox, options=options)
    program, executor_options = _sampler_step("prepare")(
        blanks, sampler.options, shots, backend=outbox._backend
    )
    _require(program, ("_semantic_role",))
    program.items, program._semantic_role = items, "sampler_v2"
    return Executor(mode=outbox, options=executor_options).run(program)


def send(mode: Any, device: Any, post: dict[str, Any], **options: Any) -> str:
    """Post what an `Outbox` returned, in a batch or a session, and return the job's id."""
    options = post["options"] | options | {"instance": instance_of(device)}
    return mode._run(**post | {"options": options, "calibration_id": device.calibration_id}).job_id()
