"""Observables of a transpiled circuit, which may be written on its physical qubits or on the original ones."""

from collections.abc import Sequence
from typing import Any

from ..._limits import is_power_of_two
from ...errors import InputError
from ...phase_space.operator_forms import as_operator, coarsened, is_pauli_form
from ...phase_space.qudit_operator import QuditOperator, from_products, products_of
from ...states.state import State, wiring_of
from ...states.wiring import Wiring


def _width(value: Any) -> int | None:
    """The number of qubits that it is written on, or None if it is not written on qubits."""
    if isinstance(value, State):  # a target is read through its own layout
        return None
    if isinstance(value, QuditOperator):
        return value.n if value.d == 2 else None
    if is_pauli_form(value):
        return len(value.lstrip("+-i")) if isinstance(value, str) else value.num_qubits
    shape = getattr(value, "shape", None) or getattr(value, "dim", None)
    size = len(value) if isinstance(value, list | tuple) else shape[0] if isinstance(shape, tuple) else 0
    return size.bit_length() - 1 if size > 1 and is_power_of_two(size) else None


def _on_system(operator: QuditOperator, wires: Sequence[int], title: str) -> QuditOperator:
    place, products = {wire: index for index, wire in enumerate(wires)}, products_of(operator)
    if outside := sorted({wire for key in products for wire, _ in key} - set(place)):
        raise InputError(
            f"{title} acts on physical qubit(s) {outside[:8]}, but the state is on {list(wires[:12])}. Apply this "
            "circuit's own layout to it, or give it on the original qubits."
        )
    terms = (
        (tuple(sorted((place[wire], factor) for wire, factor in key)), value)
        for key, value in products.items()
    )
    return from_products(2, len(wires), terms)


def _physical_reading(value: Any, wirings: set[Wiring | None], state: State, title: str) -> QuditOperator:
    if None in wirings:
        raise InputError(
            f"{title} is on physical qubits, but a state was not made from a Qiskit circuit, and so has none. Give "
            "it on the state's own qubits, without laid_out."
        )
    wires, *others = {each.wires for each in wirings if each}
    if others:
        raise InputError(
            f"{title} is on physical qubits, but the states end on different ones, {list(wires[:12])} and "
            f"{list(others[0][:12])}. Give it on the original qubits, without apply_layout."
        )
    if (width := _width(value)) is None or width <= max(wires):
        raise InputError(
            f"With laid_out=True, {title.lower()} must be on the circuit's physical qubits, up to qubit "
            f"{max(wires)}. Use apply_layout(circuit.layout) on it, or leave out laid_out."
        )
    operator = _on_system(as_operator(value, 2, width, title), wires, title)
    return operator if is_power_of_two(state.d) else coarsened(operator, state.d)


def _other_reading(value: Any, wirings: Sequence[Wiring], size: int, title: str) -> Wiring | None:
    """A layout under which it would be another operator, if it were on the physical qubits."""
    if not (moved := [each for each in wirings if each.fits(size) and each.wires != tuple(range(size))]):
        return None
    operator = as_operator(value, 2, size, title)
    return next(
        (each for each in moved if products_of(operator - _on_system(operator, each.wires, title))), None
    )


def on_original_qubits(
    given: Sequence[Any], titles: Sequence[str], states: Sequence[State], laid_out: bool | None
) -> tuple[list[Any], list[str]]:
    """The observables on the states' own qubits, and a caveat if one of them could be read in two ways."""
    wirings, size = set(map(wiring_of, states)), states[0].num_qubits
    placed = sorted(each for each in wirings if each and each.placed)
    values, notes = list(given), list[str]()
    for index, (value, title) in enumerate(zip(given, titles, strict=True)):
        if isinstance(value, State) or not (placed or laid_out):
            continue
        width = _width(value)
        device_wide = width not in (None, size) and any(each.fits(width or 0) for each in placed)
        if laid_out or (device_wide and laid_out is None):
            values[index] = _physical_reading(value, wirings, states[0], title)
        elif device_wide:
            raise InputError(
                f"{title} acts on {width} qubits, as the transpiled circuit does, but laid_out=False means the "
                f"{size} original ones. Leave out laid_out, or leave out apply_layout."
            )
        elif (
            laid_out is None
            and width == size
            and not notes
            and (other := _other_reading(value, placed, size, title))
        ):
            notes.append(
                f"The circuit's layout leaves its qubits on the physical qubits {list(other.wires[:12])}, so "
                f"{title.lower()} can be read in two ways that differ. It was read on the original qubits, which "
                "laid_out=False (--no-laid-out) confirms. If it is on the physical qubits, as after apply_layout, "
                "these values are of another observable: pass laid_out=True (--laid-out)."
            )
    return values, notes
