"""Random circuits of several gates. A vendor's tools must take each one that passes."""

from functools import partial

import numpy as np
from fpga_jobs import BOARD
from vendor_tools import TOOLS, by_qblox

import walshcompile as wc

PI = np.pi
LONGEST_PLAYED = 400_000  # samples; a longer run is only compiled
MOST_CODES_OFF = 3  # the rounding of a turned wave, and that of the tools' own arithmetic


def drawn_job(model, seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    duration = pick(40e-9, 64e-9, 100e-9, 200e-9, 250e-9, 640e-9)
    shape = pick("square", "square", "gaussian", "cosine")
    x90 = partial(wc.gates.primitive, PI / 2, duration=duration, shape=shape)
    gates = {
        "x90": x90(),
        "same": x90(),
        "y90": x90(phase=PI / 2),
        "x180": wc.gates.primitive(PI, duration=2 * duration, shape=shape),
        "wamf": wc.gates.wamf(angle=PI / 2, duration=4 * duration, phase=pick(0, 0.3)),
    }

    def step():
        gate = pick(*gates)
        return pick(
            gate,
            gate,
            {"gate": gate, "phase": pick(PI / 2, PI, 1.0)},
            {"gate": gate, "scale": pick(0, 0.5, -1)},
            {"z": pick(PI / 2, -PI / 2, PI, 0.7)},
            {"wait": pick(0, 3e-9, 17e-9, 1e-6, 70e-6, 70e-6, 0.6)},
        )

    def steps(count):
        return [step() for _ in range(count)]

    benchmark = {"lengths": [0, pick(3, 40, 300)], "samples": 1, "seed": seed}
    many_phases = [part for k in range(130) for part in (pick(*gates), {"z": 0.1 + k / 99})]
    keys = pick(
        {"steps": steps(12)},
        {"steps": [*steps(4), {"gate": "x180", "scale": [0, 0.4]}, "same", "x90"]},
        {"steps": [{"gate": ["x90", "40 ns"]}, {"gate": ["same", "0 ns"]}]},
        {"steps": [*steps(3), *many_phases]},
        {"steps": [{"repeat": 600, "steps": ["x90", "same", pick("0 ns", "50 ns")]}, *steps(2)]},
        {"steps": ["x90", {"xy8": pick(2, 140), "gate": "x180", "wait": "90 ns"}, "y90"]},
        {"x90": "x90", "rb": benchmark},
        {"x90": "x90", "x180": "x180", "rb": {**benchmark, "interleaved": pick("same", "y90")}},
    )
    times = {
        "delay": pick(0, 3e-9, 20e-9, 1e-6, 0.1),
        "duration": pick(1e-9, 30e-9, 1e-6, 300e-6, 0.5),
    }
    circuit = wc.Circuit(
        **keys, shots=pick(1, 2), pause=pick(0, 5e-9, 1e-6), readout=pick(None, times, times)
    )

    options = {"marker": pick(False, False, True)}
    if model == "qick":
        options = {"board": BOARD, "frequency": "6 GHz", "shortest_wave": pick(None, "25 ns")}
    elif model.startswith("qblox"):
        options |= {"modulation": pick(False, True), "trigger_address": pick(None, 3)}
    else:
        options["trigger"] = pick("none", "external")
    if model == "zurich-hdawg":
        options["sample_rate"] = pick(2.4e9, 2.4e9, 2e9, 1.2e9)
    device = wc.device(model, full_scale_rabi=5 * PI / 2 / duration, **options)
    # A wide budget, since the survey is about the programs and not about the gates.
    budget = wc.Budget(gate_error=1e-2)
    return wc.Job(device=device, gates=gates, circuits={"c": circuit}, budget=budget)


def examine(model, seed):
    """ "refused", "failed", "compiled" or "played". A fault of a job that passes is an error."""
    try:
        build = wc.compile_job(drawn_job(model, seed))
    except wc.DeviceError:
        return "refused"
    if not build.passed:
        return "failed"
    tool = TOOLS[model]
    if tool is by_qblox:
        tool = partial(by_qblox, isa=(1 + seed % 2, 0))
    circuit = build.circuits["c"]
    outcome = "played"
    for index, run in enumerate(circuit.runs):
        output = circuit.trains[index]
        end = output.readout[1] + 1 if output.readout else output.length
        # LabOne Q's simulator knows no divided clock.
        if end > LONGEST_PLAYED or build.job.device.sample_rate == 1.2e9:
            tool(build, index, samples=0)
            outcome = "compiled"
            continue
        played = tool(build, index, samples=end)
        expected = np.pad(run.samples @ [1, 1j], (0, end - output.length))
        # The very last sample may belong to the next shot.
        assert np.abs(played.field - expected)[:-1].max(initial=0) < MOST_CODES_OFF
        assert played.readout == list(output.readout or ())
    return outcome
