"""Targets, found through the entry-point group `walshcompile.backends`."""
