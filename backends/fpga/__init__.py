"""Register images for FPGAs and synthesisers."""
