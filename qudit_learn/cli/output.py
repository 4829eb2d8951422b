"""Printing and saving results."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._feedback import notice
from .console import print_table, printable

if TYPE_CHECKING:
    from ..experiments.amplitudes import Amplitudes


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


def complex_text(value: complex) -> str:
    return f"{round(value.real, 4) + 0.0:+.4f}{round(value.imag, 4) + 0.0:+.4f}i"


def bound_text(bound: float) -> str:
    """Rounded up, so that the printed bound is still a bound."""
    return f"{math.ceil(round(bound * 1e4, 4)) / 1e4:.4f}"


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
    from ..experiments.stored import analyze
    from ..records import BellRecord

    result = analyze(result) if isinstance(result, BellRecord) else result
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    elif isinstance(result, Amplitudes):
        _print_amplitudes(result, top, exact)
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
    rows = []
    for row in result.largest(top):
        value = complex(row["re"], row["im"])
        estimate = "0" if not value else complex_text(value) if result.signed else f"±({complex_text(value)})"
        place = [row[name] if result.n == 1 else ",".join(map(str, row[name])) for name in "qp"]
        rows.append([*place, estimate, f"{abs(value):.4f}", bound_text(row["error_bound"])])
        if exact is not None:
            rows[-1].append(complex_text(exact[row["q"], row["p"]]))
        rows[-1].append("flagged" * row["flagged"])
    print_table(["q", "p", "y(q,p)", "|y|", "bound", *["exact"] * (exact is not None), ""], rows)
    if len(rows) < result.values.size:
        print(f"\nThe {len(rows)} largest of {result.values.size:,} points.")
