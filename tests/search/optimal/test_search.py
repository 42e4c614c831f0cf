"""The optimal gate, replayed by the tests' own integrator."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from fpga_jobs import BOARD
from laboratory import LABS, lab_error, lab_job, true_error
from standard_job import job_of

import walshcompile as wc
from walshcompile.cli.main import main
from walshcompile.search.optimal.making import search_count, with_gates_made
from walshcompile.sweeps.job_tables import job_tables

PI = np.pi
BEST_KNOWN = {"transmon": 4.68e-5, "nv": 2.21e-4, "spin": 2.44e-6, "ion": 1.15e-6}
LUCK = 1.04  # a search takes another path when the last digits of its arithmetic differ


def small_job(lines=(), device=None, options=None, **keys):
    """Two detunings and a fixed duration, which makes for a quick search."""
    gate = wc.gates.optimal("pi", **{"duration": "80 ns", "effort": 0.05} | keys)
    job = job_of(gate, lines, {"full_scale_rabi": "25 MHz", **(device or {})}, **(options or {}))
    return replace(job, qubit=wc.Qubit(detunings=["-1 MHz", "1.5 MHz"], t2="2 ms"))


def searched(job):
    build = wc.compile_job(job)
    return build.gates["g"], build.report()["gates"]["g"]


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    build = wc.compile_job(small_job([wc.lines.Butterworth(cutoff="100 MHz")]))
    build.write(folder)
    return build, folder


@pytest.mark.parametrize("lab", BEST_KNOWN)
@pytest.mark.long
def test_four_laboratories_get_a_gate_as_good_as_the_best_known(lab):
    job = lab_job(lab)
    gate, report = searched(job)
    true = lab_error(gate.samples, job, gate.gate.target)[0]
    assert gate.passed and true < LUCK * BEST_KNOWN[lab]
    assert gate.total_error == pytest.approx(true, rel=0.01)
    assert np.abs(gate.samples @ [1, 1j]).max() <= 32767 + 1.5
    rivals = [t for t in report["search"]["trials"] if t["family"] != "optimal"]
    assert {"plain pulse", "wamf", "bb1", "corpse"} <= {t["family"] for t in rivals}
    assert min(t["total_error"] for t in rivals) > gate.train_error


def test_the_listed_walsh_terms_are_the_emitted_samples(earlier):
    build = earlier[0]
    report, samples = build.report()["gates"]["g"], build.gates["g"].samples @ [1, 1j]
    search = report["search"]
    levels = wc.inverse_walsh_transform(search["in_phase"]) + 0j
    levels += 1j * wc.inverse_walsh_transform(search["quadrature"])
    codes = np.repeat(levels, search["bin_ticks"]) / 80e-9 / (2 * PI * 25e6) * 8191
    assert np.abs(samples[:80] - codes).max() < 3 and not samples[80:].any()
    count = np.count_nonzero([search["in_phase"], search["quadrature"]])
    assert count < 12 and f"It has {count} Walsh terms" in " ".join(report["notes"])


@pytest.mark.long
def test_the_same_job_gives_the_same_bytes(earlier):
    again = wc.compile_job(small_job([wc.lines.Butterworth(cutoff="100 MHz")]))
    assert again.files == earlier[0].files


def test_a_stored_search_opens_whole(earlier):
    assert wc.load_build(earlier[1]).report() == earlier[0].report()
    assert "the search" in (earlier[1] / "g" / "plot.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("scale", [0.99, 1.01])
def test_after_a_recalibration_the_gate_moves_little(earlier, scale):
    line = wc.lines.Butterworth(cutoff="100 MHz")
    job = small_job([line], {"full_scale_rabi": 2 * PI * 25e6 * scale}, start=earlier[1])
    gate, report = searched(job)
    before = earlier[0].gates["g"]
    assert report["search"]["warm"]
    assert np.linalg.norm(gate.samples * scale - before.samples) < 0.05 * np.linalg.norm(
        before.samples
    )
    assert true_error(gate.samples, job, gate.gate.target)[0] < 1.05 * before.total_error


@pytest.mark.long
def test_a_start_that_no_longer_suits_is_searched_anew(earlier):
    job = small_job(start=earlier[1], duration="120 ns")
    gate, report = searched(job)
    assert not report["search"]["warm"] and len(gate.samples) == 120
    assert "began anew" in " ".join(report["notes"])


def test_a_bad_start_is_named(earlier, tmp_path):
    with pytest.raises(wc.InputError, match=r"start: .* holds no build"):
        wc.gates.optimal("pi", start=tmp_path)
    record = json.loads((earlier[1] / "build.json").read_text())
    record["lowerings"]["g"]["search"]["in_phase"].pop()
    (tmp_path / "build.json").write_text(json.dumps(record))
    with pytest.raises(wc.InputError, match="not a build's record"):
        wc.gates.optimal("pi", start=tmp_path)
    other = {"g": wc.gates.optimal("pi/2", start=earlier[1])}
    with pytest.raises(wc.InputError, match=r"gates\.g\.start: has no gate with this rotation"):
        wc.compile_job(replace(small_job(), gates=other))


@pytest.mark.long
def test_with_tolerances_the_gate_holds_across_them():
    def worst(gate, job):
        gains = (0.97, 1, 1.03)
        return max(true_error(gate.samples * g, job, gate.gate.target)[0] for g in gains)

    job = small_job(device={"tolerance": {"full_scale_rabi": "3%"}}, duration="140 ns")
    tuned = searched(small_job(duration="140 ns"))[0]
    gate = searched(job)[0]
    assert worst(gate, job) < 1.5 * 140e-9 / (2 * 2e-3) < worst(tuned, job) / 3


@pytest.mark.long
def test_against_decay_alone_the_plain_pulse_is_the_best():
    job = replace(small_job(duration=None), qubit=wc.Qubit(t1="10 us"))
    gate, report = searched(job)
    assert gate.total_error == pytest.approx(20e-9 / (2 * 10e-6), rel=1e-3)
    assert report["notes"][0].startswith("The plain pulse of 20 ns is the best")


@pytest.mark.long
def test_a_gate_over_the_budget_gives_way_to_one_within_it():
    noise = {"dephasing": wc.noise.QuasiStatic(rms="3 MHz", quantity="detuning")}
    job = replace(small_job(duration="60 ns"), noise=noise, qubit=wc.Qubit())
    free = searched(replace(job, budget=wc.Budget(gate_error=1)))[0]
    held = searched(replace(job, budget=wc.Budget(gate_error=1e-7)))[0]
    errors = [true_error(g.samples, replace(job, noise={}), g.gate.target)[0] for g in (free, held)]
    assert errors[1] < 1e-7 < errors[0] / 10 and held.passed


def test_a_fast_transmon_gate_leaks_far_less_than_cosine_drag():
    device = {"sample_rate": "2.4 GS/s", "bits": 16, "full_scale_rabi": "120 MHz"}
    job = job_of(wc.gates.optimal("pi/2", duration="6.25 ns"), device=device)
    job = replace(job, qubit=wc.Qubit(anharmonicity="-212 MHz"))
    gate = wc.compile_job(job).gates["g"]
    turns = 2 * PI * (np.arange(15) + 0.5) / 15
    scale, slope = 32767 * 40 / 120, 1 / (6.25e-9 * 212e6)
    drags = [
        scale * np.column_stack((1 - np.cos(turns), -coefficient * slope * np.sin(turns)))
        for coefficient in np.arange(0.5, 1.6, 0.1)
    ]
    error, leakage = true_error(gate.samples, job, gate.gate.target, steps=64, levels=7)
    least = min(true_error(s, job, gate.gate.target, steps=16)[1] for s in drags)
    assert leakage < least / 20 and error < 1e-6


LINES = {
    "compression": ([wc.lines.Compression(one_db_point=0.9)], {}, {}),
    "carrier": ([], {"intermediate_frequency": "125 MHz"}, {}),
    "smoothing": ([], {}, {"smooth": wc.lines.Butterworth(cutoff="80 MHz", order=4)}),
    "few bits": ([], {"bits": 7}, {}),
    "padding": ([], {"granularity": 32}, {}),
}


@pytest.mark.parametrize(
    "case",
    [case if case == "few bits" else pytest.param(case, marks=pytest.mark.long) for case in LINES],
)
def test_the_search_works_through_the_hardware(case):
    job = small_job(*LINES[case], max_rabi="24 MHz")
    gate = searched(job)[0]
    model = {"steps": 16}
    if case == "compression":
        model["after"] = lambda x: x / np.sqrt(1 + (10**0.1 - 1) * np.abs(x / 0.9) ** 2)
    true = true_error(gate.samples, replace(job, lines=()), gate.gate.target, **model)[0]
    assert gate.passed and true < 2 * len(gate.samples) * 1e-9 / (2 * 2e-3)
    assert np.abs(gate.samples @ [1, 1j]).max() <= 24 / 25 * (2 ** (job.device.bits - 1) - 1)


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("ad9910", {}),
        ("qick", {"board": BOARD, "frequency": "7 GHz"}),
        ("walsh-core", {"rows": 16, "terms": 4}),
        ("qblox-qcm", {}),
        ("zurich-hdawg", {}),
        ("keysight-33500b", {}),
    ],
)
@pytest.mark.long
def test_every_kind_of_target_gets_a_gate_near_its_decay(model, keys):
    device = wc.device(model, full_scale_rabi="25 MHz", **keys)
    gate = searched(replace(small_job(duration="128 ns"), device=device))[0]
    assert gate.passed and gate.total_error < 1.2 * gate.delivered.duration / (2 * 2e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"qubit": wc.Qubit()}, r"gates\.g: has nothing to minimise.*\[qubit\]"),
        ({"gates": {"g": wc.gates.optimal("pi", max_duration="15 ns")}}, "Allow 20 ns or more"),
        ({"gates": {"g": wc.gates.optimal("pi", max_duration="1 s")}}, "shorter max_duration"),
        ({"qubit": wc.Qubit(anharmonicity="-220 kHz")}, r"Check qubit.anharmonicity \(-220 kHz"),
    ],
)
def test_a_hopeless_request_is_refused_with_advice(change, message):
    with pytest.raises(wc.InputError, match=message):
        wc.compile_job(replace(small_job(), **change))


def test_a_request_has_no_pulse_until_it_is_compiled():
    with pytest.raises(wc.InputError, match="both given"):
        wc.gates.optimal("pi", duration=1, max_duration=2)
    with pytest.raises(wc.InputError):
        wc.filter_function(wc.gates.optimal("pi"), [1.0])
    with pytest.raises(wc.InputError, match="until it is compiled"):
        _ = wc.load_job(LABS / "nv.toml").gates["g"].pulse


def test_a_request_that_a_sequence_repeats_is_searched_for_once(earlier):
    job = small_job([wc.lines.Butterworth(cutoff="100 MHz")], start=earlier[1])
    request = job.gates["g"]
    pair = replace(job, gates={"g": request, "two": wc.gates.sequence([request, request])})
    made, lowered = with_gates_made(pair)
    assert search_count(pair) == 1 and list(lowered) == ["g"]
    assert np.array_equal(made.gates["two"].pulse.drive, np.tile(made.gates["g"].pulse.drive, 2))


@pytest.mark.long
def test_a_sequence_takes_an_optimal_gate(earlier):
    job = small_job([wc.lines.Butterworth(cutoff="100 MHz")], start=earlier[1])
    request, seen = job.gates["g"], []
    pair = replace(job, gates={"g": request, "two": wc.gates.sequence([request, request])})
    build = wc.compile_job(pair, progress=lambda done, total: seen.append((done, total)))
    assert build.gates["two"].gate.pulse.duration == pytest.approx(160e-9)
    assert seen[-1] == (102, 102)
    assert job_tables(pair)["sequences"] == {"two": {"steps": ["g", "g"]}}


@pytest.mark.long
def test_a_sweep_and_the_timing_study_take_an_optimal_gate(earlier):
    job = small_job([wc.lines.Butterworth(cutoff="100 MHz")], start=earlier[1])
    rows = wc.sweep(job, {"qubit.t2": [2e-3, 4e-3]}).rows
    assert rows[1]["total_error"] < 0.6 * rows[0]["total_error"]
    assert wc.timing(job).passed


def test_the_command_searches_from_a_job_file(earlier, tmp_path, capsys):
    text = f"""
        [device]
        sample_rate = "1 GS/s"
        bits = 14
        full_scale_rabi = "25.1 MHz"
        [[line]]
        kind = "butterworth"
        cutoff = "100 MHz"
        [qubit]
        detunings = ["-1 MHz", "1.5 MHz"]
        t2 = "2 ms"
        [gates.x180]
        family = "optimal"
        angle = "180 deg"
        duration = "80 ns"
        start = '{earlier[1].as_posix()}'
    """
    (tmp_path / "job.toml").write_text(text)
    assert main(["compile", str(tmp_path / "job.toml"), "-o", str(tmp_path / "out")]) == 0
    assert "The search adjusted the gate of 80 ns" in capsys.readouterr().out
    assert str(earlier[1]) not in (tmp_path / "out" / "build.json").read_text()
    for command in ("timing", "verify"):
        assert main([command, str(tmp_path / ("job.toml", "out")[command == "verify"])]) == 0


def test_an_optimal_gate_has_no_default_limit_on_c2():
    noise = {"dephasing": wc.noise.QuasiStatic(rms="500 kHz", quantity="detuning")}
    gate, report = searched(replace(small_job(duration="120 ns"), noise=noise, qubit=wc.Qubit()))
    assert wc.taylor_coefficients(gate.gate)[0] < 1e-3
    assert [check["name"] for check in report["checks"]] == ["gate_error", "spill"]


def test_a_named_family_is_delivered_if_the_search_does_worse():
    # Three rows hold SCROFULOUS, but only two Walsh bins.
    device = wc.device("walsh-core", full_scale_rabi="25 MHz", rows=3, terms=1)
    noise = {"amplitude": wc.noise.QuasiStatic(rms=0.01, quantity="amplitude")}
    job = replace(small_job(duration="72 ns"), device=device, noise=noise, qubit=wc.Qubit())
    gate, report = searched(job)
    named = wc.compile_job(replace(job, gates={"g": wc.gates.scrofulous("pi", duration="72 ns")}))
    assert gate.total_error <= named.gates["g"].total_error * (1 + 1e-9)
    assert report["search"]["winner"] == "scrofulous"


def test_a_start_whose_record_was_edited_is_refused(earlier, tmp_path):
    folder = shutil.copytree(earlier[1], tmp_path / "copy")
    record = json.loads((folder / "build.json").read_text())
    record["lowerings"]["g"]["search"]["total_error"] = -1
    (folder / "build.json").write_text(json.dumps(record))
    with pytest.raises(wc.InputError, match=r"build\.json.*checksum does not match"):
        wc.gates.optimal("pi", start=folder)


@pytest.mark.parametrize("unipolar", [True, False])
def test_an_axis_that_one_channel_cannot_play_is_named(unipolar):
    device = wc.device(
        sample_rate="1 GS/s", bits=14, full_scale_rabi="20 MHz", channels=1, unipolar=unipolar
    )
    gates = {"y90": wc.gates.optimal("pi/2", phase="90 deg")}
    with pytest.raises(wc.DeviceError, match="one channel with no carrier drives only about"):
        wc.compile_job(wc.Job(device=device, qubit=wc.Qubit(t1="1 ms"), gates=gates))
