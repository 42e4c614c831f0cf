"""Devices, lines and the backend protocol."""
