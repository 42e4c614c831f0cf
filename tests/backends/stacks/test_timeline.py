import sys
from dataclasses import replace
from importlib import import_module
from unittest.mock import Mock

import numpy as np
import pytest
from circuit_cases import PI, circuit_job
from walshcompile.backends.stacks.timeline import Stack, standard_gate, timeline_of

import walshcompile as wc
from walshcompile.circuits.plays import Play
from walshcompile.circuits.result import Run

STACK = Stack(name="the stack", models=("generic",), sample_rate=1e9, step=4, shortest=16)
STEPS = ["16 ns", "x90", {"z": "90 deg"}, "x90", {"wait": "0 ns to 24 ns in 3"}, "x180"]


@pytest.fixture(scope="module")
def build():
    return wc.compile_job(circuit_job(STEPS))


def test_a_run_is_its_waves_phases_and_gaps(build):
    timeline = timeline_of(STACK, build, "c", np.int64(2))
    assert timeline.edges == [16, 36, 80, 120]
    assert [wave.gate for wave in timeline.waves] == ["x90", "x180"]
    turned = timeline.with_waves_turned()
    assert [entry.wave.envelope[0] for entry in turned.entries] == pytest.approx(
        [0.5, -0.5j, -0.5j], abs=2e-5
    )
    assert len({wave.label for wave in turned.waves}) == 3
    assert all(wave.label.isidentifier() for wave in turned.waves)


@pytest.mark.parametrize(
    ("stack", "name", "run", "message"),
    [
        ({}, "x9", None, "name: 'x9' is not known. Did you mean 'x90'"),
        ({}, "x90", 0, "run: is for a circuit"),
        ({}, "c", None, "run: is missing. The circuit 'c' has the runs 0 to 2"),
        ({}, "c", -1, "run: must be"),
        ({}, "c", 3, "run: must be"),
        ({}, "c", 1, "circuits.c: a gap lasts 12 ns, but the stack needs 16 ns or more"),
        ({"step": 8}, "x90", None, "gates.x90: a play of x90 lasts 20 ns.* in steps of 8 ns"),
        ({"sample_rate": 2e9}, "x90", None, "device.sample_rate: is 1 GS/s, but .* at 2 GS/s"),
        ({"models": ("qick",)}, "x90", None, "device.model: is 'generic'.* one of: qick"),
    ],
)
def test_a_wrong_choice_or_clock_is_refused(build, stack, name, run, message):
    with pytest.raises(wc.InputError, match=message):
        timeline_of(replace(STACK, **stack), build, name, run)


def test_a_build_that_fails_or_is_none_is_refused(build):
    failing = replace(build, circuits={"c": replace(build.circuits["c"], obstacle="it slips")})
    with pytest.raises(wc.BudgetError, match="over budget"):
        timeline_of(STACK, failing, "x90", None)
    with pytest.raises(wc.InputError, match="build: must be a Build, not 'out'"):
        timeline_of(STACK, "out", "x90", None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lines": [wc.lines.Mixer(skew=0.01)]}, "line: has a mixer"),
        ({"lines": [wc.lines.Mixer(offset_q=0.001)]}, "line: has a mixer"),
        ({"lines": [wc.lines.Mixer(delay=1e-10)]}, "line: has a mixer"),
        ({"device": {"intermediate_frequency": "50 MHz"}}, "device.intermediate_frequency: must"),
    ],
)
def test_what_the_stack_would_apply_a_second_time_is_refused(build, change, message):
    other = replace(build, job=circuit_job(STEPS, **change))
    with pytest.raises(wc.DeviceError, match=message):
        timeline_of(STACK, other, "x90", None)
    assert timeline_of(replace(STACK, upconverts=False), other, "x90", None).edges == [0, 20]


def test_a_mixer_may_have_tolerances_and_no_carrier_has_a_fixed_phase(build):
    uncertain = circuit_job(STEPS, lines=[wc.lines.Mixer(tolerance={"skew": "0.1 deg"})])
    assert timeline_of(STACK, replace(build, job=uncertain), "x90", None).edges == [0, 20]
    fixed = replace(build, job=circuit_job(STEPS, start_phase=0))
    with pytest.raises(wc.DeviceError, match=r"compile\.start_phase: cannot be kept"):
        timeline_of(replace(STACK, upconverts=False), fixed, "x90", None)


def test_only_rounding_is_cut_off_at_full_scale(build, monkeypatch):
    def peak_of(level):
        monkeypatch.setattr(Run, "plays", (Play("x90", 0, 0, np.full(20, level)),))
        return np.abs(timeline_of(STACK, build, "c", 0).waves[0].envelope).max()

    assert peak_of(0.60003 + 0.80004j) == pytest.approx(1, abs=1e-15)
    with pytest.raises(wc.DeviceError, match=r"x90 reaches 113\.14% of full scale"):
        peak_of(0.8 + 0.8j)


def test_a_gate_stands_for_the_stack_s_own_by_its_rotation_and_not_its_name():
    gates = {"x180": wc.gates.primitive(PI / 2, duration=20e-9)}
    gates["flip"] = wc.gates.primitive(PI, duration=40e-9)
    gates["x90"] = wc.gates.primitive(PI / 2, duration=20e-9, phase=PI)
    build = wc.compile_job(replace(circuit_job(["x90"], gates=gates), circuits={}))
    assert [standard_gate(STACK, build, name)[0] for name in ("x180", "flip")] == ["x90", "x180"]
    with pytest.raises(wc.InputError, match=r"gates\.x90: is no rotation by 90 or 180 degrees"):
        standard_gate(STACK, build, "x90")


@pytest.mark.parametrize(
    ("extra", "package", "keyword"),
    [
        ("laboneq", "laboneq", "setup"),
        ("qblox", "qblox_scheduler", None),
        ("qua", "quam", None),
        ("qibolab", "qibolab", "platform"),
        ("qick", "qick", None),
        ("qudi", "qudi", "generator"),
    ],
)
def test_a_missing_package_names_its_extra(build, monkeypatch, extra, package, keyword):
    for module in [package, *(name for name in sys.modules if name.startswith(f"{package}."))]:
        monkeypatch.setitem(sys.modules, module, None)
    adapter = import_module(f"walshcompile.backends.stacks.{extra}")
    place = [Mock()] if extra == "qua" else [Mock(), "channel"]
    with pytest.raises(wc.InputError, match=rf"'{package}' package.*\.\[{extra}\]"):
        adapter.add(*place, build, "x90", **({keyword: Mock()} if keyword else {}))
