"""The OPX's files, as the vendor's package reads them. It checks keys and types, but no limits."""

import json
from dataclasses import replace

import numpy as np
import pytest
from awg_cases import Target, example
from circuit_cases import ODD_PHASES, RB_1000, on_target
from vendor_tools import LAB, by_qua, codes_of, loaded

import walshcompile as wc

MODEL = "quantum-machines-opx"


@pytest.mark.parametrize("marker", [False, True])
def test_the_vendor_loads_the_gates_samples(marker):
    build = on_target(MODEL, ["x90"], duration=50e-9, marker=marker)
    np.testing.assert_array_equal(
        codes_of(loaded(build), "x90"), build.gates["x90"].samples @ [1, 1j]
    )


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
    shot = np.pad(build.circuits["c"].runs[0].samples @ [1, 1j], (0, round(circuit.pause * 1e9)))
    played = by_qua(build, samples=len(shot) * circuit.shots).field
    assert build.passed and form in build.files["c/run-0.py"].decode()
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
