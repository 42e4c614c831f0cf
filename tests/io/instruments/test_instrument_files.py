"""Files laid out as instruments save them. The line in each is one pole at 50 MHz."""

import re
from pathlib import Path

import numpy as np
import pytest
from measurements import TRANSFERS, TrueLine, x90_job

import walshcompile as wc
from walshcompile.io.instruments.time_axis import TimeOptions
from walshcompile.io.instruments.traces import read_traces

FILES = Path(__file__).parents[2] / "data" / "instruments"
REAL = Path(__file__).parents[4] / "shared" / "data" / "instruments" / "real"
needs_real = pytest.mark.skipif(not REAL.is_dir(), reason="the public files are not in the project")
TIMES = np.arange(-40, 160) * 0.5
STEP = 0.4 * (1 - np.exp(-0.1 * np.pi * TIMES.clip(0)))


def job(name):
    if "s2p" in (FILES / f"{name}.toml").read_text():
        pytest.importorskip("skrf")
    return wc.load_job(FILES / f"{name}.toml")


def report(job):
    return wc.compile_job(job).report()


@pytest.mark.parametrize(
    "name",
    [
        "step_good",
        "lecroy",
        "tek_tds",
        "siglent",
        "rs_rtb",
        "rigol_blank_time_header",
        "picoscope_other_name",
        "rigol_start_increment",
        "rigol_same_names",
        "values_only",
        "rounded_times",
        "step_array",
    ],
)
def test_each_oscilloscope_layout_gives_the_step(name):
    [line] = job(name).lines
    assert line.times * 1e9 == pytest.approx(TIMES + 20 * (name == "values_only"), abs=0.01)
    assert line.values == pytest.approx(STEP, abs=6e-4 if name == "rounded_times" else 6e-5)


@pytest.mark.parametrize(
    ("name", "delay"),
    [
        ("step_good", 0),
        ("pna", 0),
        ("wrapped_rows", 0),
        pytest.param("step_first_sample", 0, marks=pytest.mark.long),
        pytest.param("step_noisy_long", 0, marks=pytest.mark.long),
        pytest.param("baseband_clean", 0, marks=pytest.mark.long),
        pytest.param("log_sweep_from_1MHz", 0, marks=pytest.mark.long),
        pytest.param("vna_clean", 10, marks=pytest.mark.long),
        pytest.param("vna_noisy_pass", 10, marks=pytest.mark.long),
        pytest.param("vna_noisy_early", 10, marks=pytest.mark.long),
        pytest.param("vna_noisy_pass_early", 10, marks=pytest.mark.long),
    ],
)
def test_each_measurement_gives_a_gate_for_the_true_line(name, delay):
    build = wc.compile_job(job(name))
    gate = build.gates["x90"]
    error, c2 = TrueLine(TRANSFERS["one pole"]).truth(gate.samples, build.job.device)
    assert gate.passed
    assert error < min(1e-5, 3 * gate.worst_case.gate_error + 1e-12)
    assert c2 < min(1e-6, 3 * gate.worst_case.dephasing.c2 + 1e-11)
    assert build.report()["measured_lines"][0]["delay_s"] * 1e9 == pytest.approx(delay, abs=0.1)


@pytest.mark.parametrize(
    ("edge", "onset"),
    [
        pytest.param(1, 0, marks=pytest.mark.long),
        (2, 20),
        pytest.param(3, 40, marks=pytest.mark.long),
    ],
)
def test_several_edges_are_listed_and_one_can_be_picked(edge, onset):
    with pytest.raises(wc.InputError, match="3 edges: 1 rises at 4 ns, 2 falls at 24 ns, 3 rises"):
        job("step_three_edges")
    line = wc.lines.step_response(FILES / "step_three_edges.csv", edge=edge)
    [found] = report(x90_job([line]))["measured_lines"]
    assert found["delay_s"] * 1e9 == pytest.approx(onset, abs=0.1)
    assert re.match(r"a pole at (49\.\d|50)", found["model"])
    with pytest.raises(wc.InputError, match="edge: is 4, but the record has only 3"):
        wc.lines.step_response(FILES / "step_three_edges.csv", edge=4)


