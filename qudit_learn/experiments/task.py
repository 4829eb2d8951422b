"""What every task shares: its backend, seed, folder, dry run, waiting and confirmation, and the types that follow."""

import inspect
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar, overload
from typing import Protocol as Interface

from .._feedback import notice
from .._limits import Seed
from .._switches import checks_switches
from ..backends.base import Backend
from ..backends.profile import BackendOptions
from ..backends.resolve import resolve_backend
from ..files.text import PathLike
from ..results.forecast import Confirm, Forecast
from ..results.pending import Pending
from .arguments import checked_noise_factors
from .protocol import Protocol, States
from .runner import run

P = ParamSpec("P")
First = TypeVar("First", contravariant=True)
Result = TypeVar("Result", covariant=True)

_SHARED_ARGUMENTS = """
    Every task also takes:

    - `backend`: a name, a profile's path, a `BackendV2` or a V2 sampler.
    - `seed`: fixes everything that runs locally.
    - `out`: a new folder to store the run in. A run on a real device always gets one.
    - `wait`: False leaves a real device's jobs in the queue, and returns a `Pending`.
    - `dry_run`: True runs nothing, and returns a `Forecast` of the cost.
    - `confirm`: called with the `Forecast` before anything is sent to a real device. False stops the run.
    - The backend options, such as `pairs_per_shot` and `max_qpu_seconds`. See docs/hardware.md.
"""


class RunOptions(BackendOptions, total=False):
    """Every task's keywords but `wait` and `dry_run`, which decide its type and so stand in `Task`."""

    backend: Any
    seed: Seed
    out: PathLike | None
    confirm: Confirm | None


class Setup:
    """A task's shared arguments. The backend is looked up only when it is needed, after the task's own checks."""

    def __init__(
        self,
        *,
        backend: Any = "aer",
        seed: Seed = None,
        out: PathLike | None = None,
        wait: bool = True,
        dry_run: bool = False,
        confirm: Confirm | None = None,
        **options: Any,
    ) -> None:
        self._backend, self._options = backend, options
        self._control: dict[str, Any] = {
            "seed": seed,
            "out": out,
            "wait": wait,
            "dry_run": dry_run,
            "confirm": confirm,
        }

    @cached_property
    def backend(self) -> Backend:
        return resolve_backend(self._backend, self._options)

    def noise_factors(self, extrapolate: Any) -> list[float]:
        """In rising order. There are none if nothing is to be extrapolated, or if there is no noise to scale."""
        factors = checked_noise_factors(extrapolate)
        if factors and not self.backend.may_be_noisy:
            notice(
                f"{self.backend.origin.name} has no noise to extrapolate away, so the values are the ordinary ones."
            )
            return []
        return factors

    def calibrates(self, mitigate: bool | None, extrapolating: bool = False) -> bool:
        """A value with no noise needs it even where the noise is not known."""
        if not self.backend.runs_circuits:  # there is no noise to measure
            return False
        return (self.backend.is_noisy or extrapolating) if mitigate is None else mitigate

    def run(self, protocol: Protocol, states: States, free: Collection[str] = ()) -> Any:
        """`free` names the sizes that the user left out, and that a budget may therefore choose."""
        return run(protocol, states, self.backend, free=free, **self._control)


class Task(Interface[First, P, Result]):
    """A task's function as its callers see it. `P` is its own keywords and the `RunOptions`."""

    @overload
    def __call__(
        self,
        first: First,
        /,
        dry_run: Literal[False] = ...,
        wait: Literal[True] = ...,
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> Result: ...
    @overload
    def __call__(
        self, first: First, /, dry_run: Literal[True], wait: bool = ..., *args: P.args, **kwargs: P.kwargs
    ) -> Forecast: ...
    @overload
    def __call__(
        self,
        first: First,
        /,
        dry_run: Literal[False] = ...,
        wait: bool = ...,
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> Result | Pending: ...
    @overload
    def __call__(
        self, first: First, /, dry_run: bool, wait: bool = ..., *args: P.args, **kwargs: P.kwargs
    ) -> Result | Pending | Forecast: ...
    @overload  # with its first argument by name
    def __call__(self, **kwargs: Any) -> Any: ...


class TaskOfTwo(Interface[First, P, Result]):
    """A `Task` with a second positional argument, which may be anything."""

    @overload
    def __call__(
        self,
        first: First,
        second: Any,
        /,
        dry_run: Literal[False] = ...,
        wait: Literal[True] = ...,
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> Result: ...
    @overload
    def __call__(
        self,
        first: First,
        second: Any,
        /,
        dry_run: Literal[True],
        wait: bool = ...,
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> Forecast: ...
    @overload
    def __call__(
        self,
        first: First,
        second: Any,
        /,
        dry_run: bool = ...,
        wait: bool = ...,
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> Result | Pending | Forecast: ...
    @overload  # with one of them by name
    def __call__(self, first: First = ..., /, **kwargs: Any) -> Any: ...


def task(function: Callable[Concatenate[First, P], Result]) -> Task[First, P, Result]:
    """For a function that hands its `**options` to a `Setup`: show the shared arguments in its types and its help.

    It also checks every switch, the shared ones included.
    """
    return _with_shared_arguments(function)


def task_of_two(function: Callable[Concatenate[First, Any, P], Result]) -> TaskOfTwo[First, P, Result]:
    return _with_shared_arguments(function)


def _with_shared_arguments(function: Callable[..., Any]) -> Any:
    *own, _ = inspect.signature(function).parameters.values()
    shared: Any = function
    shared.__signature__ = inspect.signature(function).replace(
        parameters=[*own, *inspect.signature(Setup).parameters.values()]
    )
    shared.__doc__ = (function.__doc__ or "") + _SHARED_ARGUMENTS
    return checks_switches(shared)
