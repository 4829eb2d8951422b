"""Reading one vector or matrix from a file. Sizes are checked before anything is unpacked, and nothing is unpickled."""

import math
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._limits import MAX_DATA_FILE_BYTES, MAX_EXACT_AMPLITUDES
from ..errors import InputError
from .text import check_file
from .text_arrays import read_text_array

_NOT_NUMBERS = ("cell", "struct", "object", "char", "function", "opaque", "unknown")


def _read_npy(path: Path) -> np.ndarray:
    check_file(path, MAX_DATA_FILE_BYTES)
    try:
        # Mapping the file checks the header's shape against its real size before anything is allocated.
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OSError, EOFError, OverflowError) as error:
        raise InputError(
            f"{path} is not a .npy array of numbers ({error}). Write it with numpy.save."
        ) from error


def _only(path: Path, names: list[str]) -> str:
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} arrays ({', '.join(names[:5])}). Save the state alone.")
    return names[0]


def _check_entries(path: Path, shape: tuple[int, ...], bytes_each: int = 16) -> None:
    if math.prod(shape) * bytes_each > 16 * MAX_EXACT_AMPLITUDES:
        raise InputError(
            f"{path} holds an array of shape {shape}, past the limit of {MAX_EXACT_AMPLITUDES:,} entries."
        )


def _read_npz(path: Path) -> Any:
    import scipy.sparse

    try:
        with zipfile.ZipFile(check_file(path, MAX_DATA_FILE_BYTES)) as archive:
            for member in archive.namelist():
                with archive.open(member) as stream:
                    first = np.lib.format.read_magic(stream) == (1, 0)
                    header = (
                        np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
                    )
                    shape, _, kind = header(stream)
                _check_entries(path, shape, max(kind.itemsize, 16))
        with np.load(path, allow_pickle=False) as arrays:
            if not {"format", "shape", "data"} <= set(arrays.files):
                return arrays[_only(path, arrays.files)]
        matrix = scipy.sparse.load_npz(path)
        if matrix.format in ("csr", "csc", "bsr"):
            matrix.check_format(full_check=True)
        return matrix
    except InputError:
        raise
    except (
        ValueError,
        OSError,
        EOFError,
        KeyError,
        RuntimeError,  # from zipfile, for a password or an unknown compression
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is not a .npz archive of numbers ({error}). Write it with numpy.savez."
        ) from error


def _read_mat(path: Path) -> Any:
    import scipy.io

    with check_file(path, MAX_DATA_FILE_BYTES).open("rb") as stream:
        try:
            variables = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(stream)}
            shape, kind = variables[name := _only(path, list(variables))]
            if kind in _NOT_NUMBERS:
                raise InputError(f"{name} in {path} is a {kind}. Save a plain vector or matrix.")
            _check_entries(path, shape)
            return scipy.io.loadmat(stream, variable_names=[name])[name]
        except InputError:
            raise
        except Exception as error:  # SciPy's reader has no one error for a damaged file
            raise InputError(
                f"{path} cannot be read as a MATLAB file ({error}). Save it with -v7."
            ) from error


TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".dat")
READERS: dict[str, Callable[[Path], Any]] = {
    ".npy": _read_npy,
    ".npz": _read_npz,
    ".mat": _read_mat,
    **dict.fromkeys(TEXT_SUFFIXES, read_text_array),
}
