"""False alarms of detect on the maximally mixed state, in independent runs under simulated noise."""

import numpy as np

import qudit_learn as ql

RUNS, ALPHA, SHOTS = 100, 0.05, 50_000


def main() -> None:
    print(f"| d | protocol | alarms in {RUNS} runs at α = {ALPHA}, measured reference | ideal null |")
    for d, protocol in ((3, "conjugate"), (4, "conjugate"), (3, "single_copy")):
        state = ql.State.from_density_matrix(np.eye(d) / d)
        options = {"shots": SHOTS, "alpha": ALPHA, "protocol": protocol, "backend": "fake_fez"}
        alarms = [
            sum(ql.detect(state, against_mixed=measured, seed=seed, **options).signal for seed in range(RUNS))
            for measured in (True, False)
        ]
        print(f"| {d} | {protocol} | {alarms[0]} | {alarms[1]} |", flush=True)
