"""Sampling from the exact distribution, with no circuits."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.fft

from .._feedback import progress
from .._limits import CHUNK, MAX_EXACT_AMPLITUDES, fits_map, qubits_per_qudit
from ..errors import InputError
from ..phase_space.local_bases import probabilities_after
from ..phase_space.points import Points, digits, half_turns, modular_dot
from ..records import BellRecord
from ..records.basis_record import BasisRecord
from ..records.batches import pooled
from ..records.conditions import Origin
from ..records.rounds import Round, is_data
from ..requests.cost import RoundCost
from ..requests.preparations import Known, Pair, Preparation, Signals, Twin, data
from ..requests.request import Bases, Bell, LocalBases, Request
from ..simulation.methods.weighted_draws import draw, draw_from_rows
from ..states import State, exact_amplitudes, maximally_mixed
from ..states.signal_source import SignalSource
from ..states.sources import RegroupedSource
from ..states.state import source_of
from .base import Backend, Prepared, Turn
from .profile import Profile

_SMALL_MAP = 2**20


class IdealBackend(Backend):
    origin = Origin(name="ideal", simulated=True, noiseless=True)
    runs_circuits = False

    def __init__(self, options: Profile) -> None:
        self.options = options

    def prepare(self, request: Request) -> Prepared:
        """With no noise there is nothing to calibrate, so no reference is measured."""
        measured = [each for each in request.preparations if each.source is not Known.REFERENCE]
        samplers = {each.role: _samplers(request, each) for each in measured}
        circuits = request.settings * sum(map(is_data, samplers))
        cost = RoundCost(
            purpose=request.purpose,
            shots=request.shots,
            circuits=circuits,
            copies=request.copies(request.shots),
        )
        info = request.info
        if request.pair and isinstance(request.pair.first, Signals):
            info = info | {
                "kept_per_setting": {role: [[request.shots] * request.settings] for role in samplers}
            }

        def run(turn: Turn) -> Round[Any]:
            return Round(
                {role: pooled([sample(turn.rng) for sample in each]) for role, each in samplers.items()}, info
            )

        return Prepared(run, cost)


def _samplers(request: Request, preparation: Preparation) -> list[Callable[[np.random.Generator], Any]]:
    """A function that draws a record, for each state that the preparation makes."""
    asked, source = request.measurement, preparation.source
    if isinstance(source, Known):
        blank = maximally_mixed(request.state.d, n=request.state.n)
        return _samplers(request, *data(Pair(blank, Twin.SAME) if request.pair else blank)) * request.variants
    if isinstance(source, Pair):
        assert isinstance(asked, Bell)
        return [partial(_bell_sampler(*pair, asked.reflected), request.shots) for pair in source.states()]
    assert isinstance(asked, Bases)
    if not isinstance(source_of(source), SignalSource):
        source_of(source).check_exact()
    counts = np.full(asked.settings, request.shots) if asked.shots_each is None else asked.shots_each
    if isinstance(asked, LocalBases):
        return [partial(_sample_own_bases, source, asked, counts)]
    return [partial(_sample_bases, source, asked.bases, counts)]


def _sample_bases(
    state: State, bases: np.ndarray, counts: np.ndarray, rng: np.random.Generator
) -> BasisRecord:
    if isinstance(source := source_of(state), SignalSource) and state.d**state.n > _SMALL_MAP:
        levels = [
            source.measure(basis, shots, rng) for basis, shots in zip(bases, counts.tolist(), strict=True)
        ]
        return BasisRecord(state.d, bases, counts, np.concatenate(levels))
    outcomes, done = [], 0
    with progress("Sampling", len(bases)) as advance:
        for weights in source_of(state).basis_probabilities(bases):
            rows = np.repeat(np.arange(len(weights)), counts[done : done + len(weights)])
            outcomes.append(draw_from_rows(weights, rows, rng))
            done += len(weights)
            advance(len(weights))
    return BasisRecord(state.d, bases, counts, digits(np.concatenate(outcomes), state.d, state.n))


def _sample_own_bases(
    state: State, asked: LocalBases, counts: np.ndarray, rng: np.random.Generator
) -> BasisRecord:
    d, n, factor = state.d, state.n, source_of(state).factor()
    outcomes = [
        draw(np.cumsum(probabilities_after(asked.unitaries[setting], factor)), shots, rng)
        for setting, shots in zip(asked.bases[..., 1], counts.tolist(), strict=True)
    ]
    return BasisRecord(2 ** qubits_per_qudit(d), asked.bases, counts, digits(np.concatenate(outcomes), d, n))


def own_dimension(state: State) -> int:
    """The d that the user gave, even if the state's qubits are now grouped in another way."""
    source = source_of(state)
    return source.inner.d if isinstance(source, RegroupedSource) else source.d


def _factor(state: State) -> np.ndarray:
    d, most = own_dimension(state), MAX_EXACT_AMPLITUDES.bit_length() - 1
    try:
        if state.d**state.n > MAX_EXACT_AMPLITUDES:
            raise InputError(
                f"The exact state is past the limit of 2^{most} amplitudes. Sample it on the 'aer' backend instead."
            )
        return source_of(state).factor()
    except InputError as error:
        if state.num_qubits <= most or qubits_per_qudit(d) > most:
            raise
        raise InputError(
            f"{error} On 'ideal', the largest n that fits at d = {d} is {most // qubits_per_qudit(d)}."
        ) from None


