"""A lab's settings and counts as plain arrays: Pauli labels, polarisation letters, bitstrings and readout matrices."""

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from numbers import Integral
from typing import Any

import numpy as np

from .._limits import MAX_MAP_POINTS, check_array, check_choice
from ..errors import InputError
from .quoting import shown

POLARISATIONS = "HVDARL"
_MAX_COUNT, _MAX_QUBITS = 10**13, 10
_TOLERANCE = 2e-3  # enough for entries typed to four decimals
_MAX_CONDITION = 1e3


def are_labels(settings: Any) -> bool:
    """Text, or Qiskit's Paulis, and not numbers."""
    if hasattr(settings, "to_labels") or isinstance(settings, str):
        return True
    first = (
        next(iter(settings), None)
        if isinstance(settings, Sequence | np.ndarray) and np.ndim(settings[:1])
        else None
    )
    return isinstance(first, str) or hasattr(first, "to_label")


def checked_labels(settings: Any, letters: str, name: str) -> list[str]:
    """In upper case, and all of one length."""
    labels = [
        each.to_label() if hasattr(each, "to_label") else each
        for each in ([settings] if isinstance(settings, str) else settings)
    ]
    labels = [re.sub(r"[\s,]", "", each).upper() if isinstance(each, str) else each for each in labels]
    for index, label in enumerate(labels):
        if not isinstance(label, str) or not re.fullmatch(f"[{letters}]+", label):
            idle = " For an I, give the basis in which that qubit was read, usually Z." * (
                "I" in str(label) and "Z" in letters
            )
            raise InputError(
                f"{name}[{index}] is {shown(label)}, and must be made of the letters {', '.join(letters)}.{idle}"
            )
        if len(label) != len(labels[0]):
            raise InputError(
                f"{name}[{index}] has {len(label)} letters, but the first has {len(labels[0])}. Give one for each qubit."
            )
    if not labels or len(labels[0]) > _MAX_QUBITS or len(labels) << len(labels[0]) > MAX_MAP_POINTS:
        raise InputError(
            f"{name} must have at least one label, of up to {_MAX_QUBITS} letters, and {MAX_MAP_POINTS:,} outcomes in all."
        )
    return labels


def checked_counts(counts: Any, shape: tuple[int, ...], meaning: str) -> np.ndarray:
    array = check_array("counts", counts)
    if array.shape != shape or array.imag.any():
        raise InputError(f"counts must have {meaning}, of shape {shape}, not {array.shape}.")
    array = np.where(np.abs(array.real - array.real.round()) < 1e-6, array.real.round(), array.real)
    if (array < 0).any():
        raise InputError(
            "counts has a negative entry. Give the raw counts, with readout= for any readout correction. If subtracting "
            "accidentals made it so, set it to 0."
        )
    if array.max(initial=0) > _MAX_COUNT:
        raise InputError(f"counts has an entry past the limit of {_MAX_COUNT:.0e}. Check its units.")
    if (array % 1).any() and array.max() <= 1:
        raise InputError(
            "counts look like frequencies, as none is past 1. Multiply them by the shots, which gives whole numbers."
        )
    return array


def _outcome(key: Any, width: int) -> int:
    """An outcome's bits as a number. Hexadecimal keys and integers are that already."""
    text = re.sub(r"[\s_]", "", key) if isinstance(key, str) else ""
    if re.fullmatch(f"[01]{{{width}}}", text):
        return int(text, 2)
    number = int(text, 16) if re.fullmatch("0x[0-9a-fA-F]+", text) else key
    if isinstance(number, Integral) and 0 <= int(number) < 2**width:
        return int(number)
    raise InputError(
        f"The outcome {shown(key)} is not a string of {width} bits. Give one for each qubit, and no other register."
    )


def count_table(counts: Any, settings: int, size: int, reverse: bool) -> np.ndarray:
    """By (setting, outcome), from an array or from one dictionary of bitstrings for each setting."""
    width = (size - 1).bit_length()
    rows = [counts] if isinstance(counts, Mapping) or hasattr(counts, "get_counts") else counts
    if isinstance(rows, Sequence) and any(
        isinstance(row, Mapping) or hasattr(row, "get_counts") for row in rows
    ):
        if len(rows) != settings or size != 2**width:
            problem = (
                f"one for each of the {settings} settings, not {len(rows)}" if size == 2**width else "qubits"
            )
            raise InputError(
                f"Dictionaries of counts need {problem}. Otherwise give an array of shape ({settings}, {size})."
            )
        table, places = np.zeros((settings, size), dtype=complex), dict[Any, int]()
        for row, found in zip(table, rows, strict=True):
            found = found.get_counts() if hasattr(found, "get_counts") else found
            if not isinstance(found, Mapping):
                raise InputError(
                    f"Each setting's counts must be a dictionary of bitstrings, not {shown(found)}."
                )
            places |= {key: _outcome(key, width) for key in found.keys() - places.keys()}
            np.add.at(
                row,
                np.array([places[key] for key in found], dtype=int),
                check_array("counts", list(found.values())),
            )
        counts = table
    table = checked_counts(counts, (settings, size), "a row for each basis")
    if reverse and size != 2**width:
        raise InputError(f"bit_order applies to qubits, and these bases have {size} outcomes. Leave it out.")
    return (
        table.reshape(-1, *[2] * width).transpose(0, *range(width, 0, -1)).reshape(table.shape)
        if reverse
        else table
    )


