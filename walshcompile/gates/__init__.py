"""Gate families."""
