"""Choosing runs that show what a qubit is, and fitting a job to their results."""
