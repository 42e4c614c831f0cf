import numpy as np
import pytest
from replay import butterworth, replay
from standard_job import POLE, X90, compiled, job_of, reported
from survey import random_case

import walshcompile as wc
from walshcompile import gates
from walshcompile.analysis.noise_cost import NoiseCost
from walshcompile.compiler.refit.conditions import Ceiling, Conditions
from walshcompile.qubit.two_levels import TWO_LEVELS

PI = np.pi


def replayed(gate, lines=(POLE,), transfer=None, device=None, **options):
    job = job_of(gate, lines, device, **options)
    result = wc.compile_job(job).gates["g"]
    if transfer is None and lines:
        transfer = butterworth(1, 0.05)
    return result, replay(result.samples, job.device, transfer)


@pytest.mark.parametrize(
    ("family", "angle", "duration", "full_scale", "limits"),
    [
        (gates.wamf, PI / 2, 200e-9, "12.5 MHz", {"dephasing": 1e-10}),
        (gates.bb1, PI / 2, 500e-9, "12.5 MHz", {"amplitude": 1e-8}),
        pytest.param(
            gates.uwmf,
            PI,
            1e-6,
            "15 MHz",
            {"dephasing": 1e-10, "amplitude": 1e-8},
            marks=pytest.mark.long,
        ),
    ],
)
def test_gates_are_mended_through_one_pole(family, angle, duration, full_scale, limits):
    gate = family(angle=angle, duration=duration)
    result, outside = replayed(gate, device={"full_scale_rabi": full_scale}, settle="40 ns")
    assert outside.gate_error(angle) <= 1e-9
    for noise, limit in limits.items():
        assert outside.c2(noise) <= limit < 1e-5 < result.stages["filtered"].of(noise).c2
    assert not result.samples[-40:].any()


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 24))]
)
def test_a_seeded_survey_of_gates_rates_depths_and_filters(seed):
    job, transfer = random_case(seed)
    gate, result = job.gates["g"], wc.compile_job(job).gates["g"]
    outside = replay(result.samples, job.device, transfer)
    assert wc.gate_error(outside.unitary, gate.target) <= 1e-9
    for noise, limit in (("dephasing", 1e-10), ("amplitude", 1e-8)):
        if wc.filter_order(gate.pulse, noise):
            assert outside.c2(noise) <= limit
            plain, mended = (
                result.stages[s].of(noise).band_cost for s in ("filtered", "delivered")
            )
            assert mended <= plain
    assert result.spill < 1e-4


@pytest.mark.parametrize("bits", [10, 14, 18])
def test_a_second_order_gate_keeps_its_order_to_the_limit_of_the_codes(bits):
    gate = gates.wamf(angle=PI, order=2, duration=400e-9)
    _, outside = replayed(gate, device={"bits": bits})
    one_code = 2 * PI * 12.5e6 * 1e-9 / 2 ** (bits - 1)  # rad, for one sample
    assert np.linalg.norm(outside.dephasing, axis=1).max() < one_code / 2


@pytest.mark.parametrize(
    ("gate", "orders"),
    [
        (gates.wamf(angle=PI, duration=600e-9, shape="gaussian", width=1 / 6), (1, 0)),
        (gates.wamf(angle=PI, duration=800e-9, order=3), (3, 0)),
        pytest.param(
            gates.wrse(paley=7, rabi=8 * PI / 500e-9, duration=500e-9),
            (2, 3),
            marks=pytest.mark.long,
        ),
        (gates.wpmf(angle=1, paley=7, duration=1e-6), (0, 1)),
        pytest.param(
            gates.uwmf(angle=1, method=1, duration=1.2e-6), (1, 1), marks=pytest.mark.long
        ),
        (gates.walsh(duration=200e-9, amplitude_spectrum={0: 2.5 * PI, 3: 0.657 * PI}), (1, 0)),
        (gates.sequence([X90, X90, X90]), (1, 0)),
    ],
)
def test_other_families_and_typed_spectra_get_their_orders_back(gate, orders):
    result, outside = replayed(gate)
    assert wc.gate_error(outside.unitary, gate.target) < 1e-9
    for noise, order in zip(("dephasing", "amplitude"), orders, strict=True):
        assert wc.filter_order(result.delivered, noise, tolerance=2e-5) == order
        assert not order or outside.c2(noise) < 1e-9


@pytest.mark.long
def test_a_gate_designed_for_a_band_keeps_that_band():
    band = (0, 2e6 * PI)
    gate = gates.design(angle=PI, duration=200e-9, max_rabi="22.5 MHz", band=band).gate
    device, line = {"full_scale_rabi": "40 MHz"}, wc.lines.Butterworth(cutoff="100 MHz")
    plain, mended = (compiled(gate, [line], device, refit=refit) for refit in (False, True))
    assert wc.filter_order(gate.pulse) == 0
    assert (
        wc.band_cost(mended.delivered, band=band) < wc.band_cost(plain.delivered, band=band) / 500
    )
    kept, ideal = (wc.taylor_coefficients(p, count=2) for p in (mended.delivered, gate.pulse))
    assert kept == pytest.approx(ideal, rel=0.01, abs=0)


