"""Noise spectra: their kinds, integrals over them, and random traces drawn from them."""
