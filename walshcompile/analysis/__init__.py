"""What a pulse does to a qubit, with and without noise."""
