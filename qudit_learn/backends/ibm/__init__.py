"""Real IBM devices, through qiskit-ibm-runtime."""
