"""Measurements with the traits of real ones, against replays through the data themselves."""

import numpy as np
import pytest
from measurements import long_but, x90_job
from replay import integrate

import walshcompile as wc
from walshcompile.signal_path.chain import bare_grid
from walshcompile.signal_path.fitting.fit import LineFit
from walshcompile.signal_path.fitting.leftover import significant_part
from walshcompile.signal_path.fitting.model import LineModel
from walshcompile.signal_path.fitting.projection import Projection
from walshcompile.signal_path.fitting.sections import AllPoleSection
from walshcompile.signal_path.kinds.measured import fit_of

HERTZ = np.arange(1e6, 10e9, 2e6)


def board(hertz):
    """S21 of a lossy track that changes its width, with faint late echoes from the cables."""
    chain = np.eye(2)
    for impedance, delay in [(1, 0.3e-9), (0.45, 0.14e-9), (1.8, 0.13e-9), (1, 0.3e-9)]:
        turn = delay * (2j * np.pi * hertz + 5e3 * np.sqrt(hertz) * (1 + 1j))
        rows = [
            [np.cosh(turn), impedance * np.sinh(turn)],
            [np.sinh(turn) / impedance, np.cosh(turn)],
        ]
        chain = chain @ np.moveaxis(rows, -1, 0)
    random = np.random.default_rng(0)
    echoes = np.exp(-2j * np.pi * np.outer(hertz, random.uniform(2e-9, 30e-9, 30)))
    return 2 / chain.sum(axis=(1, 2)) * (1 + echoes @ random.normal(0, 3e-4, 30))


def swept_job(hertz, s21, center, rate):
    line = wc.lines.FrequencyResponse(
        frequencies=2 * np.pi * hertz,
        magnitudes=abs(s21),
        phases=np.angle(s21),
        center=2 * np.pi * center,
    )
    device = wc.device(sample_rate=rate, bits=16, full_scale_rabi="80 MHz")
    return wc.Job(device=device, lines=(line,), gates={"g": wc.gates.wamf("pi", duration="40 ns")})


def through_sweep(samples, device, offsets, s21):
    """The rad in each 16th of a sample, from 300 samples before the buffer to 300 after it."""
    levels = np.pad(samples @ [1, 1j], 300) / (2 ** (device.bits - 1) - 1)
    fine_rate = 16 * device.sample_rate
    drive = np.repeat(levels, 16) * device.full_scale_rabi / fine_rate
    response = np.interp(np.fft.fftfreq(len(drive), 1 / fine_rate), offsets, s21)
    return np.fft.ifft(np.fft.fft(drive) * response / response[0])


def error_through_sweep(samples, device, offsets, s21):
    """The gate error of a π rotation whose spectrum is multiplied by the interpolated data."""
    played = through_sweep(samples, device, offsets, s21)
    return integrate(played[:, None] * np.ones(3)).gate_error(np.pi)


def c2_and_spill_through_sweep(gate, job, offsets, s21):
    """In the window that starts at the delay which the line reports."""
    delay = job.lines[0].removed_delay(bare_grid(job.device))
    undelayed = s21 * np.exp(2j * np.pi * offsets * delay)
    played = through_sweep(gate.samples, job.device, offsets, undelayed)
    margin = 300 * 16
    window = played[margin:-margin]
    return integrate(window[:, None] * np.ones(3)).c2("dephasing"), abs(played[-margin:].sum())


@pytest.mark.long
@pytest.mark.parametrize(("center", "rate"), [(3e9, 2.4e9), (5e9, 1e9)])
def test_a_board_with_ripple_gets_a_worst_case_near_that_of_its_data(center, rate, tmp_path):
    job = swept_job(HERTZ, board(HERTZ), center, rate)
    build = wc.compile_job(job)
    build.write(tmp_path)
    assert wc.load_build(tmp_path).report() == build.report()
    gate = build.gates["g"]
    error = error_through_sweep(gate.samples, job.device, HERTZ - center, board(HERTZ))
    assert gate.passed
    # The fit does not look for structure that moves a gate's error by much under 1e-6.
    assert error / 3 < gate.worst_case.gate_error < max(30 * error, 1e-6)
    c2, _ = c2_and_spill_through_sweep(gate, job, HERTZ - center, board(HERTZ))
    assert c2 < max(3 * gate.worst_case.dephasing.c2, 1e-6)


