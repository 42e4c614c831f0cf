from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from circuit_cases import ODD_PHASES, PI, circuit_job, compiled, on_target

import walshcompile as wc
from walshcompile.circuits.decoding import Aligner

BOARD = Path(__file__).parents[2] / "examples" / "qick_board.json"
STEPS = ["x90", {"z": 0.7}, "x90", {"wait": "101 ns"}, "x180", {"z": PI / 2}, "x90"]
MIXER = wc.lines.Mixer(gain_imbalance=0.05, skew=0.04)


def added_up(run, device, largest=None):
    """The plays by the formula in the manual, in codes."""
    total = np.zeros(len(run.samples), complex)
    for play in run.plays:
        first = round(play.start * device.sample_rate)
        times = play.start + (np.arange(len(play.envelope)) + 0.5) / device.sample_rate
        angles = play.phase + device.intermediate_frequency * times
        total[first : first + len(times)] += play.envelope * np.exp(1j * angles)
    if device.options.get("channels") == 1:
        total = total.real
    return np.column_stack((total.real, total.imag)) * (largest or 2 ** (device.bits - 1) - 1)


def envelope_count(*runs):
    return len({id(play.envelope) for run in runs for play in run.plays})


def test_a_play_has_its_name_its_start_and_its_phase():
    plays = compiled(STEPS).runs[0].plays
    assert [play.gate for play in plays] == ["x90", "x90", "x180", "x90"]
    assert [play.start for play in plays] == pytest.approx([0, 20e-9, 141e-9, 181e-9], abs=1e-15)
    phases = np.array([play.phase for play in plays])  # a Z turns the later gates the other way
    assert np.exp(1j * phases) == pytest.approx(np.exp(-1j * np.array([0, 0.7, 0.7, 0.7 + PI / 2])))
    assert plays[0].envelope == pytest.approx(np.full(20, 0.5), abs=2e-5)  # 12.5 MHz of 25 MHz


def test_equal_envelopes_are_one_array_that_nobody_can_change():
    runs = compiled(["x90", {"z": "0 to 1 in 3"}, "x90"]).runs
    assert envelope_count(*runs) == 1
    envelope = runs[0].plays[0].envelope
    with pytest.raises(ValueError, match="read-only"):
        envelope[0] = 0


@pytest.mark.parametrize(
    ("keys", "envelopes"),
    [
        ({"device": {"intermediate_frequency": "-73 MHz"}}, 2),
        ({"device": {"intermediate_frequency": "173 MHz", "channels": 1}}, 2),
        ({"lines": [MIXER]}, 4),
        pytest.param({"lines": [replace(MIXER, delay=1e-9)]}, 4, marks=pytest.mark.long),
        pytest.param(
            {"lines": [MIXER], "device": {"intermediate_frequency": "73 MHz"}, "start_phase": 0.4},
            4,
            marks=pytest.mark.long,
        ),
    ],
)
def test_the_plays_add_up_to_the_samples(keys, envelopes):
    job = circuit_job(STEPS, **keys)
    [run] = wc.compile_job(job).circuits["c"].runs
    assert np.abs(added_up(run, job.device) - run.samples).max() < 0.501
    assert envelope_count(run) == envelopes


@pytest.mark.parametrize(
    "keys",
    [
        {},
        pytest.param(
            {"device": {"intermediate_frequency": "173 MHz", "channels": 1}}, marks=pytest.mark.long
        ),
    ],
)
def test_a_scale_is_in_the_envelope(keys):
    job = circuit_job(["x90", {"z": 0.7}, {"gate": "x90", "scale": "-0.5 to 1 in 4"}], **keys)
    runs = wc.compile_job(job).circuits["c"].runs
    for run, scale in zip(runs, [-0.5, 0, 0.5, 1], strict=True):
        plain, scaled = run.plays
        assert scaled.gate == "x90"
        assert scaled.envelope == pytest.approx(scale * plain.envelope, abs=3e-5)
        assert np.abs(added_up(run, job.device) - run.samples).max() < 0.501
    assert envelope_count(*runs) == 4


@pytest.mark.parametrize("channels", [1, 2])
def test_an_envelope_has_no_carrier(channels):
    device = {"intermediate_frequency": "50 MHz", "channels": channels}
    envelope = compiled(["x90", "x90"], device=device, refit=False).runs[0].plays[1].envelope
    assert envelope == pytest.approx(np.full(20, 0.5), abs=0.005)


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "keys", "codes"),
    [
        ("zurich-hdawg", {}, 0.501),
        ("zurich-shfsg", {"marker": True, "marker_lead": "20 ns"}, 0.501),
        ("qblox-qcm", {"modulation": True}, 0.501),
        ("quantum-machines-opx", {}, 2),  # its frame has 16 bits
        ("qick", {"board": BOARD, "frequency": "4 GHz", "shape": "square"}, 0.501),
        ("walsh-core", {}, 2),  # and so has this one's
        ("keysight-33600a", {"shape": "square"}, 0.501),
    ],
)
def test_the_plays_add_up_on_each_target_with_one_envelope(model, keys, codes):
    build = on_target(model, ODD_PHASES, duration=400e-9, **keys)
    [run] = build.circuits["c"].runs
    largest = build.gates["x90"].codebook.full_scale
    assert np.abs(added_up(run, build.job.device, largest) - run.samples).max() < codes
    assert envelope_count(run) == 1


def test_the_plays_are_what_the_files_put_out_and_not_what_was_meant(monkeypatch):
    align = Aligner.align_buffer

    def weaker(aligner, run, buffer):
        return align(aligner, run, replace(buffer, words=buffer.words // 2))

    monkeypatch.setattr(Aligner, "align_buffer", weaker)
    envelope = compiled(["x90", "x90"]).runs[0].plays[0].envelope
    assert envelope == pytest.approx(np.full(20, 0.25), abs=1e-4)
