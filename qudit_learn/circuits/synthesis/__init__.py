"""From a gate on qudits to few two-qubit gates on a line."""
