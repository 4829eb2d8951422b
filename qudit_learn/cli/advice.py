"""Turning the arguments that would get past an error into a command to paste."""

import shlex
from typing import Any

from .._fixable_errors import as_flags, flag_of


def amended(arguments: list[str], changes: dict[str, Any]) -> str:
    """The command that was typed, with these arguments in place of its own."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    switches = {
        flag_of(prefix + name)
        for name, value in changes.items()
        if isinstance(value, bool)
        for prefix in ("", "no_")
    }
    valued = {flag_of(name) for name, value in changes.items() if not isinstance(value, bool)}
    kept, words = [], iter(arguments[:end])
    for word in words:
        if word in valued:
            next(words, None)
        elif word not in switches and not {word.partition("=")[0], word[:2]} & valued:
            kept.append(word)
    return shlex.join(["qudit-learn", *kept, *as_flags(changes), *arguments[end:]])
