"""Reading users' text files in whatever encoding they were saved, and writing files atomically."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a path, not this {type(path).__name__}.")
    return Path(path).expanduser()


def readable(name: str) -> str:
    """A file's name may hold bytes that are no UTF-8, which JSON and the plots cannot take."""
    return name.encode(errors="replace").decode()


def as_cell(name: str) -> str:
    """A spreadsheet would run a name that looks like a formula."""
    return f"'{name}" if name.startswith(tuple("=+-@\t\r")) else name


def check_file(path: PathLike, limit: int) -> Path:
    path = as_path(path)
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read. Check its permissions.")
    size = path.stat().st_size
    if size > limit:
        raise InputError(f"{path} is {size / 2**20:,.0f} MiB, past the limit of {limit / 2**20:,.0f} MiB.")
    if not size:
        raise InputError(f"{path} is empty.")
    return path


def read_text(path: PathLike, limit: int) -> str:
    """Decode a text file, and make every line end in a plain newline."""
    data = check_file(path, limit).read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is not a text file, or is cut short. Save it again as UTF-8.") from None
        # All that carries meaning in these formats is ASCII, so the code page does not matter.
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a\0")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Write under a temporary name, flush to disk, then rename: a reader sees all of it or none."""
    path = as_path(path)
    temporary = path.with_name(f".{uuid.uuid4().hex[:16]}.tmp")
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(path)
        if os.name == "posix":  # the rename lasts through a power cut only once its folder is flushed
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    finally:
        if temporary.exists():
            temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="replace"))


def exported(text: str, path: PathLike | None) -> str:
    """The text, which is also written to `path` if there is one."""
    if path is not None:
        write_text(path, text)
    return text
