"""The classical side: time against a bare bincount and FFT, scaling with shots, and memory."""

import numpy as np
import scipy.fft

import qudit_learn as ql

from .timing import best_times, in_own_process


def record_of(d: int, shots: int) -> ql.BellRecord:
    return ql.BellRecord(d, *np.random.default_rng(0).integers(d, size=(2, shots)))


def analyze(d: int, points: int | None) -> None:
    chosen = None if points is None else np.random.default_rng(1).integers(d, size=(points, 2))
    ql.analyze(record_of(d, 10**6), points=chosen)


def main() -> None:
    d, record, larger = 1024, record_of(1024, 10**6), record_of(1024, 10**7)
    a, b = record.a[:, 0], record.b[:, 0]
    bare, squares, whole, tenfold = best_times(
        lambda: scipy.fft.fft2(np.bincount(a * d + b, minlength=d * d).reshape(d, d)),
        lambda: ql.estimate_squares(record),
        lambda: ql.analyze(record),
        lambda: ql.estimate_squares(larger),
        repeats=15,
    )
    print(
        f"d = 1024, 10⁶ shots: bare {1000 * bare:.0f} ms; squares {squares / bare:.2f}×; analyze {whole / bare:.2f}×"
    )
    print(f"10⁷ shots take {tenfold / squares:.1f}× as long as 10⁶")
    print(f"peak memory of analyze, d = 4096, all points: {in_own_process(analyze, 4096, None)[1]:.0f} MB")
    print(f"peak memory of analyze, d = 2²⁰, 200 points: {in_own_process(analyze, 2**20, 200)[1]:.0f} MB")
