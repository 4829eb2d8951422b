"""The copies that pairs need against the number of qudits, beside the floor for single copies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .canvas import BLUE, GREY, ORANGE, VERMILION, new_axes, plain

Rows = Sequence[dict[str, Any]]


def plot_challenge(rows: Rows, *, power: float, title: str, ax: Any = None) -> Figure:
    figure, axes = new_axes(ax, panels=2)
    _copies(axes[0], rows, power)
    if len(axes) > 1:
        _shares(axes[1], rows)
    for each in axes[:2]:
        each.set_xlabel("qudits in a copy, $n$")
        each.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        each.legend(fontsize="small")
    figure.suptitle(plain(title), fontsize="medium")
    return figure


def _series(rows: Rows, name: str) -> np.ndarray:
    known = [(row["n"], row[name]) for row in rows if row[name] is not None]
    return np.array(known, dtype=float).reshape(-1, 2).T


def _copies(axes: Axes, rows: Rows, power: float) -> None:
    if (floor := _series(rows, "floor")).size:
        axes.plot(
            *floor, "s--", color=VERMILION, markersize=4, label="any single-copy protocol: proven floor"
        )
    n, copies = _series(rows, "copies")
    low, high = np.array([row["copies_interval"] for row in rows if row["copies"]]).reshape(-1, 2).T
    errors = [copies - low, high - copies]
    axes.errorbar(n, copies, errors, fmt="o-", color=BLUE, capsize=3, label="ρ⊗ρ*, references included")
    lows = [(row["n"], row["copies_interval"][0]) for row in rows if not row["copies"]]
    if open_ended := [each for each in lows if each[1]]:
        label = "at least: too few shots to tell"
        axes.plot(*np.transpose(open_ended), "^", color=BLUE, markerfacecolor="none", label=label)
    best = max(rows, key=lambda row: row["advantage"] or 0)
    if (best["advantage"] or 0) > 10:
        axes.annotate(
            "",
            (best["n"], best["floor"]),
            (best["n"], best["copies"]),
            arrowprops={"arrowstyle": "<->", "color": GREY},
        )
        mantissa, exponent = f"{best['advantage']:.1e}".split("e")
        axes.annotate(
            rf"${mantissa}\cdot 10^{{{int(exponent)}}}\times$ fewer" + f"\non {best['qubits']} qubits",
            (best["n"], best["floor"] ** 0.35 * best["copies"] ** 0.65),
            xytext=(-6, 0),
            textcoords="offset points",
            ha="right",
            va="center",
        )
    axes.set(yscale="log", ylabel=f"copies for {power:.0%} power")


def _shares(axes: Axes, rows: Rows) -> None:
    axes.plot(*_series(rows, "found"), "o-", color=BLUE, label="signals found by ρ⊗ρ*")
    if (control := _series(rows, "control_found")).size:
        axes.plot(*control, "D-", color=ORANGE, markersize=5, label="signals found by ρ⊗ρ, the control")
    axes.plot(*_series(rows, "false_alarms"), "x:", color="black", label="false alarms")
    axes.set(ylim=(-0.05, 1.05), ylabel="share of tests that fired")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
