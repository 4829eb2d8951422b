"""How fast folded circuits are rehearsed on fake_boston, with blocks of gates and without.

The bar is 5× for the six spins. Without blocks, the same code still joins the gates that follow one another on one
pair of qubits. Times are the processor's, for setting up and sampling but not compiling, so set OMP_NUM_THREADS=1.
"""

import contextlib
import time
from unittest import mock

import qudit_learn as ql
from qudit_learn.simulation.methods import fused_gates, trajectories
from qudit_learn.simulation.running import LoadedProgram

from .release import printed
from .workloads import quench

_SHOTS = 4000  # at each factor
_CHAIN = """import resource, sys, time
import qudit_learn as ql
from benchmarks.workloads import quench
start = time.process_time()
states, observables = zip(*(quench(50, t, 2) for t in (0.2, 0.4, 0.6, 0.8)))
ql.estimate(list(states), observables[0], shots=10_000, extrapolate=True, backend="fake_boston", seed=1)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(time.process_time() - start, peak)"""


def _six_spins() -> float:
    """The seconds that the simulator takes."""
    seconds = []

    def timed(plain):
        def method(*arguments):
            start = time.process_time()
            result = plain(*arguments)
            seconds.append(time.process_time() - start)
            return result

        return method

    with contextlib.ExitStack() as stack:
        for name in ("__post_init__", "run"):
            stack.enter_context(mock.patch.object(LoadedProgram, name, timed(getattr(LoadedProgram, name))))
        ql.estimate(*quench(6, 1.6, 4), shots=2 * _SHOTS, extrapolate=[1, 3], backend="fake_boston", seed=1)
    return sum(seconds)


def six_spins() -> None:
    took = _six_spins()
    with mock.patch.object(trajectories, "fuse", lambda gates, _: fused_gates.fuse(gates, 2)):
        without = _six_spins()
    print(
        f"{_SHOTS:,} shots at each of λ = 1 and 3 of quench(6, 1.6, 4): {took:.1f} s, "
        f"and {without:.1f} s without blocks, so {without / took:.1f}× faster",
        flush=True,
    )


def main() -> None:
    six_spins()
    took, peak = printed(_CHAIN)
    print(f"quench(50, t, 2) at four times, with 10,000 shots each: {took:.0f} s in all, {peak:.0f} MB")
