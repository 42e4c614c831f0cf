"""Circuits: compiled gates played unchanged. Start reading at `compiling.py`."""
