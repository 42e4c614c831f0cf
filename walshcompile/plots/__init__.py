"""Plots of pulses and of simulations."""
