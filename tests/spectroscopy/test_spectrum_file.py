"""A measured spectrum in a job: its file, its update, and its uncertainty in the verdict."""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from spectroscopy_cases import UNITS

import walshcompile as wc
from walshcompile.io.build.noise_record import noise_to_record
from walshcompile.io.job.editing import edit_job_file

SAMPLE = Path(__file__).parents[1] / "data" / "spectrum-format-1" / "spin-dephasing.csv"
HEAD = """\
[device]
sample_rate = "1 GS/s"
bits = 14
full_scale_rabi = "10 MHz"

[qubit]
t1 = "10 ms"  # from Monday
t2 = "30 us"
tolerance = { t2 = "10%" }

"""
TAIL = '# The gate\n[gates.g]\nfamily = "primitive"\nangle = "pi"\nduration = "100 ns"\n'
STATIC = 'kind = "quasi_static"\nquantity = "detuning"\nrms = "9 kHz"\n'
SPUR = 'kind = "tone"\nquantity = "detuning"\nrms = "1 kHz"\nfrequency = "90 MHz"\n'
NAMED = '[noise.dephasing]\nkind = "table"\nquantity = "detuning"\nsided = "one"\npath = "s.csv"\n'
ROWS = {"frequencies": [1e4, 1e6, 1e11], "frequency_unit": "Hz", "interpolation": "log"}
TABLE = wc.noise.Table(**ROWS, levels=[10, 10, 10], upper=[30, 30, 30], **UNITS["dephasing"])
SLOW = wc.noise.QuasiStatic(rms="10 kHz", upper="20 kHz", quantity="detuning")
HUM = wc.noise.Tone(rms="10 kHz", upper="20 kHz", frequency="50 kHz", quantity="detuning")
PEAK = wc.noise.Lorentzian(
    level=1e4, upper=4e4, center="1 MHz", half_width="1 kHz", **UNITS["dephasing"]
)


def inline(keys):
    return "{ " + ", ".join(keys.splitlines()) + " }"


def job_file(folder, noise):
    path = folder / "job.toml"
    path.write_text(HEAD + noise + TAIL if noise.startswith("[") else noise + HEAD + TAIL)
    return path


def test_a_stored_spectrum_opens_and_a_later_format_is_refused(tmp_path):
    shutil.copy(SAMPLE, tmp_path / "s.csv")
    table = wc.load_job(job_file(tmp_path, NAMED)).noise["dephasing"]
    per_level = math.tau**2 / 8  # for β, and two sides
    assert table.density(math.tau * 5e4) == pytest.approx(10660 * per_level)
    assert table.at_upper.density(math.tau * 1e8) == pytest.approx(3832 * per_level)
    for old, new, message in (
        ("format 1", "format 2", "later format"),
        ("upper95 (Hz^2/Hz)", "upper95 (dB)", "not in the unit"),
        ("upper95", "other", "lost its column"),
        ("12770.0", "-1", "negative"),
    ):
        (tmp_path / "s.csv").write_text(SAMPLE.read_text().replace(old, new))
        with pytest.raises(wc.InputError, match=message):
            wc.load_job(tmp_path / "job.toml")


@pytest.mark.parametrize(
    "noise",
    [
        "",
        f"[noise.dephasing]\n{STATIC}\n",
        f"[[noise.dephasing]]\n{STATIC}\n[[noise.dephasing]]\n{SPUR}\n",
        f"[noise]\ndephasing = [{inline(SPUR)}, {inline(STATIC)}]\n",
        f"noise = {{ dephasing = {inline(STATIC)} }}\n",
        f"noise.dephasing = {inline(SPUR)}\n",
    ],
)
def test_an_update_states_each_part_once_however_the_noise_was_written(tmp_path, noise):
    path = job_file(tmp_path, noise)
    old = wc.load_job(path)
    kept = [term for x in old.noise.values() for term in x.parts if term.kind == "tone"]
    spectrum = wc.noise.Sum((*kept, SLOW, TABLE, HUM, PEAK))
    new = replace(old, noise={"dephasing": spectrum}, qubit=wc.Qubit(t1="10 ms"))
    for _ in range(2):  # the same update again changes nothing
        edit_job_file(path, old, new)
        written = wc.load_job(path)
        assert written.qubit == new.qubit
        omega = np.geomspace(1e4, 1e10, 50)
        for ours, theirs in zip(spectrum.parts, written.noise["dephasing"].parts, strict=True):
            for a, b in ((ours, theirs), (ours.at_upper, theirs.at_upper)):
                assert b.density(omega) == pytest.approx(a.density(omega))
                assert np.ravel(b.tones) == pytest.approx(np.ravel(a.tones))
        text = path.read_text()
        assert TAIL in text and "# from Monday" in text and '"job-dephasing.csv"' in text


def test_an_update_spares_another_file_of_that_name(tmp_path):
    path = job_file(tmp_path, "")
    (tmp_path / "job-dephasing.csv").write_text("mine")
    old = wc.load_job(path)
    with pytest.raises(wc.InputError, match="Rename that file"):
        edit_job_file(path, old, replace(old, noise={"dephasing": SLOW + TABLE}))
    assert (tmp_path / "job-dephasing.csv").read_text() == "mine"
    assert path.read_text() == HEAD + TAIL


@pytest.mark.parametrize(("term", "ratio"), [(TABLE, 3), (SLOW, 4), (HUM, 4), (PEAK, 4)])
def test_the_worst_case_has_the_upper_edge(tmp_path, term, ratio):
    job = replace(wc.load_job(job_file(tmp_path, "")), qubit=None, noise={"dephasing": term})
    nominal = wc.infidelity(job.gates["g"], term)
    gate = wc.compile_job(replace(job, budget=wc.Budget(total_error=2 * nominal))).gates["g"]
    assert gate.total_error == pytest.approx(nominal, rel=0.02)
    (failed,) = [check for check in gate.judgement.checks if not check.passed]
    assert failed.value == pytest.approx(ratio * nominal, rel=0.02)


@pytest.mark.long
def test_a_build_and_a_sweep_keep_the_upper_edge_and_the_band(tmp_path):
    job = wc.load_job(job_file(tmp_path, ""))
    job = replace(job, qubit=None, noise={"dephasing": SLOW + TABLE + PEAK})
    job = replace(job, budget=wc.Budget(total_error=2e-5))
    build = wc.compile_job(job)
    build.write(tmp_path / "out")
    assert json.loads((tmp_path / "out" / "build.json").read_text())["format"] == 3
    loaded = wc.load_build(tmp_path / "out")
    assert noise_to_record(loaded.job.noise) == noise_to_record(job.noise)
    assert "not known well enough" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")

    circuit = wc.Circuit(spectroscopy={"band": ["1 MHz", "2 MHz"], "runs": 24, "depth": 8})
    swept = wc.sweep(replace(job, circuits={"n": circuit}), {"bits": [12]})
    assert [row["status"] for row in swept.rows] == ["over budget", "passed"]