def polarisation_kets(labels: list[str], right_circular: str) -> np.ndarray:
    """The first letter is the highest digit."""
    turn = 1j if check_choice("right_circular", right_circular, ("+i", "-i")) == "+i" else -1j
    second = {"D": 1, "A": -1, "R": turn, "L": -turn}
    kets = {"H": np.array([1, 0j]), "V": np.array([0j, 1])} | {
        k: np.array([1, v]) / 2**0.5 for k, v in second.items()
    }
    return np.array([reduce(np.kron, [kets[letter] for letter in label]) for label in labels])


def effect_kets(effects: Any) -> tuple[np.ndarray, np.ndarray]:
    """Kets as columns, and the effect that each belongs to. An effect is the sum of its kets' projectors."""
    if isinstance(effects, list | tuple):
        arrays = [check_array(f"effects[{index}]", each) for index, each in enumerate(effects)]
        effects = [each.ravel() if each.ndim == 2 and each.shape[1] == 1 else each for each in arrays]
    array = check_array("effects", effects)
    if array.ndim not in (2, 3) or array.shape[1] != array.shape[-1] or not array.size or array.shape[1] < 2:
        raise InputError(
            f"effects must be K kets or K matrices, of shape (K, D) or (K, D, D), not {array.shape}."
        )
    if not (sizes := np.abs(array).reshape(len(array), -1).max(axis=1)).all():
        raise InputError(f"effects[{sizes.argmin()}] is zero. Leave it out, with its count.")
    if array.ndim == 2:
        return array.T, np.arange(len(array))
    weights, vectors = np.linalg.eigh((array + array.conj().swapaxes(1, 2)) / 2)
    errors = np.maximum(np.abs(array - array.conj().swapaxes(1, 2)).max(axis=(1, 2)), -weights[:, 0]) / sizes
    if errors.max() > _TOLERANCE:
        raise InputError(
            f"effects[{errors.argmax()}] is not a positive, Hermitian matrix. Give projectors, and not observables."
        )
    owner, column = np.nonzero(weights > 1e-12 * weights[:, -1:])
    return (vectors[owner, :, column] * np.sqrt(weights[owner, column])[:, None]).T, owner


def checked_exposure(exposure: Any, count: int) -> np.ndarray:
    array = check_array("exposure", np.ones(count) if exposure is None else exposure)
    if array.shape != (count,) or array.imag.any() or (array.real <= 0).any():
        raise InputError(
            f"exposure must be {count} positive numbers, one for each effect, such as its time or efficiency."
        )
    return array.real


def readout_matrices(readout: Any, d: int, n: int) -> list[np.ndarray]:
    """One for each qudit from 0 up, or one for all of them together."""
    if readout is None:
        return []
    array = check_array("readout", readout)
    if array.shape not in ((d, d), (n, d, d), (d**n, d**n)) or array.imag.any() or (array.real < 0).any():
        raise InputError(
            f"readout must hold probabilities: one {d}×{d} matrix, one for each of the {n} qudit(s), or one of size {d**n}. "
            f"It has the shape {array.shape}."
        )
    matrices = np.broadcast_to(array.real, (n, d, d)) if array.shape[-1] == d else array.real[None]
    if np.abs(matrices.sum(axis=1) - 1).max() > _TOLERANCE:
        transposed = " Its rows do, as in Aer's ReadoutError, so transpose it." * np.allclose(
            matrices.sum(axis=2), 1, atol=_TOLERANCE
        )
        raise InputError(
            f"readout[i, j] is the chance to read i when it was j, so each column must add up to 1.{transposed}"
        )
    if np.linalg.cond(matrices).max() > _MAX_CONDITION:
        raise InputError(
            "readout cannot be undone: it reads different levels almost alike. Check the calibration."
        )
    return list(matrices / matrices.sum(axis=1, keepdims=True))
