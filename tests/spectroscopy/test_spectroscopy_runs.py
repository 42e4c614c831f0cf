"""The runs that a circuit with `spectroscopy` gets."""

import math
import re

import numpy as np
import pytest
from spectroscopy_cases import UNITS

import walshcompile as wc
from walshcompile.spectroscopy.passbands import Passbands

long = pytest.mark.long
GATES = {"g": wc.gates.primitive("pi/2", duration="200 ns")}
BAND = ["100 kHz", "800 kHz"]


def job_with(spectrum=None, device=None, qubit=None, **keys):
    device = device or wc.device(sample_rate="100 MS/s", bits=14, full_scale_rabi="10 MHz")
    circuit = wc.Circuit(spectroscopy={"band": BAND, "runs": 30, **keys}, shots=500)
    noises = {spectrum.noise: spectrum} if spectrum else {}
    return wc.Job(device=device, gates=GATES, noise=noises, qubit=qubit, circuits={"n": circuit})


def flat(level):
    """A table, as after a first round. A train's contrast then falls as exp(-π² level T)."""
    rows = {"frequencies": [1, 1e9], "frequency_unit": "Hz", "levels": [level, level]}
    return wc.noise.Table(**rows, **UNITS["dephasing"])


def trains(circuit, family="cpmg_hz"):
    return [run for run in circuit.runs if family in run.values]


def notes_of(job):
    return " ".join(wc.compile_job(job).circuits["n"].contexts.decoded.placement.notes)


def test_trains_cover_the_band_and_last_about_one_decay_time():
    circuit = wc.compile_job(job_with(flat(4e3))).circuits["n"]
    assert len(circuit.runs) == 30
    runs = trains(circuit) + trains(circuit, "walsh_hz")
    hertz = np.array([next(iter(run.values.values())) for run in runs])
    assert [hertz.min(), hertz.max()] == pytest.approx([100e3, 800e3])
    durations = np.array([run.duration for run in runs])
    assert np.abs(np.log(math.pi**2 * 4e3 * durations / 0.9)).max() < 0.5
    # Each has its flips at that frequency, and by Parseval's theorem passes π times its duration.
    assert [run.gate_count - 2 for run in runs] == pytest.approx(2 * hertz * durations, rel=0.02)
    passbands = Passbands(runs, "dephasing", 0.0)
    assert passbands.totals == pytest.approx(math.pi * durations, rel=0.06)
    even = len(trains(circuit))
    assert passbands.centres[:even] == pytest.approx(math.tau * hertz[:even], rel=0.1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "band: must be two rising"),
        ({"band": ["2 kHz", "1 kHz"]}, "band: must be two rising"),
        ({"band": ["1 mHz", "1 MHz"]}, "six decades"),
        ({"band": BAND, "noise": "phase"}, "dephasing"),
        ({"band": BAND, "runs": 3}, "runs"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(wc.InputError, match=message):
        wc.Circuit(spectroscopy=table)


@long
def test_the_part_of_the_band_that_cannot_be_shown_is_named():
    assert "too slow for 4.76 MHz to 20 MHz" in notes_of(job_with(band=["1 MHz", "20 MHz"]))
    short_lived = wc.Qubit(t1="5 us")
    notes = notes_of(job_with(qubit=short_lived, band=["1 kHz", "1 MHz"]))
    assert re.search(r"too soon to show 1 kHz to 1[56]", notes)  # an echo there lasts 6 T1
    assert "only an upper limit" in notes_of(job_with(flat(1e-3)))
    small = wc.device(sample_rate="100 MS/s", bits=14, full_scale_rabi="10 MHz", max_samples=30_000)
    assert "long enough for 1 kHz to" in notes_of(job_with(device=small, band=["1 kHz", "1 MHz"]))
    with pytest.raises(wc.DeviceError, match="band: cannot be shown"):
        wc.compile_job(job_with(band=["20 MHz", "40 MHz"]))


@long
def test_a_second_round_looks_closer_at_a_line():
    tone = wc.noise.Tone(frequency="300 kHz", rms="20 kHz", quantity="detuning")
    circuit = wc.compile_job(job_with(flat(1e3) + tone, runs=60)).circuits["n"]
    hertz = np.array([run.values["line_hz"] for run in trains(circuit, "line_hz")])
    assert len(hertz) == 15
    assert 220e3 < hertz.min() < 295e3 and 305e3 < hertz.max() < 380e3


@long
@pytest.mark.parametrize("noise", ["dephasing", "amplitude"])
@pytest.mark.parametrize("model", ["zurich-hdawg", "qblox-qcm", "keysight-33600a"])
def test_the_runs_fit_each_kind_of_target(model, noise):
    device = wc.device(model, full_scale_rabi="10 MHz")
    circuit = wc.compile_job(job_with(device=device, noise=noise, depth=32)).circuits["n"]
    assert circuit.passed
    assert len(circuit.runs) == 30
    # With no noise, each train ends at a pole.
    assert all(abs(abs(run.target[0, 0]) ** 2 - 0.5) > 0.49 for run in trains(circuit))
