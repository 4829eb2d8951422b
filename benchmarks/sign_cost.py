"""What signs cost on the ideal backend, at ε = 0.25 and δ = 0.05."""

import math

import numpy as np

import qudit_learn as ql
from qudit_learn.phase_space.bases import count_bases


def wave_packet(d: int) -> ql.State:
    x = np.arange(d) - 0.4 * d
    vector = np.exp(-np.pi * (1 - 0.3j) * x**2 / d + 0.7j * x)
    return ql.State.from_vector(vector / np.linalg.norm(vector))


def main() -> None:
    print("| d | bases | method | rounds | single-copy settings | copies ÷ (ln(M/δ)/ε⁴) |")
    for d in (8, 31, 64, 509):
        for method in ("single_copy", "hypothesis"):
            result = ql.learn(wave_packet(d), sign_method=method, backend="ideal", seed=1)
            assert not result.unresolved.any()
            ran, cost = result.provenance, result.copies / (math.log(d * d / 0.05) / 0.25**4)
            print(
                f"| {d} | {count_bases(d, 1)} | {method} | {ran.rounds} | {ran.settings} | {cost:.0f} |",
                flush=True,
            )
