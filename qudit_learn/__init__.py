"""Learn qudit states from joint measurements on ρ⊗ρ* (King, Wan and McClean, arXiv:2403.03469)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import BackendError, InputError

if TYPE_CHECKING:
    from . import circuits, estimators, phase_space, plots, states
    from .backends.gaussian import sample_gaussian
    from .estimators import estimate_squares
    from .estimators.homodyne import estimate_bosonic_squares
    from .experiments.advantage import Advantage, advantage
    from .experiments.amplitudes import Amplitudes
    from .experiments.detect import detect
    from .experiments.detection import Detection
    from .experiments.forecast import Forecast
    from .experiments.learn import bell_circuit, bell_sample, learn
    from .experiments.planning import Plan, plan
    from .experiments.runner import Pending
    from .experiments.sensing import estimate_wavevector
    from .experiments.shadows import Shadow, shadow, shadow_variance
    from .experiments.stored import analyze, load, resume
    from .experiments.sweeps import Sweep, sweep
    from .phase_space import Clifford, displacement
    from .records import BellRecord
    from .records.homodyne import HomodyneRecord
    from .report import write_report
    from .states import State, exact_amplitudes

# Names load on first use, so that `--help` and `analyze` never wait for Qiskit.
_SUBPACKAGES = ("circuits", "estimators", "phase_space", "plots", "states")
_HOMES = {
    "backends.gaussian": ("sample_gaussian",),
    "estimators": ("estimate_squares",),
    "estimators.homodyne": ("estimate_bosonic_squares",),
    "experiments.advantage": ("Advantage", "advantage"),
    "experiments.detect": ("detect",),
    "experiments.detection": ("Detection",),
    "experiments.sensing": ("estimate_wavevector",),
    "records.homodyne": ("HomodyneRecord",),
    "experiments.amplitudes": ("Amplitudes",),
    "experiments.learn": ("bell_circuit", "bell_sample", "learn"),
    "experiments.forecast": ("Forecast",),
    "experiments.planning": ("Plan", "plan"),
    "experiments.shadows": ("Shadow", "shadow", "shadow_variance"),
    "experiments.sweeps": ("Sweep", "sweep"),
    "experiments.runner": ("Pending",),
    "experiments.stored": ("analyze", "load", "resume"),
    "phase_space": ("Clifford", "displacement"),
    "records": ("BellRecord",),
    "report": ("write_report",),
    "states": ("State", "exact_amplitudes"),
}

__all__ = [
    "Advantage",
    "Amplitudes",
    "BackendError",
    "BellRecord",
    "Clifford",
    "Detection",
    "Forecast",
    "HomodyneRecord",
    "InputError",
    "Pending",
    "Plan",
    "Shadow",
    "State",
    "Sweep",
    "__version__",
    "advantage",
    "analyze",
    "bell_circuit",
    "bell_sample",
    "circuits",
    "detect",
    "displacement",
    "estimate_bosonic_squares",
    "estimate_squares",
    "estimate_wavevector",
    "estimators",
    "exact_amplitudes",
    "learn",
    "load",
    "phase_space",
    "plan",
    "plots",
    "resume",
    "sample_gaussian",
    "shadow",
    "shadow_variance",
    "states",
    "sweep",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
