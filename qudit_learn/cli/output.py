"""Printing and saving results."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._feedback import notice
from ..experiments.text import bound_text, complex_text, table
from .console import printable

if TYPE_CHECKING:
    from ..experiments.amplitudes import Amplitudes
    from ..experiments.shadows import Shadow


def save_plot(draw: Callable[[], Any], path: Path) -> None:
    import matplotlib

    from ..records.files import atomic_write

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    figure = draw()
    with atomic_write(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)
    plt.close(figure)
    notice(f"Saved the plot to {path}.")


def show(
    result: Any,
    *,
    as_json: bool = False,
    top: int = 12,
    csv: Path | None = None,
    plot: Path | None = None,
    exact: Any = None,
) -> None:
    """Print any result. Amplitudes get a table, and the rest describe themselves."""
    from ..experiments.amplitudes import Amplitudes
    from ..experiments.shadows import Shadow
    from ..experiments.stored import analyze
    from ..records import BellRecord

    result = analyze(result) if isinstance(result, BellRecord) else result
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    elif isinstance(result, Amplitudes):
        _print_amplitudes(result, top, exact)
    elif isinstance(result, Shadow):
        _print_shadow(result, top)
    else:
        print(printable(str(result)))
    for caveat in getattr(result, "caveats", ()):
        notice(caveat)
    if csv and hasattr(result, "to_csv"):
        result.to_csv(csv)
    if plot and hasattr(result, "plot"):
        save_plot(result.plot, plot)


def _print_amplitudes(result: Amplitudes, top: int, exact: Any) -> None:
    print(printable(f"d = {result.d}, n = {result.n}, {result.provenance.origin}"))
    print(f"{result.shots:,} shots, {result.copies:,} copies, {result.discarded:,} shots discarded")
    print(f"ε = {result.epsilon:.3g}; all bounds hold together with probability {1 - result.delta:.10g}\n")
    rows = result.table_rows(top, exact)
    print(table(rows))
    if top < result.values.size:
        print(f"\nThe {top} largest of {result.values.size:,} points.")


def _print_shadow(result: Shadow, top: int) -> None:
    summary = result.to_dict(levels=min(top, 5))
    print(printable(f"d = {result.d}, {result.provenance.origin}, {result.copies:,} copies"))
    print(f"The bounds below hold together with probability {1 - summary['delta']:g}\n")
    rows = [
        [
            str(row["i"]),
            str(row["j"]),
            complex_text(complex(row["re"], row["im"])),
            bound_text(row["error_bound"]),
        ]
        for row in summary["elements"]
    ]
    print(table([["i", "j", "⟨i|ρ|j⟩", "bound"], *rows]))
