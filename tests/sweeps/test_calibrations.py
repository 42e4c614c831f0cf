"""Calibration tables as vendors write them. The numbers are made up."""

import json
import math
from pathlib import Path

import pytest
from sweep_jobs import LINE, document, job_file

import walshcompile as wc
from walshcompile.cli.main import main
from walshcompile.errors import InputError
from walshcompile.sweeps.calibrations import calibration_axis
from walshcompile.sweeps.points import Points
from walshcompile.sweeps.worker import job_of

TRANSMON = """
[qubit]
t1 = "100 us"
t2 = "80 us"
anharmonicity = "-300 MHz"
[budget]
gate_error = 1e-3
[[noise.dephasing]]
kind = "tone"
quantity = "detuning"
frequency = "50 Hz"
rms = "2 kHz"
"""
IBM_CSV = """\
"Qubit","T1 (us)","T2 (us)","Frequency (GHz)","Anharmonicity (GHz)","Readout assignment error ",\
"Readout length (ns)","ID error ","√x (sx) error ","ECR error ","Gate time (ns)","Operational"
"0","250.5","120.25","4.7","-0.31","0.01","1200","0.0002","0.0002","0_1:0.01;0_4:0.02","","true"
"1","200","","4.8","","0.02","1200","0.0003","0.0003","1_0:0.01","1_0:500","true"
"2","150","90","0","0","0.02","1200","0.0003","0.0003","","","false"
"""
OPTIMAL = '[gates.{}]\nfamily = "optimal"\nangle = "pi"\nduration = "64 ns"\neffort = 0.05\n'


@pytest.fixture
def read(tmp_path):
    def points(content, job=TRANSMON, columns=None):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / "table").write_text(text, encoding="utf-8")
        tables = document(job)
        return Points(tables, Path(), [calibration_axis(tmp_path / "table", tables, columns or {})])

    return points


def assert_qubits(points, *expected):
    """Each qubit's T1 and T2 in µs and anharmonicity in MHz. The rest of the job is untouched."""
    assert points.count == len(expected)
    for point, numbers in enumerate(expected):
        task = points.task(point)
        qubit = job_of(task).qubit
        megahertz = qubit.anharmonicity / (2e6 * math.pi)
        assert (qubit.t1 * 1e6, qubit.t2 * 1e6, megahertz) == pytest.approx(numbers, rel=1e-12)
        assert json.loads(task.document) | {"qubit": None} == points.document | {"qubit": None}


def places(points):
    return {variable.source: variable.places for variable in points.variables if variable.places}


def test_ibms_csv_sets_the_qubit_and_nothing_else(read):
    points = read(IBM_CSV)
    assert_qubits(points, (250.5, 120.25, -310), (200, 80, -300), (150, 90, -300))
    assert job_of(points.task(1)).qubit.frequency == pytest.approx(math.tau * 4.8e9)
    assert points.cells(1)["qubit.t2 (s)"] == pytest.approx(80e-6)


def test_an_empty_cell_keeps_a_default_and_each_gates_own_value(read):
    job = '[gates.y]\nfamily = "primitive"\nangle = "pi"\nduration = "200 ns"\n'
    points = read("qubit,T1 (us),gates.*.duration (ns)\nq0,,\nq1,50,300\n", job)
    assert json.loads(points.task(0).document) == points.document
    assert json.loads(points.task(1).document)["gates"]["y"]["duration"] == "300 ns"


@pytest.mark.parametrize("header", ["frequency (GHz)", "f_01 (GHz)"])
def test_a_bare_frequency_is_the_qubits(read, header):
    assert places(read(f"qubit,{header}\nq0,4.5\n")) == {header: (("qubit", "frequency"),)}


@pytest.mark.parametrize("header", ["LO frequency (GHz)", "T2* (us)", "Gate error", "coupling"])
def test_a_measurement_sets_nothing_by_chance(read, header):
    assert list(places(read(f"qubit,bits,{header}\nq0,12,0.5\n"))) == ["bits"]


def test_a_limit_that_is_left_alone_is_pointed_out(read, caplog):
    read("qubit,bits,Gate error\nq0,12,0.5\n")
    assert "name it budget.gate_error" in caplog.text
    exact = read("qubit,gate_error\nq0,0.5\n")
    assert places(exact) == {"gate_error": (("budget", "gate_error"),)}


def test_full_keys_short_keys_and_mapped_headers_set_their_values(read):
    text = "frequency (Hz),budget.gate_error,rms (kHz),cutoff (MHz)\n60,0.1,3,70\n"
    assert places(read(text, TRANSMON + LINE, {"frequency": "frequency"})) == {
        "frequency (Hz)": (("noise", "dephasing", 0, "frequency"),),
        "budget.gate_error": (("budget", "gate_error"),),
        "rms (kHz)": (("noise", "dephasing", 0, "rms"),),
        "cutoff (MHz)": (("line", 0, "cutoff"),),
    }


def test_start_goes_to_the_optimal_gates_and_is_otherwise_a_label(read):
    text = "qubit,bits,start\nq0,12,old/q0\n"
    both = OPTIMAL.format("a") + OPTIMAL.format("B")
    assert places(read(text, both))["start"] == (("gates", "a", "start"), ("gates", "B", "start"))
    assert places(read(text, both + 'start = "old"\n'))["start"] == (("gates", "B", "start"),)
    assert "start" not in places(read(text))


