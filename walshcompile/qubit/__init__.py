"""Models of the qubit, and what a pulse does to each."""