@pytest.mark.parametrize("bits", [8, 14])
def test_a_long_gate_is_mended_with_few_changes_of_code(bits):
    gate = gates.wamf(angle=1, phase=0.5, duration=30e-6)
    job = job_of(gate, device={"full_scale_rabi": "80 kHz", "bits": bits, "granularity": 512})
    result = wc.compile_job(job).gates["g"]
    outside = replay(result.samples, job.device, steps=1)
    assert outside.gate_error(1, 0.5) < 1e-11
    assert outside.c2("dephasing") < 1e-11
    assert len(result.codes.merged().ticks) < 5000


def test_idles_within_a_sequence_stay_at_zero():
    samples = compiled(gates.sequence([X90, 100e-9, X90]), [POLE]).samples
    assert not samples[200:300].any()


@pytest.mark.long
def test_the_same_job_gives_the_same_bytes():
    job = job_of(gates.uwmf(angle=1, phase=1, duration=1e-6), [POLE], {"bits": 10})
    assert wc.compile_job(job).files == wc.compile_job(job).files


def test_the_reported_spectrum_is_that_of_the_samples():
    build = wc.compile_job(job_of(X90, [POLE], settle="40 ns"))
    spectrum = build.report()["gates"]["g"]["refit"]["spectrum"]
    angles = build.gates["g"].samples[:200, 0].reshape(4, 50).sum(axis=1) / 8191 * 0.025 * PI
    paley = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    assert spectrum["after"]["in_phase"] == pytest.approx(paley @ angles, abs=1e-4)
    assert spectrum["before"]["in_phase"] == pytest.approx([2.5 * PI, 0, 0, 0.65667825361 * PI])


def test_no_nearer_four_segment_gate_meets_the_conditions():
    from scipy.optimize import minimize

    def conditions(rates):
        turns = np.append(0, np.cumsum(rates) / 4)
        moment = (np.diff(np.exp(1j * turns)) / (1j * rates)).sum() + 0.1 * np.exp(1j * turns[-1])
        return [turns[-1] - 2.5 * PI, moment.real, moment.imag]

    ideal = X90.pulse.rabi_rates * 200e-9
    nearest = minimize(
        lambda rates: ((rates - ideal) ** 2).sum(),
        ideal,
        constraints={"type": "eq", "fun": conditions},
    )
    least = np.linalg.norm(nearest.x - ideal) / np.linalg.norm(ideal)
    assert reported(X90, settle="20 ns")["refit"]["rms_change"] == pytest.approx(least, rel=0.01)


def test_the_refit_stays_within_full_scale():
    result, outside = replayed(X90, device={"full_scale_rabi": "8.6 MHz"})
    assert compiled(X90, [POLE]).lowering.table.peak > 2 * PI * 9e6  # what it would like
    assert result.samples.max() == 8191
    assert outside.c2("dephasing") < 1e-10


@pytest.mark.parametrize(
    ("family", "duration", "device", "binds"),
    [
        (gates.wamf, 200e-9, {"full_scale_rabi": "8 MHz"}, "peak rate"),
        (gates.wamf, 200e-9, {"min_samples": 800}, "padding"),
        pytest.param(
            gates.wamf, 20e-9, {"full_scale_rabi": "80 MHz"}, "padding", marks=pytest.mark.long
        ),  # and then the spill
        (
            gates.primitive,
            1e-9,
            {"full_scale_rabi": "900 MHz", "intermediate_frequency": "90 MHz"},
            "ticks",
        ),
    ],
)
def test_a_gate_that_cannot_be_mended_says_what_binds_and_what_would_work(
    family, duration, device, binds
):
    lines = [POLE] if family is gates.wamf else []
    result = reported(family(angle=PI / 2, duration=duration), lines, device)
    assert (result["passed"], result["refit"]["binds"]) == (False, binds)
    assert any(binds in note and "works" in note for note in result["notes"])
    longer = family(angle=PI / 2, duration=result["refit"]["working_duration_s"])
    again = reported(longer, lines, device)
    assert (again["passed"], again["refit"]["status"]) == (True, "mended")


@pytest.mark.parametrize(
    ("gate", "cutoff"),
    [
        pytest.param(X90, "0.5 MHz", marks=pytest.mark.long),
        pytest.param(X90, "1 Hz", marks=pytest.mark.long),
        (gates.primitive(angle=1e-200, duration=1e-7), "50 MHz"),
    ],
)
def test_hopeless_cases_end_in_a_verdict(gate, cutoff):
    result = reported(gate, [wc.lines.Bessel(cutoff=cutoff, order=3)])
    assert result["passed"] == (gate is not X90)


def test_a_gate_made_for_a_rate_limit_is_lengthened_until_it_can_be_mended():
    result, outside = replayed(gates.wamf(angle=PI / 2, max_rabi="10 MHz"))
    assert outside.c2("dephasing") < 1e-10
    assert result.samples.max() <= np.ceil(0.8 * 8191)


@pytest.mark.filterwarnings("ignore:The dephasing noise is too strong")
@pytest.mark.parametrize(
    "megahertz",
    [
        0.01,
        pytest.param(1, marks=pytest.mark.long),
        2.5,
        pytest.param(3, marks=pytest.mark.long),
        pytest.param(4, marks=pytest.mark.long),
        pytest.param(7, marks=pytest.mark.long),
        pytest.param(15, marks=pytest.mark.long),
    ],
)
def test_under_a_spectrum_the_refit_is_never_worse_than_the_plain_lowering(megahertz):
    tone = wc.noise.Tone(rms="50 kHz", frequency=f"{megahertz} MHz", quantity="detuning")
    plain, mended = (
        compiled(X90, [POLE], noise={"dephasing": tone}, refit=refit) for refit in (False, True)
    )
    totals = [
        wc.infidelity(gate.delivered, tone) + wc.gate_error(gate.delivered.unitary(), X90.target)
        for gate in (plain, mended)
    ]
    assert totals[1] <= totals[0]
    assert mended.stages["filtered"] == plain.stages["delivered"]
    assert megahertz > 0.01 or totals[1] < totals[0] / 1000


@pytest.mark.parametrize("noise", ["dephasing", "amplitude"])
def test_under_broad_noise_the_order_comes_back_at_no_cost_in_infidelity(noise):
    keys = {"dephasing": ("detuning", "Hz^2/Hz", 1e3), "amplitude": ("amplitude", "1/Hz", 1e-12)}
    quantity, unit, level = keys[noise]
    broad = wc.noise.Lorentzian(
        level=level, half_width="1 MHz", quantity=quantity, sided="one", unit=unit
    )
    result, outside = replayed(X90, noise={noise: broad}, device={"full_scale_rabi": "20 MHz"})
    assert outside.c2("dephasing") < 1e-10
    plain = result.stages["filtered"]
    total = wc.infidelity(result.delivered, broad, noise) + outside.gate_error(PI / 2)
    assert total <= plain.infidelity + plain.gate_error


def test_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    drive, change = rng.normal(0, 6, (2, 6, 2)) @ [1, 1j]
    durations, omega = rng.uniform(0.1, 0.3, 6), np.array([0, 3, 11.0])
    costs = [NoiseCost(noise, omega, np.array([1, 2, 0.5])) for noise in ("dephasing", "amplitude")]
    moments = {"dephasing": np.zeros((2, 3)), "amplitude": np.zeros((1, 3))}
    ceiling = Ceiling(costs, 1.0)
    conditions = Conditions(TWO_LEVELS, wc.rotation(1), moments, {"amplitude": 0.1}, ceiling)
    ahead, behind = (
        conditions.residuals(wc.Pulse.from_drive(durations, drive + step * change))
        for step in (1e-6, -1e-6)
    )
    gradients = np.concatenate(list(conditions.gradients(wc.Pulse.from_drive(durations, drive))))
    assert (gradients.conj() @ change).real == pytest.approx((ahead - behind) / 2e-6, abs=1e-7)


@pytest.mark.parametrize(
    "label",
    [
        "grape",
        pytest.param("wamf", marks=pytest.mark.long),
        pytest.param("sequence", marks=pytest.mark.long),
    ],
)
def test_the_codes_do_not_depend_on_what_a_gate_is_called(label):
    spectrum = {0: 3 * PI, 3: 0.7 * PI, 5: 0.35 * PI, 6: -0.55 * PI}
    gate = gates.walsh(duration=400e-9, amplitude_spectrum=spectrum)
    expected = compiled(gate, [POLE])
    assert expected.lowering.refit.pinned == ("dephasing",)
    for same in (wc.Gate(gate.pulse, gate.target, family=label), gates.sequence([gate])):
        assert np.array_equal(compiled(same, [POLE]).samples, expected.samples)


@pytest.mark.parametrize(("x3", "order"), [(0.657, 0), (0.65667825361, 1)])
def test_the_report_gives_the_same_order_as_the_function(x3, order):
    gate = gates.walsh(duration=200e-9, amplitude_spectrum={0: 2.5 * PI, 3: x3 * PI})
    result = reported(gate, [POLE], refit=False)
    assert result["orders"]["dephasing"] == wc.filter_order(gate.pulse) == order
    assert [c["limit"] for c in result["checks"] if c["name"] == "dephasing_c2"] == [1e-3]
