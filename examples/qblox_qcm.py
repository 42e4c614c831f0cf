"""Compile two gates for a Qblox QCM, and hand them to the qblox-instruments driver.

Running this file only compiles. With a cluster, call play(cluster.module2, build, "y90"). The same
calls serve a QCM-RF, with a build for "qblox-qcm-rf", once its local oscillator is set.

The sequencer's nco_freq and mixer correction stay as they are, and so do the outputs' offsets
unless the job gives some. Measure full_scale_rabi with them.
"""

import json
import re

import walshcompile as wc


def play(module, build, gate):
    """Play one gate on sequencer 0 of an open module: on its outputs 1 and 2, or RF output 1."""
    if not build.passed or gate not in build.gates:
        raise ValueError(f"{gate} is not a gate of a build that passed")
    sequence = json.loads(build.files["sequence.json"])
    label = "gate_" + gate.replace("-", "__")
    sequence["program"] = re.sub(r"jmp @\w+", f"jmp @{label}", sequence["program"])
    start(module, sequence, build.job.device.options)


def play_run(module, build, circuit, run):
    """Play one run of a circuit, as often as its `shots` say."""
    if not build.passed:
        raise ValueError("the build is over budget")
    sequence = json.loads(build.files[f"{circuit}/run-{run}.json"])
    options = build.job.device.options
    sequencer = module.sequencer0
    if "isa_version" in sequencer.parameters and sequencer.isa_version() >= (2, 0):
        # That instruction set deprecates `loop`.
        sequence["program"] = re.sub(r"loop (R\d),", r"sub \1,1,\1\njnz ", sequence["program"])
    if options["trigger_address"]:
        cluster = module.root_instrument
        cluster.ext_trigger_input_trigger_address(options["trigger_address"])
        cluster.ext_trigger_input_trigger_en(True)
    start(module, sequence, options)


def start(module, sequence, options):
    """Set up sequencer 0 so that the codes go out as they were verified, and start it."""
    for other in module.sequencers:
        other.sync_en(False)  # the sync would wait for any other that is left enabled
    module.stop_sequencer()
    sequencer = module.sequencer0
    if "real_mode_en" in sequencer.parameters:  # only in later drivers
        sequencer.real_mode_en(False)
    set_up_outputs(module, options["offsets"])
    sequencer.mod_en_awg(options["modulation"])
    for path in (0, 1):
        sequencer.parameters[f"gain_awg_path{path}"](1.0)
        sequencer.parameters[f"offset_awg_path{path}"](0.0)
        sequencer.parameters[f"cont_mode_en_awg_path{path}"](False)
        sequencer.parameters[f"upsample_rate_awg_path{path}"](0)
    sequencer.marker_ovr_en(False)
    sequencer.sync_en(True)
    sequencer.sequence(sequence)
    module.arm_sequencer(0)
    module.start_sequencer(0)


def set_up_outputs(module, offsets):
    """Connect the outputs, with no filter and no inverted marker."""
    module.disconnect_outputs()
    if module.is_rf_type:
        module.sequencer0.connect_out0("IQ")
        outputs = "out0"
        if any(offsets):
            module.out0_offset_path0(1e3 * offsets[0])  # in mV
            module.out0_offset_path1(1e3 * offsets[1])
    else:
        module.sequencer0.connect_out0("I")
        module.sequencer0.connect_out1("Q")
        outputs = "out0|out1"
        if any(offsets):
            module.out0_offset(offsets[0])
            module.out1_offset(offsets[1])
    # Which filters there are depends on the driver. A marker has only their delays.
    for name, parameter in module.parameters.items():
        if re.fullmatch(rf"({outputs}|marker\d)_(fir|exp\d|ihp)_config", name):
            parameter("bypassed")
    module.marker0_inv_en(False)
    module.marker1_inv_en(False)


def compile_gates():
    """The same as wc.load_build(folder) after `walshcompile compile`."""
    device = wc.device("qblox-qcm", full_scale_rabi="12.5 MHz", marker=True)
    gates = {
        "x90": wc.gates.wamf(angle="pi/2", duration="200 ns"),
        "y90": wc.gates.wamf(angle="pi/2", duration="200 ns", phase="90 deg"),
    }
    return wc.compile_job(wc.Job(device=device, gates=gates))


if __name__ == "__main__":
    print(json.loads(compile_gates().files["sequence.json"])["program"])
