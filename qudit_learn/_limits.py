"""Stated limits, and the argument checks that every layer shares."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError, TooManyShots

Seed = int | np.random.Generator | None

MAX_D = 2**30  # products of two indices modulo 2d stay within int64
MAX_QUBITS = 100_000
MAX_SHOTS = 10**8
MAX_OUTCOME_VALUES = 4 * 10**8  # shots × qudits
MAX_MAP_POINTS = 2**25
MAX_CHOSEN_POINTS = 10**6
MAX_CIRCUIT_FILE_BYTES = 32 * 2**20
MAX_DATA_FILE_BYTES = 2**30
MAX_GATES = 2_000_000
MAX_NESTING = 100
MAX_SIMULATOR_BYTES = 8 * 2**30
MAX_EXACT_AMPLITUDES = 2**26
MAX_DENSE_FOURIER_D = 2048
MAX_DRAWN_D = 1024  # every eigenstate of a drawn signal is tabulated
MAX_CELLS = 100_000
MAX_TERMS = 100_000

# Elements per temporary array in chunked calculations.
CHUNK = 2**21


def qubits_per_qudit(d: int) -> int:
    """m = ⌈log₂ d⌉."""
    return (d - 1).bit_length()


def is_power_of_two(d: int) -> bool:
    return d & (d - 1) == 0


def check_integer(name: str, value: Any, low: int | None = None, high: int | None = None) -> int:
    """Return `value` as an int. Whole floats such as 1e6 are accepted."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if low is not None and value < low:
        raise InputError(f"{name} must be at least {low:,}, not {int(value):,}.")
    if high is not None and value > high:
        raise InputError(f"{name} must be at most {high:,}, not {int(value):,}.")
    return int(value)


def check_real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in the closed range from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number, not {value!r}.")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must lie between {low:.6g} and {high:.6g}, not {float(value):.6g}.")
    return float(value)


def check_positive(name: str, value: Any, advice: str = "") -> float:
    if check_real(name, value) <= 0:
        raise InputError(f"{name} must be above 0, not {value:g}. {advice}".rstrip())
    return float(value)


def check_fraction(name: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_dimensions(d: Any, n: Any = 1) -> tuple[int, int]:
    return check_integer("d", d, 2, MAX_D), check_integer("n", n, 1, MAX_QUBITS)


def check_shots(shots: Any, n: int = 1) -> int:
    shots = check_integer("shots", shots, 1)
    limit = min(MAX_SHOTS, MAX_OUTCOME_VALUES // n)
    if shots > limit:
        raise TooManyShots(
            f"This needs {shots:,} shots, past the limit of {limit:,}. Use fewer shots or a larger epsilon."
        )
    return shots


def fits_map(d: int, n: int) -> bool:
    """Whether an array over all of phase space, or a density matrix, is within the limit."""
    return 2 * n * math.log2(d) <= math.log2(MAX_MAP_POINTS)


def check_matrix_size(what: str, d: int, n: int) -> None:
    if not fits_map(d, n):
        raise InputError(f"{what} for d = {d}, n = {n} is past the limit of {MAX_MAP_POINTS:,} entries.")


def check_map(d: int, n: int) -> None:
    if not fits_map(d, n):
        raise InputError(
            f"A full map for d = {d}, n = {n} has {d}^{2 * n} points, past the limit of {MAX_MAP_POINTS:,}. "
            "Choose the ones you need with points=[(q, p), ...] (--point on the command line)."
        )


def is_qutip(value: Any) -> bool:
    """By what it has, so that QuTiP is never imported."""
    return all(hasattr(value, name) for name in ("full", "dims", "type", "shape"))


def check_array(name: str, value: Any) -> np.ndarray:
    """Return `value` as a finite complex array. Sparse matrices, and Qiskit's and QuTiP's objects, convert too."""
    try:
        if is_qutip(value) or hasattr(value, "toarray"):
            if math.prod(value.shape) > MAX_EXACT_AMPLITUDES:
                raise InputError(
                    f"{name} has shape {value.shape}, past the limit of {MAX_EXACT_AMPLITUDES:,} entries."
                )
            value = value.full() if is_qutip(value) else value.toarray()
        array = np.asarray(value)
        if array.dtype.kind not in "biufcO":
            raise TypeError(array.dtype)
        if array.size > MAX_EXACT_AMPLITUDES:
            raise InputError(
                f"{name} has {array.size:,} entries, past the limit of {MAX_EXACT_AMPLITUDES:,}."
            )
        array = np.array(array, dtype=complex)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not this {type(value).__name__}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} contains NaN or infinity. Check the calculation that made it.")
    return array


def check_square(name: str, value: Any, size: int | None = None) -> np.ndarray:
    matrix = check_array(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or size not in (None, len(matrix)):
        wanted = "square" if size is None else f"{size}×{size}"
        raise InputError(f"{name} must be a {wanted} matrix, but its shape is {matrix.shape}.")
    return matrix


def as_list(name: str, values: Any) -> list[Any]:
    single = isinstance(values, str | os.PathLike) or not isinstance(values, Iterable)
    listed = [values] if single else list(itertools.islice(values, MAX_CELLS + 1))
    if not listed:
        raise InputError(f"{name} is empty. Give at least one value.")
    return listed


def check_qudits(qudits: Any, n: int) -> list[int]:
    chosen = [check_integer("A qudit's number", k) for k in as_list("qudits", qudits)]
    for k, count in Counter(chosen).items():
        if not 0 <= k < n:
            raise InputError(
                f"There is no qudit {k}: a qudit's number must be at least 0 and at most {n - 1}."
            )
        if count > 1:
            raise InputError(f"qudits lists qudit {k} twice. Give each once.")
    return chosen


def resolve_seed(seed: Seed) -> int:
    """One integer that fixes a run, and that can be stored with it."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    return check_integer("seed", seed, 0)
