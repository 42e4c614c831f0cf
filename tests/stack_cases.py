"""Builds to hand over to a laboratory's software, and the field that they should make there."""

import functools
import json
import os
import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from circuit_cases import PI, RB_1000

import walshcompile as wc

ROOT = Path(__file__).parents[1]
# Waits at both ends, odd phases, a scale, and a frame that is not back at zero in the end.
STEPS = ["48 ns", "x90", {"z": 0.7}, "x180", "112 ns", {"z": 2.1}, {"gate": "x90", "scale": 0.5}]
STEPS += ["x90", "32 ns"]
SHORT = wc.Circuit(steps=STEPS)


def job_for(model="generic", circuit=SHORT, duration=144e-9, **keys):
    """BB1 uses both I and Q, and no reflection of the plane leaves it as it is."""
    if model == "generic":
        keys = {"sample_rate": 1e9, "bits": 16, **keys}
    device = wc.device(model, full_scale_rabi=8 * PI / duration, **keys)
    gates = {"x90": wc.gates.bb1(PI / 2, duration=duration)}
    gates["x180"] = wc.gates.primitive(PI, duration=duration / 2)
    budget = wc.Budget(gate_error=0.05, amplitude_c2=10)  # for a real DAC's image
    return wc.Job(device=device, gates=gates, budget=budget, circuits={"rb": circuit})


@functools.cache
def short_build(model="generic", **keys):
    return wc.compile_job(job_for(model, **keys))


@functools.cache
def benchmark_build(model="generic", **keys):
    return wc.compile_job(job_for(model, RB_1000, **keys))


def levels(build, name="rb"):
    """I + iQ of a gate or of a circuit's first run, as fractions of full scale."""
    played = build.gates[name] if name in build.gates else build.circuits[name].runs[0]
    return played.samples @ [1, 1j] / build.gates["x90"].codebook.full_scale


def field(envelope, angles):
    return envelope.real * np.cos(angles) - envelope.imag * np.sin(angles)


def snippet(heading, **laboratory):
    """The names after the manual's code under that heading has run, with the laboratory's own."""
    page = (ROOT / "docs" / "stacks.md").read_text(encoding="utf-8")
    code = re.search(rf"^## {heading}\n.*?^```python\n(.*?)^```$", page, re.S | re.M)[1]
    exec(compile(code, "stacks.md", "exec"), laboratory)
    return laboratory


def by_q1simulator(document, frequency):
    """The two paths of a QCM whose oscillator is on, as fractions of its full scale."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with closing(pytest.importorskip("q1simulator").Q1Simulator("stack", sim_type="QCM")) as module:
        module.config("max_render_time", 500_000)
        sequencer = module.sequencer0
        sequencer.sync_en(True)
        sequencer.connect_out0("I")
        sequencer.connect_out1("Q")
        sequencer.mod_en_awg(True)
        sequencer.nco_freq(frequency)
        sequencer.sequence(json.loads(json.dumps(document)))
        module.arm_sequencer(0)
        module.start_sequencer()
        assert not module.get_sequencer_status(0, 1).err_flags
        output = module.get_output()
    return (output["sequencer0-I"].data + 1j * output["sequencer0-Q"].data) / 2.5 * 2**0.5


def check_field(output, wanted, step, tolerance):
    """`output` must start as the field of `wanted`, on a carrier that turns by `step` in a sample.

    `wanted` opens with the laboratory's own pulse along x, which alone sets the carrier's phase.
    """
    first = np.flatnonzero(np.abs(output) > tolerance)[0]
    output = output[first : first + len(wanted)]
    angles = np.angle(output[0]) + step * np.arange(len(wanted))
    assert np.abs(output.real - field(wanted, angles)).max() < tolerance
    assert np.abs(output.imag - field(wanted, angles - PI / 2)).max() < tolerance