def cable(hertz, blip=0.0):
    """With an analyser's noise, and a `blip` in the one point at 5 GHz."""
    noise = np.random.default_rng(0).normal(0, 1e-4, (len(hertz), 2)) @ [1, 1j]
    s21 = 1 + noise + np.where(abs(hertz - 5e9) < 1e6, blip, 0)
    return s21 * np.exp(-2j * np.pi * hertz * 3e-9)


@pytest.mark.parametrize("blip", long_but([], [0, 0.01, 0.01j]))
def test_a_blip_at_the_carrier_spills_as_it_does_through_the_data(blip):
    hertz = np.linspace(4.5e9, 5.5e9, 201)
    job = swept_job(hertz, cable(hertz, blip), 5e9, 1e9)
    build = wc.compile_job(job)
    gate = build.gates["g"]
    _, spill = c2_and_spill_through_sweep(gate, job, hertz - 5e9, cable(hertz, blip))
    assert gate.passed == (spill < 0.01) == (not blip)
    if blip:
        checks = {check["name"]: check for check in build.report()["gates"]["g"]["checks"]}
        assert spill / 1.5 < checks["spill"]["value"] < 2.5 * spill


def test_white_noise_is_not_significant_but_a_faint_bump_and_a_blip_are():
    noise = np.random.default_rng(0).normal(0, 1, 500) + 0j
    bump = 3 * np.exp(-((np.arange(-250, 250) / 20) ** 2))
    assert not significant_part(noise, np.ones(500)).any()
    assert significant_part(noise + bump, np.ones(500)) == pytest.approx(bump, abs=1)
    noise[100] = 8
    assert significant_part(noise, np.ones(500))[100] == pytest.approx(8, abs=0.5)


@pytest.mark.long
def test_a_jump_between_an_analysers_bands_does_not_move_the_onset():
    hertz = np.arange(1e6, 800e6, 2e6)
    s21 = cable(hertz) * np.where(hertz < 50e6, 0.995, 1) / (1 + 1j * hertz / 3e9)
    job = swept_job(hertz, s21, 0, 1e9)
    grid = bare_grid(job.device)
    assert job.lines[0].removed_delay(grid) == pytest.approx(3e-9, abs=0.2e-9)
    assert not fit_of(job.lines[0], grid).model.only_remainder


def test_a_sharp_pole_far_outside_the_sweep_gives_way_to_the_smoothed_data(monkeypatch):
    hertz = np.linspace(2e9, 4e9, 101)
    pole = AllPoleSection(cutoff=1e6, offset=-2 * np.pi * 9e9)
    flank = LineModel(0.0, (pole,))
    s21 = flank.response(2 * np.pi * (hertz - 3e9))
    s21 /= abs(s21).max()

    def found(data, *_):
        return LineFit(Projection(data, flank), (), None)

    monkeypatch.setattr(LineFit, "_of_sections", found)
    job = swept_job(hertz, s21, 3e9, 1e9)
    gate = wc.compile_job(job).gates["g"]
    assert "smoothed" in str(fit_of(job.lines[0], bare_grid(job.device)).model)
    assert gate.passed
    c2, _ = c2_and_spill_through_sweep(gate, job, hertz - 3e9, s21)
    assert c2 < 1e-6
    assert error_through_sweep(gate.samples, job.device, hertz - 3e9, s21) < 1e-6


def settling(times):
    return 1 + 0.04 * np.exp(-times / 12)


def error_through_step(samples, device, step):
    """The gate error of an x90 through a step response that is given against time in samples."""
    levels = np.pad(samples @ [1, 1j], (0, 200)) / (2 ** (device.bits - 1) - 1)
    jumps = np.diff(np.repeat(levels, 4), prepend=0)
    played = np.convolve(jumps, step((np.arange(len(jumps)) + 0.5) / 4))[: len(jumps)]
    drive = played * device.full_scale_rabi / device.sample_rate / 4
    return integrate(drive[:, None] * np.ones(3)).gate_error(np.pi / 2)


