"""The half-chain entropy of a quench of four spins, extrapolated to no noise, under simulated device noise."""

import numpy as np

import qudit_learn as ql

from .workloads import quench, quench_vector

DEVICES, QUENCHES = ("fake_boston", "fake_kingston", "fake_fez"), ((4, 0.4, 1), (4, 0.8, 2))
HALF, TARGET = [0, 1], 0.15


def exact_entropy(n: int, time: float, steps: int) -> float:
    schmidt = np.linalg.svd(quench_vector(n, time, steps).reshape(3 ** len(HALF), -1), compute_uv=False)
    return float(-np.log2((schmidt**4).sum()))


def main() -> None:
    print(f"| device | quench | survival | exact | as measured | extrapolated | within {TARGET} bits |")
    print("| --- " * 7 + "|")
    for device in DEVICES:
        for sizes in QUENCHES:
            found = ql.characterize(quench(*sizes)[0], extrapolate=True, backend=device, seed=1)
            exact, entropy = exact_entropy(*sizes), found.entropy(HALF)
            print(
                f"| {device} | {sizes} | {found.provenance.survival:.0%} | {exact:.2f} "
                f"| {found.at_noise(1).entropy(HALF):.2f} | {entropy:.2f} "
                f"| {'yes' if abs(entropy.value - exact) <= TARGET else 'no'} |",
                flush=True,
            )
