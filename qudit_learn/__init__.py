"""Learn qudit states from joint measurements on ρ⊗ρ* (King, Wan and McClean, arXiv:2403.03469)."""

import os
from importlib import import_module
from typing import Any

# Names load on first use, so that `--help` and `analyze` never wait for Qiskit.
# Each line "from HOME import NAME as NAME" of the stub says where one lives.
with open(os.path.join(os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as _stub:
    _HOMES = {words[3]: words[1] for words in map(str.split, _stub) if words[:1] == ["from"]}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name] == ".":
        return import_module(f".{name}", __name__)
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
