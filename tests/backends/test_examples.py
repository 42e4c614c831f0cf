"""What the examples set on an instrument, and what of the laboratory's own they leave alone."""

import copy
import os
from contextlib import closing
from unittest.mock import MagicMock

import numpy as np
import pytest
from awg_cases import example
from circuit_cases import on_target
from fpga_jobs import BOARD

import walshcompile as wc

OPX = "quantum-machines-opx"


@pytest.mark.long
@pytest.mark.parametrize(("frequency", "zone"), [("3 GHz", 1), ("6 GHz", 2)])
def test_a_qick_run_is_loaded_in_its_carriers_nyquist_zone(frequency, zone):
    pytest.importorskip("qick")
    soc = MagicMock()
    build = on_target("qick", ["x90"], board=BOARD, frequency=frequency)
    example("qick_program.py")["load_run"](soc, build, "c", 0)
    soc.set_nyquist.assert_called_once_with(0, zone)  # the DAC runs at 9.58 GS/s
    soc.load_bin_program.assert_called_once()


def test_the_zurich_examples_turn_off_all_that_would_drive_between_gates():
    shfsg = MagicMock()
    example("zurich_shfsg.py")["arm"](shfsg, on_target("zurich-shfsg", ["x90"]), "x90")
    awg = shfsg.sgchannels[0].awg
    assert not awg.hold.called  # the vendor lists no such node
    assert awg.outputs[0].hold.call_count == 2  # a mock gives one child for every index

    hdawg = MagicMock()
    hdawg.features.options.return_value = "MF\nPC"
    example("zurich_hdawg.py")["arm"](hdawg, on_target("zurich-hdawg", ["x90"]), "x90")
    assert [call.args for call in hdawg.sines[0].enables[0].call_args_list] == [(False,)] * 4
    hdawg.sigouts[0].precompensation.enable.assert_called_with(False)
    assert not hdawg.sigouts[0].offset.called
    assert not hdawg.awgs[0].outputs[0].gains[0].called


@pytest.mark.long
def test_the_qblox_example_clears_filters_and_keeps_the_calibration(tmp_path, monkeypatch):
    qblox = pytest.importorskip("qblox_instruments")
    monkeypatch.chdir(tmp_path)  # the assembler writes files here
    build = on_target("qblox-qcm", ["x90"], modulation=True, trigger_address=7)
    with closing(qblox.Cluster("lab", dummy_cfg={2: qblox.ClusterType.CLUSTER_QCM})) as cluster:
        module = cluster.module2
        sequencer = module.sequencer0
        calibration = {
            sequencer.nco_freq: 50e6,
            sequencer.mixer_corr_gain_ratio: 1.25,
            sequencer.mixer_corr_phase_offset_degree: 3.0,
            module.out0_offset: 0.01,
        }
        filters = [module.out0_fir_config, module.out1_exp3_config]
        for parameter, value in calibration.items():
            parameter(value)
        for parameter in filters:
            parameter("enabled")
        module.marker0_inv_en(True)
        example("qblox_qcm.py")["play_run"](module, build, "c", 0)
        assert {parameter: parameter.cache() for parameter in calibration} == calibration
        assert [parameter.cache() for parameter in filters] == ["bypassed"] * 2
        assert not module.marker0_inv_en.cache()
        assert cluster.ext_trigger_input_trigger_en.cache()
        assert cluster.ext_trigger_input_trigger_address.cache() == 7


@pytest.mark.long
def test_the_qblox_example_suits_the_later_instruction_set(capsys):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    q1simulator = pytest.importorskip("q1simulator")
    build = on_target("qblox-qcm", wc.Circuit(steps=["x90", "300 us", "x90"], shots=2))
    with closing(q1simulator.Q1Simulator("later", sim_type="QCM", isa_version=(2, 0))) as qcm:
        qcm.sequencer0.real_mode_en(True)
        example("qblox_qcm.py")["play_run"](qcm, build, "c", 0)
        assert not qcm.get_sequencer_status(0, 1).err_flags
        played = qcm.get_output()["sequencer0-Q"].data * 32768 / 2.5
        assert not qcm.sequencer0.real_mode_en.cache()
    shot = np.pad(build.circuits["c"].runs[0].samples[:, 1], (200, 4))
    np.testing.assert_array_equal(played, np.tile(shot, 2))
    assert "deprecated" not in capsys.readouterr().out


def lab(element, **sections):
    """A configuration whose first controller is an OPX+, and whose second is an OPX1000."""
    ports = {"analog_outputs": {number: {"offset": 0.1} for number in (3, 4)}}
    controllers = {"plus": copy.deepcopy(ports), "thousand": {"fems": {5: ports}}}
    return {"controllers": controllers, "elements": {"qubit": element}, **sections}


def behind_octave(**octave):
    return lab({"RF_inputs": {"port": ("octave", 2)}}, octaves={"octave": octave})


def test_opx_offsets_reach_the_ports_of_any_element_that_has_some():
    merged = example("quantum_machines_opx.py")["merged"]
    build = on_target(OPX, ["x90"], offsets=["3 mV", "-2 mV"])
    wired = {"I_connection": ("plus", 3), "Q_connection": ("plus", 4)}
    labs = [
        ("thousand", lab({"mixInputs": {"I": ("thousand", 5, 3), "Q": ("thousand", 5, 4)}})),
        ("thousand", behind_octave(connectivity=("thousand", 5))),
        ("plus", behind_octave(connectivity="plus")),
        ("plus", behind_octave(RF_outputs={2: wired})),
    ]
    for name, config in labs:
        controller = merged(config, build)["controllers"][name]
        outputs = controller.get("fems", {5: controller})[5]["analog_outputs"]
        assert outputs == {3: {"offset": 3e-3}, 4: {"offset": -2e-3}}
    with pytest.raises(ValueError, match=r"MW-FEM\. Remove device\.offsets"):
        merged(lab({"MWInput": {"port": ("thousand", 1, 1)}}), build)


def test_an_opx_marker_is_delayed_unless_the_lab_has_done_so():
    merged = example("quantum_machines_opx.py")["merged"]
    lines = {"new": {"port": ("plus", 1), "delay": 0}, "set": {"port": ("plus", 2), "delay": 57}}
    config = merged(lab({"digitalInputs": lines}), on_target(OPX, ["x90"], marker=True))
    delays = [line["delay"] for line in config["elements"]["qubit"]["digitalInputs"].values()]
    assert delays == [136, 57]
