"""Compile a gate for a Zurich Instruments SHFSG, and hand it to the zhinst-toolkit driver.

Running this file only compiles. With an instrument, set the channel's centre frequency, range and
oscillator as you did to measure full_scale_rabi, then call arm(shfsg, build, "y90"). Those three
stay as you set them. Measure with the AWG's output amplitude at 1.
"""

import json

import walshcompile as wc


def arm(shfsg, build, gate):
    """Load all gates into the first channel. Each edge on its trigger input then plays `gate`."""
    if not build.passed or gate not in build.gates:
        raise ValueError(f"{gate} is not a gate of a build that passed")
    channel = prepared(shfsg, build.job.device.options)
    channel.awg.load_sequencer_program(build.files["program.seqc"].decode())
    channel.awg.userregs[0](json.loads(build.files["settings.json"])["gates"][gate])
    start(channel)


def arm_run(shfsg, build, circuit, run):
    """Load one run of a circuit. Each edge on the trigger input then plays one shot."""
    if not build.passed:
        raise ValueError("the build is over budget")
    channel = prepared(shfsg, build.job.device.options)
    channel.awg.load_sequencer_program(build.files[f"{circuit}/run-{run}.seqc"].decode())
    settings = json.loads(build.files[f"{circuit}/run-{run}.json"])
    channel.awg.commandtable.upload_to_device(settings["command_table"])
    if settings.get("readout"):
        channel.marker.source(6)  # marker 1 of Q
    start(channel)


def prepared(shfsg, options):
    """The first channel, stopped and with its output off."""
    channel = shfsg.sgchannels[0]
    channel.awg.enable(False)
    channel.output.on(False)
    if options["reference"]:
        shfsg.system.clocks.referenceclock.in_.source(int(options["reference"] == "external"))
    channel.awg.modulation.enable(True)
    channel.awg.outputamplitude(1.0)
    for output in (0, 1):
        channel.awg.outputs[output].hold(False)  # back to zero after the last sample
    for (output, path), gain in {(0, 0): 1, (0, 1): -1, (1, 0): 1, (1, 1): 1}.items():
        channel.awg.outputs[output].gains[path](gain)  # I + iQ times the oscillator
    channel.sines[0].i.enable(False)
    channel.sines[0].q.enable(False)
    channel.awg.auxtriggers[0].channel(0)
    channel.awg.auxtriggers[0].slope({"rising": 1, "falling": 2}[options["trigger_slope"]])
    if options["trigger_level"] is not None:
        channel.trigger.level(options["trigger_level"])
    channel.marker.source(4)  # marker 1 of I, which spans the gates
    return channel


def start(channel):
    """Output on, and wait for triggers."""
    channel.output.on(True)
    channel.awg.enable_sequencer(single=True)


def compile_gates():
    """The same as wc.load_build(folder) after `walshcompile compile`."""
    device = wc.device("zurich-shfsg", full_scale_rabi="12.5 MHz")
    gates = {"y90": wc.gates.wamf(angle="pi/2", duration="208 ns", phase="90 deg")}
    return wc.compile_job(wc.Job(device=device, gates=gates))


if __name__ == "__main__":
    print(compile_gates().files["program.seqc"].decode())
