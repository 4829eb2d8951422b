"""The challenge on whole fake devices. All noise is simulated."""

import resource
from pathlib import Path

import qudit_learn as ql

from .timing import timed

SIZES, SHOTS, BUDGET = [2, 5, 10, 20], 20_000, 60
PLOT = Path(__file__).parents[1] / "docs/challenge.png"


def curve() -> None:
    seconds, result = timed(lambda: ql.challenge(4, n=SIZES, shots=SHOTS, backend="fake_boston", seed=1))
    print(f"{result}\n{seconds:.0f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    result.plot().savefig(PLOT, dpi=110)
    small, large = (
        timed(lambda n=n: ql.challenge(4, n=n, shots=SHOTS, backend="fake_boston", seed=1))[0]
        for n in (2, 20)
    )
    print(f"n = 20 takes {large / small:.1f}× as long as n = 2")


def variants() -> None:
    for d, options in (
        (3, {"backend": "fake_boston"}),
        (4, {"backend": "fake_fez"}),
        (4, {"backend": "fake_boston", "noise_scale": 3}),
    ):
        print(ql.challenge(d, n=[5, 10, 15, 20], shots=SHOTS, control=False, seed=1, **options), flush=True)


def within_the_budget() -> None:
    """For each n, as many shots as the estimate allows, with no control."""
    for n in (24, 26, 28, 30):
        options = {"n": n, "backend": "fake_boston", "control": False, "seed": 1}
        shots = 10_000
        for _ in range(2):
            shots = int(shots * 0.99 * BUDGET / seconds_for(shots, options))
        (row,) = ql.challenge(4, shots=shots, **options).rows
        print(f"{shots:,} shots, {seconds_for(shots, options):.0f} s: {row}", flush=True)


def seconds_for(shots: int, options: dict) -> float:
    from qudit_learn.backends.resolve import resolve_backend
    from qudit_learn.experiments.challenge import HiddenSignals
    from qudit_learn.experiments.runner import estimate

    n = options["n"]
    protocol = HiddenSignals(
        d=4, n=n, sizes=[n], epsilon=0.6, shots=shots, signals=8, alpha=0.01, paired=True, control=False
    )
    return estimate(protocol, {}, resolve_backend(options["backend"])).qpu_seconds


def main() -> None:
    curve()
    variants()
    within_the_budget()
