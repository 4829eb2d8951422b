"""The measurement as the paper defines it. It has no ancillas, so it is the quickest to simulate."""

from ...records import Decoder
from ..assembly import measurement_circuit
from ..fourier import controlled_shift, fourier
from .measurement import BellMeasurement


def plain_measurement(d: int) -> BellMeasurement:
    """The controlled shift, then W† on the partner. The bits are a and b as they stand."""
    forward, order = fourier(d)
    m = len(order)
    circuit = measurement_circuit(2 * m, 2 * m)
    if d == 2:
        circuit.cx(1, 0)
    else:
        circuit.compose(controlled_shift(d), inplace=True)
    circuit.compose(forward, range(m, 2 * m), inplace=True)
    circuit.measure([*range(m), *(m + qubit for qubit in order)], range(2 * m))
    return BellMeasurement(circuit, Decoder.plain(d), "plain")
