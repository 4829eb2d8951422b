"""Copies to detect a signal, for each protocol. It redraws the plot in the docs. All noise is simulated."""

from dataclasses import replace
from pathlib import Path

import qudit_learn as ql
from qudit_learn.cli.printing import save_plot


def main() -> None:
    exact = ql.advantage([3, 7, 31, 127, 509, 4093], epsilon=[0.7, 0.6], seed=0)
    circuits = ql.advantage([3, 4, 5, 7, 8], backends=["ideal", "aer", "fake_boston"], seed=0)
    print(exact, circuits, sep="\n\n")
    rows = {
        (row["backend"], -row["epsilon"], row["d"], row["protocol"]): row
        for row in exact.rows + circuits.rows
    }
    ordered = sorted(rows, key=lambda key: (key[0] != "ideal", key))
    save_plot(
        replace(exact, rows=tuple(map(rows.get, ordered))).plot,
        Path(__file__).parents[1] / "docs/images/advantage.png",
    )
