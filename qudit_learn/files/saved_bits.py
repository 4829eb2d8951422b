"""A `BitArray` as Qiskit's `RuntimeEncoder` saves it: a NumPy file, compressed, in base 64."""

import base64
import math
import re
import zlib
from typing import Any

import numpy as np

from .._limits import MAX_DATA_FILE_BYTES
from ..errors import InputError

_HEADER = re.compile(
    rb"\{'descr': '[|<>]u1', 'fortran_order': (True|False), 'shape': \((\d{1,18}(?:, \d{1,18}){1,31})\),? ?\}\s*"
)
_HEADER_BYTES = 1024
_DAMAGED = "the saved bits are damaged, or are no array of bytes. Save the result again."


class SavedBits:
    """Only the header is unpacked at first, so that the size can be refused before it costs anything."""

    def __init__(self, encoded: Any, num_bits: Any) -> None:
        try:
            self._packed = base64.b64decode(encoded, validate=True)
            head = zlib.decompressobj().decompress(self._packed, _HEADER_BYTES)
        except (TypeError, ValueError, zlib.error):
            raise InputError(_DAMAGED) from None
        self._start = 10 + int.from_bytes(head[8:10], "little")
        header = _HEADER.fullmatch(head[10 : self._start])
        if not head.startswith(b"\x93NUMPY\x01") or not header or type(num_bits) is not int:
            raise InputError(_DAMAGED)
        *settings, self.num_shots, self._row = map(int, header[2].split(b","))
        if self._row != (num_bits + 7) // 8:
            raise InputError(_DAMAGED)
        self._by_column = header[1] == b"True"
        self.num_bits, self.size = num_bits, math.prod(settings)

    def to_bool_array(self, order: str) -> np.ndarray:
        if self.num_shots * self.num_bits > MAX_DATA_FILE_BYTES:
            raise InputError(
                f"the result has {self.num_shots * self.num_bits:,} bits, past the limit of "
                f"{MAX_DATA_FILE_BYTES:,}. Use fewer shots."
            )
        length, stream = self._start + self.num_shots * self._row, zlib.decompressobj()
        try:
            data = stream.decompress(self._packed, length + 1)
        except zlib.error:
            raise InputError(_DAMAGED) from None
        if len(data) != length or not stream.eof:
            raise InputError(_DAMAGED)
        rows = np.frombuffer(data, dtype=np.uint8, offset=self._start)
        rows = rows.reshape(self._row, -1).T if self._by_column else rows.reshape(-1, self._row)
        bits = np.unpackbits(rows[:, ::-1], axis=1, count=self.num_bits, bitorder="little").view(bool)
        return bits if order == "little" else bits[:, ::-1]
