"""From what a user passes as `backend=` to a `Backend`."""

from typing import Any

from ..errors import InputError
from .base import Backend
from .ideal import IdealBackend


def resolve_backend(backend: Any) -> Backend:
    if isinstance(backend, str) and backend == "ideal":
        return IdealBackend()
    from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
    from qiskit.providers import BackendV2

    from .direct import AerBackend, SamplerBackend

    if isinstance(backend, BackendV2):
        return SamplerBackend(BackendSamplerV2(backend=backend))
    if isinstance(backend, BaseSamplerV2):
        return SamplerBackend(backend)
    if backend == "aer":
        return AerBackend()
    raise InputError(f"Unknown backend {backend!r}. Use 'aer', 'ideal', a BackendV2 or a V2 sampler.")
