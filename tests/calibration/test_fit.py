"""`fit_qubit` on the counts of pretend laboratories, whole and damaged."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from calibration_cases import (
    SHOTS,
    detuned,
    pulls,
    random_case,
    small_case,
    true_values,
    tuning_job,
)
from laboratory import lab_job
from pretend_qubit import PretendQubit

import walshcompile as wc
from walshcompile.calibration.estimates import estimates_of
from walshcompile.calibration.held_noise import Rule
from walshcompile.calibration.unknowns import GAIN, Unknowns

long = pytest.mark.long
MOST_PULL = 4  # standard errors
X90 = wc.gates.primitive("pi/2", duration="20 ns")
PLAIN = wc.Job(
    device=wc.device(sample_rate="1 GS/s", bits=16, full_scale_rabi="20 MHz"), gates={"g": X90}
)


@functools.cache
def ion():
    return small_case("ion", seed=1)


def assert_finds(fit, truth, keys, mirrored=False, **more):
    assert fit.passed, fit.reason
    sizes = pulls(fit, true_values(truth, mirrored) | more)
    assert set(keys) <= sizes.keys()
    assert max(map(abs, sizes.values())) < MOST_PULL, sizes


def assert_fails(fit, build, words):
    assert not fit.passed
    assert words in fit.reason
    assert not any(estimate.determined for estimate in fit.parameters.values())
    assert fit.job.device == build.job.device
    assert fit.job.qubit == build.job.qubit


def scan(steps, truth, job=PLAIN, shots=1000):
    build = wc.compile_job(replace(job, circuits={"scan": wc.Circuit(steps=steps)}))
    return build, PretendQubit(truth, (0.03, 0.08)).counts(build.circuits["scan"], shots)


def test_one_round_finds_the_ion_and_updates_its_job():
    build, counts, truth = ion()
    told = []
    fit = wc.fit_qubit(build, counts, progress=lambda done, total: told.append(done / total))
    assert_finds(fit, truth, ["full_scale_rabi_hz", "detuning_hz", "amplitude_rms"])
    assert told == sorted(told)
    assert len(told) > 10
    assert fit.inverted_q is None
    assert "above the carrier" in " ".join(fit.notes)
    device = fit.job.device
    assert (
        abs(device.full_scale_rabi - truth.device.full_scale_rabi)
        < device.tolerance["full_scale_rabi"]
    )
    assert (
        abs(fit.job.qubit.detunings[0] - truth.qubit.detunings[0])
        < fit.job.qubit.tolerance["detuning"]
    )
    assert fit.job.qubit.t1 is None  # which the ion does not have, and no fit may invent


@long
def test_a_second_round_is_deeper_and_finer():
    truth = detuned(lab_job("ion"), -0.01)
    job, laboratory = random_case(truth, seed=7)
    fits = []
    for _ in range(2):
        build = wc.compile_job(tuning_job(job))
        fits.append(wc.fit_qubit(build, laboratory.counts(build.circuits["tune"], SHOTS)))
        job = fits[-1].job
    values = true_values(truth)
    shown = [key for key in values if 0 < abs(values[key]) < math.inf]
    assert_finds(fits[1], truth, shown)
    assert fits[1].readout_errors == pytest.approx(laboratory.readout, abs=0.02)
    plays = [sum(run.gate_count for run in fit.build.circuits["tune"].runs) for fit in fits]
    errors = [fit.parameters["detuning_hz"].standard_error for fit in fits]
    assert plays[1] > plays[0]
    assert errors[1] < errors[0]


@long
def test_a_ladder_shows_an_inverted_q_and_the_next_round_agrees():
    build, counts, truth = small_case("transmon", seed=2, runs=80, inverted_q=True)
    fit = wc.fit_qubit(build, counts)
    assert_finds(fit, truth, ["detuning_hz", "anharmonicity_hz"])
    assert fit.inverted_q is True
    build = wc.compile_job(fit.job)
    laboratory = PretendQubit(truth, inverted_q=True)
    again = wc.fit_qubit(build, laboratory.counts(build.circuits["tune"], SHOTS))
    assert_finds(again, truth, ["full_scale_rabi_hz"])
    assert again.inverted_q is False
    mixer, _ = again.job.lines
    assert mixer.invert_q


@long
def test_two_levels_take_an_inverted_q_for_the_opposite_detuning_and_say_so():
    build, counts, truth = small_case("nv", seed=3, inverted_q=True)
    fit = wc.fit_qubit(build, counts)
    assert_finds(fit, truth, ["detuning_hz"], mirrored=True)
    assert "cannot tell that from the other side with Q inverted" in " ".join(fit.notes)


@long
@pytest.mark.parametrize(
    ("line", "moved"),
    [
        (
            wc.lines.Butterworth(cutoff="60 MHz", tolerance={"cutoff": "20%"}),
            {"cutoff": math.tau * 51e6},
        ),
        (
            wc.lines.Mixer(tolerance={"gain_imbalance": 0.05, "skew": "3 deg", "offset_i": 3e-3}),
            {"gain_imbalance": -0.03, "skew": 0.04, "offset_i": 2e-3},
        ),
        (
            wc.lines.Compression(one_db_point=2.0, tolerance={"one_db_point": "20%"}),
            {"one_db_point": 1.7},
        ),
        (
            wc.lines.Reflection(amplitude=0.0, delay="6 ns", tolerance={"amplitude": 0.05}),
            {"amplitude": 0.03},
        ),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_each_key_of_a_line_that_has_a_tolerance_is_learned(line, moved):
    job = replace(PLAIN, lines=[line], qubit=wc.Qubit(t2="20 us"))
    truth = detuned(replace(job, lines=[replace(line, **moved, tolerance={})]), 0.01)
    build = wc.compile_job(tuning_job(job, tune=wc.Circuit(calibrate={"runs": 90, "depth": 200})))
    fit = wc.fit_qubit(
        build, PretendQubit(truth, (0.05, 0.1)).counts(build.circuits["tune"], SHOTS)
    )
    assert fit.passed, fit.reason
    [learned] = fit.job.lines
    for key, value in moved.items():
        assert (
            abs(getattr(learned, key) - value)
            < 1.3 * learned.tolerance[key]
            < line.tolerance[key] / 2
        )


@long
def test_a_job_that_knows_no_decay_and_no_noise_learns_them():
    truth = detuned(replace(lab_job("nv"), qubit=wc.Qubit(t1="200 us", t2="100 us")), 0.01)
    build = wc.compile_job(tuning_job(replace(truth, qubit=None, noise={})))
    fit = wc.fit_qubit(build, PretendQubit(truth).counts(build.circuits["tune"], SHOTS))
    assert_finds(fit, truth, true_values(truth))
    assert fit.job.noise["dephasing"].rms == pytest.approx(truth.noise["dephasing"].rms, rel=0.2)


@long
def test_a_qubit_far_outside_its_tolerances_is_found():
    truth = detuned(lab_job("nv"), 0.03)
    job = lab_job("nv")
    device = replace(job.device, full_scale_rabi="23 MHz", tolerance={"full_scale_rabi": "0.1%"})
    job = replace(job, device=device, qubit=replace(job.qubit, tolerance={"detuning": "10 kHz"}))
    build = wc.compile_job(tuning_job(job, tune=wc.Circuit(calibrate={"runs": 60, "depth": 300})))
    fit = wc.fit_qubit(build, PretendQubit(truth).counts(build.circuits["tune"], SHOTS))
    assert_finds(fit, truth, ["full_scale_rabi_hz", "detuning_hz"])


@long
def test_missing_rows_rows_out_of_order_and_swapped_states_give_the_right_result():
    build, counts, truth = ion()
    whole = wc.fit_qubit(build, counts)
    order = np.random.default_rng(0).permutation(60)
    shuffled = wc.fit_qubit(build, {"run": order, "ones": counts["ones"][order]})
    assert shuffled.report() == whole.report()

    fewer = wc.fit_qubit(build, {"run": order[:45], "ones": counts["ones"][order[:45]]})
    assert_finds(fewer, truth, ["full_scale_rabi_hz", "detuning_hz"])
    assert "15 of the 60 runs of tune have no result." in fewer.notes

    swapped = wc.fit_qubit(build, counts | {"ones": SHOTS - counts["ones"]})
    assert "swapped" in " ".join(swapped.notes)
    assert swapped.readout_errors == pytest.approx(whole.readout_errors, abs=2e-3)
    assert_finds(swapped, truth, ["full_scale_rabi_hz", "detuning_hz"])


@long
def test_data_of_other_runs_fail():
    build, counts, _ = ion()
    assert_fails(
        wc.fit_qubit(build, counts["ones"][::-1]), build, "Check that the data are of this build"
    )
    _, other_counts, _ = small_case("ion", seed=4)
    assert_fails(wc.fit_qubit(build, {"signal": other_counts["ones"] / 7}), build, "hardly follows")


@long
def test_one_wrong_row_is_named():
    """The data are a signal, so no test of χ² could fail them instead."""
    build, counts, _ = ion()
    ones = counts["ones"].copy()
    run = int(ones.argmax())
    ones[run] -= 70
    fit = wc.fit_qubit(build, {"signal": ones / 7})
    assert_fails(fit, build, f"Runs of tune that disagree: {run}.")
    assert fit.disagreeing == {"tune": [run]}


@long
def test_rows_that_all_scatter_too_much_fail():
    build, counts, _ = ion()
    scatter = np.random.default_rng(0).choice([-13, 13], 60)
    assert_fails(wc.fit_qubit(build, counts["ones"] + scatter), build, "does not explain")


@long
def test_a_fit_fails_if_its_runs_could_not_be_averaged(monkeypatch):
    build, counts = scan([{"gate": "g", "scale": "0 to 1.5 in 13"}], PLAIN)
    monkeypatch.setattr(Rule, "is_sure", False)
    assert_fails(wc.fit_qubit(build, counts, learn="full_scale_rabi"), build, "Use shorter runs")


@pytest.mark.parametrize("share", [0.0, 0.3])
def test_a_dead_readout_is_named(share):
    build, _, _ = ion()
    ones = np.random.default_rng(0).binomial(SHOTS, share, 60)
    assert_fails(wc.fit_qubit(build, ones), build, "do not depend on the run")


@long
@pytest.mark.parametrize(("drift", "passes"), [(0.55, True), (4.0, False)])
def test_a_drift_is_named(drift, passes):
    """The drift is in units of the noise's rms, from the first run to the last."""
    truth = lab_job("ion")
    build = wc.compile_job(tuning_job(truth))
    laboratory = PretendQubit(truth, (0.05, 0.05))
    shifts = drift * truth.noise["dephasing"].rms * np.linspace(-0.5, 0.5, 200)
    runs = build.circuits["tune"].runs
    fit = wc.fit_qubit(
        build, [laboratory.ones(x, SHOTS, y) for x, y in zip(runs, shifts, strict=True)]
    )
    assert fit.passed is passes
    assert "drifted from the first run to the last: the frequency" in " ".join(
        [fit.reason, *fit.notes]
    )
    if passes:
        assert fit.job.qubit.tolerance["detuning"] > shifts.max()


