import numpy as np
import pytest
from scipy import signal
from standard_job import X90, compiled, job_of, reported

import walshcompile as wc
from walshcompile.hardware.codes import Polar

FULL_SCALE = 2 * np.pi * 12.5e6


def level(share, duration=40e-9, phase=0.0):
    pulse = wc.Pulse(duration, np.multiply(share, FULL_SCALE), phase)
    return wc.Gate(pulse, pulse.unitary())


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("share", [1, -1, 1 + 2e-16, -1 - 4e-16])
@pytest.mark.parametrize("bits", [2, 14, 16, 32])
def test_full_scale_is_the_largest_code_of_its_sign(share, bits, refit):
    samples = compiled(level(share), device={"bits": bits}, refit=refit).samples
    assert samples.tolist() == [[np.sign(share) * (2 ** (bits - 1) - 1), 0]] * 40


def test_i_and_q_follow_the_phase():
    samples = compiled(level(0.5, phase=np.radians(120)), refit=False).samples
    assert samples[0].tolist() == [-2048, 3547]  # 4095.5 (cos 120°, sin 120°)


@pytest.mark.parametrize("phase", [0, np.pi / 4])
def test_over_full_scale_is_an_error_with_the_shortest_duration(phase):
    with pytest.raises(wc.DeviceError) as error:
        compiled(wc.gates.primitive(angle=1.2 * np.pi, phase=phase, duration=40e-9))
    assert str(error.value) == (
        "gates.g: needs a Rabi frequency of 15 MHz, above device.full_scale_rabi (12.5 MHz). "
        "Lengthen the gate to 48 ns or more."
    )


def test_also_when_only_a_correction_pushes_it_there():
    with pytest.raises(wc.DeviceError, match=r"15 MHz once clocked.* 3 ns or more"):
        compiled(level(1, duration=2.4e-9))
    ringing = wc.lines.Butterworth(cutoff="100 MHz", order=4, domain="digital")
    overshoot = signal.lfilter(*signal.butter(4, 0.2), np.ones(50)).max()
    with pytest.raises(wc.DeviceError, match=f"once smoothed.* {np.ceil(40 * overshoot):.0f} ns"):
        compiled(level(1), smooth=ringing)


def test_a_gate_made_for_a_rate_limit_is_lengthened_to_stay_under_it():
    gate = compiled(wc.gates.primitive(angle=np.pi, max_rabi="9.9 MHz"))  # 50.505 ns
    assert len(gate.samples) == 51
    gate = compiled(wc.gates.primitive(angle=np.pi, max_rabi="9.95 MHz"))  # 50.25 ns
    assert len(gate.samples) == 51
    with pytest.raises(wc.DeviceError, match="Lower max_rabi"):
        compiled(wc.gates.primitive(angle=np.pi, max_rabi="13 MHz"))


def test_a_level_under_half_a_code_is_reported_as_lost():
    result = reported(level([0.5, 0.4 / 8191, 0, 0.6 / 8191]), refit=False)
    assert result["lost_segments"] == [1]
    assert any("Segment 1 is under half a code, and lost" in note for note in result["notes"])


def test_a_negative_level_with_unsigned_amplitude_is_half_a_turn():
    assert Polar(16383, 2**16).nearest(np.array([-1 + 0j, -0.5j])).tolist() == [
        [16383, 0x8000],
        [8192, 0xC000],
    ]


def test_smoothing_acts_on_the_buffer_before_it_is_quantized():
    smooth = wc.lines.Butterworth(cutoff="60 MHz", order=2, domain="digital")
    gate = compiled(X90, smooth=smooth, refit=False, settle="30 ns")
    square = np.append(np.repeat(X90.pulse.rabi_rates, 50), np.zeros(30)) / FULL_SCALE
    assert np.array_equal(
        gate.samples[:, 0], np.rint(8191 * signal.lfilter(*signal.butter(2, 0.12), square))
    )


def test_the_reported_peak_includes_the_overshoot_of_smoothing():
    build = wc.compile_job(job_of(X90, smooth=wc.lines.Butterworth(cutoff="50 MHz", order=6)))
    peak = build.gates["g"].samples.max() / 8191 * FULL_SCALE
    assert build.report()["gates"]["g"]["peak_rabi_rate_rad_s"] == pytest.approx(peak)


def test_automatic_settling_leaves_room_for_the_smoothing():
    gate = compiled(X90, smooth=wc.lines.Gaussian(cutoff="100 MHz"))
    assert np.abs(gate.samples[[0, -1]]).max() < 30
    assert gate.stages["delivered"].dephasing.c2 < 1e-10
    cut = compiled(X90, smooth=wc.lines.Gaussian(cutoff="100 MHz"), settle=0)
    assert any("cut off" in note for note in cut.lowering.notes)
