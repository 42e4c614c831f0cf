"""The named gate families, and sequences of gates."""
