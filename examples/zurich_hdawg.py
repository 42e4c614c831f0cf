"""Compile two gates for a Zurich Instruments HDAWG, and hand them to the zhinst-toolkit driver.

Running this file only compiles. With an instrument, call arm(hdawg, build, "y90"), where hdawg
comes from the toolkit's session.connect_device. The gains that correct your mixer stay as they
are, and so do its offsets unless the job gives some. Measure full_scale_rabi with them.
"""

import json

import walshcompile as wc


def arm(hdawg, build, gate):
    """Load all gates into the first core. Each edge on trigger input 1 then plays `gate`."""
    if not build.passed or gate not in build.gates:
        raise ValueError(f"{gate} is not a gate of a build that passed")
    settings = json.loads(build.files["settings.json"])
    core = prepared(hdawg, settings, build.job.device.options)
    core.load_sequencer_program(build.files["program.seqc"].decode())
    core.userregs[0](settings["gates"][gate])  # read once, when the sequencer starts
    start(hdawg)


def select(hdawg, build, gate):
    """Change to another gate of the build that `arm` loaded, without loading it again."""
    core = hdawg.awgs[0]
    core.enable(False)
    core.userregs[0](json.loads(build.files["settings.json"])["gates"][gate])
    core.enable_sequencer(single=True)


def arm_run(hdawg, build, circuit, run):
    """Load one run of a circuit. Each edge on trigger input 1 then plays one shot."""
    settings = json.loads(build.files[f"{circuit}/run-{run}.json"])
    if not build.passed or settings["modulation"]:
        raise ValueError("the build is over budget, or this run needs the sines set up")
    core = prepared(hdawg, settings, build.job.device.options)
    core.load_sequencer_program(build.files[f"{circuit}/run-{run}.seqc"].decode())
    core.commandtable.upload_to_device(settings["command_table"])
    if settings.get("readout"):
        hdawg.triggers.out[1].source(6)  # marker 1 of output 2
    start(hdawg)


def prepared(hdawg, settings, options):
    """The first core, stopped and with its outputs off."""
    core = hdawg.awgs[0]
    core.enable(False)
    hdawg.system.awg.channelgrouping(0)  # each core drives two outputs
    if options["reference"]:
        hdawg.system.clocks.referenceclock.source(int(options["reference"] == "external"))
    hdawg.system.clocks.sampleclock.freq(settings["sample_clock_hz"])
    for output in (0, 1):
        hdawg.sigouts[output].on(False)
        core.outputs[output].modulation.mode(0)  # the codes go out as they were verified
        for sine in (0, 1):
            hdawg.sines[sine].enables[output](False)  # a sine that is on drives all the time
        if "PC" in hdawg.features.options():
            hdawg.sigouts[output].precompensation.enable(False)
        if options["output_range"]:
            hdawg.sigouts[output].direct(False)
            hdawg.sigouts[output].range(options["output_range"])
        if any(options["offsets"]):
            hdawg.sigouts[output].offset(options["offsets"][output])
        core.outputs[output].hold(False)  # back to zero after the last sample
    core.auxtriggers[0].channel(0)
    core.auxtriggers[0].slope({"rising": 1, "falling": 2}[options["trigger_slope"]])
    if options["trigger_level"] is not None:
        hdawg.triggers.in_[0].level(options["trigger_level"])
    hdawg.triggers.out[0].source(4)  # marker 1 of output 1, which spans the gates
    return core


def start(hdawg):
    """Outputs on, and wait for triggers."""
    for output in (0, 1):
        hdawg.sigouts[output].on(True)
    hdawg.awgs[0].enable_sequencer(single=True)


def compile_gates():
    """The same as wc.load_build(folder) after `walshcompile compile`."""
    hdawg = wc.device("zurich-hdawg", full_scale_rabi="12.5 MHz", marker=True)
    phases = {"x90": "0 deg", "y90": "90 deg"}
    gates = {
        name: wc.gates.wamf(angle="pi/2", duration="200 ns", phase=phase)
        for name, phase in phases.items()
    }
    return wc.compile_job(wc.Job(device=hdawg, gates=gates))


if __name__ == "__main__":
    print(compile_gates().files["program.seqc"].decode())
