"""Results as people save them, matched to their runs."""

import functools
import json

import numpy as np
import pytest

import walshcompile as wc
from walshcompile.io.results import EXCITED, GROUND, read_results

ONES = [90, 61, 40, 27]
COUNTS = [{"0": 100 - ones, "1": ones} for ones in ONES]


@functools.cache
def circuits():
    wait = wc.Circuit(steps=["g", {"wait": "0 us to 6 us in 4"}], shots=100)
    device = wc.device(sample_rate="100 MS/s", bits=14, full_scale_rabi="10 MHz")
    gates = {"g": wc.gates.primitive("pi", duration="100 ns")}
    both = {"t1": wait, "flip": wc.Circuit(steps=["g"])}
    return wc.compile_job(wc.Job(device=device, gates=gates, circuits=both)).circuits


def read(tmp_path, content, circuit="t1", **keywords):
    data = tmp_path / "data"
    if isinstance(content, np.ndarray):
        with data.open("wb") as file:
            np.save(file, content)
    else:
        data.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    return read_results(data, circuits(), circuit, **keywords)


@pytest.mark.parametrize(
    "content",
    [
        "run,shots,ones\n0,100,90\n1,100,61\n2,100,40\n3,100,27\n",
        "Run;N1;N0\n3;27;73\n0;90;10\n2;40;60\n1;61;39\n",
        "# by hand\nDelay (µs)\tcounts\n0\t90\n2\t61\n4\t40\n6\t27\n",
        "tau,Repetitions,photons seen\n6000,100,27\n0,100,90\n2000,100,61\n4000,100,40\n",
        ",time,zeros\n0,0 s,10\n1,2 us,39\n2,4 us,60\n3,6 us,73\n",
        "0 100 90\n1 100 61\n2 100 40\n3 100 27\n",
        "90\n61\n40\n27\n",
        np.array(ONES),
        np.array([[0, 2e-6, 4e-6, 6e-6], ONES]),
        np.array([[100] * 4, ONES]).T,
        np.array(list(zip(range(4), ONES, strict=True)), dtype=[("run", int), ("ones", int)]),
        COUNTS,
        dict(reversed(list(enumerate(COUNTS)))),
        [{"counts": counts, "metadata": {"xval": 1}} for counts in COUNTS],
        {"results": [{"data": {"counts": {"0x0": c["0"], "0x1": c["1"]}}} for c in COUNTS]},
        {"shots": 100, "ones": ONES},
    ],
    ids=lambda content: str(content)[:24],
)
def test_counts(tmp_path, content):
    [series] = read(tmp_path, content)
    assert series.runs.tolist() == [0, 1, 2, 3]
    assert (series.values * series.shots).tolist() == pytest.approx(ONES)
    assert series.shots.tolist() == [100] * 4


@pytest.mark.parametrize(
    "content",
    [
        "run,signal (V)\n0,0.9\n1,0.61\n2,0.4\n3,0.27\n",
        "sweep;lin_trans w1\n0;0,9\n2e-6;0,61\n4e-6;0,4\n6e-6;0,27\n",
        "time (s),I (V),Q (V)\n0,0.54,0.72\n2e-6,0.366,0.488\n4e-6,0.24,0.32\n6e-6,0.162,0.216\n",
        np.array(ONES) * (0.006 + 0.008j),
    ],
    ids=lambda content: str(content)[:24],
)
def test_signals(tmp_path, content):
    [series] = read(tmp_path, content)
    assert series.shots is None
    assert 100 * series.values == pytest.approx(ONES)


@pytest.mark.long
def test_qiskits_own_result_is_read():
    qiskit = pytest.importorskip("qiskit.result")
    results = [
        {"shots": 100, "success": True, "data": {"counts": {"0x0": 100 - n, "0x1": n}}}
        for n in ONES
    ]
    keys = dict.fromkeys(("backend_name", "backend_version", "job_id"), "")
    result = qiskit.Result.from_dict({**keys, "success": True, "results": results})
    for data in (result.to_dict(), result.get_counts()):
        assert 100 * read_results(data, circuits(), "t1")[0].values == pytest.approx(ONES)


def test_several_circuits_empty_rows_and_calibration_points(tmp_path):
    text = "circuit,run,ones,shots\nT1,2,40,100\nflip,0,7,8\nt1,1,,100\nt1,0,nan,100\n"
    decay, flip = read(tmp_path, text, None)
    assert (decay.name, decay.runs.tolist(), flip.values.tolist()) == ("t1", [2], [7 / 8])
    text = "t,v\n0,0.9\n2e-6,0.6\n8e-6,0.1\n9e-6,1.0\n"
    [series] = read(tmp_path, text, calibration_points=2)
    assert dict(zip(series.runs, series.values, strict=True)) == {
        0: 0.9,
        1: 0.6,
        GROUND: 0.1,
        EXCITED: 1,
    }


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("run,ones\n1,90\n4,61\n", "line 3, column 'run': '4' is no run of t1"),
        ("run,ones\n0,101\n", "line 2, column 'ones': '101' is not a whole number from 0"),
        ("run,shots,ones\n0,100,0.9\n", "Give a share as `signal`"),
        ("run,shots,ones\n0,0,0\n", "is no number of shots"),
        ("wait (us),ones\n0,90\n1,61\n2,40\n3,27\n", "are not the 4 runs of t1"),
        ("wait,ones\n0,90\n1e-6,61\n2e-6,40\n3e-6,27\n", "are not the 4 runs of t1"),
        ("ones\n90\n61\n40\n", "has 3 results for the 4 runs"),
        ("a,b,c,d\n0,0.1,0.2,0.3\n", "has no column that is known to hold the results"),
        ("", "is empty"),
        ("hello\n", "has no rows"),
        ("[{", "is not valid JSON"),
        ([{"01": 3, "11": 4}], "not that of one qubit"),
        ([{"0": 3}, {"a": "b"}], r"\[1\]: holds no counts"),
        ({"ones": [1, 2], "run": [0, 1, 2]}, "equally long"),
        ([], "array of numbers"),
    ],
    ids=lambda content: str(content)[:24],
)
def test_a_mistake_is_named(tmp_path, content, words):
    with pytest.raises(wc.InputError, match=words):
        read(tmp_path, content)


def test_the_circuit_must_be_clear(tmp_path):
    with pytest.raises(wc.InputError, match="Say which was played: t1, flip"):
        read(tmp_path, COUNTS, None)
    named = (tmp_path / "data").rename(tmp_path / "t1.json")
    assert [series.name for series in read_results([named], circuits())] == ["t1"]
