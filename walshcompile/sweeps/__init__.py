"""Compiling one job at many points: a grid of its values, or a table of calibrations."""
