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


def _groups(rows: Rows) -> dict[str, Rows]:
    """One panel for each ε. Circuits that reach only small d would be a blot there, so they get their own."""
    wide, close = {}, {}
    for epsilon in dict.fromkeys(row["epsilon"] for row in rows):
        group, name = [row for row in rows if row["epsilon"] == epsilon], f"ε = {epsilon:g}"
        circuits = {(row["d"], row["protocol"]) for row in group if row["runs_circuits"]}
        if circuits and max(row["d"] for row in group) > 4 * max(circuits)[0]:
            close[f"{name}, with circuits"] = [
                row for row in group if (row["d"], row["protocol"]) in circuits
            ]
            group = [row for row in group if not row["runs_circuits"]]
        wide[name] = group
    return {**wide, **close}


def plot_advantage(rows: Rows, *, title: str = "", ax: Any = None) -> Figure:
    groups = _groups(rows)
    figure, panels = new_axes(ax, len(groups), size=(4.2, 4.8) if len(groups) > 1 else (7.2, 4.8))
    for axes, (name, group) in zip(panels, groups.items(), strict=False):
        _panel(axes, group)
        axes.set(title=name, xlabel="dimension $d$", ylabel="copies needed")
    if ax is not None:
        panels[0].legend(fontsize="small")
        return figure
    alike = [axes for axes in panels if "circuits" not in axes.get_title()]
    limits = [limit for axes in alike for limit in axes.get_ylim()]
    for axes in alike:
        axes.set_ylim(min(limits), max(limits))
    entries: dict[str, Any] = {}
    for axes in panels:
        entries |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=max(2, len(panels)),
        frameon=False,
        fontsize="small",
    )
    figure.suptitle(plain(title), fontsize="medium")
    return figure


def _panel(axes: Axes, rows: Rows) -> None:
    backends = list(dict.fromkeys(row["backend"] for row in rows))
    for index, backend in enumerate(backends):
        kind = next(row for row in rows if row["backend"] == backend)
        style: dict[str, Any] = {"marker": "o", "markersize": 4}
        where = ""
        if kind["noisy"]:
            style = {"marker": "Dv<>"[index % 4], "markersize": 4, "linestyle": "--", "linewidth": 1}
            where = f", {backend} (simulated noise)"
        elif kind["runs_circuits"]:
            style = {"marker": "s", "markersize": 8, "markerfacecolor": "none", "linestyle": "none"}
            where = ", circuits on Aer"
        for protocol, (colour, label) in _PROTOCOLS.items():
            series = [row for row in rows if (row["backend"], row["protocol"]) == (backend, protocol)]
            if reached := [
                [row[key] for key in ("d", "copies", "low", "high")] for row in series if row["copies"]
            ]:
                d, copies, low, high = np.transpose(reached)
                errors = np.array([copies - low, high - copies])
                axes.errorbar(d, copies, errors, color=colour, capsize=2, label=label + where, **style)
            if missed := [(row["d"], row["low"]) for row in series if not row["copies"]]:
                axes.plot(
                    *np.transpose(missed), "^", color=colour, label=f"{label}{where}: still failing here"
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
