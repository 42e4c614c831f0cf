import numpy as np
import pytest
from stack_cases import PI, benchmark_build, check_field, levels, short_build, snippet
from walshcompile.backends.stacks import laboneq

import walshcompile as wc

pytestmark = pytest.mark.long
OWN = np.full(64, 0.25)  # the laboratory's own pulse


@pytest.fixture
def lq():
    return pytest.importorskip("laboneq.simple")


@pytest.fixture
def laboratory():
    transmons = pytest.importorskip("laboneq_applications.qpu_types.tunable_transmon")
    platform = transmons.demo_platform(2)
    qubit, other = platform.qpu.quantum_elements
    qubit.parameters.reset_delay_length = 1e-6
    operations = platform.qpu.quantum_operations
    return {"setup": platform.setup, "qubit": qubit, "other": other, "operations": operations}


def simulated(lq, setup, experiment, signal, length=1e-3):
    """The envelope of the field. LabOne Q shows a tone above its centre frequency as exp(-iωt)."""
    compiled = lq.compile_experiment(setup, experiment)
    simulator = lq.OutputSimulator(compiled, max_simulation_length=length, max_output_length=length)
    channel = setup.logical_signal_by_uid(signal).physical_channel
    return simulator.get_snippet(channel, start=0, output_length=length).wave.conj()


def bare_setup(lq, instrument, beside=None):
    setup = lq.DeviceSetup("laboratory")
    setup.add_dataserver("localhost", "8004")
    setup.add_instruments(getattr(lq, instrument)("awg", address="DEV1"))
    ports = "SGCHANNELS/0/OUTPUT" if instrument == "SHFSG" else ["SIGOUTS/0", "SIGOUTS/1"]
    setup.add_connections("awg", lq.create_connection(to_signal="q0/drive", ports=ports))
    if beside:
        setup.add_instruments(getattr(lq, beside)("other", address="DEV2"))
        setup.add_instruments(lq.PQSC("pqsc", address="DEV3"))
    return setup


def after_first_drive(output, count):
    first = np.flatnonzero(output)[0]
    return output[first : first + count]


def test_the_manual_plays_a_benchmark_before_the_readout(lq, laboratory):
    build = benchmark_build("zurich-shfsg")
    experiment = snippet("LabOne Q", build=build, **laboratory)["experiment"]
    wanted = levels(build)
    drive = simulated(lq, laboratory["setup"], experiment, "q0/drive", 300e-6)
    assert np.abs(after_first_drive(drive, len(wanted)) - wanted).max() < 1e-4
    readout = simulated(lq, laboratory["setup"], experiment, "q0/measure", 300e-6)
    assert 0 <= np.flatnonzero(readout)[0] - np.flatnonzero(drive)[0] - len(wanted) < 200


@pytest.mark.parametrize("modulation", ["SOFTWARE", "HARDWARE"])
@pytest.mark.parametrize(
    ("instrument", "beside", "model", "keys"),
    [
        ("SHFSG", None, "zurich-shfsg", {}),
        ("HDAWG", None, "zurich-hdawg", {}),
        ("HDAWG", "SHFQA", "generic", {"sample_rate": 2e9, "duration": 153e-9}),  # off any grid
    ],
)
def test_the_field_is_ours_and_the_frame_is_left_alone(
    lq, instrument, beside, model, keys, modulation
):
    build = short_build(model, **keys)
    setup = bare_setup(lq, instrument, beside)
    line = setup.logical_signal_by_uid("q0/drive")
    line.oscillator = lq.Oscillator(frequency=70e6, modulation_type=lq.ModulationType[modulation])
    if instrument == "SHFSG":
        line.local_oscillator = lq.Oscillator(frequency=5e9)
    own = lq.pulse_library.sampled_pulse(OWN)
    experiment = lq.Experiment(signals=[lq.ExperimentSignal("drive", map_to=line)])
    with experiment.acquire_loop_rt(count=1), experiment.section() as section:
        experiment.play("drive", own)
        laboneq.add(section, "drive", build, "rb", setup=setup)
        laboneq.add(section, "drive", build, "x90", setup=setup)
        experiment.play("drive", own)

    output = simulated(lq, setup, experiment, "q0/drive", 3e-6)
    wanted = np.concatenate([OWN, levels(build), levels(build, "x90"), OWN])
    # The simulator leaves a hardware oscillator out.
    step = 2 * PI * 70e6 / build.job.device.sample_rate if modulation == "SOFTWARE" else 0
    check_field(output, wanted, step, 2e-4)


def test_an_hdawg_beside_an_shf_instrument_is_slower(lq):
    with pytest.raises(wc.DeviceError, match=r"sample_rate: is 2.4 GS/s, but LabOne Q .* 2 GS/s"):
        setup = bare_setup(lq, "HDAWG", "SHFQA")
        laboneq.add(lq.Section(), "drive", short_build("zurich-hdawg"), "x90", setup=setup)


def test_a_registered_gate_is_the_x90_of_that_qubit_and_transition_alone(lq, laboratory):
    setup, qubit, other, operations = laboratory.values()
    build = short_build("zurich-shfsg")
    laboneq.register(operations, qubit, build, "x90", setup=setup)

    @lq.dsl.qubit_experiment
    def experiment(qubit):
        with lq.dsl.acquire_loop_rt(count=1):
            operations.x90(qubit)
            operations.x90(qubit, "ge", phase=0.4, amplitude=None)

    wanted = np.outer([1, np.exp(0.4j)], levels(build, "x90")).ravel()
    output = simulated(lq, setup, experiment(qubit), "q0/drive", 2e-6)
    assert np.abs(after_first_drive(output, len(wanted)) - wanted).max() < 1e-4

    def is_ours(section):
        return section.children[-1].pulse.uid.startswith("walshcompile")

    assert is_ours(operations.x90(qubit))
    assert not is_ours(operations.x90(other))
    assert not is_ours(operations.x90(qubit, transition="ef"))
    assert not is_ours(operations.x90(qubit, amplitude=0.1))
    assert not is_ours(operations.x180(qubit))
    laboneq.register(operations, other, build, "x90", setup=setup)
    assert is_ours(operations.x90(qubit)) and is_ours(operations.x90(other))


def test_a_gate_can_be_registered_where_there_was_none(lq, laboratory):
    class Operations(lq.dsl.QuantumOperations):
        QUBIT_TYPES = lq.QuantumElement

    operations = Operations()
    build = short_build("zurich-shfsg")
    laboneq.register(operations, laboratory["qubit"], build, "x180", setup=laboratory["setup"])
    played = operations.x180(laboratory["qubit"]).children[-1].pulse.samples
    assert played == pytest.approx(levels(build, "x180"))
    with pytest.raises(wc.InputError, match="x180 is registered for q0 alone"):
        operations.x180(laboratory["other"])
