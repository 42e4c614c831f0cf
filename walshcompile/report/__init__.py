"""Results as JSON, terminal tables, plots and HTML."""
