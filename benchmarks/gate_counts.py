"""Two-qubit gates in the Bell measurement, all-to-all and on FakeFez, and dynamic against static circuits."""

from qiskit import QuantumCircuit, transpile
from qiskit_qudits import QuditQuantumCircuit

import qudit_learn as ql
from qudit_learn.circuits import bell_measurement
from qudit_learn.circuits.bell import plain_measurement
from qudit_learn.compiler.lattice.transpiling import two_qubit_gates

from .devices import product_state


def count(circuit: QuantumCircuit) -> int:
    options = {"optimization_level": 3, "qubits_initially_zero": False, "seed_transpiler": 0}
    return two_qubit_gates(transpile(circuit, basis_gates=["cz", "rz", "sx", "x"], **options))


def peer_count(d: int) -> int:
    circuit = QuditQuantumCircuit(2, dim=d)
    circuit.sumx(1, 0)
    circuit.hdg(1)
    return count(circuit.to_qubit_circuit())


def counts() -> None:
    print("| d | qiskit-qudits | plain | bell_measurement | routed on FakeFez | dynamic |")
    for d in (3, 4, 5, 6, 7, 8, 16, 1024):
        state = product_state(d, 0)
        routed = ql.learn(
            state, shots=1, points=[(0, 1)], signs=False, backend="fake_fez", dry_run=True
        ).rounds[0]
        dynamic = "-" if d & (d - 1) else count(bell_measurement(d, dynamic=True).circuit)
        plain, best = count(plain_measurement(d).circuit), count(bell_measurement(d).circuit)
        print(
            f"| {d} | {peer_count(d) if d <= 16 else '-'} | {plain} | {best} | {routed.measurement_gates} | {dynamic} |",
            flush=True,
        )
    for d in (31, 33, 1021):
        exact, estimated = (bell_measurement(d, failure_probability=failure).circuit for failure in (0, 0.01))
        print(
            f"d = {d}: dense Fourier gates {count(exact) if d < 100 else '-'}, phase estimation at 1% {count(estimated)}"
        )


def lost_signal(d: int, device: str, dynamic: bool) -> float:
    """1 − the damping that calibration finds, averaged over all points. Its standard error is about 0.005."""
    result = ql.learn(product_state(d, 0), shots=10_000, signs=False, backend=device, dynamic=dynamic, seed=0)
    return float(1 - result.damping.real.mean())


def dynamic_against_static() -> None:
    """The noise is simulated."""
    print("| device | d | signal lost, static | signal lost, dynamic |")
    for device in ("fake_fez", "fake_boston"):
        for d in (4, 8, 16, 32):
            static, dynamic = lost_signal(d, device, False), lost_signal(d, device, True)
            print(f"| {device} | {d} | {static:.3f} | {dynamic:.3f} |", flush=True)


def main() -> None:
    counts()
    dynamic_against_static()
