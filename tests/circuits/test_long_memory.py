"""Lines whose state is carried through a run, against the tests' integrator and a whole replay."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from circuit_cases import PI, circuit_job, compiled
from fpga_jobs import BOARD
from replay import butterworth, envelope, replay
from scipy.signal import lfilter

import walshcompile as wc
from walshcompile.circuits import late_rotation, streamed_runs
from walshcompile.circuits.element_player import ElementPlayer

long = pytest.mark.long
DROOP = wc.lines.Droop(amplitude=0.01, time_constant="700 ns")
TEE = wc.lines.HighPass(cutoff="200 kHz")
POLE = wc.lines.Butterworth(cutoff="100 MHz")
X90 = {"x90": wc.gates.primitive(PI / 2, duration=20e-9)}
CARRIER = {"intermediate_frequency": "37 MHz"}


def benchmark(*lengths):
    return wc.Circuit(x90="x90", rb={"lengths": list(lengths), "samples": 1})


def product(*transfers):
    b, a = [1.0], [1.0]
    for numerator, denominator in transfers:
        b, a = np.polymul(b, numerator), np.polymul(a, denominator)
    return b, a


def areas_by_element(player):
    """The drive's area during each element, of which each must be a leader."""
    drives = [drive for batch in player.leader_batches() for drive in player.drives(batch)]
    return np.array([drive.drive @ drive.durations for drive in drives])


def test_the_drive_of_a_long_run_is_that_of_one_recursive_filter():
    """Over a sample, a pole's state s moves towards the level x, and its mean is a closed form."""
    job = circuit_job(benchmark(4000), [TEE], gates=X90, settle=0, refit=False)
    circuit = wc.compile_job(job).circuits["c"]
    decoded = circuit.contexts.decoded
    levels = circuit.runs[0].samples @ [1, 1j] * (job.device.full_scale_rabi / 32767e9)
    rate = TEE.cutoff * 1e-9
    states = lfilter([0, -np.expm1(-rate)], [1, -np.exp(-rate)], levels)
    means = (levels - states) * -np.expm1(-rate) / rate
    expected = np.add.reduceat(means, decoded.placement.elements.starts)
    assert areas_by_element(ElementPlayer(decoded, {})) == pytest.approx(expected, abs=1e-10)
    late = abs(means.sum())  # a high-pass gives back all of the area
    assert circuit.contexts.spills[0] == pytest.approx(late, abs=1e-6)


@long
@pytest.mark.parametrize("device", [None, CARRIER])
def test_a_run_through_two_slow_lines_and_a_quick_one(device):
    job = circuit_job(benchmark(300), [DROOP, POLE, TEE], device, gates=X90, refit=False)
    [run] = wc.compile_job(job).circuits["c"].runs
    transfer = product(([1.01, 1 / 700], [1, 1 / 700]), butterworth(1, 0.1))
    transfer = product(transfer, ([1, 0], [1, TEE.cutoff * 1e-9]))
    if device is None:  # the integrator divides by the gain at the carrier, which is 0 at 0 Hz
        device = replace(job.device, intermediate_frequency=1e-3)
        gain = 1 / (1j * 1e-3 / TEE.cutoff)
        true = replay(run.samples, device, transfer, tail=15_000, steps=2, gain=gain)
    else:
        true = replay(run.samples, job.device, transfer, tail=15_000, steps=4)
    assert run.gate_error == pytest.approx(wc.gate_error(true.unitary, run.target), rel=2e-3)
    assert run.gate_error > 1e-5


@long
def test_a_leak_has_settled_in_a_slow_line_behind_the_mixer():
    mixer = wc.lines.Mixer(offset_i=0.002)
    keys = {"gates": X90, "refit": False, "start_phase": 0.0}
    job = circuit_job(benchmark(200), [mixer, DROOP], CARRIER, **keys)
    circuit = wc.compile_job(job).circuits["c"]
    decoded = circuit.contexts.decoded
    early = 20_000  # samples, which are whole periods of the carrier
    samples = np.pad(circuit.runs[0].samples, ((early, 0), (0, 0)))
    transfer = [1.01, 1 / 700], [1, 1 / 700]
    drive = envelope(samples, job.device, transfer, steps=1, before=lambda x: x + 0.002)[early:]
    expected = np.add.reduceat(drive @ [1 / 6, 4 / 6, 1 / 6], decoded.placement.elements.starts)
    assert areas_by_element(ElementPlayer(decoded, {})) == pytest.approx(expected, abs=5e-6)


def on_qick():
    device = wc.device("qick", board=BOARD, frequency="1.3 GHz", full_scale_rabi="40 MHz")
    return replace(circuit_job(benchmark(150), [DROOP], gates=X90, start_phase=0.3), device=device)


WAITS = [{"repeat": 3, "steps": ["x90", "3 us", {"z": 1}]}, "x90", "20 us", "x90", "2 us"]
NOT_LINEAR = [
    wc.lines.Compression(one_db_point=2),
    DROOP,
    wc.lines.Reflection(amplitude=0.02, delay="7.3 ns"),
    wc.lines.Mixer(skew="1 deg", delay="0.1 ns", offset_q=0.001),
]
JOBS = {
    "waits": lambda: circuit_job(WAITS, [POLE, DROOP], CARRIER, gates=X90),
    "not linear": lambda: circuit_job(
        benchmark(3, 100), NOT_LINEAR, CARRIER, gates=X90, start_phase=0.4
    ),
    "transmon": lambda: circuit_job(
        benchmark(120), [POLE, DROOP], gates=X90, qubit=wc.Qubit(anharmonicity="-200 MHz")
    ),
    "far image": on_qick,
}


@long
@pytest.mark.parametrize("name", JOBS)
def test_the_state_stands_for_the_whole_context(name, monkeypatch):
    build = wc.compile_job(JOBS[name]())
    carried = build.circuits["c"].contexts
    assert carried._player._streamed
    monkeypatch.setattr(streamed_runs, "_LONG_MEMORY", np.inf)
    monkeypatch.setattr(late_rotation, "_DEEP_CONTEXT", np.inf)
    replayed = type(carried)(carried.decoded, {})
    assert not replayed._player._streamed
    assert carried.unitaries == pytest.approx(replayed.unitaries, abs=2e-7)
    assert carried.tails == pytest.approx(replayed.tails, abs=1e-6)
    assert carried.spills == pytest.approx(replayed.spills, abs=2e-7)
    errors = replayed.slot_errors.errors
    assert np.sqrt(carried.slot_errors.errors) == pytest.approx(np.sqrt(errors), abs=3e-7)


@long
def test_a_long_run_through_a_bias_tee_takes_little_memory():
    tracemalloc.start()
    tee = wc.lines.HighPass(cutoff="10 kHz")
    circuit = compiled(benchmark(5000), [tee], CARRIER, gates=X90)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert circuit.contexts.decoded.memory > 50_000
    assert peak < 200e6