def rows(template):
    pairs = enumerate(zip(TIMES, STEP, strict=True))
    return "".join(template.format(n=n, t=t, s=t / 1e9, v=v) + "\n" for n, (t, v) in pairs)


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        ("Zeit [ns];Kanal 1 [V]\n" + rows("{t};{v}").replace(".", ","), {}),
        ("Date,01/02/2026\nTime,12:30:11\n\nSecond,Value\n" + rows("{s},{v}"), {}),
        ("Horizontal Units,s\nSample Interval,5e-10\n\nTIME,CH1\n" + rows("{s},{v}"), {}),
        ("Horizontal Units,us\nSample Interval,5e-10\nTIME,CH1\n" + rows("{s},{v}"), {}),
        (
            "Record Length,200,Points," + rows(",,,{s},{v},,,,{s},0")[3:],
            {"time_unit": "s", "column": 2},
        ),
        (
            "X,CH1,CH2,Start,Increment\nSequence,Volt,Volt,-2e-8,5e-10\n" + rows("{n},0,{v}"),
            {"column": "CH2"},
        ),
        ("Index,Volt\n" + rows("{n},{v}"), {"sample_interval": "0.5 ns"}),
        ("Sample Interval,5e-10\nCH1\n" + rows("{v}"), {}),
        (",t (ns),CH1\n" + rows("{n},{t},{v}"), {}),
        (rows("{v} 0.1"), {"sample_interval": 5e-10, "column": 1}),
        ("in s,C1 in V\n" + rows("{s},{v}") + "END\n", {}),
    ],
    ids=range(11),
)
def test_sibling_layouts_are_read_by_their_structure(tmp_path, text, keywords):
    (tmp_path / "a.csv").write_text(text)
    line = wc.lines.step_response(tmp_path / "a.csv", **keywords)
    assert np.diff(line.times) == pytest.approx(5e-10, rel=1e-6, abs=0)
    assert line.values == pytest.approx(STEP)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X,CH1\n" + rows("{n},{v}"), "counts the rows, and is no time. Set sample_interval"),
        ("in s,C1 in V\n" + rows("{s},{v}").replace("-1.95e-08,0.0", "-1.95e-08,NaN"), "line 3"),
        ("in s,C1 in V\n" + rows("{s},{v}").replace("\n1e-08,", "\n#N/A,"), "line 62"),
        ("nothing to see", "no columns of numbers"),
    ],
    ids=range(4),
)
def test_a_doubtful_trace_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(wc.InputError, match=message):
        wc.lines.step_response(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mat", b"MATLAB 5.0 MAT-file, Platform\0\0", "MATLAB file.*writetable"),
        ("a.h5", b"\x89HDF\r\n\x1a\n\0", "HDF5 file.*as CSV"),
        ("a.xlsx", b"PK\x03\x04\0", "workbook.*as CSV"),
        ("a.npz", b"PK\x03\x04\0", "numpy.save"),
        ("a.wfm", b"\x0f\x0f:WFM#003\0\1\2\3", "oscilloscope's own format"),
        ("a.npy", b"\x93NUMPY\1\0\x10\0{'descr': '<f8'", "damaged"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(wc.InputError, match=message):
        wc.lines.step_response(tmp_path / name)


def test_arrays_of_any_shape_are_read_and_objects_are_not(tmp_path):
    path = tmp_path / "a.npy"
    for array, keys in [
        (np.array([TIMES, STEP]), {"time_unit": "ns"}),
        (STEP.astype(">f4"), {"sample_interval": 5e-10}),
        (np.rec.fromarrays([STEP, TIMES], names="volts,time_ns"), {}),
    ]:
        np.save(path, array)
        line = wc.lines.step_response(path, **keys)
        assert line.values == pytest.approx(STEP, abs=1e-7)
        assert np.ptp(line.times) == pytest.approx(99.5e-9, abs=0, rel=1e-9)
    np.save(path, np.array([{}, 1], dtype=object))
    with pytest.raises(wc.InputError, match="Python objects"):
        wc.lines.step_response(path)


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("Freq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)", "{f},-30,0,{db},{deg}"),
        ("# Version 1.00\nfreq[Hz];re:Trc1_S21;im:Trc1_S21;", "{f};{s.real:e};{s.imag:e};"),
        ("Frequency (Hz)\tMagnitude\tPhase (rad)", "{f}\t{m}\t{rad}"),
    ],
)
def test_an_analysers_table_gives_the_transmission(tmp_path, header, template):
    hertz = np.arange(20) * 1e7
    wanted = 1 / (1 + 1j * hertz / 5e7)
    body = [
        template.format(
            f=f, s=s, m=abs(s), db=20 * np.log10(abs(s)), rad=np.angle(s), deg=np.angle(s, deg=True)
        )
        for f, s in zip(hertz, wanted, strict=True)
    ]
    (tmp_path / "a.csv").write_text("\n".join([header, *body]))
    line = wc.lines.touchstone(tmp_path / "a.csv")
    assert line.frequencies == pytest.approx(2 * np.pi * hertz)
    assert line.magnitudes * np.exp(1j * line.phases) == pytest.approx(wanted, abs=1e-6)


