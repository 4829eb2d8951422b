"""The state that a fake device prepares, from its record's own numbers. It shares no code with the package.

The model is the one in docs/methods/simulated_noise.md. Channels are Kraus operators, and a twirl is a sum over all Paulis.
"""

import itertools
from functools import cache, reduce

import numpy as np
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import fake_provider

PAULIS = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]
ZZ = np.array([1, -1, -1, 1])
DIAGONAL = ("rz", "id", "cz", "delay", "barrier")
Kraus = list[np.ndarray]


class Record:
    def __init__(self, name: str, scale: float) -> None:
        devices = (getattr(fake_provider, each) for each in dir(fake_provider))
        backend = next(each for each in devices if getattr(each, "backend_name", None) == name)()
        self.properties, self.dt, self.scale = backend.properties(), backend.dt, scale
        self.general = {entry.name: entry.value for entry in self.properties.general}
        self.gates = {
            (gate.gate, tuple(gate.qubits)): {entry.name: entry.value for entry in gate.parameters}
            for gate in self.properties.gates
        }
        self.couplers = {
            frozenset(on): figures
            for (gate, on), figures in self.gates.items()
            if gate in ("cz", "ecr", "cx")
        }
        ratios = []
        for chain in getattr(self.properties, "general_qlists", None) or ():
            pairs = map(frozenset, itertools.pairwise(chain["qubits"]))
            errors = np.array([self.couplers.get(pair, {}).get("gate_error", 1) for pair in pairs])
            if errors.max() < 0.25 and 0 < self.general.get(chain["name"], 0) < 1:
                ratios.append(np.log(self.general[chain["name"]]) / np.log(np.prod(1 - 5 / 4 * errors)))
        self.layered = max(1, np.median(ratios)) if ratios else 1

    def seconds(self, name: str, on: tuple[int, ...]) -> float:
        return 1e-9 * self.gates.get((name, on), {}).get("gate_length", 0)

    def error(self, name: str, on: tuple[int, ...]) -> float:
        error = self.gates.get((name, on), {}).get("gate_error", 0)
        return error * self.scale * (self.layered if len(on) == 2 else 1)

    def zz(self, first: int, second: int) -> float:
        names = (f"zz_{first}{second}", f"zz_{second}{first}")
        return 1e9 * self.scale * next((self.general[name] for name in names if name in self.general), 0)

    def misreading(self, qubit: int) -> list[float]:
        """The chances to misread a 0 and a 1."""
        names = ("prob_meas1_prep0", "prob_meas0_prep1")
        return [self.scale * self.properties.qubit_property(qubit, name)[0] for name in names]

    def relaxation(self, qubit: int, seconds: float) -> Kraus:
        t1 = self.properties.t1(qubit)
        t2 = min(self.properties.t2(qubit), 2 * t1)
        kept, phase = np.exp(-self.scale * seconds / t1), np.exp(-self.scale * seconds * (1 / t2 - 0.5 / t1))
        damping = [np.diag([1, kept**0.5]), np.array([[0, (1 - kept) ** 0.5], [0, 0]])]
        dephasing = [((1 + phase) / 2) ** 0.5 * PAULIS[0], (max(1 - phase, 0) / 2) ** 0.5 * PAULIS[3]]
        return [first @ second for first in damping for second in dephasing]


@cache
def record_of(name: str, scale: float = 1) -> Record:
    return Record(name, scale)


def _products(factors: list[Kraus]) -> Kraus:
    """The first factor acts on the lowest bit."""
    return [reduce(np.kron, each[::-1]) for each in itertools.product(*factors)]


