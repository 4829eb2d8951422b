"""Backend options, from keywords or a TOML profile."""

import tomllib
from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypedDict

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from .._limits import MAX_QUBITS
from .._switches import check_switch, switches_among
from ..errors import InputError
from ..files.text import PathLike, read_text

Plan = Literal["open", "pay-as-you-go", "flex", "premium", "on-prem"]


class BackendOptions(TypedDict, total=False):
    """The fields of `Profile`, as keywords. None is the same as leaving one out."""

    pairs_per_shot: int | Literal["auto"] | None
    max_qpu_seconds: float | None
    dynamical_decoupling: bool | None
    twirling: bool | None
    optimize: bool | None
    layout: Sequence[int] | Sequence[Sequence[int]] | None
    dynamic: bool | None
    failure_probability: float | None
    session: bool | None
    account: str | None
    instance: str | None
    plan: Plan | None
    max_executions_per_job: int | None
    noise_scale: float | None


class Profile(BaseModel):
    """docs/hardware.md describes each option. None leaves the choice to the circuit at hand."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    backend: str
    pairs_per_shot: Annotated[int, Field(ge=1)] | Literal["auto"] = 1
    max_qpu_seconds: Annotated[float, Field(gt=0)] = 60.0
    dynamical_decoupling: bool | None = None
    twirling: bool | None = None
    optimize: bool = True
    layout: list[int] | list[list[int]] | None = None
    dynamic: bool | None = None
    failure_probability: Annotated[float, Field(ge=0, le=0.5)] | None = None
    session: bool = False
    account: str | None = None
    instance: str | None = None
    plan: Plan | None = None
    max_executions_per_job: Annotated[int, Field(ge=100, le=10**7)] = 10**7
    noise_scale: Annotated[float, Field(ge=1e-6, le=100)] = 1.0

    def states(self, option: str) -> bool:
        """Whether the user gave it, even with its default value."""
        return option in self.model_fields_set


_SWITCHES = switches_among(Profile.__annotations__)


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, tuples and ranges as TOML would give them."""
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value[: MAX_QUBITS + 1]]
    return value.tolist() if hasattr(value, "tolist") else value


def make_profile(values: dict[str, Any], source: str = "") -> Profile:
    if {"token", "apikey", "api_key"} & {key.lower() for key in values}:
        raise InputError(f"{source}Keep the token out of options: save an account, or set QISKIT_IBM_TOKEN.")
    values = {key: _plain(value) for key, value in values.items()}
    for key, optional in _SWITCHES.items():
        if key in values:
            values[key] = check_switch(f"{source}{key}", values[key], optional=optional)
    try:
        return Profile(**values)
    except ValidationError as error:
        # Only names are quoted, never values: a secret may have been put in the wrong place.
        problems = error.errors()
        name = problems[0]["loc"][0]
        if problems[0]["type"] == "extra_forbidden":
            known = ", ".join(list(Profile.model_fields)[1:])
            raise InputError(f"{source}{name!r} is not an option. The backend options are {known}.") from None
        if name == "layout":
            raise InputError(
                f"{source}layout takes a qubit's number for each qubit of the preparation, as in [3, 4], or two such lists "
                "to place the partner too, as in [[3, 4], [5, 6]]."
            ) from None
        reasons = ", or ".join(problem["msg"].lower() for problem in problems if problem["loc"][0] == name)
        raise InputError(f"{source}{name}: {reasons}.") from None


def read_profile(path: PathLike) -> Profile:
    try:
        return make_profile(tomllib.loads(read_text(path, 2**20)), f"{path}: ")
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
