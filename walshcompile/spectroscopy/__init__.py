"""Fitting a noise spectrum to the measured results of circuits. Start reading at `fit`.

The words are those of `calibration`, and these:

- A run's *exponent* χ says how far the noise shortens its Bloch vector: to exp(-χ) of its length.
- The *band* is the range of frequencies that the runs were meant to show.
- The *background* is the smooth part of the spectrum, and a *line* is a narrow peak on it.
- The *slow* noise is all of the background below the band, with any noise that holds still.

Densities and variances are those of β, as in `noise_spectra`, until `measured` converts them.
"""