def error_after_refit(line, step):
    job = x90_job([line], {"g": wc.gates.bb1("pi/2", duration="300 ns")}, full_scale_rabi="40 MHz")
    gate = wc.compile_job(job).gates["g"]
    assert gate.passed
    return error_through_step(gate.samples, job.device, step)


@pytest.mark.parametrize(
    ("unit", "zeros"), long_but([(1, 0)], [(1, 0), (-0.3, 0), (250, 0), (1, 1), (1, 3)])
)
def test_a_step_that_starts_near_its_final_value_is_a_droop(unit, zeros):
    times = np.arange(-zeros, 200.0)
    values = settling(times) * (times >= 0) + np.random.default_rng(0).normal(0, 2e-4, len(times))
    line = wc.lines.StepResponse(times=times * 1e-9, values=unit * values)
    assert error_after_refit(line, settling) < 1e-5


@pytest.mark.long
def test_a_step_scaled_to_one_is_from_zero_even_if_it_starts_flat():
    def echoed(times):
        return np.interp(times, [15, 18], [0.97, 1])

    times = np.arange(200.0)
    values = echoed(times) + np.random.default_rng(0).normal(0, 1e-4, len(times))
    assert (
        error_after_refit(wc.lines.StepResponse(times=times * 1e-9, values=values), echoed) < 1e-5
    )


def test_a_sketch_that_starts_near_its_final_value_is_a_droop():
    times = np.array([0, 10, 30, 40])
    values = [1.04, 1.02, 1, 1]
    line = wc.lines.StepResponse(times=times * 1e-9, values=values)
    assert error_after_refit(line, lambda at: np.interp(at, times, values)) < 1e-6


def test_a_small_step_on_a_large_offset_is_still_a_step():
    times = np.arange(-30.0, 120)
    values = 5 - 0.1 * np.exp(-times.clip(0) / 12)
    line = wc.lines.StepResponse(times=times * 1e-9, values=values)
    assert fit_of(line, None).model.lag == pytest.approx(12e-9, rel=1e-3)


def test_a_flat_record_is_not_taken_for_a_perfect_line():
    values = np.random.default_rng(0).normal(1, 1e-3, 200)
    with pytest.raises(wc.InputError, match="no step"):
        wc.lines.StepResponse(times=np.arange(200) * 1e-9, values=values)


@pytest.mark.long
def test_a_step_that_no_sections_describe_is_followed_point_by_point():
    """Nine late echoes are more than a model may have, and too sharp for its remainder."""
    echoes = np.array([150, 163, 181, 190, 207, 222, 241, 250, 269])

    def step(times):
        copies = 1 - np.exp(-(times[:, None] - np.append(0, echoes)).clip(0) / 2)
        return copies @ np.append(1, 0.03 * (-1) ** np.arange(9)) / 1.03

    times = np.arange(-30.0, 450)
    values = step(times) + np.random.default_rng(0).normal(0, 1e-4, len(times))
    fit = fit_of(wc.lines.StepResponse(times=times * 1e-9, values=values), None)
    for model in (fit.model, *fit.alternatives):
        late = model.step(times[150:] * 1e-9).real
        assert late / late[-1] == pytest.approx(step(times[150:]), abs=3e-3)


def test_the_least_and_the_greatest_reading_of_each_interval_do_not_hide_a_tail():
    def tailed(times):
        return (1 - np.exp(-times.clip(0) / 3)) * (1 - 0.02 * np.exp(-times.clip(0) / 40))

    times = np.arange(-60.0, 300)
    random = np.random.default_rng(0)
    zigzag = np.outer(random.choice([-0.02, 0.02], 180), [1, -1]).ravel()
    values = np.repeat(tailed(times[::2]), 2) + zigzag + random.normal(0, 1e-3, 360)
    model = fit_of(wc.lines.StepResponse(times=times * 1e-9, values=values), None).model
    at_30, at_300 = model.step(np.array([30e-9, 300e-9])).real
    assert at_30 / at_300 == pytest.approx(tailed(np.array(30.0)), abs=2e-3)
