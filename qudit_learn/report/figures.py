"""The plots that suit a run, as embedded images."""

import base64
import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

from matplotlib.figure import Figure

from .. import plots
from .._limits import fits_map
from ..errors import InputError
from ..estimators.single_copy import basis_means
from ..estimators.squares import bell_means
from ..records import BellRecord
from ..records.folder import Manifest, RunFolder
from ..results.amplitudes import Amplitudes
from ..results.challenge import Challenge
from ..results.expectations import Expectations
from ..results.properties import Properties
from ..results.provenance import Provenance, title_of
from ..results.state_fit import StateFit
from ..states import State
from ..states.from_folder import stored_state
from ..states.state import source_of

_MAX_SIMULATED_LEVELS = 2**12


def figures(result: Any, first: Any, provenance: Provenance, state: State | None) -> Iterator[str]:
    """`first` is the record of the first round."""
    whole = fits_map(first.d, first.n)
    if isinstance(result, Challenge):
        whole = False  # its record mixes the signals
        yield _figure("The copies needed, and the share of the signals found.", result.plot, panels=2)
    elif isinstance(result, Expectations):
        whole = False
        yield _figure("The values, with their standard errors.", result.plot)
        if len(result.noise_factors) > 1:
            yield _figure(
                "The values at each noise factor, and the curves to no noise.", result.plot_extrapolation
            )
    elif isinstance(result, Properties):
        whole = False
        with suppress(InputError):  # an unfinished run may have no purities yet
            yield _figure(
                "The entropy of each cut, and the mutual information.", result.plot, panels=1 + (result.n > 1)
            )
            if len(result.noise_factors) > 1:
                yield _figure("Purities against the noise factor.", result.plot_extrapolation)
    elif isinstance(result, StateFit):
        yield _figure("The fitted density matrix, and its spectrum.", result.plot, panels=3)
    elif isinstance(result, Amplitudes):
        full = result.points is None
        yield _figure("The estimated amplitudes.", result.plot, panels=1 + full)
        if state is not None:
            yield _figure(
                "Against a noiseless calculation for the stored state.", partial(result.plot_against, state)
            )
        if full and result.signed and result.reliable and result.n == 1:
            yield _figure("The Wigner function.", result.plot_wigner)
        if full and result.damping is not None:
            yield _figure("The damping that calibration found, and divided out.", result.plot_damping)
    elif whole and isinstance(first, BellRecord):
        draw = partial(plots.plot_squares, bell_means(first, None), title=title_of(provenance))
        yield _figure("The raw means, with no calibration.", draw)
    elif whole:
        draw = partial(plots.plot_amplitudes, basis_means(first, None)[0], title=title_of(provenance))
        yield _figure(
            "The raw means of the first round, with no calibration and no threshold.", draw, panels=2
        )
    if whole and isinstance(first, BellRecord):
        bare = replace(first, conditions=None)  # the title has them
        draw = partial(plots.plot_bell_outcomes, bare, title=title_of(provenance))
        yield _figure("Bell outcomes of the first round.", draw)
    if provenance.tiles:
        yield _figure("The qubits of the first round.", provenance.plot_tiles, height=5.4)


def comparable_state(folder: RunFolder, manifest: Manifest) -> State | None:
    """The stored state, if it is quick to simulate. The report does not depend on it."""
    d, n, entry = manifest.settings["d"], manifest.settings["n"], manifest.states.get("state")
    if entry is None or d**n > _MAX_SIMULATED_LEVELS or not manifest.task.startswith("learn"):
        return None
    try:
        with folder.reading(entry["file"]) as path:
            state = stored_state(path, d, n, entry["name"])
        source_of(state).check_exact()
    except InputError:
        return None
    return state


def _figure(caption: str, draw: Callable[..., Any], *, panels: int = 1, height: float = 4.3) -> str:
    # A bare Figure leaves pyplot, and the caller's own plots, alone.
    figure, buffer = Figure(figsize=(5.4 * panels, height), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots(1, panels))
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    return (
        f'<figure class="panels-{panels}"><img alt="{escape(caption)}" src="{source}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )
