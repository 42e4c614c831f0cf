import re

import numpy as np
import pytest
from standard_job import POLE, X90, compiled, reported

import walshcompile as wc
from walshcompile.units import parse_quantity

POLICIES = ("uniform", "edges", "nearest", "exact")
EIGHT = wc.gates.walsh(duration=100e-9, amplitude_spectrum={0: np.pi, 7: 0.5})


def segments(durations, rates):
    pulse = wc.Pulse(durations, rates)
    return wc.Gate(pulse, pulse.unitary())


def angle(gate, full_scale=12.5e6, rate=1e9):
    return gate.samples[:, 0].sum() / 8191 * 2 * np.pi * full_scale / rate


@pytest.mark.parametrize("timing", POLICIES)
@pytest.mark.parametrize("nanoseconds", [15, 61])
def test_float_products_on_either_side_of_a_tick_give_that_tick(timing, nanoseconds):
    gate = wc.gates.primitive(angle=0.5, duration=float(f"{nanoseconds}e-9"))
    result = reported(gate, timing=timing, settle=float(f"{nanoseconds}e-9"))
    assert (result["buffer"]["gate"], result["buffer"]["settle"]) == (nanoseconds, nanoseconds)
    assert not any("moved from" in note for note in result["notes"])


def test_eight_segments_of_twelve_and_a_half_ticks():
    edges, uniform = (compiled(EIGHT, timing=t, refit=False) for t in ("edges", "uniform"))
    assert edges.lowering.unrefitted.ticks.tolist() == [13, 12] * 4
    assert uniform.lowering.unrefitted.ticks.tolist() == [13] * 8
    assert "The duration moved from 100 ns to 104 ns." in uniform.lowering.notes
    assert [angle(edges), angle(uniform)] == pytest.approx([np.pi] * 2, rel=2e-4)


def test_nearest_leaves_the_rates_and_reports_the_cost():
    result = reported(wc.gates.primitive(angle=2, duration=40.4e-9), timing="nearest", refit=False)
    assert result["samples"] == 40
    assert result["stages"]["clocked"]["gate_error"] == pytest.approx(np.sin(0.4 / 40.4) ** 2)


def test_rounding_an_idle_rescales_nothing():
    notes = reported(wc.gates.sequence([X90, 2.4e-9, X90]), refit=False)["notes"]
    assert notes == ["The duration moved from 402.4 ns to 402 ns."]


def test_exact_names_the_nearest_durations_that_fit():
    with pytest.raises(
        wc.DeviceError, match=r"gates\.g: segment 0 ends at 12\.5 ns.*96 ns or 104 ns"
    ):
        compiled(EIGHT, timing="exact")
    with pytest.raises(wc.DeviceError, match="No duration"):
        compiled(wc.gates.sk1(angle=1, duration=1e-6), timing="exact")


def test_a_duration_that_exact_names_is_accepted_on_an_awkward_clock():
    device = {"sample_rate": 2.4e9}
    with pytest.raises(wc.DeviceError) as error:
        compiled(X90.stretched(1.003), device=device, timing="exact")
    for text in re.search("duration (.*) or (.*), or", str(error.value)).groups():
        gate = wc.gates.wamf(angle=np.pi / 2, duration=text)
        assert len(compiled(gate, device=device, timing="exact").samples) in (480, 484)


@pytest.mark.parametrize("timing", ["uniform", "edges"])
def test_a_wamf_on_a_coarse_clock_keeps_its_angle(timing):
    device = {"sample_rate": 1 / 0.3e-6, "full_scale_rabi": "2 MHz"}
    gate = compiled(wc.gates.wamf(angle=np.pi, duration=2e-6), device=device, timing=timing)
    assert angle(gate, 2e6, 1 / 0.3e-6) == pytest.approx(3 * np.pi, abs=1e-3)


def test_a_segment_shorter_than_a_tick_is_never_dropped():
    gate = segments([10.1e-9, 0.2e-9, 9.7e-9], [1e7, 5e7, 1e7])
    lengthened = compiled(gate, refit=False)
    assert lengthened.lowering.unrefitted.ticks.tolist() == [10, 1, 10]
    assert any("Segment 1 is lengthened" in note for note in lengthened.lowering.notes)
    for timing in ("edges", "nearest"):
        with pytest.raises(wc.DeviceError, match="segment 1 lasts 200 ps"):
            compiled(gate, timing=timing)


@pytest.mark.parametrize("refit", [False, True])
def test_results_do_not_depend_on_the_unit_of_time(refit):
    gates = [
        compiled(
            wc.gates.wamf(angle=np.pi / 2, duration=unit),
            [wc.lines.Butterworth(cutoff=60 / unit)],
            {"sample_rate": 203 / unit, "full_scale_rabi": 15 / unit},
            refit=refit,
        )
        for unit in (1.0, 1e-9)
    ]
    assert np.array_equal(gates[0].samples, gates[1].samples)
    for stage in ("clocked", "filtered", "delivered"):
        slow, fast = (gate.stages[stage] for gate in gates)
        assert slow.dephasing.c2 == pytest.approx(fast.dephasing.c2, rel=1e-5, abs=0)
        assert slow.dephasing.band_cost == pytest.approx(
            fast.dephasing.band_cost * 1e-9, rel=1e-6, abs=0
        )


@pytest.mark.parametrize(
    ("device", "length"),
    [({"granularity": 48}, 288), ({"granularity": 16, "min_samples": 260}, 272)],
)
def test_padding_is_zeros_and_costs_its_share_squared(device, length):
    wamf = wc.gates.wamf(angle=np.pi, duration=248e-9)
    gate = compiled(wamf, device=device, refit=False, settle="2 ns")
    assert gate.samples.shape == (length, 2)
    assert gate.samples[:248, 0].all()
    assert not gate.samples[248:].any()
    assert gate.stages["clocked"].dephasing.c2 == pytest.approx((1 - 248 / length) ** 2)
    alone = compiled(wamf, device=device, refit=False, settle="2 ns", window="gate")
    assert len(alone.samples) == length
    assert alone.stages["clocked"].dephasing.c2 == pytest.approx((2 / 250) ** 2)


def test_a_shaped_gate_is_sampled_within_its_segments():
    shaped = wc.gates.wamf(angle=np.pi, duration=601e-9, shape="gaussian", width=1 / 6)
    gate = compiled(shaped, refit=False)
    bell = np.exp(-(((np.arange(150) + 0.5) / 150 - 0.5) ** 2) * 18)
    assert len(gate.samples) == 600
    assert gate.samples[:150, 0] / gate.samples[:150, 0].max() == pytest.approx(bell, abs=3e-3)
    assert gate.stages["clocked"].gate_error < 1e-25


def test_the_carrier_runs_on_through_every_segment():
    pulse = wc.Pulse([40e-9, 10e-9, 10e-9, 10e-9], [0, 5e7, 5e7, 5e7], [0, 0, np.pi / 2, 0])
    device = {"intermediate_frequency": "37 MHz", "full_scale_rabi": 5e7}
    gate = compiled(wc.Gate(pulse, pulse.unitary()), device=device, refit=False)
    envelope = np.repeat([0, 1, 1j, 1], [40, 10, 10, 10])
    expected = 8191 * envelope * np.exp(2j * np.pi * 0.037 * (np.arange(70) + 0.5))
    assert gate.samples @ [1, 1j] == pytest.approx(expected, abs=0.71)
    seen = gate.delivered.drive.reshape(70, -1).mean(axis=1)
    assert seen == pytest.approx(5e7 * envelope * np.sinc(0.037), abs=1e4)


def test_limits_are_checked_before_anything_is_allocated():
    with pytest.raises(wc.DeviceError, match=r"1e\+14 samples"):
        compiled(wc.gates.primitive(angle=1, duration=1e5))
    with pytest.raises(wc.DeviceError, match="above the limit"):
        compiled(X90, settle=1e5)
    with pytest.raises(wc.DeviceError, match="through a line"):
        compiled(
            wc.gates.primitive(angle=1, duration=0.005), [POLE], {"intermediate_frequency": 1e6}
        )
    with pytest.raises(wc.DeviceError, match="200 samples, above the limit of 199"):
        compiled(X90, device={"max_samples": 199})


def test_a_detuning_is_refused_and_not_dropped():
    pulse = wc.Pulse(1e-7, 1e7, 0, 1e6)
    with pytest.raises(wc.DeviceError, match="detuning"):
        compiled(wc.Gate(pulse, pulse.unitary()))


@pytest.mark.parametrize("timing", POLICIES)
@pytest.mark.parametrize("seed", range(4))
def test_the_duration_named_for_a_gate_over_full_scale_fits(timing, seed):
    rng = np.random.default_rng(seed)
    theta, device = rng.uniform(0.5, 3), {"sample_rate": [1e9, 2.4e9][seed % 2]}
    with pytest.raises(wc.DeviceError) as error:
        compiled(wc.gates.wamf(angle=theta, duration=40e-9), device=device, timing=timing)
    named = parse_quantity(re.search(r"gate to (\S+ ns)", str(error.value))[1], "time")
    gate = wc.gates.wamf(angle=theta, duration=named)
    assert compiled(gate, device=device, timing=timing, refit=False).samples.max() <= 8191
    assert (
        1 - 5 / (named * device["sample_rate"]) < gate.pulse.peak_rabi_rate / (25e6 * np.pi) < 1.01
    )
