"""Where the copies of a circuit lie on a device."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.sparse import coo_array, csgraph

from .canvas import BLUE, GREEN, ORANGE, PURPLE, VERMILION, new_axes, plain

_COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE)
_UNUSED = "#cccccc"


def _layout(edges: np.ndarray, size: int) -> np.ndarray:
    """Positions whose distances follow those along the couplers, for a device that states none."""
    hops = csgraph.shortest_path(
        coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(size, size)), directed=False
    )
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centring = np.eye(size) - 1 / size
    weights, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    return vectors[:, :-3:-1] * np.sqrt(np.abs(weights[:-3:-1]))


def plot_tiles(
    tiles: Sequence[Sequence[int]], lattice: dict[str, Any], *, title: str = "", ax: Any = None
) -> Figure:
    """`lattice` has the device's `size`, `edges`, the `dead` ones among them, and `coordinates` or None."""
    size, edges = lattice["size"], np.array(lattice["edges"], dtype=int).reshape(-1, 2)
    positions = (
        np.array(lattice["coordinates"], dtype=float) if lattice["coordinates"] else _layout(edges, size)
    )
    if np.ptp(positions[:, 0]) < 0.8 * np.ptp(positions[:, 1]):
        positions = positions[:, ::-1]
    owner, colours = np.full(size, -1), np.full(size, _UNUSED)
    for index, tile in enumerate(map(list, tiles)):
        owner[tile] = index
        touching = set(colours[edges[np.isin(edges, tile).any(axis=1)]].ravel())
        palette = np.roll(_COLOURS, -index)
        colours[tile] = next((colour for colour in palette if colour not in touching), palette[0])
    inside = (owner[edges[:, 0]] >= 0) & (owner[edges[:, 0]] == owner[edges[:, 1]])
    dead = np.isin(np.arange(len(edges)), lattice["dead"])

    figure, (axes, *_) = new_axes(ax, size=(6.4, 6.0))
    axes.add_collection(LineCollection(list(positions[edges[~dead]]), colors=_UNUSED, zorder=1))
    axes.add_collection(
        LineCollection(
            list(positions[edges[inside]]), colors=colours[edges[inside, 0]], linewidths=5, zorder=2
        )
    )
    axes.scatter(positions[:, 0], positions[:, 1], s=np.where(owner < 0, 30, 190), c=colours, zorder=3)
    for qubit in np.flatnonzero(owner >= 0):
        ink = "white" if colours[qubit] in (BLUE, VERMILION) else "black"
        axes.annotate(str(qubit), positions[qubit], color=ink, fontsize=6, ha="center", va="center", zorder=4)
    axes.plot(*positions[edges[dead]].mean(axis=1).T, "x", color="black", markersize=4)
    axes.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    axes.set_xlabel(
        f"{len(tiles)} tile{'s' * (len(tiles) > 1)}, with physical qubit numbers\nGrey is unused"
        + ", × a dead coupler" * bool(dead.any())
    )
    axes.set_title(plain(title), fontsize="medium", wrap=True)
    axes.invert_yaxis()
    return figure