@long
def test_averaged_signals_in_the_plane_do_as_well_as_counts():
    build, counts, truth = ion()
    random = np.random.default_rng(0)
    points = (
        2 - 1j - (3 + 4j) * counts["ones"] / SHOTS + random.normal(0, 0.05, (60, 2)) @ [1, 1j]
    ) * 1e-5
    assert_finds(wc.fit_qubit(build, points), truth, ["full_scale_rabi_hz", "detuning_hz"])


@long
def test_a_signal_with_a_wrong_shape_fails():
    waits = np.linspace(0, 50e-6, 101)
    build, _ = scan(["g", "g", {"wait": waits}], PLAIN)
    gaussian = np.exp(-((waits / 20e-6) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 101)
    assert_fails(wc.fit_qubit(build, gaussian, learn="t1"), build, "does not explain")


@pytest.mark.parametrize(("apart", "error"), [(1e-3, 20e3), (3e-3, 30e3), (5e-3, None)])
def test_a_near_rival_widens_an_error_and_a_far_one_leaves_the_value_open(apart, error):
    """The gain alone is known to 0.1%, which is 20 kHz."""
    unknowns = Unknowns.of(PLAIN, ["full_scale_rabi"])
    best = unknowns.stated
    rival = best.copy()
    rival[GAIN] += apart
    [rate] = estimates_of(unknowns, [best, rival], 1e-6 * np.eye(len(best)), np.ones(len(best)))
    assert rate.determined is (error is not None)
    if error is not None:
        assert rate.standard_error == pytest.approx(error)


@long
@pytest.mark.parametrize("share", [0.02, 0.0005])
def test_a_ramsey_scan_with_one_phase_leaves_the_sign_open(share):
    job = replace(PLAIN, qubit=wc.Qubit(t2="30 us"))
    truth = detuned(job, share)
    build, counts = scan(["g", {"wait": "0 us to 10 us in 51"}, "g"], truth, job, 10_000)
    fit = wc.fit_qubit(build, counts, learn="detuning")
    detuning = fit.parameters["detuning_hz"]
    assert not detuning.determined
    assert sorted([detuning.value, detuning.rival]) == pytest.approx(
        [-share * 20e6, share * 20e6], rel=0.2
    )
    assert not fit.job.qubit.detunings


@long
def test_the_aliases_of_an_even_scan_are_rivals_until_a_tolerance_rules_them_out():
    truth = detuned(PLAIN, 0.004)
    steps = [
        "g",
        {"wait": "0 us to 30 us in 21"},
        {"gate": "g", "phase": np.arange(21) % 2 * np.pi / 2},
    ]
    # The pulses take too little time to tell the aliases apart in so few shots.
    fit = wc.fit_qubit(*scan(steps, truth, shots=20), learn="detuning")
    assert not fit.parameters["detuning_hz"].determined
    assert "cannot tell whether detuning is" in " ".join(fit.notes)
    narrow = replace(PLAIN, qubit=wc.Qubit(tolerance={"detuning": "100 kHz"}))
    fit = wc.fit_qubit(*scan(steps, truth, narrow, shots=20), learn="detuning")
    assert_finds(fit, truth, ["detuning_hz"])


@long
def test_a_laboratorys_own_scans_are_fitted_together():
    truth = replace(lab_job("transmon"), gates={"g": wc.gates.drag("pi/2", duration="20 ns")})
    job = replace(truth, device=replace(truth.device, full_scale_rabi="76 MHz"))
    job = replace(job, qubit=replace(job.qubit, t1="40 us", t2="50 us"))
    truth = detuned(truth, 0.002)
    circuits = {
        "rabi": wc.Circuit(steps=[{"gate": "g", "scale": "0 to 3 in 21"}]),
        "ramsey": wc.Circuit(
            steps=["g", {"wait": "0 us to 6 us in 41"}, {"z": "0 deg to 1800 deg in 41"}, "g"]
        ),
        "t1": wc.Circuit(steps=["g", "g", {"wait": "0 us to 200 us in 6"}]),
        "echo": wc.Circuit(
            steps=[
                "g",
                {"wait": "0 us to 80 us in 9"},
                "g",
                "g",
                {"wait": "0 us to 80 us in 9"},
                "g",
            ]
        ),
    }
    job = replace(job, qubit=replace(job.qubit, tolerance={"detuning": "1 MHz"}), circuits=circuits)
    build = wc.compile_job(job)
    laboratory = PretendQubit(truth, (0.02, 0.06))
    fit = wc.fit_qubit(
        build, {name: laboratory.counts(build.circuits[name], 1000) for name in circuits}
    )
    assert_finds(
        fit, truth, ["full_scale_rabi_hz", "detuning_hz", "t1_s", "t2_s", "detuning_rms_hz"]
    )
    assert not fit.parameters["amplitude_rms"].determined
    assert fit.job.noise["amplitude"] is job.noise["amplitude"]


@long
@pytest.mark.parametrize("by_length", [False, True])
def test_a_benchmark_stands_beside_its_prediction(by_length):
    """Decay alone costs a gate of duration τ the average infidelity τ (1/2T1 + 1/T2) / 3."""
    job = replace(PLAIN, qubit=wc.Qubit(t1="20 us", t2="20 us"))
    truth = replace(job, qubit=wc.Qubit(t1="10 us", t2="10 us"))
    circuit = wc.Circuit(rb={"lengths": [1, 100, 300, 1000], "samples": 5}, x90="g")
    build = wc.compile_job(replace(job, circuits={"rb": circuit}))
    counts = PretendQubit(truth, (0.02, 0.05)).counts(build.circuits["rb"], 1000)
    if by_length:
        counts["length"] = [run.values["length"] for run in build.circuits["rb"].runs]
        del counts["run"]
    fit = wc.fit_qubit(build, counts)
    benchmark = fit.benchmarks["rb"]
    assert fit.passed
    assert benchmark.prediction == pytest.approx(5e-4, rel=0.02)
    assert abs(benchmark.error - 1e-3) < 3 * benchmark.standard_error < 5e-4
    assert bool(fit.parameters) is not by_length


@long
def test_an_optimal_gate_is_searched_for_again():
    gate = wc.gates.optimal("pi/2", duration="40 ns", effort=0.05)
    job = replace(PLAIN, gates={"g": gate}, circuits={"tune": wc.Circuit(calibrate={"runs": 40})})
    build = wc.compile_job(replace(job, qubit=wc.Qubit(t2="100 us")))
    truth = detuned(PLAIN, 0.03)
    fit = wc.fit_qubit(build, PretendQubit(truth).counts(build.circuits["tune"], SHOTS))
    assert fit.job.gates["g"].parameters == gate.parameters
    assert not fit.job.made_gates


@long
def test_learn_takes_only_what_the_job_has():
    build, counts, _ = ion()
    with pytest.raises(wc.InputError, match="learn: 'anharmonicity' is not known"):
        wc.fit_qubit(build, counts, learn="t1,anharmonicity")
    fit = wc.fit_qubit(build, counts, learn=["detuning", "full_scale_rabi", "cutoff"])
    assert list(fit.parameters) == ["full_scale_rabi_hz", "detuning_hz", "line[0].cutoff_hz"]


@long
@pytest.mark.parametrize(
    "qubit",
    [
        wc.Qubit(
            anharmonicity="-220 MHz",
            neighbours=[wc.Neighbour(detuning="-90 MHz", coupling="2 MHz", crosstalk=0.1)],
        ),
        wc.Qubit(
            levels=["0 Hz", "243 MHz", "3.9 GHz"], couplings=[[0, 1, 0], [1, 0, 5.2], [0, 5.2, 0]]
        ),
    ],
    ids=["neighbour", "fluxonium"],
)
def test_what_the_job_says_of_neighbours_and_sidebands_is_not_put_into_the_rabi_rate(qubit):
    """Each changes the Rabi rate by 0.2%. The circuits' own simulation has both in full."""
    device = replace(PLAIN.device, full_scale_rabi="40 MHz")
    circuit = wc.Circuit(calibrate={"runs": 40, "depth": 300}, shots=10_000)
    job = tuning_job(replace(PLAIN, device=device, qubit=qubit), tune=circuit)
    build = wc.compile_job(job)
    survivals = wc.simulate_circuit(build, "tune", gain_error="4%").survivals
    ones = np.random.default_rng(0).binomial(10_000, 0.95 - 0.9 * survivals)
    rate = wc.fit_qubit(build, ones).parameters["full_scale_rabi_hz"]
    assert rate.value == pytest.approx(41.6e6, rel=6e-4)
