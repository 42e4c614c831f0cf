"""From a gate to verified codes."""
