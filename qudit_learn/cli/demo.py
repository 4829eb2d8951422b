"""Learn a complex, asymmetric state with d = 8, and compare it with the exact values."""

from pathlib import Path

import qudit_learn as ql

from . import groups
from .command import defaults
from .printing import show


@defaults(seed=1, plot=Path("qudit-learn-demo.png"))
def demo(
    run: groups.RunFlags, output: groups.Output, delta: groups.Delta = 0.05, mitigate: groups.Mitigate = None
) -> None:
    from qiskit import QuantumCircuit

    from ..experiments.arguments import default

    circuit = QuantumCircuit(3)
    circuit.ry(1.1, 0)
    circuit.rx(0.7, 1)
    circuit.cx(0, 2)
    circuit.t(2)
    circuit.crx(1.3, 2, 1)
    circuit.p(0.4, 0)
    state = ql.State.from_circuit(circuit)
    result = ql.learn(state, epsilon=default(0.2), delta=delta, mitigate=mitigate, **run.keywords())
    show(result, **vars(output), top=6, exact=ql.exact_amplitudes(state))
