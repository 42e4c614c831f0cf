"""Compile two gates for a Qblox QCM, and hand them to the qblox-instruments driver.

Running this file only compiles. With a cluster, call play(cluster.module2, build, "y90").
"""

import json
import re

import walshcompile as wc


def play(module, build, gate):
    """Play one gate on sequencer 0 of an open QCM module, with I on output 1 and Q on output 2."""
    if not build.passed or gate not in build.gates:
        raise ValueError(f"{gate} is not a gate of a build that passed")
    sequence = json.loads(build.files["sequence.json"])
    label = "gate_" + gate.replace("-", "__")
    sequence["program"] = re.sub(r"jmp @\w+", f"jmp @{label}", sequence["program"])
    start(module, sequence, build.job.device.options["modulation"])


def play_run(module, build, circuit, run):
    """Play one run of a circuit, as often as its `shots` say."""
    if not build.passed:
        raise ValueError("the build is over budget")
    sequence = json.loads(build.files[f"{circuit}/run-{run}.json"])
    start(module, sequence, build.job.device.options["modulation"])


def start(module, sequence, modulation):
    """With `modulation` off, the codes go out as they were verified."""
    sequencer = module.sequencer0
    sequencer.connect_out0("I")
    sequencer.connect_out1("Q")
    sequencer.mod_en_awg(modulation)
    sequencer.nco_freq(0)
    sequencer.gain_awg_path0(1.0)
    sequencer.gain_awg_path1(1.0)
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
