"""Adapters that add a gate or a run to an experiment in a laboratory's own software.

Such software is a *stack*. The public names are `add` and `register` in the modules `laboneq`,
`qblox`, `qua` and `qibolab`, and `add` in `qick` and `qudi`. They share `timeline`.
"""
