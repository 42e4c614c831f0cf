"""Blocks that carry the state of slow poles, against one convolution of the whole signal."""

from dataclasses import replace

import numpy as np
import pytest
from standard_job import job_of

import walshcompile as wc
from walshcompile.signal_path.chain import Chain
from walshcompile.signal_path.streaming import Stream

LINES = [
    wc.lines.Butterworth(cutoff="200 MHz"),
    wc.lines.Droop(amplitude=0.3, time_constant="20 ns"),
    wc.lines.Reflection(amplitude=0.1, delay="3.3 ns"),
    wc.lines.HighPass(cutoff="20 kHz"),
]


@pytest.mark.parametrize("carrier", ["0 Hz", "137 MHz"])
def test_the_blocks_give_the_output_of_the_whole_signal(carrier):
    count = 9000
    device = job_of(device={"intermediate_frequency": carrier}).device
    chain = Chain(device, LINES, count, (1000, count), substeps=4)
    levels = np.random.default_rng(0).normal(0.1, 0.2, (count, 2)) @ [1, 1j]
    whole = chain.play(np.ones(count, int), levels)

    stream = Stream.of(lambda _: replace(chain))
    streamed = stream.play(np.pad(levels, stream.margins), 0, 1000, None)
    assert len(stream.slow_lines) == 2
    assert np.abs(streamed.pulse.drive - whole.pulse.drive).max() < 1e-11 * device.full_scale_rabi
    assert streamed.still_to_come == pytest.approx(
        whole.tail.drive @ whole.tail.durations, abs=1e-9
    )


def _step_with_a_droop():
    times = np.arange(-20, 1500) * 0.2e-9
    after = np.maximum(times, 0)
    values = -np.expm1(-after / 1e-9) * (1 + 0.1 * np.exp(-after / 60e-9))
    noise = np.random.default_rng(1).normal(0, 1e-4, len(times))
    return wc.lines.StepResponse(times=times, values=values + noise)


@pytest.mark.parametrize("carrier", ["0 Hz", "137 MHz"])
def test_a_measured_line_carries_its_state_too(carrier):
    count = 4000
    device = job_of(device={"intermediate_frequency": carrier}).device
    chain = Chain(device, [_step_with_a_droop()], count, (1000, count), substeps=4)
    levels = np.random.default_rng(0).normal(0.1, 0.2, (count, 2)) @ [1, 1j]
    whole = chain.play(np.ones(count, int), levels)

    stream = Stream.of(lambda _: replace(chain))
    streamed = stream.play(np.pad(levels, stream.margins), 0, 1000, None)
    assert np.abs(streamed.pulse.drive - whole.pulse.drive).max() < 1e-6 * device.full_scale_rabi
