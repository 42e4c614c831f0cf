"""Numerical methods that know nothing of qubits."""
