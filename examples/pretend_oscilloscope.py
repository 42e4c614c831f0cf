"""Stands in for an oscilloscope: `python pretend_oscilloscope.py BUILD GATE FILE`.

It plays a gate's samples through one pole at 35 MHz, and saves I and Q in 8 bits with some noise.
"""

import sys

import numpy as np
from scipy.signal import bessel, cont2discrete, lfilter

import walshcompile as wc

folder, name, path = sys.argv[1:]
build = wc.load_build(folder)
device = build.job.device
interval = 0.5 / device.sample_rate
held = np.pad(np.repeat(build.gates[name].samples, 2, axis=0), ((200, 300), (0, 0)))

pole = 2 * np.pi * 35e6 * interval  # in rad for each point of the record
numerator, denominator = [pole], [1, pole]
if device.options.get("filter") == "normal":  # a Keysight Trueform generator's own output filter
    b, a = bessel(4, 0.27 * np.pi, analog=True, norm="mag")
    numerator, denominator = np.polymul(numerator, b), np.polymul(denominator, a)
b, a, _ = cont2discrete((numerator, denominator), 1, "zoh")
signal = lfilter(b[0], a, held / np.abs(held).max(), axis=0)

noise = np.random.default_rng(0).normal(0, 0.003, signal.shape)
volts = np.round((signal + noise) * 120) * 0.004 + 0.012
table = np.column_stack((np.arange(len(volts)) * interval, volts))
np.savetxt(path, table, "%.6g", ",", header="time (s),I (V),Q (V)", comments="")
