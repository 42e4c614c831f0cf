"""Qudi's own sequence generator samples our blocks, and writes them to its dummy pulser."""

import os
import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from stack_cases import PI, benchmark_build, field, job_for, levels, short_build, snippet
from walshcompile.backends.stacks import qudi

import walshcompile as wc

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::DeprecationWarning:qudi")]
DIRECT = {"sample_rate": 1e9, "channels": 1, "intermediate_frequency": "220 MHz"}


@pytest.fixture
def lab(tmp_path, monkeypatch):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setenv("HOME", str(tmp_path))  # where Qudi looks for its saved settings
    generators = pytest.importorskip("qudi.logic.pulsed.sequence_generator_logic")
    from qudi.hardware.dummy.pulser_dummy import PulserDummy
    from qudi.logic.pulsed import pulse_objects

    written = {}

    class Pulser(PulserDummy):
        def write_waveform(self, name, analog_samples, digital_samples, **keys):
            written.update(analog_samples, **digital_samples)
            return super().write_waveform(name, analog_samples, digital_samples, **keys)

    pulser = Pulser(qudi_main_weakref=lambda: None, name="pulser")
    pulser.module_state.activate()
    pulser.set_sample_rate(1e9)
    pulser.set_analog_level(amplitude={"a_ch1": 0.6, "a_ch2": 0.8})
    config = {"assets_storage_path": str(tmp_path), "disable_benchmark_prompt": True}
    logic = generators.SequenceGeneratorLogic(
        qudi_main_weakref=lambda: None, name="generator", config=config
    )
    logic.pulsegenerator.connect(pulser)
    logic.module_state.activate()
    logic.set_generation_parameters(microwave_frequency=220.1e6, microwave_amplitude=0.075)

    def sampled(block, ensemble=None, offset=0):
        logic.save_block(block)
        ensemble = ensemble or pulse_objects.PulseBlockEnsemble("test", [(block.name, 0)])
        logic.save_ensemble(ensemble)
        written.clear()
        logic.sample_pulse_block_ensemble(ensemble.name, offset)
        return written

    generator = pulse_objects.PredefinedGeneratorBase(logic)
    block = pulse_objects.PulseBlock("test")
    yield SimpleNamespace(logic=logic, generator=generator, block=block, sampled=sampled)


def test_the_manual_plays_a_benchmark_before_the_laser(lab):
    build = benchmark_build(**DIRECT)
    lab.logic.set_generation_parameters(microwave_frequency=220e6)
    generator = snippet("Qudi", build=build)["Benchmarks"](lab.logic)
    [block], [ensemble], _ = generator.generate_benchmark()
    # After 38 samples, Qudi's carrier sin ωt has the phase with which ours starts.
    written = lab.sampled(block, ensemble, offset=38)
    length = len(levels(build))
    assert np.flatnonzero(written["d_ch1"])[0] == length
    assert not written["a_ch1"][length:].any()
    assert np.abs(written["a_ch1"][:length] - levels(build)).max() < 3e-5


def test_one_channel_plays_our_field_on_the_carrier_of_qudi_s_own_pulses(lab):
    # With no refit, the envelope on a carrier is that of the same job without one.
    options = wc.Options(refit=False)
    build = wc.compile_job(replace(job_for(**DIRECT), options=options))
    baseband = wc.compile_job(replace(job_for(), options=options))
    own = lab.generator._get_mw_element(53e-9, 0, amp=0.075, freq=220.1e6, phase=0)
    lab.block.append(own)
    qudi.add(lab.block, "a_ch1", build, "rb", generator=lab.generator)
    qudi.add(lab.block, "a_ch1", build, "x90", generator=lab.generator)
    lab.block.append(own)
    along_x = np.full(53, 0.25)
    wanted = np.concatenate([along_x, levels(baseband), levels(baseband, "x90"), along_x])
    angles = 2 * PI * 0.2201 * np.arange(len(wanted)) - PI / 2
    assert np.abs(lab.sampled(lab.block)["a_ch1"] - field(wanted, angles)).max() < 1e-4


def test_two_channels_play_the_samples_with_their_mixer_correction(lab, tmp_path):
    mixer = wc.lines.Mixer(gain_imbalance=0.05, skew=0.04)
    build = wc.compile_job(replace(job_for(), lines=[mixer]))
    qudi.add(lab.block, ["a_ch2", "a_ch1"], build, "rb", generator=lab.generator)
    lab.logic.save_block(lab.block)
    saved = pickle.loads((tmp_path / "test.block").read_bytes())
    written = lab.sampled(saved)
    assert np.abs(written["a_ch2"] + 1j * written["a_ch1"] - levels(build)).max() < 1e-6


def test_two_channels_play_the_job_s_own_carrier(lab):
    build = short_build(intermediate_frequency="-70 MHz")
    qudi.add(lab.block, ["a_ch1", "a_ch2"], build, "rb", generator=lab.generator)
    written = lab.sampled(lab.block)
    wanted = levels(build) * np.exp(1j * PI * 0.07)  # Qudi's times are half a sample earlier
    assert np.abs(written["a_ch1"] + 1j * written["a_ch2"] - wanted).max() < 1e-4


def test_what_qudi_would_not_play_is_refused(lab, caplog):
    def add(channels, build):
        qudi.add(lab.block, channels, build, "x90", generator=lab.generator)

    for channels in ("a_ch1", ["a_ch1", "a_ch1"], ["a_ch1", "a_ch9"]):
        with pytest.raises(wc.InputError, match=r"channels: .* needs two channels, for I and Q"):
            add(channels, short_build())
    with pytest.raises(wc.DeviceError, match="is 2 GS/s, but Qudi plays this channel at 1 GS/s"):
        add(["a_ch1", "a_ch2"], short_build(sample_rate=2e9))
    lab.logic.set_generation_parameters(microwave_frequency=221e6)
    with pytest.raises(wc.DeviceError, match="microwave_frequency is 221 MHz"):
        add("a_ch1", benchmark_build(**DIRECT))

    add(["a_ch1", "a_ch2"], short_build())
    lab.logic.set_pulse_generator_settings(sample_rate=2e9)
    assert not lab.sampled(lab.block)
    assert "asks for 288 samples of an element with 144" in caplog.text
