"""A build keeps the fits of its measured lines."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from measurements import TRANSFERS, TrueLine, x90_job

import walshcompile as wc
from walshcompile.io.build.record import read_record
from walshcompile.signal_path.chain import bare_grid
from walshcompile.signal_path.fitting.curves import CurveFit
from walshcompile.signal_path.fitting.fit import LineFit
from walshcompile.signal_path.kinds import measured

SAMPLE = Path(__file__).parents[2] / "data" / "format-3"
ECHOED = TrueLine(TRANSFERS["one pole"], 0.03)


def drooping(random):
    times = np.arange(100.0)
    values = 1 + 0.04 * np.exp(-times / 12) + random.normal(0, 2e-4, len(times))
    return wc.lines.StepResponse(times=times * 1e-9, values=values)


def off_centre(random):
    return replace(ECHOED.swept(random), tolerance={"center": "2 MHz"})


def modulator(random):
    levels = np.linspace(0, 1, 21)
    rates = np.sin(1.3 * levels) * random.normal(1, 1e-4, len(levels))
    return wc.lines.AmplitudeCurve(levels=levels, rabi_rates=rates, phases=0.02 * levels**2)


def forbid_fitting(monkeypatch):
    def fail(*_, **__):
        pytest.fail("the line was fitted again")

    monkeypatch.setattr(measured, "_step_fit", fail)
    monkeypatch.setattr(measured, "_transmission_fit", fail)
    monkeypatch.setattr(CurveFit, "of", fail)
    monkeypatch.setattr(LineFit, "errors", property(fail))


@pytest.mark.long
@pytest.mark.parametrize("measure", [off_centre, ECHOED.stepped, drooping, modulator])
def test_a_build_opens_as_it_was_without_a_fit(measure, tmp_path, monkeypatch):
    build = wc.compile_job(x90_job([measure(np.random.default_rng(1))]))
    build.write(tmp_path / "first")
    forbid_fitting(monkeypatch)
    opened = wc.load_build(tmp_path / "first")
    assert opened.report() == build.report()
    opened.write(tmp_path / "second")
    first, second = ((tmp_path / name / "build.json").read_text() for name in ("first", "second"))
    assert json.loads(first)["format"] == 3
    assert json.loads(first)["job"] == json.loads(second)["job"]


def test_the_sample_of_format_3_opens_with_the_models_that_it_stored(monkeypatch):
    forbid_fitting(monkeypatch)
    build = wc.load_build(SAMPLE)
    step, sweep = build.report()["measured_lines"]
    assert build.passed
    assert step["model"] == "a tail of -3.9% over 11.9 ns"
    assert sweep["model"] == "a pole at 50 MHz"


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"format": 3', '"format": 4', "later walshcompile"),
        ('"rate": ', '"rate": -', "not a build"),
    ],
)
def test_a_later_or_a_damaged_fit_is_refused(old, new, complaint):
    text = json.dumps(json.loads((SAMPLE / "build.json").read_text()))
    with pytest.raises(wc.InputError, match=complaint):
        read_record(text.replace(old, new).encode())


def old_line(line):
    """The sample with that line in place of its own, read as a release would have stored it."""
    record = json.loads((SAMPLE / "build.json").read_text())
    record["format"] = 2
    record["job"]["lines"] = [{key: np.asarray(value).tolist() for key, value in line.items()}]
    job = read_record(json.dumps(record).encode()).job
    return job.lines[0], bare_grid(job.device)


def test_an_old_step_that_the_fit_refuses_is_joined_by_straight_lines():
    times = np.arange(-10, 30) * 1e-9
    values = np.interp(times, [0, 4e-9, 30e-9], [0, 0.8, 1.5])
    with pytest.raises(wc.InputError, match="not settled"):
        wc.lines.StepResponse(times=times, values=values)
    line, grid = old_line({"kind": "step_response", "times": times, "values": values})
    assert line.removed_delay(grid) == 0
    impulse_times, weights = line.impulses(grid)
    assert weights[impulse_times < 2e-9].sum() == pytest.approx(0.4 / values[-1])


def test_an_old_sweep_that_the_fit_refuses_is_fitted_all_the_same():
    omega = 2e9 * np.pi * np.linspace(4.5, 5.5, 21)
    sweep = {"frequencies": omega, "magnitudes": omega**0, "phases": 2e-9 * omega}
    with pytest.raises(wc.DeviceError, match="its phase turns"):
        wc.compile_job(x90_job([wc.lines.FrequencyResponse(**sweep, center="5 GHz")]))
    line, grid = old_line({"kind": "frequency_response", "center": omega[10], **sweep})
    assert line.removed_delay(grid) == pytest.approx(-2e-9)


def test_a_corner_of_the_center_has_the_response_of_the_data_there():
    hertz = np.linspace(-500e6, 500e6, 101)
    s21 = 1 / (1 + 1j * hertz / 50e6)
    line = wc.lines.FrequencyResponse(
        frequencies=2 * np.pi * (5e9 + hertz),
        magnitudes=abs(s21),
        phases=np.angle(s21),
        center="5 GHz",
    )
    corner = line.with_value("center", 2 * np.pi * 5.02e9)
    passed = corner.passes(2 * np.pi * 30e6, bare_grid(x90_job().device))
    assert passed == pytest.approx(abs((1 + 20j / 50) / (1 + 50j / 50)), rel=1e-4)
    with pytest.raises(wc.DeviceError, match="leaves out the carrier"):
        line.with_value("center", 2 * np.pi * 5.6e9)
