"""Spectra from pretend laboratories that draw noise traces."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from noisy_qubit import TrueNoise
from spectroscopy_cases import SHOTS, UNITS, Case

import walshcompile as wc

long = pytest.mark.long


def small_job(case, **keys):
    return case.job(**{"runs": 60, "depth": 48, **keys})


def assert_right(case, fit, tolerance):
    """Each octave is within that share of the truth, and within twice its interval."""
    assert fit.passed, fit.reason
    value, lower, upper = case.ratios(fit.spectra[case.noise]).T
    assert value == pytest.approx(1, abs=tolerance)
    assert (2 * lower - value < 1).all() and (2 * upper - value > 1).all()
    assert (upper < 3 * lower).all()


@pytest.fixture(scope="module")
def pink():
    case = Case("dephasing", "pink")
    return case, *case.measured(case.job(runs=30, depth=16, band=["20 kHz", "80 kHz"]))


def test_pink_noise_is_found_and_takes_the_place_of_t2(pink):
    case, _, _, fit = pink
    assert_right(case, fit, 0.25)
    spectrum = json.loads(json.dumps(fit.report(), allow_nan=False))["spectra"]["dephasing"]
    hertz = np.array(spectrum["frequencies_hz"])
    assert np.median(spectrum["psd"] / case.density(hertz)) == pytest.approx(1, abs=0.2)
    slow = math.sqrt(case.truth.static**2 + case.truth.power(0, 20e3))
    assert (
        slow / 2 < spectrum["slow_rms"]["lower"] < slow < spectrum["slow_rms"]["upper"] < 2 * slow
    )
    assert not spectrum["lines"]
    assert fit.job.qubit == wc.Qubit(t1=case.t1)
    static, table = fit.job.noise["dephasing"].parts
    assert static.rms == pytest.approx(math.tau * spectrum["slow_rms"]["value"], rel=1e-3)
    assert table.support[0] == pytest.approx(math.tau * 20e3)
    assert table.at_upper.density(math.tau * 1e7) == pytest.approx(
        table.at_upper.density(math.tau * 80e3)
    )


@long
def test_results_of_other_runs_or_of_a_dead_readout_fail_and_change_nothing(pink):
    _, build, counts, _ = pink
    for ones, words in ((counts["ones"][::-1], "does not explain"), (np.full(30, 250), "readout")):
        fit = wc.fit_qubit(build, counts | {"ones": ones})
        assert not fit.passed and words in fit.reason
        assert not fit.spectra and fit.job.qubit.t2 == build.job.qubit.t2


@long
def test_swapped_counts_and_a_signal_give_the_same_spectrum(pink):
    _, build, counts, fit = pink
    for data in (counts | {"ones": SHOTS - counts["ones"]}, {"signal": 7 - 0.01 * counts["ones"]}):
        psd = wc.fit_qubit(build, data).spectra["dephasing"].psd
        assert psd == pytest.approx(fit.spectra["dephasing"].psd, rel=0.1)


@long
def test_a_narrow_line_is_told_from_its_harmonics():
    case = Case("dephasing", "line", detuning=-40e3)
    _, _, fit = case.measured(small_job(case, runs=100))
    assert_right(case, fit, 0.3)
    assert re.search(r"frequency is (39|40|41) kHz off", " ".join(fit.notes))
    (line,) = fit.spectra["dephasing"].lines
    assert line.frequency == pytest.approx(case.truth.peak, rel=0.02)
    found, true = (job.noise["dephasing"] for job in (fit.job, case.true_job()))
    resonant = wc.gates.primitive("2*pi", max_rabi=math.tau * case.truth.peak)
    with pytest.warns(wc.noise.StrongNoiseWarning):
        assert wc.infidelity(resonant, found) == pytest.approx(
            wc.infidelity(resonant, true), rel=0.2
        )


@long
def test_mains_tones_on_the_amplitude_are_found_as_tones():
    case = Case("amplitude", "mains")
    _, _, fit = case.measured(small_job(case, runs=120, depth=100))
    assert_right(case, fit, 0.3)
    lines = fit.spectra["amplitude"].lines
    for line, hertz in zip(lines, case.truth.tones, strict=True):
        assert abs(line.frequency - hertz) < 3 * line.standard_error < 0.1 * hertz
    assert [line.rms.value for line in lines] == pytest.approx(
        [*case.truth.tones.values()], rel=0.15
    )
    assert [line.half_width for line in lines].count(0) >= 2  # the weakest may pass for Gaussian


@long
def test_noise_that_t1_hides_gets_an_upper_limit():
    case = Case("dephasing", "pink")
    case.truth = TrueNoise(lambda hertz: 0.05 + 0 * hertz, 1, 1e8, case.truth.static)
    _, _, fit = case.measured(small_job(case))
    spectrum = fit.spectra["dephasing"]
    assert not spectrum.lower.any()
    assert not any(octave.power.lower for octave in spectrum.octaves)
    # Runs of about 100 µs, each known to 3%, cannot rule out a rate of 30 /s, which is π² × 3.
    assert spectrum.upper.min() > 3 and spectrum.upper.max() < 500
    assert "only an upper limit" in " ".join(fit.notes)


@long
def test_a_laboratorys_own_scans_serve_too():
    case = Case("dephasing", "pink", detuning=60e3)
    gates = {"x90": wc.gates.primitive("pi/2", duration="100 ns")}
    gates["x180"] = wc.gates.primitive("pi", duration="200 ns")
    totals = np.tile(np.geomspace(20e-6, 160e-6, 12), 3)
    scan = {"cpmg": np.repeat([2, 8, 32], 12), "gate": "x180", "total": totals}
    circuits = {
        "cpmg": wc.Circuit(steps=["x90", scan, "x90"]),
        "ramsey": wc.Circuit(steps=["x90", {"wait": "0 us to 20 us in 30"}, "x90"]),
    }
    build = wc.compile_job(replace(case.job(), gates=gates, circuits=circuits))
    qubit = case.qubit()
    data = {name: qubit.counts(circuit, 2000) for name, circuit in build.circuits.items()}
    both = wc.fit_qubit(build, data, learn="dephasing_spectrum")
    assert both.passed
    assert case.ratios(both.spectra["dephasing"])[:5, 0] == pytest.approx(1, abs=0.25)
    assert "60 kHz off" in " ".join(both.notes)
    alone = wc.fit_qubit(build, {"cpmg": data["cpmg"]})
    assert "by the job" in " ".join(alone.notes)
    assert alone.spectra["dephasing"].slow_rms.lower == pytest.approx(1.3 * case.truth.static)
    with pytest.raises(wc.InputError, match="no circuit in the data shows the amplitude"):
        wc.fit_qubit(build, data, learn="t1,amplitude_spectrum")


@long
def test_the_jobs_t1_and_its_known_tone_are_not_taken_for_the_spectrum():
    case = Case("dephasing", "pink")
    case.t1 = 100e-6
    case.truth = replace(case.truth, static=3e3, tones={1e3: 30e3})
    hum = wc.noise.Tone(frequency="1 kHz", rms="30 kHz", quantity="detuning")
    job = small_job(case, depth=16)
    build = wc.compile_job(replace(job, noise={"dephasing": job.noise["dephasing"] + hum}))
    fit = wc.fit_qubit(build, case.qubit().counts(build.circuits["noise"], 4000))
    assert fit.passed
    assert case.ratios(fit.spectra["dephasing"])[:3, 0] == pytest.approx(1, abs=0.3)
    assert fit.job.noise["dephasing"].parts[0] is hum
    assert not fit.spectra["dephasing"].lines
    _, lower, upper = fit.spectra["dephasing"].slow_rms
    assert lower < math.sqrt(case.truth.variances([0, case.low])[0] + 3e3**2) < upper < 30e3


@long
def test_the_jobs_dephasing_is_not_taken_for_amplitude_noise():
    case = Case("amplitude", "pink")
    case.pink *= 30
    case.truth = replace(case.truth)
    job = case.job(runs=30, depth=24, band=["120 kHz", "480 kHz"])
    white = wc.noise.White(level=1e4, **UNITS["dephasing"])
    build = wc.compile_job(replace(job, noise={**job.noise, "dephasing": white}))
    dephasing = TrueNoise(lambda hertz: 1e4 + 0 * hertz, 1, 1e9)
    qubit = replace(case.qubit(), dephasing=dephasing, step_angle=1.0)
    assert_right(case, wc.fit_qubit(build, qubit.counts(build.circuits["noise"], SHOTS)), 0.25)


@long
@pytest.mark.parametrize("noise", ["dephasing", "amplitude"])
def test_strong_slow_dephasing_is_not_taken_for_noise_in_the_band(noise):
    """It is 3% of the Rabi rate, so its higher orders would spoil long trains of most kinds."""
    case = Case(noise, "pink")
    slow = wc.noise.QuasiStatic(rms="90 kHz", quantity="detuning")
    if noise == "dephasing":
        job = case.job(runs=40, band=["100 kHz", "400 kHz"])
        case.pink /= 4
        case.truth = replace(case.truth, static=90e3)
        job = replace(job, noise={}, qubit=wc.Qubit(t1=case.t1))
        qubit = case.qubit()
    else:
        job = case.job(runs=40, band=["15 kHz", "60 kHz"])
        case.pink /= 10
        case.truth = replace(case.truth)
        job = replace(job, noise={**job.noise, "dephasing": slow})
        qubit = replace(case.qubit(), dephasing=TrueNoise(np.zeros_like, 1, 2, 90e3))
    build = wc.compile_job(job)
    assert_right(case, wc.fit_qubit(build, qubit.counts(build.circuits["noise"], SHOTS)), 0.3)


@long
def test_the_page_plots_the_spectrum(pink, tmp_path):
    pink[-1].write_page(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "The spectrum of the dephasing noise" in page and "20 kHz to 40 kHz" in page
