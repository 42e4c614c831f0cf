"""The OPX's files, as the vendor's package reads them. It checks keys and types, but no limits."""

import json
from dataclasses import replace

import numpy as np
import pytest
from awg_cases import Target, example
from circuit_cases import ODD_PHASES, RB_1000, on_target

import walshcompile as wc

MODEL = "quantum-machines-opx"
LAB = {
    "controllers": {"con1": {"analog_outputs": {1: {"offset": 0.0}, 2: {"offset": 0.0}}}},
    "elements": {
        "qubit": {
            "mixInputs": {"I": ("con1", 1), "Q": ("con1", 2), "lo_frequency": 5e9, "mixer": "m"},
            "intermediate_frequency": 0,
        }
    },
    "mixers": {
        "m": [{"intermediate_frequency": 0, "lo_frequency": 5e9, "correction": (1, 0, 0, 1)}]
    },
}


def loaded(build, path="config.json"):
    """The vendor's message for the lab's configuration with a fragment in it."""
    pytest.importorskip("qm").QuantumMachinesManager.set_capabilities_offline()
    config = pytest.importorskip("qm.program").load_config(
        example("quantum_machines_opx.py")["merged"](LAB, build, path)
    )
    return config.v1beta if config.HasField("v1beta") else config.v2.logical_config


def codes_of(config, operation):
    pulse = config.pulses[config.elements["qubit"].operations[operation]]
    waves = [config.waveforms[pulse.waveforms[part]] for part in "IQ"]
    i, q = (np.array(w.arbitrary.samples or [w.constant.sample] * pulse.length) for w in waves)
    assert all(w.arbitrary.maxAllowedError.value == 0 for w in waves)
    assert pulse.length % 4 == 0 and len(i) == len(q) == pulse.length >= 16
    return (i + 1j * q) * 2**16


@pytest.mark.parametrize("marker", [False, True])
def test_the_vendor_loads_the_gates_samples(marker):
    build = on_target(MODEL, ["x90"], duration=50e-9, marker=marker)
    np.testing.assert_array_equal(
        codes_of(loaded(build), "x90"), build.gates["x90"].samples @ [1, 1j]
    )


def walked(statements, config, state):
    """The output of the vendor's own tree of statements. Each loop here counts up from zero."""
    for statement in statements:
        body = getattr(statement, kind := statement.WhichOneof("statement_oneof"))
        match kind:
            case "for":
                for _ in range(int(body.condition.binaryOperation.right.literal.value)):
                    yield from walked(body.body.statements, config, state)
            case "strictTiming":
                yield from walked(body.body.statements, config, state)
            case "play":
                yield codes_of(config, body.namedPulse.name) * np.exp(2j * np.pi * state["frame"])
            case "wait":
                yield np.zeros(4 * int(body.time.literal.value))
            case "resetFrame":
                state["frame"] = 0
            case "zRotation":
                state["frame"] += round(float(body.value.literal.value) * 2**16) / 2**16
            case _:
                assert kind == "waitForTrigger"


@pytest.mark.parametrize(
    ("circuit", "form"),
    [
        (RB_1000, "play"),
        (wc.Circuit(steps=ODD_PHASES, shots=2, pause="160 ns"), "frame_rotation"),
        (
            wc.Circuit(steps=["100 ns", {"xy8": 160, "gate": "x90", "wait": "80 ns"}, "x90"]),
            "count <",
        ),
    ],
    ids=["copies", "frames", "loops"],
)
def test_the_vendor_builds_the_program_and_its_tree_plays_the_run(circuit, form):
    build = on_target(MODEL, circuit, duration=40e-9, trigger="external")
    config, names = loaded(build, "c/run-0.json"), {}
    source = build.files["c/run-0.py"].decode()
    assert form in source
    exec(source, names)
    played = np.concatenate(
        list(walked(names["program"].qua_program.script.body.statements, config, {}))
    )
    shot = np.pad(build.circuits["c"].runs[0].samples @ [1, 1j], (0, round(circuit.pause * 1e9)))
    assert build.passed
    assert np.abs(played - np.tile(shot, circuit.shots)).max() < 0.72


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"max_allowed_error": 0.0', '"max_allowed_error": 1e-4'),
        ('"length": 100', '"length": 96'),
        ("[0.0, 0.4999", "[0.0, 0.5999"),
    ],
)
def test_what_the_vendors_package_lets_through_is_refused(old, new):
    target = Target(MODEL)
    content = target.encode(g=target.noise(0))["config.json"]
    assert old.encode() in content
    with pytest.raises(wc.InputError, match="cannot play"):
        target.decode({"config.json": content.replace(old.encode(), new.encode())}, "g")


def test_an_offset_takes_its_share_of_the_range():
    script = example("quantum_machines_opx.py")
    build = script["compile_gates"]()
    assert (
        script["merged"](LAB, build)["controllers"]["con1"]["analog_outputs"][1]["offset"] == 3e-3
    )
    assert json.loads(build.files["config.json"])["waveforms"]["x90.q"]["type"] == "constant"
    device = wc.device(MODEL, full_scale_rabi="12.5 MHz", offsets=["0.3 V", "0 V"])
    assert not wc.compile_job(replace(build.job, device=device)).passed
