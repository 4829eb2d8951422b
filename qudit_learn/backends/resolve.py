"""From what a user passes as `backend=` to a `Backend`."""

import os
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

from ..errors import InputError
from .base import Backend
from .ideal import IdealBackend
from .profile import Profile, make_profile, read_profile


def resolve_backend(backend: Any, options: Mapping[str, Any] | None = None) -> Backend:
    """The backend for a name, profile or Qiskit object. `options` override a profile's, unless they are None."""
    given = {name: value for name, value in (options or {}).items() if value is not None}
    if isinstance(backend, os.PathLike) or (isinstance(backend, str) and backend.lower().endswith(".toml")):
        backend = read_profile(backend)
    if isinstance(backend, Profile):
        resolved = _named(profile := make_profile(backend.model_dump(exclude_unset=True) | given))
    elif isinstance(backend, str):
        resolved = _named(profile := make_profile(given | {"backend": backend}))
    else:
        resolved = _wrapped(backend, profile := make_profile(given | {"backend": ""}))
    if not resolved.is_device and profile.pairs_per_shot not in (1, "auto"):
        raise InputError(
            "pairs_per_shot places several copies of the circuit on a device, and "
            f"{resolved.origin.name} is not a device. Try fake_fez."
        )
    if profile.noise_scale != 1 and not (resolved.is_device and resolved.origin.simulated):
        raise InputError(
            f"noise_scale applies to fake devices, and {resolved.origin.name} is not one. Try fake_fez."
        )
    return resolved


def _names_real_device(name: str) -> bool:
    return name == "ibm" or name.startswith("ibm_")


def resolve_simulator(profile: Profile, options: Mapping[str, Any] | None = None) -> Backend | None:
    """The profile's backend if it is simulated. None for a real device, which is not even looked up."""
    return None if _names_real_device(profile.backend) else resolve_backend(profile, options)


def exact_sampler(options: Mapping[str, Any] | None = None) -> Backend:
    return resolve_backend(IdealBackend.origin.name, options)


def _named(profile: Profile) -> Backend:
    name = profile.backend
    if profile.layout is not None and name in (IdealBackend.origin.name, "aer"):
        raise InputError(
            f"layout chooses among a device's qubits, and on {name!r} all are alike. Leave it out, or try fake_fez."
        )
    if name == IdealBackend.origin.name:
        return IdealBackend(profile)
    if name == "aer" or name.startswith("fake_"):
        from .local import LocalBackend

        return LocalBackend(profile, None if name == "aer" else fake_device(name))
    if _names_real_device(name):
        from .ibm.device import IBMDevice

        return IBMDevice(profile)
    raise InputError(
        f"Unknown backend {name!r}. Use 'aer', 'ideal', a fake device such as 'fake_fez', a real one such as "
        "'ibm_fez', 'ibm' for the least busy, or the path of a .toml profile."
    )


@cache
def fake_device(name: str) -> Any:
    from qiskit_ibm_runtime import fake_provider

    kinds = {
        getattr(kind, "backend_name", None): kind
        for kind in vars(fake_provider).values()
        if isinstance(kind, type)
    }
    if name not in kinds:
        raise InputError(
            f"There is no device {name!r}. The fake ones are {', '.join(sorted(filter(None, kinds)))}."
        )
    return kinds[name]()


def _wrapped(backend: Any, profile: Profile) -> Backend:
    from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
    from qiskit.providers import BackendV2
    from qiskit_aer.backends.aerbackend import AerBackend

    from ..simulation.sampler_facts import backend_of, is_simulator
    from .local import LocalBackend

    if not isinstance(backend, BackendV2 | BaseSamplerV2):
        raise InputError(
            f"backend must be a name, a profile's path, a BackendV2 or a V2 sampler, not a {type(backend).__name__}."
        )
    sampler, device = (None, backend) if isinstance(backend, BackendV2) else (backend, backend_of(backend))
    runtime = sys.modules.get("qiskit_ibm_runtime")
    if runtime and isinstance(device, runtime.IBMBackend):
        from .ibm.device import IBMDevice

        return IBMDevice(profile, device, getattr(sampler, "mode", None))
    # Aer's own simulators carry a noise model of their own, which their target does not describe.
    described = is_simulator(device) and not isinstance(device, AerBackend)
    if isinstance(device, BackendV2) and device.target.build_coupling_map() is not None:
        return LocalBackend(
            profile, device, sampler or (None if described else BackendSamplerV2(backend=device))
        )
    return LocalBackend(profile, sampler=sampler or BackendSamplerV2(backend=device))
