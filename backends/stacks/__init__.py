"""Adapters that add a gate or a run to an experiment in a laboratory's own software."""
