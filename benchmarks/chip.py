"""The challenge on whole fake devices. All noise is simulated."""

import resource
from pathlib import Path

import qudit_learn as ql

from .timing import timed

SIZES, SHOTS, BUDGET = [2, 5, 10, 20], 20_000, 60
PLOT = Path(__file__).parents[1] / "docs/images/challenge.png"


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
    """The run that `challenge` chooses for itself on the open plan, over ten seeds."""
    for backend in ("fake_boston", "fake_fez"):
        options = {"backend": backend, "max_qpu_seconds": BUDGET}
        forecast = ql.challenge(4, dry_run=True, seed=1, **options)
        print(
            f"{backend}: {forecast.sizing} {forecast.qpu_seconds:.0f} s, {forecast.reserved_seconds} s reserved"
        )
        for seed in range(1, 11):
            print(seed, ql.challenge(4, seed=seed, **options).rows[0], flush=True)


def main() -> None:
    curve()
    variants()
    within_the_budget()
