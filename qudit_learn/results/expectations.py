"""The result of `estimate`."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import Summary, error_digits
from .._limits import check_array
from ..errors import InputError
from ..estimators.estimate import DISTRUST, Estimate
from ..estimators.observables.setting_readers import Leaks
from ..files.text import PathLike, as_cell
from .exports import json_safe
from .noise_scan import NoiseScan
from .provenance import Provenance, title_of
from .run_result import RunResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_ROWS = 40
_COLUMNS = ["state", "observable", "value", "std_error", "error_bound", "leaked"]
_FATE_OF_LEAKS = {
    Leaks.ALL_TERMS: (
        ", and were discarded. The values describe the part of the state that stayed within the qudits' levels."
    ),
    Leaks.OWN_TERMS: ".",
    Leaks.NO_TERMS: (
        ". They were kept, with a leaked qudit's factors read as 0. Leakage is taken to be noise, so the values of a "
        "circuit that leaks by design are not renormalised."
    ),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Expectations(RunResult):
    """Estimates of Tr(Oρ). The arrays are indexed by state and by observable, where each was given as a list.

    Index it as you would `values`, down to one entry, for an `Estimate`.
    """

    d: int
    n: int
    delta: float
    protocol: str
    names: tuple[str, ...]
    provenance: Provenance
    _numbers: np.ndarray  # values, standard errors and bounds, by (state, observable)
    _leaked: np.ndarray
    _axes: tuple[bool, bool]
    _notes: tuple[str, ...]
    _scatter: np.ndarray  # the parts of the errors and of the bounds that more runs would average down
    _findings: tuple[str, ...] = ()
    _leaks: Leaks = Leaks.ALL_TERMS
    _scan: NoiseScan | None = None

    def __post_init__(self) -> None:
        self._numbers.flags.writeable = self._leaked.flags.writeable = False

    def _shaped(self, array: np.ndarray) -> Any:
        return array[tuple(slice(None) if is_list else 0 for is_list in self._axes[: array.ndim])]

    @property
    def values(self) -> Any:
        return self._shaped(self._numbers[0])

    @property
    def std_errors(self) -> Any:
        """The error of each value: the scatter of the data and of calibration, and any terms that were left out."""
        return self._shaped(self._numbers[1])

    @property
    def error_bound(self) -> Any:
        """Bounds on the errors, which should all hold together with probability 1 − `delta`.

        For extrapolated values they are normal intervals from the `std_errors`.
        """
        return self._shaped(self._numbers[2])

    @property
    def leaked(self) -> Any:
        """For each state, the shots in which a qudit was read at a level from d up. A caveat says what became of them."""
        return self._shaped(self._leaked)

    @property
    def shots(self) -> int:
        """The shots on all states together, leaked ones included."""
        return self.provenance.shots

    @property
    def consistent(self) -> bool:
        """False if the data contradict the model, so that the errors do not hold. The first caveat says how."""
        return not self._findings

    @property
    def caveats(self) -> tuple[str, ...]:
        notes = [*self._findings, *self._notes]
        if self._scan:
            notes += self._scan.fit.notes(self._flat_names())
        if leaked := int(self._leaked.sum()):
            notes.append(
                f"{leaked:,} shots ({leaked / self.shots:.1%}) leaked to a level from d up on some qudit"
                + _FATE_OF_LEAKS[self._leaks]
            )
        return (*notes, *self.provenance.conditions.on_bounds(), *self.provenance._caveats())

    @property
    def noise_factors(self) -> tuple[float, ...]:
        """The factors by which the preparation's noise was scaled. An ordinary run has 1 alone."""
        return self._scan.points.factors if self._scan else (self.provenance.conditions.noise_factor or 1,)

    def at_noise(self, factor: float) -> Expectations:
        """The ordinary result from the shots at one of the `noise_factors`, with nothing extrapolated.

        Raises:
            InputError: nothing was measured at this factor.
        """
        if not isinstance(factor, Real) or factor not in self.noise_factors:
            known = ", ".join(f"{each:g}" for each in self.noise_factors)
            raise InputError(f"Nothing was measured at the noise factor {factor!r}. This result has {known}.")
        return self._scan.at(factor) if self._scan else self

    def _flat_names(self) -> list[str]:
        return [
            name + f" of state {k}" * self._axes[0] for k in range(len(self._leaked)) for name in self.names
        ]

    def __getitem__(self, index: Any) -> Estimate:
        value, error, bound = (
            np.asarray(each)[index] for each in (self.values, self.std_errors, self.error_bound)
        )
        if np.ndim(value):
            raise InputError(
                f"Give an index for each axis of the shape {np.shape(self.values)}, or use values."
            )
        if self._scan and np.isnan(value):  # all that is known of it is its range
            bound = self._shaped(np.broadcast_to(np.ptp(self._scan.ranges, axis=0), self._numbers[0].shape))[
                index
            ]
        return Estimate(
            float(value), float(bound), self.caveats, std_error=float(error), consistent=self.consistent
        )

    __iter__ = None

    def __format__(self, spec: str) -> str:
        """A single value formats as an `Estimate` does."""
        return format(self[()], spec) if spec else str(self)

    def _rows(self) -> list[list[Any]]:
        """The cells of the `_COLUMNS`, for each state and observable."""
        numbers, leaked = self._numbers.transpose(1, 2, 0).tolist(), self._leaked.tolist()
        return [
            [k, name, *each, leaked[k]]
            for k, own in enumerate(numbers)
            for name, each in zip(self.names, own, strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON values, with the arrays as nested lists."""
        facts = self._named("d", "n", "delta", "protocol")
        facts |= {"observables": list(self.names), "consistent": self.consistent}
        arrays = self._named("values", "std_errors", "error_bound", "leaked")
        facts |= {name: json_safe(array.tolist()) for name, array in arrays.items()}
        if self._scan:
            points = self._scan.points
            facts["noise_factors"] = list(points.factors)
            facts["extrapolated_from"] = [
                {
                    "noise_factor": factor,
                    "values": self._shaped(values).tolist(),
                    "std_errors": self._shaped(errors).tolist(),
                }
                for factor, values, errors in zip(points.factors, points.values, points.errors, strict=True)
            ]
        return facts | self._run_facts()

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return one CSV row for each state and observable, and write them to `path` if one is given.

        Each row ends with its `conditions` in a few words, and the first with the `caveats` in full. A value that is
        too far gone to extrapolate has empty cells.
        """
        rows = ([k, as_cell(name), *json_safe(rest)] for k, name, *rest in self._rows())
        return self._csv(_COLUMNS, rows, path, self.consistent)

    def _summary(self) -> Summary:
        rows, table = self._rows(), [["state", "observable", "value", "standard error", "bound"]]
        for k, name, value, error, bound, _ in rows[:_SHOWN_ROWS]:
            digits = error_digits(error or bound) if np.isfinite(error) else 0
            numbers = value, error, np.ceil(bound * 10**digits) / 10**digits
            table.append([str(k), name, *(f"{each:z.{digits}f}" for each in numbers)])
        if not self.consistent:  # a row may be copied without the lines above it
            table = [[*row, "no" if index else "consistent"] for index, row in enumerate(table)]
        lines = [
            f"d = {self.d}, n = {self.n}, {self.provenance.origin}",
            f"{self.shots:,} shots, {self.copies:,} copies, {self._leaked.sum():,} shots leaked",
            f"Protocol: {self.protocol}"
            + f", extrapolated to no noise from the factors {', '.join(f'{each:g}' for each in self.noise_factors)}"
            * bool(self._scan),
            self.provenance._promise("The bounds", self.delta)
            if self.consistent
            else "The data contradict the model, so these values and their errors are not to be trusted",
            *self.provenance._device_lines(),
        ]
        remarks = [f"The first {_SHOWN_ROWS} of {len(rows):,} values."] * (len(rows) > _SHOWN_ROWS)
        return Summary(lines, [row[not self._axes[0] :] for row in table], remarks)

    def plot(self, x: Any = None, *, xlabel: str | None = None, ax: Any = None) -> Figure:
        """Draw the values with their standard errors: along the states if there are several, or else the observables.

        Raises:
            InputError: `x` does not have a real number for each of those.
        """
        from ..plots.expectations import plot_expectations

        values, errors = self._numbers[:2]
        scan = len(values) > 1 or (self._axes[0] and len(self.names) == 1)
        count, noun = (len(values), "state") if scan else (len(self.names), "observable")
        places = np.arange(count) if x is None else check_array("x", x)
        if places.shape != (count,) or places.imag.any():
            raise InputError(
                f"x must have a real number for each {noun}, {count} in all, not the shape {places.shape}."
            )
        return plot_expectations(
            places.real,
            *((values.T, errors.T) if scan else (values, errors)),
            curves=self.names if scan else (),
            ticks=self.names if x is None and not scan else (),
            xlabel=(noun if x is None else "") if xlabel is None else xlabel,
            title=self._title(),
            ax=ax,
        )

    def plot_extrapolation(self, ax: Any = None) -> Figure:
        """Draw each value against the noise factor, with the curve that leads to no noise and its band.

        The points keep the leaked shots, so where qudits leak they differ from the values of `at_noise`.

        Raises:
            InputError: nothing was extrapolated.
        """
        from ..plots.extrapolation import plot_extrapolation

        if self._scan is None:
            raise InputError(
                "Nothing was extrapolated. Run estimate with extrapolate=True, on a backend with noise."
            )
        names, fit = self._flat_names(), self._scan.fit
        if len(set(names)) < len(names):
            names = [f"{name} ({k})" for k, name in enumerate(names)]
        curves = {name: fit[index] for name, index in zip(names, np.ndindex(fit.values.shape), strict=True)}
        return plot_extrapolation(curves, ylabel="value", title=self._title(), ax=ax)

    def _title(self) -> str:
        return f"d = {self.d}, n = {self.n}\n{title_of(self.provenance)}" + f"\n{DISTRUST}" * (
            not self.consistent
        )

    def __repr__(self) -> str:
        text = f"Expectations(d={self.d}, n={self.n}, shape={np.shape(self.values)}, shots={self.shots})"
        return text if self.consistent else f"{text} {DISTRUST}"
