"""Q = Σ|y|²·Tr(ρDρD†)/dⁿ, as the mean of ω^{a·b′−b·a′} over distinct shots on ρ⊗Πρ*Π.

For a pure state that is Σ|y|⁴/dⁿ, and for a mixed one it is less.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..._limits import CHUNK
from ...phase_space.points import half_turns, modular_dot
from ...records import BellRecord
from ..mitigation.calibration import damping_of
from .error_propagation import Linearised
from .jackknife import Jackknife

MAX_TABLED_D = 16  # a qudit's table has d⁴ entries
_MAX_MAP, _QUICK_MAP = 2**22, 2**14
_GROUP = 8_192  # shots that are paired with each other, where the map is too large
_SHOTS_FOR_SLOPES = 600
_LEAST_DAMPING = 0.1


def _codes(record: BellRecord) -> np.ndarray:
    return record.a + record.d * record.b


def _characters(d: int) -> np.ndarray:
    b, a = np.divmod(np.arange(d * d), d)
    return half_turns(2 * (np.outer(a, b) - np.outer(b, a)), d)


def _dampings(record: BellRecord, jackknife: Jackknife) -> np.ndarray:
    """The reference's mean of each character, indexed [block left out, qudit, character]."""
    size, codes = record.d**2, _codes(record) + record.d**2 * np.arange(record.n)
    shares = jackknife.means(
        record, lambda shots: np.bincount(codes[shots].ravel(), minlength=size * record.n)
    )
    return shares.reshape(len(shares), -1, size) @ _characters(record.d)


def _calibrated_tables(once: BellRecord, folded: BellRecord, jackknife: Jackknife) -> np.ndarray | None:
    """Each qudit's kernel with the noise of both shots undone, without each block. None if the signal is lost."""
    first, third, omega = _dampings(once, jackknife), _dampings(folded, jackknife), _characters(once.d)
    if min(first.real.min(), third.real.min()) < max(_LEAST_DAMPING, 3 / max(folded.shots, 1) ** 0.5):
        return None
    inverse = 1 / damping_of(first, third)[..., None, :]
    return (omega * inverse) @ (omega.conj() * inverse) @ omega.T / once.d**2


def _kernel(first: np.ndarray, second: np.ndarray, d: int, tables: np.ndarray | None) -> np.ndarray:
    """Re ω^{a·b′−b·a′}, calibrated by any `tables`, for each row of codes in `first` with each in `second`."""
    if tables is not None:
        each = (table[mine][:, theirs] for table, mine, theirs in zip(tables, first.T, second.T, strict=True))
        return reduce(np.multiply, each).real
    (b, a), (other_b, other_a) = np.divmod(first, d), np.divmod(second, d)
    exponents = modular_dot(np.hstack([a, -b]), np.hstack([other_b, other_a]), d)
    return half_turns(2 * exponents, d).real if d > 2 else 1.0 - 2 * exponents


def _row_means(codes: np.ndarray, d: int, tables: np.ndarray | None) -> tuple[np.ndarray, int]:
    """For each shot, the kernel's mean with the others of its group, and how many those are."""
    shots, n = codes.shape
    if d <= MAX_TABLED_D and 2 * n * math.log2(d) <= math.log2(min(_MAX_MAP, max(shots**2 // 8, _QUICK_MAP))):
        tables = np.broadcast_to(_characters(d), (n, d * d, d * d)) if tables is None else tables
        flat = np.ravel_multi_index(tuple(codes.T), (d * d,) * n)
        sums = np.bincount(flat, minlength=d ** (2 * n)).astype(complex)
        for table in tables:  # each turn brings the next qudit to the front
            sums = (table @ sums.reshape(d * d, -1)).T
        itself = tables[np.arange(n), codes, codes].prod(axis=1)
        return (sums.ravel()[flat] - itself).real / (shots - 1), shots - 1
    groups, means = math.ceil(shots / _GROUP), np.empty(shots)
    for group in range(groups):
        members, own = codes[group::groups], means[group::groups]
        for start in range(0, len(members), step := max(1, CHUNK // len(members))):
            block = _kernel(members[start : start + step], members, d, tables)
            own[start : start + step] = (block.sum(axis=1) - block.diagonal(start)) / (len(members) - 1)
    return means, shots // groups - 1


def fourth_moment(record: BellRecord, references: Sequence[BellRecord] = ()) -> Linearised | None:
    """Q, calibrated qudit by qudit if there are `references`. None if there are too few shots, or too noisy ones."""
    jackknife = Jackknife(references) if references else None
    tables = _calibrated_tables(references[0], references[1], jackknife) if jackknife else None
    if record.shots < 4 or (references and tables is None):
        return None
    codes, d, best = _codes(record), record.d, None if tables is None else tables[0]
    means, partners = _row_means(codes, d, best)
    some = codes[np.linspace(0, len(codes) - 1, min(len(codes), _SHOTS_FOR_SLOPES)).astype(int)]
    # The scatter of the row means counts that of single pairs twice.
    of_pairs = 2 * _kernel(some[::2], some[1::2], d, best).var() / partners
    value, shots, spread = float(means.mean()), len(codes), 4 * means.var()
    scale = math.sqrt(max(1 - of_pairs / spread, 0.5)) if spread else 1.0
    step = 2 * float(np.abs(means).max()) / shots
    found = Linearised.of_shots("pairs", value, 2 * scale * (means - value) / shots, record.batches, step)
    found += Linearised(0, {"single pairs": np.sqrt([max(of_pairs - spread * scale**2, 0) / shots])})
    if jackknife and tables is not None:
        sample = codes if d ** (2 * record.n) <= _QUICK_MAP else some
        moved = np.array([_row_means(sample, d, each)[0].mean() for each in tables[1:]])
        found += jackknife.noise("pair references", moved, 3 * abs(value) / references[0].shots)
    return found
