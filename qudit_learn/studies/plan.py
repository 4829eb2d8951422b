"""`plan`: what each protocol would cost, before there is a state."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any, Unpack

from .._display import Displayed, Summary
from .._limits import check_dimensions, check_fraction, check_integer, is_power_of_two, qubits_per_qudit
from ..backends.base import Backend
from ..backends.profile import BackendOptions
from ..backends.resolve import exact_sampler, resolve_backend
from ..errors import InputError
from ..estimators.amplitudes.shadow_means import shadow_shots
from ..estimators.detection.power import MAX_FLOOR_EPSILON
from ..experiments.arguments import stored_points
from ..experiments.learn.protocols import Learning, SingleCopyLearning
from ..experiments.learn.sign_rounds import (
    GOOD_GAIN,
    MIN_GAIN,
    QUESTION_ROUNDS,
    prefers_hypothesis,
    question_batch,
)
from ..experiments.protocol import Protocol
from ..experiments.shadow import Shadowing
from ..experiments.sizing import round_costs
from ..phase_space.bases import prime_factors
from ..results.exports import Exportable
from ..states import State
from .expected_infidelity import describe, expected_infidelities


@dataclass(frozen=True, kw_only=True)
class Option:
    """One protocol's cost, leaving out the state's own preparation.

    `copies` is the worst case, and `typical_copies` is for a state with some structure, such as a wave packet.
    `two_qubit_gates` is for the deepest measurement: all-to-all, or routed if there is a device.
    `note` says why a device cannot run it.
    """

    protocol: str
    signed: bool
    copies: int
    qubits: int
    two_qubit_gates: int
    rounds: int
    qpu_seconds: float | None = None
    note: str = ""
    typical_copies: int = 0


@dataclass(frozen=True, kw_only=True)
class LowerBound:
    """One of the paper's bounds. `copies` is None where no number follows from it."""

    applies_to: str
    scaling: str
    copies: int | None
    note: str


@dataclass(frozen=True, kw_only=True)
class Plan(Displayed, Exportable):
    """`recommendation` is the `protocol` to pass to `learn` for signed amplitudes, and `reason` says why.

    `reconstruction` has the `copies` of a budget, and the infidelity that `reconstruct` should reach with them on a pure
    state: by `conjugate`, by `single_copy` and, on a device, with the same qubits read `as_qubits`.
    """

    d: int
    n: int
    epsilon: float
    delta: float
    backend: str | None
    options: tuple[Option, ...]
    lower_bounds: tuple[LowerBound, ...]
    recommendation: str
    reason: str
    reconstruction: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def _rows(self) -> list[list[str]]:
        counted = "typical copies", "worst case", "qubits", "two-qubit gates", "rounds"
        rows = [["protocol", "signs", *counted, "QPU seconds"]]
        for each in self.options:
            counts = each.typical_copies, each.copies, each.qubits, each.two_qubit_gates, each.rounds
            seconds = "-" if each.qpu_seconds is None else f"{each.qpu_seconds:,.1f}"
            rows.append([each.protocol, "yes" if each.signed else "no", *map("{:,}".format, counts), seconds])
        return rows

    def _remarks(self) -> list[str]:
        notes = dict.fromkeys(f"{option.protocol}: {option.note}" for option in self.options if option.note)
        bounds = (
            f"Lower bound for {bound.applies_to}: {bound.scaling}. {bound.note}"
            for bound in self.lower_bounds
        )
        return [
            *notes,
            *bounds,
            f"Recommended: protocol='{self.recommendation}'. {self.reason}",
            *describe(self.reconstruction),
        ]

    def _summary(self) -> Summary:
        device = f", on {self.backend}" if self.backend else ""
        heading = f"d = {self.d}, n = {self.n}, ε = {self.epsilon:g}, δ = {self.delta:g}{device}"
        return Summary([heading], self._rows(), self._remarks())

    __repr__ = Displayed.__str__


