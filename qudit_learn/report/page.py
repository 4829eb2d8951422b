"""The page. Every value from the folder passes through `element`, `html_table` or `html_list`, which escape it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._display import element, html_list, html_table, summary_of
from .._version import __version__
from ..errors import InputError
from ..experiments.analysis import for_analysis
from ..experiments.stored_runs import stored_result
from ..files.text import PathLike, as_path, write_text
from ..records.folder import Manifest, RunFolder
from ..records.folder.ledger import read_ledgers
from ..results.amplitudes import Amplitudes, amplitude_summary
from ..results.provenance import Provenance, title_of
from .figures import comparable_state, figures

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white; }
body { max-width: 66rem; margin: 2rem auto; padding: 0 1rem; }
h1, p, li, dd { overflow-wrap: anywhere; }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc; }
.origin { padding: .6rem 1rem; border-left: .4rem solid #E69F00; background: #fdf4e0; font-weight: 600; }
.origin.real { border-color: #0072B2; background: #e4f1f9; }
section { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #e4e4e4; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1.5rem; }
dt { color: #555; } dd { margin: 0; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: 1.5rem; }
figure { margin: 0; break-inside: avoid; } .panels-2, .panels-3 { grid-column: 1 / -1; } img { width: 100%; }
figcaption, footer { color: #555; font-size: .9rem; } footer { margin-top: 2rem; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(folder: PathLike, path: PathLike | None = None) -> Path:
    """Write one self-contained page about a run, by default `report.html` in its folder, and return its path.

    An unfinished run gets a page too, with its jobs so far.

    Raises:
        InputError: the folder is not a run or is damaged, or the page cannot be written.
    """
    run = RunFolder(folder)
    manifest = run.read_manifest()
    path = run.path / "report.html" if path is None else as_path(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report's name must end in .html, unlike {path}.")
    title = f"qudit-learn run: {run.path.resolve().name}"
    write_text(
        path,
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{element('title', title)}<style>{_STYLE}</style></head>\n<body>{element('h1', title)}\n"
        + "\n".join(_body(run, manifest))
        + f"\n<footer>Written by qudit-learn {__version__}. The method is that of King, Wan and McClean, "
        "arXiv:2403.03469.</footer></body></html>\n",
    )
    return path


def _section(heading: str, body: str) -> str:
    return f"<section>{element('h2', heading)}{body}</section>"


def _body(run: RunFolder, manifest: Manifest) -> Iterator[str]:
    origin, rounds = manifest.origin, run.read_rounds(manifest)
    noise = "with no noise" if origin.noiseless else "noise included"
    where = {
        True: f"Simulated on {origin.name}, {noise}. No real device was used.",
        False: f"Run on the real device {origin.name}.",
        None: f"Run on {origin.name}, which does not say whether it is a simulator or a real device.",
    }[origin.simulated]
    provenance = Provenance.of_run(rounds, manifest, run) if rounds else None
    if provenance:
        where += "".join(f" {line}." for line in title_of(provenance).splitlines()[1:])
    yield f'<div class="origin{" real" * (origin.simulated is False)}">{element("span", where)}</div>'
    if provenance:
        result = stored_result(run, for_analysis(manifest))
        provenance = result.provenance
        summary = amplitude_summary(result, top=20) if isinstance(result, Amplitudes) else summary_of(result)
        yield _section("Result", summary.html())
        yield _section("Caveats", html_list(result.caveats) or "<p>None.</p>")
        if images := "".join(figures(result, rounds[0].data, provenance, comparable_state(run, manifest))):
            yield _section("Plots", f'<div class="plots">{images}</div>')
    else:
        yield _section(
            "Result", "<p>This run is not finished. Continue it with <code>qudit-learn resume</code>.</p>"
        )
    facts = "".join(
        element("dt", name) + element("dd", value)
        for name, value in _facts(manifest, provenance).items()
        if value
    )
    yield _section("What ran", f"<dl>{facts}</dl>")
    jobs = [
        [str(ledger.index + 1), attempt.id or f"unknown (tag {attempt.tag})", attempt.status,
         "-" if attempt.seconds is None else f"{attempt.seconds:g}", " ".join(attempt.duplicates), attempt.reason or ""]
        for ledger in read_ledgers(run)
        for job in ledger.jobs
        for attempt in job.attempts
    ]  # fmt: skip
    header = ["round", "job id", "status", "QPU seconds", "duplicates", "reason"]
    yield _section("Jobs", html_table([header, *jobs]) if jobs else "<p>No job was sent to IBM.</p>")


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value}"
        for name, value in values.items()
        if value not in (None, []) and not isinstance(value, dict)
    )


def _facts(manifest: Manifest, provenance: Provenance | None) -> dict[str, str]:
    points = manifest.settings.get("points")
    # A report is made to be passed on, so it leaves out whose account paid.
    options = {
        name: value
        for name, value in (manifest.profile or {}).items()
        if name not in ("backend", "account", "instance")
    }
    facts = {
        "task": manifest.task,
        **{role: str(entry["name"]) for role, entry in manifest.states.items()},
        "started": manifest.created,
        "settings": _listed(manifest.settings | {"points": points and f"{len(points):,} chosen"}),
        "seed": str(manifest.seed),
    }
    if provenance:
        facts["measured"] = (
            f"{provenance.rounds} round(s), {provenance.shots:,} shots, {provenance.copies:,} copies, "
            f"{provenance.discarded:,} shots discarded"
        )
    if provenance and provenance.qubits:
        facts["qubits of each copy"] = ", ".join(str(list(copy)) for copy in provenance.qubits)
    if manifest.origin.simulated is False or (provenance and provenance.tiles):
        facts["device options"] = _listed(options)
    versions = ", ".join(f"{name} {version}" for name, version in manifest.versions.items())
    return facts | {"versions": versions, "folder format": str(manifest.format_version)}
