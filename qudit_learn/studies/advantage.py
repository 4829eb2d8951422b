"""The copies that each protocol needs to detect a signal at an unknown point."""

from __future__ import annotations

import itertools
import math
import zlib
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._display import Displayed, Summary
from .._feedback import progress
from .._limits import (
    MAX_MAP_POINTS,
    MAX_SHOTS,
    Seed,
    as_list,
    check_fraction,
    check_integer,
    check_real,
    resolve_seed,
)
from ..backends.base import Backend
from ..backends.profile import BackendOptions, make_profile
from ..backends.replay import ReplayBackend
from ..backends.resolve import resolve_backend, resolve_simulator
from ..errors import InputError
from ..estimators.detection.power import fit_threshold, single_copy_floor, staircase
from ..experiments.detect.protocols import PairSearch, SignalSearch, SingleCopySearch
from ..experiments.runner import run
from ..phase_space.bases import count_bases
from ..results.exports import Exportable
from ..states import noisy_signal
from .executors import default_executor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_CIRCUIT_D = 256
_CIRCUIT_SIGNALS, _LARGE_D, _LARGE_D_SIGNALS = 8, 64, 2
# Past the smallest d, each signal's record starts with about this many shots, in all of its settings together.
_SMALL_D, _PAIR_STOCK, _SINGLE_COPY_STOCK, _LEAST_BASIS_STOCK = 8, 10_000, 200_000, 1400
# The search gives up at these multiples of (d + 1)/ε² or 1/ε⁴, whichever is more, and later under noise.
_SINGLE_COPY_PATIENCE, _PAIR_PATIENCE, _NOISE_ALLOWANCE = 200, 2500, 8
_PROTOCOLS = ("conjugate", "single_copy", "single_copy_one_round", "two_copies")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Advantage(Displayed, Exportable):
    """One row for each backend, ε, d and protocol. Every backend is a simulator.

    A row has `copies`, with the 95% interval `low` to `high`. Where the search gave up, `copies` and `high` are None
    and `low` is where it did. `floor` is the proven least for any single-copy protocol, or None for ε > 0.62.
    """

    rows: tuple[dict[str, Any], ...]
    alpha: float
    power: float
    trials: int
    seed: int

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"rows": list(self.rows)}

    def _summary(self) -> Summary:
        def place(row: dict[str, Any]) -> tuple[Any, ...]:
            return row["backend"], row["epsilon"], row["d"]

        pairs = {place(row): row["copies"] for row in self.rows if row["protocol"] == "conjugate"}
        lines = [["simulator", "ε", "d", "protocol", "copies", "95% interval", "÷ conjugate"]]
        for row in self.rows:
            found = [f"> {row['low']:,}", "", ""]
            if row["copies"]:
                ratio = f"{row['copies'] / pairs[place(row)]:.3g}" if pairs.get(place(row)) else ""
                found = [f"{row['copies']:,}", f"{row['low']:,} to {row['high']:,}", ratio]
            lines.append([*map(str, place(row)), row["protocol"], *found])
        return Summary([self._heading()], lines)

    def _heading(self) -> str:
        return f"Copies to detect (1 + εE)/d at an unknown point {self.power:.0%} of the time, at α = {self.alpha:g}"

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw copies against d, with a panel for each ε, and one more if circuits reach only the smallest d."""
        from ..plots.advantage import plot_advantage

        return plot_advantage(self.rows, title=f"{self._heading()} (simulated)", ax=ax)

    __repr__ = Displayed.__str__


def _measure(
    cell: dict[str, Any], options: Mapping[str, Any], alpha: float, power: float, trials: int, seed: int
) -> dict[str, Any]:
    """One row. Its random numbers depend on its own settings alone."""
    d, epsilon, protocol = cell["d"], cell["epsilon"], cell["protocol"]
    rng = np.random.default_rng([seed, zlib.crc32(repr(cell).encode())])
    backend, single = resolve_backend(cell["backend"], options), protocol.startswith("single_copy")
    noise_allowance = _NOISE_ALLOWANCE if backend.may_be_noisy else 1
    patience = max(_SINGLE_COPY_PATIENCE * (d + 1) / epsilon**2, _PAIR_PATIENCE / epsilon**4)
    most = min(MAX_SHOTS, int(noise_allowance * patience))

    def draw_signal(source: Backend) -> tuple[Any, Backend]:
        q, p = divmod(int(rng.integers(1, d * d)), d)
        return noisy_signal(d, q, p, epsilon * rng.choice([-1, 1])), source

    stocked = []
    if backend.runs_circuits:
        stock = most
        if d > _SMALL_D:
            stock = (
                max(_SINGLE_COPY_STOCK // count_bases(d, 1), _LEAST_BASIS_STOCK) if single else _PAIR_STOCK
            )
        signals = _CIRCUIT_SIGNALS if d <= _LARGE_D else _LARGE_D_SIGNALS
        # A device remembers the circuit that it has placed, so no two signals can share one.
        devices = [resolve_backend(cell["backend"], options) for _ in range(signals)]
        stocked = [draw_signal(ReplayBackend(device, stock)) for device in devices]

    def trial(copies: int) -> tuple[int, bool]:
        state, source = stocked[rng.integers(len(stocked))] if stocked else draw_signal(backend)
        noisy = backend.may_be_noisy
        search: SignalSearch = PairSearch(
            d=d, n=1, alpha=alpha, against_mixed=noisy, protocol=protocol, shots=copies // 2
        )
        if single:
            search = SingleCopySearch(
                d=d,
                n=1,
                alpha=alpha,
                against_mixed=noisy,
                protocol="single_copy",
                shots=copies,
                adaptive=protocol == "single_copy",
            )
        result = run(search, {"state": state}, source, seed=rng, out=None)
        return result.copies, result.signal

    found = staircase(trial, power, trials, most)
    copies, low, high = (None, most, None) if found is None else map(round, fit_threshold(*found, power))
    return cell | {
        "copies": copies,
        "low": low,
        "high": high,
        "floor": single_copy_floor(d, epsilon, power, alpha),
        "runs_circuits": backend.runs_circuits,
        "noisy": backend.may_be_noisy,
    }


def _simulator(name: Any, options: Mapping[str, Any]) -> Backend:
    backend = resolve_simulator(make_profile({"backend": name}), options) if isinstance(name, str) else None
    if backend is None:
        raise InputError(
            f"This takes hundreds of runs, so it needs 'ideal', 'aer' or a fake device, not {name!r}."
        )
    return backend


def advantage(
    d: int | Iterable[int],
    *,
    epsilon: float | Iterable[float] = 0.7,
    backends: str | Iterable[str] = "ideal",
    max_circuit_d: int = 8,
    trials: int = 200,
    alpha: float = 0.01,
    power: float = 0.9,
    seed: Seed = None,
    executor: Executor | None = None,
    workers: int | None = None,
    **options: Unpack[BackendOptions],
) -> Advantage:
    """Measure the copies at which `detect` finds (1 ± εE(q, p))/d, for a random point and sign, at the rate `power`.

    A pair counts as two copies. "single_copy" is adaptive, and "single_copy_one_round" is not. docs/methods/detection.md has
    the method.

    Args:
        d, epsilon, backends: One value or several. Backends are "ideal", "aer" and fake devices.
        max_circuit_d: Backends that run circuits skip any larger d, and compare "conjugate" with "single_copy" only.
        trials: Runs of `detect` for each row. 200 give about ±10%.
        alpha: As for `detect`.
        executor: Where the rows are measured. By default, `workers` local processes.
        options: The backend options, for every backend.

    Raises:
        InputError: an argument is out of range.

    Examples:
        >>> rows = ql.advantage(127, trials=30, seed=1, workers=1).rows
        >>> copies = {row["protocol"]: row["copies"] for row in rows}
        >>> copies["conjugate"] < copies["single_copy"]
        True
    """
    dimensions = sorted(
        {check_integer("d", value, 2, math.isqrt(MAX_MAP_POINTS)) for value in as_list("d", d)}
    )
    strengths = [check_real("epsilon", value, 0.1, 1 / math.sqrt(2)) for value in as_list("epsilon", epsilon)]
    simulators = {str(name): _simulator(name, options) for name in as_list("backends", backends)}
    largest = check_integer("max_circuit_d", max_circuit_d, 2, _MAX_CIRCUIT_D)
    settings: dict[str, Any] = {
        "alpha": check_real("alpha", check_fraction("alpha", alpha), 0, 0.25),
        "power": check_real("power", power, 0.5, 0.95),
        "trials": check_integer("trials", trials, 30, 10_000),
        "seed": resolve_seed(seed),
    }
    cells = [
        {"backend": name, "epsilon": strength, "d": size, "protocol": protocol}
        for name, strength, size, protocol in itertools.product(
            simulators, dict.fromkeys(strengths), dimensions, _PROTOCOLS
        )
        if not simulators[name].runs_circuits or (size <= largest and protocol in _PROTOCOLS[:2])
    ]
    if not cells:
        raise InputError(f"Every d is past max_circuit_d = {largest}. Raise it, or add the backend 'ideal'.")
    workers = None if workers is None else check_integer("workers", workers, 1)
    with ExitStack() as stack:
        pool = executor or stack.enter_context(default_executor(None, workers))
        advance = stack.enter_context(progress("Measuring the advantage", len(cells)))
        futures = [pool.submit(_measure, cell, options, **settings) for cell in cells]
        for future in futures:
            stack.callback(future.cancel)
        for future in as_completed(futures):
            future.result()
            advance(1)
    return Advantage(rows=tuple(future.result() for future in futures), **settings)
