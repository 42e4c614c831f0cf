"""Compile a gate and a circuit for a Quantum Machines OPX, and put them into a configuration.

Running this file only compiles. With an instrument, open a machine with merged(config, build), and
play a gate by its name: play("x90", "qubit"). For a run of a circuit, open the machine with
merged(config, build, "echo/run-0.json"), and execute `program` from the build's echo/run-0.py. For
a circuit with a readout, also give its marker's digital port, such as readout_port=("con1", 2).
"""

import copy
import json

import walshcompile as wc

# By so many ns a digital output leads the analog ones in older releases of the vendor's software.
# Measure yours, and give it as the `delay` of the element's digitalInputs.
MARKER_DELAY = 136


def merged(config, build, path="config.json", readout_port=None):
    """A copy of the lab's configuration, with a fragment of the build and the job's offsets.

    The element's oscillator and mixer correction stay as they are.
    """
    if not build.passed:
        raise ValueError("the build is over budget")
    config = copy.deepcopy(config)
    fragment = json.loads(build.files[path])
    options = build.job.device.options
    for name, entry in fragment.pop("elements").items():
        if name != options["element"] and name not in config["elements"]:
            if readout_port is None:
                raise ValueError(f"give a readout_port, or an element {name} with a digital input")
            line = {"port": readout_port, "buffer": 0}
            config["elements"][name] = {"digitalInputs": {"marker": line}}
        element = config["elements"][name]
        element.setdefault("operations", {}).update(entry["operations"])
        if options["marker"] or name != options["element"]:
            delay_markers(element)
    for section, entries in fragment.items():
        config.setdefault(section, {}).update(entries)
    if any(options["offsets"]):
        ports = iq_ports(config, config["elements"][options["element"]])
        for port, volts in zip(ports, options["offsets"], strict=True):
            analog_output(config, port)["offset"] = volts
    return config


def delay_markers(element):
    """Line the element's digital outputs up with the drive, unless the lab has done so."""
    for line in element.get("digitalInputs", {}).values():
        if not line.get("delay"):
            line["delay"] = MARKER_DELAY


def iq_ports(config, element):
    """The analog ports of I and Q, which feed a mixer or an Octave."""
    if "mixInputs" in element:
        return element["mixInputs"]["I"], element["mixInputs"]["Q"]
    if "RF_inputs" not in element:
        raise ValueError("the element has no I and Q ports, as on an MW-FEM. Remove device.offsets")
    name, number = element["RF_inputs"]["port"]
    octave = config["octaves"][name]
    if "connectivity" not in octave:
        output = octave["RF_outputs"][number]
        return output["I_connection"], output["Q_connection"]
    place = octave["connectivity"]  # a controller, or a controller and a module's slot
    if isinstance(place, str):
        place = [place]
    return (*place, 2 * number - 1), (*place, 2 * number)


def analog_output(config, port):
    """The settings of a port. On an OPX1000 a port also names its module's slot."""
    controller, *slot, number = port
    owner = config["controllers"][controller]
    if "fems" in owner:
        owner = owner["fems"][slot[0]]
    return owner["analog_outputs"][number]


def compile_gates():
    """The same as wc.load_build(folder) after `walshcompile compile`."""
    device = wc.device("quantum-machines-opx", full_scale_rabi="12.5 MHz", offsets=["3 mV", "0 V"])
    gates = {"x90": wc.gates.wamf(angle="pi/2", duration="200 ns")}
    echo = wc.Circuit(steps=["x90", "1 us", "x90", "x90", "1 us", {"z": "pi/2"}, "x90"], shots=100)
    return wc.compile_job(wc.Job(device=device, gates=gates, circuits={"echo": echo}))


if __name__ == "__main__":
    print(compile_gates().files["echo/run-0.py"].decode())
