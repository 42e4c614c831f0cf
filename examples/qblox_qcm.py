"""Compile two gates for a Qblox QCM, and hand them to the qblox-instruments driver.

Running this file only compiles. With a cluster, call play(cluster.module2, build, "y90"). The same
calls serve a QCM-RF, with a build for "qblox-qcm-rf", once its local oscillator is set.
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
    start(module, sequence, build.job.device.options)


def start(module, sequence, options):
    """Set all that could change the codes. With `modulation` off they go out as verified."""
    for other in module.sequencers:
        other.sync_en(False)  # the sync would wait for any other that is left enabled
    module.stop_sequencer()
    module.disconnect_outputs()
    sequencer = module.sequencer0
    if module.is_rf_type:
        sequencer.connect_out0("IQ")
        module.out0_offset_path0(1e3 * options["offsets"][0])  # in mV
        module.out0_offset_path1(1e3 * options["offsets"][1])
    else:
        sequencer.connect_out0("I")
        sequencer.connect_out1("Q")
        module.out0_offset(options["offsets"][0])
        module.out1_offset(options["offsets"][1])
    sequencer.mod_en_awg(options["modulation"])
    sequencer.nco_freq(0)
    sequencer.nco_phase_offs(0)
    sequencer.mixer_corr_gain_ratio(1.0)
    sequencer.mixer_corr_phase_offset_degree(0.0)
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
