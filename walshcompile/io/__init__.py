"""Job files, data files and build folders."""
