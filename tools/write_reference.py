"""Rewrite docs/api.md and docs/cli.md, below their marker lines, from the code. A test fails if they are stale."""

import inspect
import re
from collections import defaultdict
from pathlib import Path

import typer.main

import qudit_learn as ql
from qudit_learn.cli import app

DOCS = Path(__file__).parents[1] / "docs"
MARKER = "<!-- tools/write_reference.py writes the rest of this page. -->\n"
INTERNAL_FIELDS = {
    "asked_epsilon",
    "chosen",
    "batches",
    "conditions",
    "findings",
    "decoder",
    "lattice",
    "measured",
    "pooled",
}
CONSTRUCTED = (ql.BellRecord, ql.HomodyneRecord)


def first_sentences(item: object) -> str:
    text = " ".join((inspect.getdoc(item) or "").split("\n\n")[0].split())
    pieces = text.split("`")  # inside backticks, a star is already plain
    return "`".join(piece if k % 2 else piece.replace("*", r"\*") for k, piece in enumerate(pieces))


def entry(name: str, function: object) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"- `{name}{inspect.Signature(parameters)}` {first_sentences(function)}".rstrip()


def class_entries(kind: type) -> list[str]:
    own = [name for base in kind.__mro__ if base.__module__.startswith("qudit_learn") for name in vars(base)]
    names = sorted({*own, *getattr(kind, "__dataclass_fields__", ())} - INTERNAL_FIELDS)
    public = [name for name in names if not name.startswith("_")]
    methods = [
        name for name in public if inspect.isroutine(item := getattr(kind, name, None)) and callable(item)
    ]
    attributes = ", ".join(f"`{name}`" for name in public if name not in methods)
    head = (
        entry(kind.__name__, kind) if kind in CONSTRUCTED else f"- `{kind.__name__}` {first_sentences(kind)}"
    )
    lines = [entry(f".{name}", getattr(kind, name)) for name in methods]
    return [head, *(f"  {line}" for line in [f"- Attributes: {attributes}"] * bool(attributes) + lines)]


def api() -> str:
    lines = []
    for module in (ql, ql.states, ql.circuits, ql.phase_space, ql.estimators, ql.plots):
        items = {name: getattr(module, name) for name in module.__all__}
        lines += ["", f"## {module.__name__.replace('qudit_learn', 'ql')}", ""]
        lines += [entry(name, item) for name, item in items.items() if inspect.isfunction(item)]
        lines += [line for item in items.values() if inspect.isclass(item) for line in class_entries(item)]
    return "\n".join(lines) + "\n"


def cli() -> str:
    lines, users = ["", "## Commands", "", "| command | what it does |", "| --- | --- |"], defaultdict(list)
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [(p.metavar or p.name).upper() for p in command.params if p.param_type_name == "argument"]
        lines.append(f"| `{' '.join([name, *arguments])}` | {command.help} |")
        for option in (p for p in command.params if p.param_type_name == "option"):
            flags = ", ".join(f"`{flag}`" for flag in option.opts + option.secondary_opts)
            stated = option.default is not None and (not option.is_flag or option.secondary_opts)
            default = "required" if option.required else f"`{option.default}`" if stated else ""
            users[flags, option.help, default.replace("`True`", "on")].append(name)
    lines += ["", "## Options", "", "| option | commands | default | meaning |", "| --- | --- | --- | --- |"]
    for (flags, meaning, default), names in sorted(users.items(), key=lambda item: item[0][0].lstrip("`-")):
        text = re.sub(
            r"--[\w-]+|'.*?[*^].*?'", r"`\g<0>`", meaning
        )  # so that Markdown leaves them as they are
        lines.append(f"| {flags} | {', '.join(names)} | {default} | {text} |")
    return "\n".join(lines) + "\n"


def pages() -> dict[Path, str]:
    bodies = {DOCS / "api.md": api(), DOCS / "cli.md": cli()}
    return {
        path: path.read_text(encoding="utf-8").split(MARKER)[0] + MARKER + body
        for path, body in bodies.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
