import numpy as np
import pytest
from stack_cases import (
    PI,
    benchmark_build,
    by_q1simulator,
    check_field,
    levels,
    short_build,
    snippet,
)
from walshcompile.backends.stacks import qblox

import walshcompile as wc

pytestmark = pytest.mark.long
DRIVE = "q0:mw-q0.01"
OWN = np.full(40, 0.25)  # the laboratory's own pulse
HARDWARE = {
    "config_type": "QbloxHardwareCompilationConfig",
    "hardware_description": {
        "cluster": {
            "instrument_type": "Cluster",
            "ref": "internal",
            "modules": {"2": {"instrument_type": "QCM_RF"}, "4": {"instrument_type": "QRM_RF"}},
        }
    },
    "hardware_options": {
        "modulation_frequencies": {DRIVE: {"lo_freq": 4.93e9}, "q0:res-q0.ro": {"lo_freq": 6.9e9}}
    },
    "connectivity": {
        "graph": [
            ["cluster.module2.complex_output_0", "q0:mw"],
            ["cluster.module4.complex_output_0", "q0:res"],
        ]
    },
}


@pytest.fixture
def qs():
    return pytest.importorskip("qblox_scheduler")


def compiled(qs, schedule, registered=()):
    """Each module's sequencer, for a device element that registers the given builds' gates."""

    def measure(coords):
        readout = qs.schedules.TimeableSchedule("readout")
        channel = {"port": "q0:res", "clock": "q0.ro", "duration": 1e-6}
        readout.add(qs.SquarePulse(amplitude=0.1, **channel))
        readout.add(qs.IQIntegration(acq_label="q0", coords=coords, **channel), ref_pt="start")
        return readout

    class Element(qs.DeviceElement):
        element_type: str = "Element"

        def generate_device_config(self):
            operations = {
                "reset": {"factory_func": qs.IdlePulse, "factory_kwargs": {"duration": 1e-6}},
                "measure": {"factory_func": measure, "factory_kwargs": {}},
            }
            operations["measure"]["gate_info_factory_kwargs"] = ["coords"]
            clocks = {"q0.01": 5e9, "q0.ro": 7e9}
            config = qs.DeviceCompilationConfig(
                clocks=clocks, elements={"q0": operations}, edges={}
            )
            for build, name in registered:
                qblox.register(config, "q0", build, name, port_clock=DRIVE)
            return config

    device = qs.QuantumDevice("device")
    device.add_element(Element("q0"))
    device.hardware_config = HARDWARE
    compiler = pytest.importorskip("qblox_scheduler.backends").SerialCompiler("compiler")
    result = compiler.compile(schedule._timeable_schedule, device.generate_compilation_config())
    modules = result.compiled_instructions["cluster"]
    return {
        name: module["sequencers"]["seq0"] for name, module in modules.items() if "module" in name
    }


def output_of(drive):
    assert drive.nco_en and drive.modulation_freq == pytest.approx(70e6)
    return by_q1simulator(drive.sequence, 70e6)


def test_the_manual_plays_a_benchmark_before_the_readout(qs):
    build = benchmark_build("qblox-qcm-rf", modulation=True)
    schedule = snippet("qblox-scheduler", build=build)["schedule"]
    sequencers = compiled(qs, schedule)
    assert "acquire" in sequencers["cluster_module4"].sequence["program"]
    wanted = levels(build)
    drive = sequencers["cluster_module2"]
    drive.sequence["program"] = drive.sequence["program"].replace("move 1000,", "move 1,")  # shots
    output = output_of(drive)
    check_field(output, wanted / np.sign(wanted[0]), 2 * PI * 0.07, 2e-4)


@pytest.mark.parametrize(("model", "keys"), [("qblox-qcm", {"modulation": True}), ("generic", {})])
def test_the_field_is_ours_and_the_frame_is_left_alone(qs, model, keys):
    build = short_build(model, **keys)
    own = qs.SquarePulse(amplitude=0.25, duration=40e-9, port="q0:mw", clock="q0.01")
    schedule = qs.Schedule("test")
    schedule.add(own)
    schedule.add(qs.ShiftClockPhase(90, "q0.01"))  # the laboratory's frame holds for our gates too
    qblox.add(schedule, DRIVE, build, "rb")
    qblox.add(schedule, DRIVE, build, "x90")
    for operation in (qs.X90("q0"), qs.X("q0"), own, qs.IdlePulse(4e-9)):
        schedule.add(operation)

    drive = compiled(qs, schedule, [(build, "x90"), (build, "x180")])["cluster_module2"]
    turned = [levels(build, name) for name in ("rb", "x90", "x90", "x180")] + [OWN]
    wanted = np.concatenate([OWN, 1j * np.concatenate(turned)])
    check_field(output_of(drive), wanted, 2 * PI * 0.07, 2e-4)
    # Only a job that says that the oscillator is on has its phases played by it.
    assert (drive.sequence["program"].count("set_ph_delta") > 1) == bool(keys)


def test_mistakes_are_named(qs):
    build = short_build()
    with pytest.raises(wc.InputError, match="port_clock: 'q0:mw' must be a port and a clock"):
        qblox.add(qs.Schedule("test"), "q0:mw", build, "x90")
    with pytest.raises(wc.InputError, match="port_clock: has a clock with no oscillator"):
        qblox.add(qs.Schedule("test"), f"q0:mw-{qs.BasebandClockResource.IDENTITY}", build, "x90")
    with pytest.raises(wc.DeviceError, match=r"device\.modulation: must be true"):
        qblox.add(qs.Schedule("test"), DRIVE, short_build("qblox-qcm"), "x90")
    config = qs.DeviceCompilationConfig(clocks={}, elements={"q0": {}}, edges={})
    with pytest.raises(wc.InputError, match="element: 'q1' is not in the configuration"):
        qblox.register(config, "q1", build, "x90", port_clock=DRIVE)