@cache
def _gate_counts(d: int) -> tuple[int, int]:
    """Two-qubit gates for one qudit's Bell measurement, and for its deepest single-copy basis."""
    from ..circuits import bell_measurement
    from ..circuits.fourier import fourier
    from ..compiler.lattice.transpiling import translate, two_qubit_gates

    m = qubits_per_qudit(d)
    if is_power_of_two(d) or m <= 5:
        transform = two_qubit_gates(translate(fourier(d)[0]))
    else:  # too slow to synthesise here, so this is the known count of the Shannon decomposition
        transform = math.ceil(23 / 48 * 4**m - 1.5 * 2**m + 4 / 3)
    layers = 1 if prime_factors(d) == [d] else 2
    bell = two_qubit_gates(translate(bell_measurement(d).circuit))
    return bell, layers * (transform + m * (m - 1))


def _sign_cost(protocol: Learning, epsilon: float) -> tuple[int, int]:
    """The copies and rounds that the signs cost at worst, when every amplitude is barely large enough to keep."""
    size, each = protocol.d**protocol.n, protocol.sign_shots(epsilon)
    if not prefers_hypothesis(protocol.num_bases, epsilon, size):
        # Σ|y|² ≤ d^n limits how many points are kept, and so how many bases they lie in.
        bases = math.ceil(3 * size / 2 / min(epsilon**2, 1)) if size < 2**500 else protocol.num_bases
        return min(protocol.num_bases, bases) * each, 1
    questions = 4 * (question_batch(size, 0) or 1)
    return questions * each + protocol.sign_shots(epsilon, gain=MIN_GAIN * epsilon), QUESTION_ROUNDS + 1


def _typical_sign_copies(protocol: Learning, epsilon: float, worst: int) -> int:
    """The copies that the signs usually cost: one batch of questions with a hypothesis, and the `worst` without one."""
    size, each = protocol.d**protocol.n, protocol.sign_shots(epsilon)
    if prefers_hypothesis(protocol.num_bases, epsilon, size):
        return (question_batch(size, 0) or 1) * each + protocol.sign_shots(epsilon, gain=GOOD_GAIN * epsilon)
    return worst


def _on_device(option: Option, protocol: Protocol, backend: Backend) -> Option:
    from qiskit import QuantumCircuit

    blank = State.from_circuit(
        QuantumCircuit(protocol.n * qubits_per_qudit(protocol.d)), protocol.d, protocol.n
    )
    try:
        costs = round_costs(protocol, {"state": blank}, backend)
    except InputError as error:
        return replace(option, note=str(error))
    typical = sum(cost.copies or 0 for cost in costs)
    return replace(
        option,
        copies=math.ceil(typical * option.copies / option.typical_copies),
        typical_copies=typical,
        qubits=max(len(cost.tiles[0]) for cost in costs if cost.tiles),
        two_qubit_gates=max(cost.measurement_gates or 0 for cost in costs),
        qpu_seconds=sum(cost.qpu_seconds or 0 for cost in costs),
    )


def _lower_bounds(d: int, n: int, epsilon: float, delta: float, everywhere: bool) -> tuple[LowerBound, ...]:
    # Learning to ε tells a signal of strength 3√2·ε from none, and the proof needs that strength ≤ 0.62.
    strength, single = 3 * math.sqrt(2) * epsilon, None
    if n != 1 or not everywhere:
        note = "It is proven only for the whole map of one qudit, so it gives no number here."
    elif strength > MAX_FLOOR_EPSILON:
        note = "Its proof gives a number only for ε ≤ 0.146."
    else:
        single = max(0, math.ceil((1 - 2 * delta) * (d + 1) / strength**2))
        note = f"Its proof gives at least {single:,} copies here."
    return (
        LowerBound(applies_to="any single-copy protocol", scaling="Ω(d/ε²)", copies=single, note=note),
        LowerBound(
            applies_to="K copies at once with no conjugate",
            scaling="Ω(√d/(K²ε²))",
            copies=None,
            note="It has no stated constant, and holds for prime d and K ≤ 1/(12ε).",
        ),
    )


