"""What to measure, and its circuits on logical qubits."""
