"""Copies needed against d, for each protocol."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .canvas import BLUE, GREY, ORANGE, PURPLE, VERMILION, new_axes, plain

_PROTOCOLS = {
    "single_copy_one_round": (ORANGE, "single copies, one round"),
    "single_copy": (VERMILION, "single copies, adaptive"),
    "conjugate": (BLUE, r"$\rho\otimes\rho^*$"),
    "two_copies": (PURPLE, r"$\rho\otimes\rho$"),
}

Rows = Sequence[dict[str, Any]]


def plot_advantage(rows: Rows, *, title: str = "", ax: Any = None) -> Figure:
    strengths = list(dict.fromkeys(row["epsilon"] for row in rows))
    figure, panels = new_axes(ax, len(strengths), size=(5.0, 4.6) if len(strengths) > 1 else (7.2, 4.8))
    for axes, epsilon in zip(panels, strengths, strict=False):
        _panel(axes, [row for row in rows if row["epsilon"] == epsilon])
        axes.set(title=f"ε = {epsilon:g}", xlabel="dimension $d$", ylabel="copies needed")
    if ax is not None:
        panels[0].legend(fontsize="small")
        return figure
    limits = [limit for axes in panels for limit in axes.get_ylim()]
    entries: dict[str, Any] = {}
    for axes in panels:
        axes.set_ylim(min(limits), max(limits))
        entries |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=1 + len(panels),
        frameon=False,
        fontsize="small",
    )
    figure.suptitle(plain(title), fontsize="medium")
    return figure


def _panel(axes: Axes, rows: Rows) -> None:
    backends = list(dict.fromkeys(row["backend"] for row in rows))
    for index, backend in enumerate(backends):
        style: dict[str, Any] = {"marker": "o", "markersize": 4}
        if backend == "aer":
            style = {"marker": "s", "markersize": 8, "markerfacecolor": "none", "linestyle": "none"}
        elif backend != "ideal":
            style = {"marker": "Dv<>"[index % 4], "markersize": 4, "linestyle": "--", "linewidth": 1}
        where = {"ideal": "", "aer": ", circuits on Aer"}.get(backend, f", {backend} (simulated noise)")
        for protocol, (colour, label) in _PROTOCOLS.items():
            series = [row for row in rows if (row["backend"], row["protocol"]) == (backend, protocol)]
            if reached := [
                [row[key] for key in ("d", "copies", "low", "high")] for row in series if row["copies"]
            ]:
                d, copies, low, high = np.transpose(reached)
                axes.errorbar(
                    d,
                    copies,
                    np.array([copies - low, high - copies]),
                    color=colour,
                    capsize=2,
                    label=label + where,
                    **style,
                )
            if missed := [(row["d"], row["low"]) for row in series if not row["copies"]]:
                axes.plot(
                    *np.transpose(missed), "^", color=colour, label=f"{label}{where}: not reached by here"
                )
    if floor := sorted({(row["d"], row["floor"]) for row in rows if row["floor"]}):
        axes.plot(*np.transpose(floor), ":", color="black", label="proven floor for single copies")
    axes.set(xscale="log", yscale="log")
    axes.grid(color=GREY, alpha=0.25)
    ticks: list[int] = []
    dimensions = sorted({row["d"] for row in rows})
    for d in dimensions:  # as many as fit without touching
        if not ticks or d / ticks[-1] > (dimensions[-1] / dimensions[0]) ** 0.09:
            ticks.append(d)
    axes.set_xticks(ticks, list(map(str, ticks)))
    axes.xaxis.set_minor_locator(NullLocator())
