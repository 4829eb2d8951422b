"""Timing the same program against release 0.1.0, which is unpacked from this clone's history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

RELEASE = "0776c26"
ROOT = Path(__file__).parents[1]
_TIMER = "import time\n{setup}\nstart = time.perf_counter()\n{work}\nprint(time.perf_counter() - start)"


@cache
def _unpacked() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def seconds(setup: str, work: str, *, released: bool, repeats: int = 3) -> float:
    """The best time for `work`, each in a fresh process, after `setup`."""
    root = _unpacked().name if released else str(ROOT)
    command = [sys.executable, "-c", _TIMER.format(setup=setup, work=work)]
    options = {"cwd": root, "env": os.environ | {"PYTHONPATH": root}, "capture_output": True, "text": True}
    return min(
        float(subprocess.run(command, check=True, **options).stdout.split()[-1]) for _ in range(repeats)
    )