def test_ibms_properties(read):
    def properties(*rows):
        return [dict(zip(("name", "unit", "value"), row, strict=True)) for row in rows]

    first = properties(
        ("T1", "us", 131.125),
        ("T2", "us", 102),
        ("frequency", "GHz", 4.9),
        ("anharmonicity", "GHz", -0.344),
        ("readout_error", "", 0.03),
    )
    second = properties(("T1", "us", 90), ("anharmonicity", "GHz", 0))
    points = read({"backend_name": "made_up", "qubits": [first, second], "gates": []})
    assert_qubits(points, (131.125, 102, -344), (90, 80, -300))
    assert points.cells(0)["readout_error"] == "0.03"


def test_a_quam_state_with_either_sign_either_unit_and_references(read):
    qubits = {
        "qA1": {"anharmonicity": 210e6, "T1": 3e-5, "T2echo": 4e-5, "T2ramsey": 1e-5},
        "qA2": {"anharmonicity": -190e6, "T1": 50000, "f_01": 5e9, "f_12": "#./inferred_f_12"},
        "qA3": {"anharmonicity": "#./inferred_anharmonicity", "f_01": 5e9, "f_12": 4.75e9},
        "qA4": {"anharmonicity": "#/qubits/qA1/anharmonicity", "T1": "#../qA2/T1", "T2echo": None},
        "qA5": {"anharmonicity": 900e6, "f_01": 1e9, "f_12": 1.9e9},
    }
    points = read({"qubits": qubits})
    expected = [(30, 40, -210), (50, 80, -190), (100, 80, -250), (50, 80, -210), (100, 80, 900)]
    assert_qubits(points, *expected)
    assert points.cells(3)["qubit"] == "qA4"


def test_qibolab_calibrations_of_both_layouts(read):
    measured = {
        "qubit": {"frequency_01": 4.6e9, "frequency_12": 4.35e9},
        "t1": [28000.0, 2000.0],
        "t2": [9000.0, 300.0],
        "t2_spin_echo": [31000.0, None],
    }
    unmeasured = {"qubit": {"frequency_01": 5e9, "frequency_12": 0.0}, "t2_spin_echo": [0.0, 0.0]}
    points = read({"single_qubits": {"0": measured, "B1": unmeasured}})
    assert_qubits(points, (28, 31, -250), (100, 80, -300))
    early = {"anharmonicity": 218000000, "T1": 23000, "T2": 2500, "T2_spin_echo": 8700}
    assert_qubits(read({"characterization": {"single_qubit": {"0": early}}}), (23, 8.7, -218))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"qubits": {\n"q1": ', "line 2: is not valid JSON"),
        ({"native_gates": {}}, "Qibolab calibration.json"),
        ([{"T1": 1}], "no calibration that can be read"),
        ({"qubits": [[5]]}, "qubit 0: has a property with no name"),
        ({"qubits": {"q1": {"id": "q1"}}}, "no measured value"),
        ({"qubits": {"q1": {"T1": 35}}}, "'q1': T1 is 35, which fits neither"),
        ({"qubits": {"q1": {"T1": "#./T1"}}}, "circle"),
        ({"single_qubits": {"0": {"t1": "long"}}}, "not a number"),
    ],
)
def test_doubtful_json_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.long
def test_the_command_says_which_column_sets_what(tmp_path, capsys):
    (tmp_path / "ibm.csv").write_text(IBM_CSV, encoding="utf-8")
    job = job_file(tmp_path, TRANSMON)
    words = ["sweep", str(job), "--table", str(tmp_path / "ibm.csv"), "-o", str(tmp_path / "out")]
    assert main(words) == 0
    printed = capsys.readouterr().out
    assert "Column 'T1 (us)' sets qubit.t1\n" in printed
    assert "Column 'T2 (us)' sets qubit.t2; the job's value stays in 1 of its rows" in printed
    assert "Column 'Frequency (GHz)' sets qubit.frequency" in printed
    assert "Labels, which set nothing: Qubit, Readout" in printed


@pytest.mark.long
def test_each_qubit_starts_from_its_own_earlier_build(tmp_path):
    extra = OPTIMAL.format("best") + '[qubit]\ndetunings = ["-100 kHz", "100 kHz"]\n'
    extra += "[budget]\ngate_error = 0.01\n"
    job = job_file(tmp_path, extra)
    table = tmp_path / "q.csv"
    table.write_text("qubit,bits,start\nq0,14,\n")
    wc.sweep(job, table=table, folder=tmp_path / "old", builds=True)
    table.write_text("qubit,bits,start\nq0,14,old/builds/q0\nq1,14,old/builds/q1\n")
    axis = calibration_axis(table, document(extra), {})
    points = Points(document(extra), tmp_path, [axis])
    assert "best" in job_of(points.task(0)).gates["best"].earlier
    rows = wc.sweep(job, table=table).rows
    assert [row["status"] for row in rows] == ["passed", "passed", "error", "error"]
    assert "holds no build" in rows[-1]["reason"]
