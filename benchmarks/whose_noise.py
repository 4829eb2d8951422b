"""Whether a fit describes the user's preparation alone, under simulated noise."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import DensityMatrix, Kraus, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error

import qudit_learn as ql

from .device_reference import prepared_state

DEVICES, PROTOCOLS = ("fake_boston", "fake_fez", "fake_kingston"), ("conjugate", "single_copy")
COPIES, RUNS = (20_000, 200_000), 3
NATIVE, ANGLE = ["cz", "rz", "sx", "x"], 0.05


def ghz(n: int) -> QuantumCircuit:
    circuit = QuantumCircuit(n)
    circuit.h(0)
    for k in range(n - 1):
        circuit.cx(k, k + 1)
    return circuit


def w(n: int) -> QuantumCircuit:
    circuit = QuantumCircuit(n)
    circuit.x(0)
    for k in range(n - 1):
        circuit.cry(2 * np.arccos((n - k) ** -0.5), k, k + 1)
        circuit.cx(k + 1, k)
    return circuit


def cluster(n: int) -> QuantumCircuit:
    circuit = QuantumCircuit(n)
    circuit.h(range(n))
    circuit.cz(range(n - 1), range(1, n))
    return circuit


def qutrit_pair() -> QuantumCircuit:
    """|00⟩ + e^{0.7i}|11⟩ + |22⟩."""
    circuit = QuantumCircuit(4)
    circuit.ry(2 * np.arcsin(3**-0.5), 0)
    circuit.ch(0, 1, ctrl_state=0)
    circuit.p(0.7, 0)
    circuit.cx([0, 1], [2, 3])
    return circuit


CASES = {
    "Bell": (ghz(2), 2),
    **{f"{make.__name__} {n}": (make(n), 2) for make in (ghz, w, cluster) for n in (3, 4)},
    "qutrits": (qutrit_pair(), 3),
}


def state_of(circuit: QuantumCircuit, d: int) -> ql.State:
    return ql.State.from_circuit(circuit, d, circuit.num_qubits // (d - 1).bit_length())


def first_copy(state: ql.State, device: str) -> tuple[QuantumCircuit, list[int]]:
    """Its gates and its qubits, as a run of pairs would place it."""
    options = {"backend": device, "twirling": False, "dynamical_decoupling": False}
    qubits = list(ql.detect(state, shots=1, against_mixed=False, **options).provenance.qubits[0])
    whole = ql.bell_sample(state, shots=1, dry_run=True, **options).circuits()[0]
    alone = QuantumCircuit(whole.num_qubits)
    for step in whole.data:
        on = [whole.find_bit(qubit).index for qubit in step.qubits]
        if step.label == "measurement":
            break
        if set(on) <= set(qubits):
            alone.append(step.operation, on)
    return alone, qubits


def fidelity_within_levels(rho: np.ndarray, vector: np.ndarray, d: int) -> float:
    levels = [k for k in range(len(rho)) if d == 2 or (k % 4 < 3 and k // 4 < 3)]
    return np.vdot(vector, rho @ vector).real / rho.diagonal()[levels].sum().real


def on_devices(runs: int) -> None:
    covered: dict[tuple, list[bool]] = {}
    for device in DEVICES:
        for name, (circuit, d) in CASES.items():
            meant, (alone, qubits) = state_of(circuit, d), first_copy(state_of(circuit, d), device)
            state = ql.State.from_circuit(alone, d, meant.n, qubits=qubits)
            vector, found = Statevector(circuit).data, {}
            for protocol in PROTOCOLS:
                rho = prepared_state(device, alone, qubits, twirled=protocol == "conjugate")
                truth = fidelity_within_levels(rho, vector, d)
                options = {
                    "backend": device,
                    "protocol": protocol,
                    "layout": sorted(qubits),
                    "optimize": False,
                }
                for copies in COPIES:
                    fits = [
                        ql.reconstruct(state, copies=copies, seed=seed, **options).fidelity(meant)
                        for seed in range(runs)
                    ]
                    hits = [abs(each.value - truth) <= each.error_bound for each in fits]
                    for key in ((protocol,), (protocol, device), (protocol, name)):
                        covered.setdefault(key, []).extend(hits)
                found[protocol] = np.mean([each.value for each in fits])
                print(
                    f"{device} {name} {protocol}: {found[protocol]:.4f} ± {fits[0].error_bound:.4f} for {truth:.4f}, "
                    f"{sum(covered[protocol, name][-2 * runs :])} of {2 * runs}",
                    flush=True,
                )
            print(f"  the protocols differ by {abs(found['conjugate'] - found['single_copy']):.4f}")
    for key, hits in covered.items():
        print(*key, f"{np.mean(hits):.0%} of {len(hits)}")


def unmodelled() -> dict[str, AerSimulator]:
    """Noise that calibration does not assume."""
    readout, crosstalk = NoiseModel(), NoiseModel(basis_gates=NATIVE)
    readout.add_all_qubit_readout_error(ReadoutError([[0.995, 0.005], [0.05, 0.95]]))
    crosstalk.add_all_qubit_quantum_error(coherent_unitary_error(RZZGate(ANGLE).to_matrix()), "cz")
    return {"readout": AerSimulator(noise_model=readout), "ZZ": AerSimulator(noise_model=crosstalk)}


def fidelity_after_zz(circuit: QuantumCircuit, d: int, angle: float, *, twirled: bool) -> float:
    """Of the preparation alone, whose own CZs carry the rotation too."""
    rho, kick = DensityMatrix.from_int(0, (2,) * circuit.num_qubits), RZZGate(angle)
    if twirled:
        kick = Kraus([np.cos(angle / 2) * np.eye(4), np.sin(angle / 2) * np.diag([1, -1, -1, 1])])
    for step in circuit.data:
        on = [circuit.find_bit(qubit).index for qubit in step.qubits]
        rho = rho.evolve(step.operation, on)
        if step.name == "cz":
            rho = rho.evolve(kick, on)
    return fidelity_within_levels(rho.data, Statevector(circuit).data, d)


def under_other_noise(runs: int) -> None:
    for noise, backend in unmodelled().items():
        for protocol in PROTOCOLS:
            hits, options = [], {"protocol": protocol, "backend": backend, "optimize": False}
            for circuit, d in CASES.values():
                native = transpile(circuit, basis_gates=NATIVE, optimization_level=1, seed_transpiler=1)
                truth = fidelity_after_zz(native, d, ANGLE * (noise == "ZZ"), twirled=protocol == "conjugate")
                for seed in range(runs):
                    fit = ql.reconstruct(state_of(native, d), copies=COPIES[seed % 2], seed=seed, **options)
                    found = fit.fidelity()
                    hits.append(abs(found.value - truth) <= found.error_bound)
            print(f"{noise} {protocol}: {np.mean(hits):.0%} of {len(hits)}", flush=True)
        rows = [ql.challenge(3, n=1, shots=5000, backend=backend, seed=seed).rows[0] for seed in range(runs)]
        print(
            f"{noise}: the challenge alarms on {np.mean([row['decoy_alarms'] for row in rows]):.1%} of decoys"
        )


def main() -> None:
    on_devices(RUNS)
    under_other_noise(RUNS + 1)
