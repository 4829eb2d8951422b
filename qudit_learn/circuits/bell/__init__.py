"""The measurement in the basis |Φ(a, b)⟩, and the choice among its constructions."""

from ..._limits import check_dimensions, check_real, is_power_of_two
from ..._switches import checks_switches
from ...errors import InputError
from .measurement import BellMeasurement
from .phase_estimation import phase_estimation_measurement
from .plain import plain_measurement
from .precomputed import found_measurements
from .ripple import dynamic_measurement, ripple_measurement

__all__ = ["BellMeasurement", "bell_measurement", "constructions", "plain_measurement"]

MAX_DENSE_D = 32  # past it, phase estimation takes fewer gates than three dense Fourier gates
DEFAULT_FAILURE_PROBABILITY = 0.01


def constructions(
    d: int, *, dynamic: bool = False, failure_probability: float | None = None
) -> list[BellMeasurement]:
    """The ways to measure that are worth routing. The first has the fewest two-qubit gates."""
    d, _ = check_dimensions(d)
    if failure_probability is not None:
        failure_probability = check_real("failure_probability", failure_probability, 0, 0.5)
    if is_power_of_two(d):
        if d == 2:
            return [plain_measurement(d)]
        if dynamic:
            return [dynamic_measurement(d)]
        return [ripple_measurement(d), *found_measurements(d), *([plain_measurement(d)] if d <= 32 else [])]
    if dynamic:
        raise InputError(f"dynamic=True needs d to be a power of two, not {d}. Leave it out.")
    if failure_probability or (failure_probability is None and d > MAX_DENSE_D):
        return [phase_estimation_measurement(d, failure_probability or DEFAULT_FAILURE_PROBABILITY)]
    return found_measurements(d) or [plain_measurement(d)]


@checks_switches
def bell_measurement(
    d: int, *, dynamic: bool = False, failure_probability: float | None = None
) -> BellMeasurement:
    """Measure two qudits in the basis |Φ(a, b)⟩ = d^{−1/2} Σ_j ω^{bj}|j+a⟩|−j⟩, with few two-qubit gates.

    The bits are relabelled to save gates, so read them with `.decode`, never with `BellRecord.from_counts`.

    Args:
        d: The dimension.
        dynamic: Use mid-circuit measurement and feed-forward, for at most 6·log₂ d two-qubit gates.
        failure_probability: For a d that is no power of two, read b by phase estimation, wrongly at most this
            often. The decoded record carries it into the error bounds. By default the measurement is exact
            up to d = 32, and this is 0.01 above. 0 asks for the exact circuit, which grows as d².

    Raises:
        InputError: d < 2, or `dynamic` is set and d is no power of two.
    """
    return constructions(d, dynamic=dynamic, failure_probability=failure_probability)[0]
