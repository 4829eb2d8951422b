"""The copies that each protocol needs to detect a signal at an unknown point."""

from __future__ import annotations

import itertools
import math
import zlib
from collections.abc import Iterable
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display import Displayed, Summary
from .._feedback import progress
from .._limits import (
    MAX_MAP_POINTS,
    MAX_SHOTS,
    Seed,
    check_fraction,
    check_integer,
    check_real,
    resolve_seed,
)
from ..backends.base import Backend
from ..backends.replay import ReplayBackend
from ..backends.resolve import resolve_backend
from ..errors import InputError
from ..estimators.power import fit_threshold, staircase
from ..states import noisy_signal
from .executors import as_list, default_executor, names_a_simulator
from .runner import run
from .search import PairSearch, Search, SingleCopySearch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_FLOOR_EPSILON = 0.62
_MAX_CIRCUIT_D = 32
_CIRCUIT_SIGNALS = 8
_PROTOCOLS = ("conjugate", "single_copy", "single_copy_one_round", "two_copies")


def single_copy_floor(d: int, epsilon: float, power: float, alpha: float) -> float | None:
    """(2s − 1)(d + 1)/ε², where a fair guess between the two states succeeds with s = (power + 1 − α)/2."""
    return (power - alpha) * (d + 1) / epsilon**2 if epsilon <= MAX_FLOOR_EPSILON else None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Advantage(Displayed):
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


def _measure(cell: dict[str, Any], alpha: float, power: float, trials: int, seed: int) -> dict[str, Any]:
    """One row. Its random numbers depend on its own settings alone."""
    d, epsilon, protocol = cell["d"], cell["epsilon"], cell["protocol"]
    rng = np.random.default_rng([seed, zlib.crc32(repr(cell).encode())])
    backend, single = resolve_backend(cell["backend"]), protocol.startswith("single_copy")
    noise_allowance = 1 if backend.origin.noiseless else 8
    most = min(MAX_SHOTS, int(noise_allowance * max(200 * (d + 1) / epsilon**2, 2500 / epsilon**4)))

    def draw_signal(source: Backend) -> tuple[Any, Backend]:
        q, p = divmod(int(rng.integers(1, d * d)), d)
        return noisy_signal(d, q, p, epsilon * rng.choice([-1, 1])), source

    stocked = []
    if cell["backend"] != "ideal":
        stocked = [draw_signal(ReplayBackend(backend, most)) for _ in range(_CIRCUIT_SIGNALS)]

    def trial(copies: int) -> tuple[int, bool]:
        state, source = stocked[rng.integers(len(stocked))] if stocked else draw_signal(backend)
        settings: dict[str, Any] = {
            "d": d,
            "n": 1,
            "alpha": alpha,
            "against_mixed": not backend.origin.noiseless,
        }
        search: Search = PairSearch(protocol=protocol, shots=copies // 2, **settings)
        if single:
            search = SingleCopySearch(
                protocol="single_copy", shots=copies, adaptive=protocol == "single_copy", **settings
            )
        result = run(search, {"state": state}, source, rng, None)
        return result.copies, result.signal

    found = staircase(trial, power, trials, most)
    copies, low, high = (None, most, None) if found is None else map(round, fit_threshold(*found, power))
    return cell | {
        "copies": copies,
        "low": low,
        "high": high,
        "floor": single_copy_floor(d, epsilon, power, alpha),
    }


def _check_simulator(name: Any) -> str:
    if not isinstance(name, str) or not names_a_simulator(name):
        raise InputError(
            f"This takes hundreds of runs, so it needs 'ideal', 'aer' or a fake device, not {name!r}."
        )
    resolve_backend(name)
    return name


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
) -> Advantage:
    """Measure the copies at which `detect` finds (1 ± εE(q, p))/d, for a random point and sign, at the rate `power`.

    A pair counts as two copies. "single_copy" is adaptive, and "single_copy_one_round" is not. docs/methods.md has
    the method.

    Args:
        d, epsilon, backends: One value or several. Backends are "ideal", "aer" and fake devices.
        max_circuit_d: Backends that run circuits skip any larger d, and compare "conjugate" with "single_copy" only.
        trials: Runs of `detect` for each row. 200 give about ±10%.
        alpha: As for `detect`.
        executor: Where the rows are measured. By default, `workers` local processes.

    Raises:
        InputError: an argument is out of range.
    """
    dimensions = sorted(
        {check_integer("d", value, 2, math.isqrt(MAX_MAP_POINTS)) for value in as_list("d", d)}
    )
    strengths = [check_real("epsilon", value, 0.1, 1 / math.sqrt(2)) for value in as_list("epsilon", epsilon)]
    names = [_check_simulator(name) for name in as_list("backends", backends)]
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
            dict.fromkeys(names), dict.fromkeys(strengths), dimensions, _PROTOCOLS
        )
        if name == "ideal" or (size <= largest and protocol in _PROTOCOLS[:2])
    ]
    if not cells:
        raise InputError(f"Every d is past max_circuit_d = {largest}. Raise it, or add the backend 'ideal'.")
    workers = None if workers is None else check_integer("workers", workers, 1)
    with ExitStack() as stack:
        pool = executor or stack.enter_context(default_executor(None, workers))
        advance = stack.enter_context(progress("Measuring the advantage", len(cells)))
        futures = [pool.submit(_measure, cell, **settings) for cell in cells]
        for future in futures:
            stack.callback(future.cancel)
        for future in as_completed(futures):
            future.result()
            advance(1)
    return Advantage(rows=tuple(future.result() for future in futures), **settings)
