"""Install the package into clean environments, and use it from outside the checkout.

    python tools/check_install.py wheel git oldest

`wheel` builds a source archive and a wheel from it. `git` installs the last commit. `oldest` pins every dependency
to its lower bound, and runs the tests.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHIPPED_FILES = """
import importlib.resources, sys, qudit_learn as ql
assert ql.__file__.startswith(sys.prefix), "the checkout was imported, not the installed package"
assert importlib.resources.files(ql).joinpath("py.typed").is_file()
assert ql.circuits.bell_measurement(3).construction == "bell-3"
"""


def run(*command: object, cwd: Path) -> None:
    subprocess.run(list(map(str, command)), cwd=cwd, check=True)


def requirements(kind: str, scratch: Path) -> list[str]:
    if kind == "git":
        return [f"git+{ROOT.as_uri()}"]
    if kind == "wheel":
        run(sys.executable, "-m", "build", "--outdir", scratch, ROOT, cwd=scratch)
        return [str(next(scratch.glob("*.whl")))]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    bounded = project["dependencies"] + project["optional-dependencies"]["cluster"]
    return [f"{ROOT}[dev]", *(line.partition(",")[0].replace(">=", "==") for line in bounded)]


def check(kind: str, scratch: Path) -> None:
    venv.create(scratch / "env", with_pip=True)
    programs = scratch / "env" / ("Scripts" if sys.platform == "win32" else "bin")
    run(programs / "python", "-m", "pip", "install", "--quiet", *requirements(kind, scratch), cwd=scratch)
    run(programs / "qudit-learn", "demo", "--out", "run", cwd=scratch)
    run(programs / "qudit-learn", "report", "run", cwd=scratch)
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL
    )
    run(programs / "python", "-c", SHIPPED_FILES + example, cwd=scratch)
    if kind == "oldest":
        run(programs / "python", "-m", "pytest", "-q", "-n", "2", cwd=ROOT)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kinds", nargs="+", choices=["wheel", "git", "oldest"])
    for kind in parser.parse_args().kinds:
        with tempfile.TemporaryDirectory() as directory:
            check(kind, Path(directory).resolve())
        print(f"{kind}: ok", flush=True)
