"""Timing the same program against an earlier commit, which is unpacked from this clone's history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]


@cache
def _unpacked(commit: str) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def printed(program: str, commit: str | None = None) -> list[float]:
    """The numbers on the last line that a fresh process prints, with that commit's code or with today's."""
    root = _unpacked(commit).name if commit else str(ROOT)
    options = {"cwd": root, "env": os.environ | {"PYTHONPATH": root}, "capture_output": True, "text": True}
    output = subprocess.run([sys.executable, "-c", program], check=True, **options).stdout
    return [float(word) for word in output.splitlines()[-1].split()]