def test_a_magnitude_without_its_phase_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("Freq(Hz),S21(DB)\n" + "".join(f"{f},-3\n" for f in range(9)))
    with pytest.raises(wc.InputError, match="needs S21 in two columns"):
        wc.lines.touchstone(tmp_path / "a.csv")


@pytest.mark.parametrize("name", ["rs_phase_noise", "phase_noise_plain"])
def test_phase_noise_is_detuning_noise(name):
    omega = 2 * np.pi * np.geomspace(11, 9e6, 20)
    found, clean = (job(n).noise["dephasing"].density(omega) for n in (name, "phase_noise_clean"))
    assert found == pytest.approx(clean, rel=1e-4)


def noise_of(tmp_path, text, keys="", noise="dephasing"):
    (tmp_path / "a.dat").write_text(text)
    base = (FILES / "phase_noise_clean.toml").read_text()
    base = re.sub(r"\[noise.*?(?=\[gates|\Z)", "", base, flags=re.DOTALL)
    (tmp_path / "job.toml").write_text(
        f'{base}\n[noise.{noise}]\nkind = "table"\npath = "a.dat"\n{keys}'
    )
    return wc.load_job(tmp_path / "job.toml").noise[noise]


def test_phase_noise_keeps_its_conventions_and_names_its_traces(tmp_path):
    two = "x-Unit;Hz;\ny-Unit;dBc/Hz;\nValues;2;\n1;-50;\n10;-60;\n"
    two += "Trace;2;\nValues;2;\n1;-70;\n10;-80;\n"
    assert noise_of(tmp_path, two, "trace = 2").levels == pytest.approx([2e-7, 2e-6])
    bare = noise_of(tmp_path, "1 -50\n10 -60\n", 'unit = "dBc/Hz"\nfrequency_unit = "kHz"')
    assert bare.levels == pytest.approx([20, 200])
    for keys, noise, message in [
        ("", "dephasing", "2 traces"),
        ('trace = 1\nsided = "two"', "dephasing", 'sided: must be "one"'),
        ("trace = 1", "amplitude", r"under \[noise.dephasing\]"),
    ]:
        with pytest.raises(wc.InputError, match=message):
            noise_of(tmp_path, two, keys, noise)
    with pytest.raises(wc.InputError, match="dBm, which is no noise spectrum of the qubit"):
        job("keysight_xsa")


