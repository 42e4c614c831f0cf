"""Records with the traits of real ones: interleaved converters, wrong units, copied channels."""

from functools import cache

import numpy as np
import pytest
from measurements import TRANSFERS, TrueLine, digitised, long_but, save, x90_job

import walshcompile as wc
from walshcompile.scope.mistakes import range_mistakes
from walshcompile.scope.recording import Recording

TIMES = np.arange(-40.0, 140.0)


@cache
def build(phase=0.0, carrier=0):
    gates = {"square": wc.gates.primitive("pi/2", duration="40 ns", phase=phase)}
    line = wc.lines.Butterworth(cutoff="50 MHz")
    return wc.compile_job(x90_job([line], gates, intermediate_frequency=carrier))


def channels(made, change=lambda z: z):
    device = made.job.device
    drive = TrueLine(TRANSFERS["one pole"]).played(made.gates["square"].samples, device, TIMES)
    drive = change(drive * np.exp(1e-9j * device.intermediate_frequency * TIMES))
    return digitised(np.array([drive.real, drive.imag]), 0.002, np.random.default_rng(0))


def is_called_clipped(noise, lowest=-np.inf, highest=np.inf):
    """For a square pulse of 100 steps of the converter, with 600 points of that noise."""
    points = np.arange(600.0)
    pulse = 100 * (np.exp(-(points - 400).clip(0) / 2) - np.exp(-(points - 150).clip(0) / 2))
    codes = np.round(pulse + noise).clip(lowest, highest)
    return bool(range_mistakes(Recording(points, codes[None], 0.0)))


@pytest.mark.parametrize("seed", range(5))
def test_interleaved_converters_are_not_clipping(seed):
    """Two converters take turns. Each repeats its own code, and seldom gives the next one."""
    random = np.random.default_rng(seed)
    is_second = (np.arange(600) + (random.random(600) < 0.2)) % 2 == 1
    inwards = random.choice([0, 1], 600, p=[0.85, 0.15])
    noise = np.where(is_second, 2 - inwards, inwards - 2)
    assert not is_called_clipped(noise)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "ends", [{"highest": 100}, {"highest": 90}, {"lowest": 0}, {"lowest": 0, "highest": 100}]
)
def test_a_level_that_lost_its_noise_is_clipped(seed, ends):
    noise = np.random.default_rng(seed).normal(0, 2, 600)
    assert is_called_clipped(noise, **ends)
    assert not is_called_clipped(noise)


@pytest.mark.parametrize("read", [wc.verify_trace, wc.fit_line])
@pytest.mark.parametrize("factor", [1e-9, 1e-3, 1e3, 1e9])
def test_a_wrong_unit_of_time_is_named(tmp_path, read, factor):
    path = save(tmp_path / "a.csv", TIMES * factor, channels(build()))
    with pytest.raises(wc.InputError, match=r"lasts 40 ns\. The unit of time looks wrong"):
        read(build(), path)


@pytest.mark.parametrize("carrier", long_but([0], [0, "30 MHz"]))
def test_i_copied_onto_q_is_named(tmp_path, carrier):
    made = build(carrier=carrier)
    path = save(tmp_path / "a.csv", TIMES, channels(made, lambda z: z.real * (1 + 1.02j)))
    assert list(wc.verify_trace(made, path).mistakes) == ["copied"]
    with pytest.raises(wc.InputError, match="copied onto the other"):
        wc.fit_line(made, path)


@pytest.mark.long
def test_a_gate_at_45_degrees_rightly_has_the_same_i_and_q(tmp_path):
    made = build(np.pi / 4)
    path = save(tmp_path / "a.csv", TIMES, channels(made))
    assert not wc.verify_trace(made, path).mistakes
    (pole,) = wc.fit_line(made, path).lines
    assert pole.cutoff / (2e6 * np.pi) == pytest.approx(50, rel=0.03)


def test_one_trace_under_its_name_and_its_position_is_refused(tmp_path):
    path = save(tmp_path / "a.csv", TIMES, channels(build()), "1,2")
    with pytest.raises(wc.InputError, match=r"columns: .*one trace twice"):
        wc.verify_trace(build(), path, columns=["2", "3"])


@pytest.mark.long
@pytest.mark.parametrize("first", [0, 1])
def test_samples_that_were_saved_twice_are_no_echo(tmp_path, first):
    made = wc.compile_job(x90_job(gates={"square": wc.gates.primitive("pi", duration="400 ns")}))
    times = np.arange(-200.0, 800.0, 2)
    sampled = np.repeat(times[::2], 2) - 0.7
    time_constant = 6  # ns
    rise = np.exp(-sampled.clip(0) / time_constant)
    pulse = np.exp(-(sampled - 400).clip(0) / time_constant) - rise
    values = digitised(pulse[None], 0.003, np.random.default_rng(0))
    path = save(tmp_path / "a.csv", times[first:], values[:, first:], "I")
    (pole,) = wc.fit_line(made, path).lines
    assert pole.cutoff * 1e-9 == pytest.approx(1 / time_constant, rel=0.03)


@pytest.mark.long
def test_a_record_with_one_point_on_each_edge_gives_wide_tolerances_that_hold(tmp_path):
    made = wc.compile_job(x90_job(gates={"square": wc.gates.primitive("pi", duration="400 ns")}))
    times = np.arange(-200.0, 800.0, 4) - 0.5
    time_constant = 2.6  # ns
    rise = np.exp(-times.clip(0) / time_constant)
    pulse = np.exp(-(times - 400).clip(0) / time_constant) - rise
    values = digitised(pulse[None], 0.007, np.random.default_rng(0))
    tables = wc.fit_line(made, save(tmp_path / "a.csv", times, values, "I"))
    (pole,) = tables.lines
    assert abs(pole.cutoff - 1e9 / time_constant) < pole.tolerance["cutoff"]
    assert "only roughly" in tables.notes[1]


@pytest.mark.long
@pytest.mark.parametrize(("slowness", "kinds"), [(1, []), (1.3, ["wrong rate"])])
def test_a_dense_record_is_searched_on_fewer_points_with_the_same_result(tmp_path, slowness, kinds):
    """One pole, by its closed form, at 250 points in each sample."""
    made = build()
    times = np.arange(-40, 140, 4e-3)
    levels = made.gates["square"].samples[:, 0] / made.gates["square"].samples.max()
    drive = np.zeros(len(times))
    for edge, rise in enumerate(np.diff(levels, prepend=0, append=0)):
        drive -= rise * np.expm1(-2 * np.pi * 0.05 * (times / slowness - edge).clip(0))
    noisy = np.array([drive, 0 * drive]) + np.random.default_rng(0).normal(0, 0.01, (2, len(times)))
    path = tmp_path / "dense.csv"
    np.savetxt(path, np.c_[times, noisy.T], "%.7g", ",", header="time (ns),I,Q", comments="")
    check = wc.verify_trace(made, path)
    assert list(check.mistakes) == kinds
    if kinds:
        assert "1.3 times" in check.mistakes["wrong rate"]
    else:
        assert check.passed
        assert check.delay == pytest.approx(0, abs=2e-11)