def _bell_sampler(
    state: State, partner: State, reflected: bool = False
) -> Callable[[int, np.random.Generator], BellRecord]:
    """A function that draws the pair's Bell outcomes. Reflecting the partner conjugates its amplitudes (D → D†)."""
    d, n = state.d, state.n
    if isinstance(source_of(state), SignalSource) or isinstance(source_of(partner), SignalSource):
        sources = source_of(state), source_of(partner).conjugate()
        support = next(source.support for source in sources if isinstance(source, SignalSource))
        ours, theirs = (source.amplitudes(support) for source in sources)
        return partial(_sample_sparse, support, ours * (theirs.conj() if reflected else theirs))
    if not (fits_map(d, n) and d ** (2 * n) <= _SMALL_MAP):
        first, second = _factor(state), _factor(partner)
        if not fits_map(d, n) or first.shape[1] * second.shape[1] == 1:
            if reflected and d > 2:
                axes = tuple(range(n))
                second = np.roll(np.flip(second.reshape((d,) * n + (-1,)), axes), 1, axes).reshape(d**n, -1)
            return partial(_sample_factors, first, second, d, n)
    cumulative = np.cumsum(_bell_probabilities(state, partner, reflected))

    def sample(shots: int, rng: np.random.Generator) -> BellRecord:
        levels = digits(draw(cumulative, shots, rng), d, 2 * n)[:, ::-1]
        return BellRecord(d, levels[:, n:], levels[:, :n])

    return sample


def _sample_sparse(points: Points, moments: np.ndarray, shots: int, rng: np.random.Generator) -> BellRecord:
    """Draw Bell outcomes by rejection, from P(a, b) ∝ 1 + Σ moment·ω^{bq−ap}."""
    d, n = points.d, points.n
    frequencies, ceiling = np.hstack([-points.p, points.q]), 1 + np.abs(moments).sum()
    parts, missing = [], shots
    while missing > 0:
        size = min(int(1.2 * ceiling * missing) + 8, CHUNK // max(len(moments), n) + 1)
        outcomes = rng.integers(d, size=(size, 2 * n))
        weights = 1 + (half_turns(2 * modular_dot(outcomes, frequencies, d), d) @ moments).real
        parts.append(outcomes[rng.random(size) * ceiling < weights][:missing])
        missing -= len(parts[-1])
    a, b = np.hsplit(np.concatenate(parts), 2)
    return BellRecord(d, a, b)


def _bell_probabilities(state: State, partner: State, reflected: bool = False) -> np.ndarray:
    """P indexed [b…, a…]: the inverse transform of E[ω^{ap−bq}] = y_ρ(q, p)·y_{partner*}(q, p)."""
    n, theirs = state.n, exact_amplitudes(partner.conjugate())
    moments = exact_amplitudes(state) * (theirs.conj() if reflected else theirs)
    spectrum = scipy.fft.fftn(scipy.fft.ifftn(moments, axes=range(n)), axes=range(n, 2 * n), norm="forward")
    return np.maximum(spectrum.real, 0)


def _draw_components(
    factor: np.ndarray, shots: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each shot, a pure component of the state and a basis index drawn from that component."""
    return np.divmod(draw(np.cumsum(np.abs(factor.T) ** 2), shots, rng), len(factor))


def _sample_factors(
    first: np.ndarray, second: np.ndarray, d: int, n: int, shots: int, rng: np.random.Generator
) -> BellRecord:
    """Draw a = j + l from the two populations, then b from the FFT of ψ(a − l)·φ(l) over l."""
    (left, j), (right, ell) = _draw_components(first, shots, rng), _draw_components(second, shots, rng)
    a = (digits(j, d, n) + digits(ell, d, n)) % d
    size = len(first)
    keys = (left * second.shape[1] + right) * size + a @ d ** np.arange(n)
    order = np.argsort(keys, kind="stable")
    _, starts, group = np.unique(keys[order], return_index=True, return_inverse=True)
    edges = np.append(starts, shots)
    # Single precision halves the time, and moves a probability by far less than any shot noise.
    psi, phi = (
        (factor / np.linalg.norm(factor, axis=0)).T.astype(np.complex64) for factor in (first, second)
    )
    b = np.empty(shots, dtype=np.int64)
    step = max(1, CHUNK // 4 // size)
    with progress("Sampling", len(starts)) as advance:
        for low in range(0, len(starts), step):
            leaders = order[starts[low : low + step]]
            products = _reflected(psi, left[leaders], a[leaders], d) * phi[right[leaders]]
            spectra = scipy.fft.ifftn(products.reshape((-1,) + (d,) * n), axes=range(1, n + 1), workers=-1)
            members = slice(edges[low], edges[low + len(leaders)])
            b[order[members]] = draw_from_rows(
                np.abs(spectra.reshape(-1, size)) ** 2, group[members] - low, rng
            )
            advance(len(leaders))
    return BellRecord(d, a, digits(b, d, n))


def _reflected(vectors: np.ndarray, rows: np.ndarray, a: np.ndarray, d: int) -> np.ndarray:
    """ψ(a − l) as a function of l, for each chosen vector and its a."""
    if a.shape[1] == 1:  # a window onto the reversed vector is far cheaper than an index array
        used, rows = np.unique(rows, return_inverse=True)
        windows = np.lib.stride_tricks.sliding_window_view(np.tile(vectors[used, ::-1], 2), d, axis=1)
        return windows[rows, d - 1 - a[:, 0]]
    index = np.zeros((len(a), 1), dtype=np.int64)
    for column in a.T[::-1]:
        index = (index[:, :, None] * d + (column[:, None, None] - np.arange(d)) % d).reshape(len(a), -1)
    return vectors[rows[:, None], index]