def test_a_bruker_shape_is_scaled_by_its_angle():
    pulse = job("bruker_shape").gates["x90"].pulse
    assert pulse.durations * 1e9 == pytest.approx([50] * 4)
    assert pulse.drive / (2e6 * np.pi) == pytest.approx([5, 2.5, -2.5, 5])
    path = FILES / "bruker_shape.txt"
    assert wc.gates.file(path, max_rabi="10 MHz").pulse.duration * 1e9 == pytest.approx(100)
    assert wc.gates.file(path, duration="1 us", max_rabi="1 MHz").pulse.unitary() == pytest.approx(
        wc.rotation(np.pi)
    )


def test_a_bruker_shape_that_its_area_cannot_scale_is_refused(tmp_path):
    text = (FILES / "bruker_shape.txt").read_text()
    for old, new, message in [
        ("1.800000E02\n1", "9E01\n1", "both duration and max_rabi"),
        ("NPOINTS= 4", "NPOINTS= 5", "NPOINTS"),
    ]:
        (tmp_path / "shape").write_text(text.replace(old, new))
        with pytest.raises(wc.InputError, match=message):
            wc.gates.file(tmp_path / "shape", duration="1 us")


@needs_real
@pytest.mark.parametrize(
    ("name", "traces", "first", "step"),
    [
        ("rigol_DS1054Z-A", 4, -3e-7, 5e-10),
        ("rigol_DS1204B-F", 2, -1.6384e-2, 4e-6),
        ("rigol_DS1052E", 2, None, 2e-9),
        ("rs_rtb", 3, -0.6, 1.2e-4),
    ],
)
def test_public_traces_are_read(name, traces, first, step):
    read = read_traces(REAL / f"{name}.csv", TimeOptions())
    assert [len(read.pick(p)) for p in read.headers] == [len(read.times)] * traces
    assert np.diff(read.times) == pytest.approx(step, rel=1e-3, abs=0)
    assert first is None or read.times[0] == pytest.approx(first, abs=0, rel=1e-9)


@pytest.mark.long
@needs_real
def test_public_files_give_their_known_results(tmp_path):
    pytest.importorskip("skrf")
    with pytest.raises(wc.InputError, match="no step"):
        wc.lines.step_response(REAL / "rigol_DS1102D-A.csv", column="CH 2", time_unit="s")
    assert noise_of(tmp_path, (REAL / "rs_pn_dro.DAT").read_text()).levels[0] == pytest.approx(
        6.67e-6, rel=1e-3
    )
    amplifier = report(x90_job([wc.lines.touchstone(REAL / "TRF37A73_cut.s2p", center="2.87 GHz")]))
    assert amplifier["measured_lines"][0]["delay_s"] * 1e9 == pytest.approx(0.06, abs=0.1)
    assert amplifier["passed"]
    board = REAL / "CPWG100_cut.s2p"
    assert report(x90_job([wc.lines.touchstone(board, center="400 MHz")]))["passed"]
    # Under 6 MHz its phase scatters by 0.03 rad, which a gate at baseband cannot tell from a tail.
    at_baseband = report(x90_job([wc.lines.touchstone(board)]))["gates"]["x90"]
    assert at_baseband["spill_rad"] < 1e-4
    assert not at_baseband["passed"] and "not known well enough" in at_baseband["reason"]


@pytest.mark.parametrize("cell", ["NaN", "", "#DIV/0!"])
def test_a_bad_first_cell_is_named_and_does_not_hide_its_channel(cell, tmp_path):
    rows = [f"{k},{cell if k == 0 else min(k, 5)},0.1" for k in range(20)]
    path = tmp_path / "step.csv"
    path.write_text("\n".join(["time (ns),CH1,CH2", *rows]), encoding="utf-8")
    with pytest.raises(wc.InputError, match="line 2, column 'CH1'"):
        wc.lines.step_response(path, column="CH1")
