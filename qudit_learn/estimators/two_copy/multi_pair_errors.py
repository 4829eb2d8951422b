"""Errors that strike several pairs in one shot, as the references show them.

If errors on w pairs at once come at the rate r, the k-th factorial cumulant of a shot's number of wrong pairs is
k!·Σ r·C(w, k). Errors on single pairs add only the k-th powers of their rates.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...records import BellRecord
from ..mitigation.calibration import log_damping
from .jackknife import Jackknife

_SIGMAS = 3


def _rates(record: BellRecord, order: int, jackknife: Jackknife) -> np.ndarray:
    wrong = (record.a != 0) | (record.b != 0)
    w = wrong.sum(axis=1)
    falling = np.column_stack([w, w * (w - 1), w * (w - 1) * (w - 2)])
    first, second, third = jackknife.means(record, lambda shots: falling[shots].sum(axis=0)).T
    alone = jackknife.means(record, lambda shots: wrong[shots].sum(axis=0))
    if order == 2:
        return (second - first**2 + (alone**2).sum(axis=1)) / 2
    return (third - 3 * first * second + 2 * first**3 - 2 * (alone**3).sum(axis=1)) / math.factorial(3)


def burst_rate(references: Sequence[BellRecord], order: int) -> float:
    """Σ r·C(w, order) for the measurement alone, for an `order` of 2 or 3. It is 0 unless the shots show it clearly."""
    if not references or references[0].n < order:
        return 0.0
    jackknife = Jackknife(references)
    rates = log_damping(*(_rates(each, order, jackknife) for each in references))
    return float(rates[0]) if rates[0] > _SIGMAS * jackknife.noise("rate", rates[1:]).error else 0.0
