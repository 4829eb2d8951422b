"""Rows of bits from whatever a Qiskit job returned. Its classes are known by their shape, with no import."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._limits import MAX_SHOTS, check_shots
from ..errors import InputError
from .bitstrings import bits_from_integers, parse_outcome
from .quoting import shown
from .registers import check_register, outcome_register, starts_with_outcome, without_preparations

WeightedBits = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Experiment:
    """Counts or memory, with the names and sizes of the circuit's registers if they are known."""

    outcomes: Any
    creg_sizes: Any = None


def only_circuit(results: Any) -> Any:
    if len(results) != 1:
        raise InputError(f"The result holds {len(results):,} circuits. Give one, such as result[0].")
    return results[0]


def check_one_setting(settings: int) -> None:
    if settings != 1:
        raise InputError(
            f"The result holds {shown(settings)} sets of parameter values. Give the bits or counts of one."
        )


def _unwrapped(source: Any) -> Any:
    if isinstance(source, Mapping):
        sizes, raw = getattr(source, "creg_sizes", None), getattr(source, "hex_raw", None)
        # Qiskit cuts its keys in the wrong places if a clbit is in no register, or in two.
        if sizes and raw and sum(size for _, size in sizes) != getattr(source, "memory_slots", None):
            return Experiment(raw, sizes)
        return Experiment(source, sizes)
    if hasattr(source, "results") and hasattr(source, "get_counts"):  # from backend.run
        if not hasattr(only_circuit(source.results).data, "counts"):
            raise InputError("The result holds no counts. Run a circuit that measures.")
        return _unwrapped(source.get_counts(0))
    if hasattr(source, "metadata") and not hasattr(source, "data") and hasattr(source, "__len__"):
        source = only_circuit(source)  # a PrimitiveResult
    if hasattr(source, "metadata") and hasattr(getattr(source, "data", None), "keys"):
        source = source.data  # a pub result
    if type(source).__name__ == "DataBin":
        if not any(hasattr(field, "to_bool_array") for field in source.values()):
            raise InputError("The result holds no measured bits. Run the circuit with a Sampler.")
        return source[outcome_register(list(source.keys()))]
    return source


def _count(key: Any, count: Any) -> int:
    whole = isinstance(count, Integral) or (isinstance(count, Real) and float(count).is_integer())
    if isinstance(count, bool) or not whole:
        raise InputError(f"The count of {shown(key)} must be a whole number, not {shown(count)}.")
    if count < 0:
        raise InputError(f"The count of {shown(key)} must be at least 0, not {shown(int(count))}.")
    if count > MAX_SHOTS:
        raise InputError(f"The count of {shown(key)} is past the limit of {MAX_SHOTS:,}. Use fewer shots.")
    return int(count)


def _key_bits(keys: list[Any], sizes: Any, width: int, n: int) -> np.ndarray:
    if starts_with_outcome(sizes, width):
        outcomes = [parse_outcome(key, width, low_bits=True) for key in keys]
    else:
        outcomes = [parse_outcome(key, width) for key in without_preparations(keys, width, n)]
    return bits_from_integers(outcomes, width)


def _check_total(shots: int, n: int) -> None:
    if not shots:
        raise InputError("The counts hold no shots.")
    check_shots(shots, n)


def _memory_bits(memory: Any, sizes: Any, width: int, n: int) -> np.ndarray:
    """In the order of the shots."""
    _check_total(len(memory), n)
    if not all(issubclass(kind, str) for kind in set(map(type, memory))):
        # Numbers might be a histogram, and a list of bits does not say which end is clbit 0.
        odd = next(shot for shot in memory if not isinstance(shot, str))
        raise InputError(
            f"A list must hold one circuit's shots, each a string such as '0110' or '0x6', not {shown(odd)}."
        )
    places = {key: place for place, key in enumerate(dict.fromkeys(memory))}
    rows = np.fromiter(map(places.__getitem__, memory), dtype=np.intp, count=len(memory))
    return _key_bits(list(places), sizes, width, n)[rows]


def weighted_bits(source: Any, width: int, n: int) -> WeightedBits:
    """Rows of bits, clbit 0 first, and how often each occurred."""
    source, sizes = _unwrapped(source), None
    if isinstance(source, Experiment):
        source, sizes = source.outcomes, source.creg_sizes
    if isinstance(source, Mapping):
        weights = [
            count if type(count) is int and 0 <= count <= MAX_SHOTS else _count(key, count)
            for key, count in source.items()
        ]
        _check_total(sum(weights), n)
        return _key_bits(list(source), sizes, width, n), np.array(weights)
    if hasattr(source, "to_bool_array"):
        check_register(source.num_bits, width)
        check_one_setting(source.size)
        _check_total(source.num_shots, n)
        bits = source.to_bool_array(order="little").reshape(-1, width)
    elif isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim):
        bits = _memory_bits(source, sizes, width, n)
    else:
        raise InputError(
            "Expected counts, a list of each shot's bitstring, a BitArray or a Sampler's result, "
            f"not {shown(source)}."
        )
    return bits, np.ones(len(bits), dtype=np.int64)
