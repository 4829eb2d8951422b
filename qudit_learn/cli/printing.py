"""Printing and saving results."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._display import Displayed, summary_of
from .._feedback import notice
from .console import say


def save_plot(draw: Callable[[], Any], path: Path) -> None:
    import matplotlib

    from ..files.text import atomic_write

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
    """Print any result, with its caveats as notices."""
    from ..experiments.analysis import analyze
    from ..records import BellRecord
    from ..results.amplitudes import Amplitudes, amplitude_summary

    result = analyze(result) if isinstance(result, BellRecord) else result
    if as_json:
        say(result.to_json().rstrip())
    elif isinstance(result, Amplitudes):
        say(amplitude_summary(result, top, exact).text())
    elif isinstance(result, Displayed):
        say(summary_of(result).text())
    else:
        say(str(result))
    for caveat in result.caveats if isinstance(result, Displayed) else ():
        notice(caveat)
    if csv and hasattr(result, "to_csv"):
        result.to_csv(csv)
    if plot and hasattr(result, "plot"):
        save_plot(result.plot, plot)
    for path, method in ((csv, "to_csv"), (plot, "plot")):
        if path and not hasattr(result, method):
            notice(f"{path} was not written: this result has no such export.")