def _twirl(kraus: Kraus) -> Kraus:
    size = len(kraus[0])
    paulis = _products([PAULIS] * (size // 2))
    return [np.linalg.norm([np.vdot(pauli, each) for each in kraus]) / size * pauli for pauli in paulis]


def _gate_noise(record: Record, name: str, on: tuple[int, ...]) -> list[Kraus]:
    """Depolarising makes up what relaxation leaves of the error."""
    size = 2 ** len(on)
    relaxation = _products([record.relaxation(qubit, record.seconds(name, on)) for qubit in on])
    fidelity = sum(abs(np.trace(each)) ** 2 for each in relaxation) / size**2
    share = max(0, (fidelity - 1 + record.error(name, on) * (size + 1) / size) / (fidelity - size**-2))
    depolarising = [share**0.5 / size * pauli for pauli in _products([PAULIS] * len(on))]
    return [[(1 - share) ** 0.5 * np.eye(size), *depolarising], relaxation]


def _schedule(record: Record, circuit: QuantumCircuit) -> list[tuple]:
    """(start, end, step, qubits), as late as can be, with everything ending at time 0."""
    free: dict[int, float] = {}
    steps = []
    for step in reversed(circuit.data):
        on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        seconds = record.seconds(step.name, on)
        if step.name == "delay":
            units = {"dt": record.dt, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
            seconds = step.params[0] * units[step.operation.unit]
        end = min(free.get(qubit, 0.0) for qubit in on)
        free.update(dict.fromkeys(on, end - seconds))
        steps.append((end - seconds, end, step, on))
    steps.reverse()  # steps that start together keep the circuit's order
    return sorted(steps, key=lambda each: each[0])


def _zz_noise(
    record: Record, pair: tuple[int, int], steps: list[tuple], span: tuple[float, float], twirled: bool
) -> Kraus:
    """Over a span with no pulse on either qubit, less their own gate and any echoed one."""
    mine = [each for each in steps if set(each[3]) & set(pair) and each[0] < span[1] and each[1] > span[0]]
    seconds, reached = span[1] - span[0], span[0]
    for start, end, step, on in mine:
        if step.name in ("ecr", "cx") or (step.name == "cz" and set(on) == set(pair)):
            seconds -= max(0, min(end, span[1]) - max(start, reached))
            reached = max(reached, end)
    angle = 2 * np.pi * record.zz(*pair) / 4 * seconds
    if not twirled:
        return [np.diag(np.exp(-1j * angle * ZZ))]
    layer = 1e-9 * record.couplers[frozenset(pair)]["gate_length"] + 2 * record.seconds("sx", pair[:1])
    frames = 1 if any(each[2].name == "delay" for each in mine) else max(1, seconds / layer)
    kept = np.cos(2 * angle / frames) ** frames
    return [((1 + kept) / 2) ** 0.5 * np.eye(4), ((1 - kept) / 2) ** 0.5 * np.diag(ZZ)]


def prepared_state(
    backend_name: str,
    circuit_on_physical_qubits: QuantumCircuit,
    system_qubits: list[int],
    twirled: bool,
    noise_scale: float = 1,
) -> np.ndarray:
    """The density matrix of `system_qubits`, the first of them as the lowest bit.

    The circuit has the device's own gates, delays, resets and barriers, and its qubit k is the device's.
    """
    record = record_of(backend_name, noise_scale)
    steps = _schedule(record, circuit_on_physical_qubits)
    used = {qubit for _, _, step, on in steps if step.name not in ("barrier", "delay") for qubit in on}
    qubits = [*sorted(used - set(system_qubits)), *reversed(system_qubits)]
    width = len(qubits)
    rho = np.zeros((2,) * 2 * width, dtype=complex)
    rho.flat[0] = 1

    def apply(kraus: Kraus, on: tuple[int, ...]) -> None:
        nonlocal rho
        kets = [qubits.index(qubit) for qubit in reversed(on)]
        axes, front = kets + [axis + width for axis in kets], range(2 * len(on))
        matrix = sum(np.kron(each, each.conj()) for each in kraus)
        moved = matrix @ np.moveaxis(rho, axes, front).reshape(len(matrix), -1)
        rho = np.moveaxis(moved.reshape(rho.shape), front, axes)

    def noise(kraus: Kraus, on: tuple[int, ...]) -> None:
        apply(_twirl(kraus) if twirled else kraus, on)

    pairs = [pair for pair in itertools.combinations(sorted(qubits), 2) if frozenset(pair) in record.couplers]
    busy_until: dict[int, float] = {}
    pulsed: dict[int, float] = {}

    def catch_up(on: tuple[int, ...], now: float, pulse: bool) -> None:
        near = set(on).union(*(pair for pair in pairs if set(pair) & set(on)))
        for qubit in busy_until.keys() & near:
            if now > busy_until[qubit]:
                noise(record.relaxation(qubit, now - busy_until[qubit]), (qubit,))
                busy_until[qubit] = now
        for pair in pairs if pulse else ():
            if set(pair) & set(on) and pulsed.keys() >= set(pair):
                span = max(pulsed[qubit] for qubit in pair), now
                apply(_zz_noise(record, pair, steps, span, twirled), pair)

    for start, end, step, on in steps:
        if step.name in ("barrier", "delay"):
            continue
        catch_up(on, start, step.name not in DIAGONAL)
        reset = [np.diag([1, 0]), np.array([[0, 1], [0, 0]])]
        apply(reset if step.name == "reset" else [step.operation.to_matrix()], on)
        for kraus in _gate_noise(record, step.name, on):
            noise(kraus, on)
        busy_until.update(dict.fromkeys(on, end))
        if step.name not in DIAGONAL:
            pulsed.update(dict.fromkeys(on, start))
    catch_up(tuple(qubits), 0, True)
    size = 2 ** len(system_qubits)
    return np.einsum("aiaj->ij", rho.reshape(2**width // size, size, -1, size))
