"""Drawing a twirled item's frames. samplomatic takes one binding at a time, at 25 ms each on a wide circuit."""

import math

import numpy as np
from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample
from samplomatic.samplex.nodes.u2_param_multiplication_node import U2ParametricMultiplicationNode
from samplomatic.virtual_registers import U2Register

_FEW_BINDINGS, _ROWS_AT_ONCE = 8, 2048


def sample_frames(item, rng):
    """The template's `parameter_values`, and the flips that the client undoes."""
    item.samplex.finalize()
    if math.prod(item.samplex_arguments.shape) <= _FEW_BINDINGS:
        return broadcast_sample(item.samplex, item.samplex_arguments, item.shape, rng)
    values = item.samplex_arguments["parameter_values"]
    rows = np.broadcast_to(values, (*item.shape, values.shape[-1])).reshape(-1, values.shape[-1])
    angles = _evaluated(item.samplex._param_table, rows)
    batches = [
        _together(item.samplex, rows[start], angles[start : start + _ROWS_AT_ONCE], rng)
        for start in range(0, len(rows), _ROWS_AT_ONCE)
    ]
    return {
        name: np.concatenate([batch[name] for batch in batches]).reshape(*item.shape, *first.shape[1:])
        for name, first in batches[0].items()
    }


def _evaluated(table, rows):
    """Compiled angles are linear in the parameters, which is checked on the last row."""
    offset = table.evaluate(np.zeros(rows.shape[1]))
    angles = offset + rows @ np.array([table.evaluate(unit) - offset for unit in np.eye(rows.shape[1])])
    assert np.allclose(angles[-1], table.evaluate(rows[-1]))
    return angles


def _together(samplex, any_row, angles, rng):
    """Each row is one randomisation, in which the nodes that depend on a binding are given that row's angles."""
    for node in samplex.graph.nodes():
        if isinstance(node, U2ParametricMultiplicationNode):
            assert node._operand == "rz"
            phases = np.exp(0.5j * angles[:, node.parameter_idxs].T)
            gates = np.zeros((*phases.shape, 2, 2), dtype=complex)
            gates[..., 0, 0], gates[..., 1, 1] = phases.conj(), phases
            node._get_operation = lambda _, gates=gates: U2Register(gates)
    results = dict(samplex.sample({"parameter_values": any_row}, len(angles), rng=rng, max_workers=1))
    if samplex._passthrough_params:
        places, sources = samplex._passthrough_params
        results["parameter_values"][:, places] = angles[:, sources]
    return results
