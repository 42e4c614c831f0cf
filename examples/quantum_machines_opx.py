"""Compile a gate and a circuit for a Quantum Machines OPX, and put them into a configuration.

Running this file only compiles. With an instrument, open a machine with merged(config, build), and
play a gate by its name: play("x90", "qubit"). For a run of a circuit, open the machine with
merged(config, build, "echo/run-0.json"), and execute `program` from the build's echo/run-0.py.
"""

import copy
import json

import walshcompile as wc


def merged(config, build, path="config.json"):
    """A copy of the lab's configuration, with a fragment of the build and the job's offsets."""
    if not build.passed:
        raise ValueError("the build is over budget")
    config, fragment = copy.deepcopy(config), json.loads(build.files[path])
    options = build.job.device.options
    element = config["elements"][options["element"]]
    operations = fragment.pop("elements")[options["element"]]["operations"]
    element.setdefault("operations", {}).update(operations)
    for section, entries in fragment.items():
        config.setdefault(section, {}).update(entries)
    if any(options["offsets"]):
        for part, volts in zip("IQ", options["offsets"], strict=True):
            controller, port = element["mixInputs"][part]
            config["controllers"][controller]["analog_outputs"][port]["offset"] = volts
    return config


def compile_gates():
    """The same as wc.load_build(folder) after `walshcompile compile`."""
    device = wc.device("quantum-machines-opx", full_scale_rabi="12.5 MHz", offsets=["3 mV", "0 V"])
    gates = {"x90": wc.gates.wamf(angle="pi/2", duration="200 ns")}
    echo = wc.Circuit(steps=["x90", "1 us", "x90", "x90", "1 us", {"z": "pi/2"}, "x90"], shots=100)
    return wc.compile_job(wc.Job(device=device, gates=gates, circuits={"echo": echo}))


if __name__ == "__main__":
    print(compile_gates().files["echo/run-0.py"].decode())