def plan(
    d: int,
    *,
    n: int = 1,
    epsilon: float = 0.25,
    delta: float = 0.05,
    points: Any = None,
    copies: int | None = None,
    backend: Any = None,
    **options: Unpack[BackendOptions],
) -> Plan:
    """Compare the protocols' costs for the same guarantee: every amplitude within ε, with probability 1 − δ.

    With a device, the counts allow for its noise and for calibration, and the comparison is by QPU time.
    `options` are the backend options of `learn`. Nothing is run. It also says what infidelity `reconstruct` buys with
    `copies`, by default those of the recommended protocol.

    Raises:
        InputError: an argument is out of range.

    Examples:
        >>> ql.plan(3, epsilon=0.1).recommendation, ql.plan(509, epsilon=0.5).recommendation
        ('single_copy', 'conjugate')
    """
    d, n = check_dimensions(d, n)
    epsilon, delta = check_fraction("epsilon", epsilon), check_fraction("delta", delta)
    common: dict[str, Any] = {"d": d, "n": n, "epsilon": epsilon, "delta": delta}
    common["points"] = None if points is None else stored_points(points, d, n)
    resolved = exact_sampler(options) if backend is None else resolve_backend(backend, options)
    unsigned, signed = (Learning(signs=signs, noiseless=True, **common) for signs in (False, True))
    single, width = SingleCopyLearning(**common), n * qubits_per_qudit(d)
    bell_gates, basis_gates = (n * count for count in _gate_counts(d))
    sign_copies, sign_rounds = _sign_cost(signed, epsilon)

    pairs: dict[str, Any] = {"protocol": "conjugate", "qubits": 2 * width, "two_qubit_gates": bell_gates}
    singles: dict[str, Any] = {"signed": True, "qubits": width, "two_qubit_gates": basis_gates, "rounds": 1}
    signed_copies = 2 * signed.bell_shots() + sign_copies
    candidates: list[tuple[Option, Protocol]] = [
        (Option(signed=True, copies=signed_copies, rounds=1 + sign_rounds, **pairs), signed),
        (Option(protocol="single_copy", copies=single.num_bases * single.shots_each(), **singles), single),
        (Option(signed=False, copies=2 * unsigned.bell_shots(), rounds=1, **pairs), unsigned),
    ]
    if n == 1 and prime_factors(d) == [d]:
        shots = shadow_shots(d + 1, epsilon, delta / single.count)
        candidates.append(
            (Option(protocol="shadow", copies=shots, **singles), Shadowing(d=d, n=1, shots=shots))
        )
    saved = sign_copies - _typical_sign_copies(signed, epsilon, sign_copies)
    candidates = [
        (replace(option, typical_copies=option.copies - (saved if protocol is signed else 0)), protocol)
        for option, protocol in candidates
    ]
    found = [option for option, _ in candidates]
    if resolved.is_device:
        noisy = {"mitigate": True, "noiseless": False}
        found = [
            _on_device(
                option,
                protocol.model_copy(update={k: v for k, v in noisy.items() if hasattr(protocol, k)}),
                resolved,
            )
            for option, protocol in candidates
        ]

    timed = any(option.qpu_seconds for option in found[:2])
    costs = [(option.qpu_seconds or math.inf) if timed else option.typical_copies for option in found[:2]]
    best = int(costs[1] <= costs[0])
    reason = "The other does not fit this device."
    if math.inf not in costs:
        saving = math.exp(min(math.log(costs[1 - best]) - math.log(costs[best]), 700))
        unit = "QPU time" if timed else "copies"
        reason = f"For signed amplitudes, the other typically needs {saving:.3g} times the {unit}."
    if best and not timed and found[2].copies < found[1].copies:
        reason += " If signs are not needed, conjugate pairs are cheaper still."
    budget = found[best].typical_copies if copies is None else check_integer("copies", copies, 1)
    return Plan(
        d=d,
        n=n,
        epsilon=epsilon,
        delta=delta,
        backend=resolved.origin.name if resolved.is_device else None,
        options=tuple(found),
        lower_bounds=_lower_bounds(d, n, epsilon, delta, points is None),
        recommendation=found[best].protocol,
        reason=reason,
        reconstruction=expected_infidelities(d, n, budget, resolved),
    )
