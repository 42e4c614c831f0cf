"""The search for the gate with the least total error. Start reading at `best_gate.py`."""
