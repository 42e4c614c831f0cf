import json
from unittest.mock import MagicMock

import numpy as np
import pytest
from awg_cases import Target, example, runs, seqc_waves
from hypothesis import given, settings
from hypothesis import strategies as st

import walshcompile as wc


def waves_of(target, **gates):
    files = target.encode(**gates)
    clock = json.loads(files["settings.json"])["sample_clock_hz"]
    return seqc_waves(files["program.seqc"].decode(), clock)


def test_the_elf_holds_every_code():
    target, ramp = Target("zurich-hdawg"), np.arange(-32767, 32768)
    codes = target.codes(np.column_stack((ramp, -ramp)))
    np.testing.assert_array_equal(waves_of(target, g=codes)[0], codes.samples())


def test_the_elf_holds_every_code_beside_a_marker():
    target, ramp = Target("zurich-hdawg", {"marker": True}), np.arange(-16383, 16384)
    codes = target.codes(np.column_stack((ramp, -ramp)), active=(0, len(ramp)))
    np.testing.assert_array_equal(waves_of(target, g=codes)[0] >> 1, codes.samples())


@settings(derandomize=True, deadline=None, max_examples=40)
@given(runs(16383, st.integers(1, 40)), st.booleans())
def test_the_elf_holds_any_runs_and_their_marker(rows, marker):
    target = Target("zurich-hdawg", {"marker": marker})
    codes = target.codes(rows.samples(), active=(0, rows.length))
    expected = codes.samples() << marker
    expected[: rows.length, 0] |= marker
    np.testing.assert_array_equal(waves_of(target, g=codes)[0], expected)
    decoded = target.decode(target.encode(g=codes), "g")["g"]
    np.testing.assert_array_equal(decoded.samples(), codes.samples())


@pytest.mark.parametrize(
    ("rate", "clock", "divider"), [("2 GS/s", 2e9, 0), ("300 MS/s", 2.4e9, 3), ("1 GS/s", 2e9, 1)]
)
def test_a_lower_rate_divides_the_clock(rate, clock, divider):
    target = Target("zurich-hdawg", {"sample_rate": rate, "trigger": "none"})
    gates = {"a": target.noise(0), "b": target.noise(1)}
    files = target.encode(**gates)
    assert json.loads(files["settings.json"])["sample_clock_hz"] == clock
    assert f"q1, {divider});".encode() in files["program.seqc"]
    for wave, codes in zip(waves_of(target, **gates), gates.values(), strict=True):
        np.testing.assert_array_equal(wave, codes.samples())


def test_the_most_gates_fit_the_program_memory():
    target = Target("zurich-hdawg")
    gates = {f"g{k}": target.codes([(k, 1)]) for k in range(1024)}
    assert [wave[0, 0] for wave in waves_of(target, **gates)] == list(range(1024))
    with pytest.raises(wc.DeviceError, match="at most 1024 gates"):
        target.encode(**gates, more=gates["g0"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("rect(8, 1.0", "rect(9, 1.0"),
        ("rect(8, 1.0", "rect(8, 1.2"),
        ("rect(8, 1.0", "rect(8000000000000, 1.0"),
        ("rect(8, 1.0", "gauss(8, 1.0"),
        ("1, i0, 2, q0", "2, i0, 1, q0"),
    ],
)
def test_a_program_that_would_play_something_else_is_refused(old, new):
    target = Target("zurich-hdawg")
    files = target.encode(g=target.codes([(32767, 0)] * 8))
    changed = files["program.seqc"].replace(old.encode(), new.encode())
    with pytest.raises(wc.InputError, match=r"program\.seqc"):
        target.decode({**files, "program.seqc": changed}, "g")


def test_the_example_hands_over_a_program_and_the_number_of_the_gate():
    # The vendor has no dummy instrument, so a mock stands in front of the real compiler.
    script, hdawg = example("zurich_hdawg.py"), MagicMock()
    build = script["compile_gates"]()
    script["arm"](hdawg, build, "y90")
    core = hdawg.awgs[0]
    waves = seqc_waves(core.load_sequencer_program.call_args.args[0])
    chosen = waves[core.userregs[0].call_args.args[0]]
    np.testing.assert_array_equal(chosen >> 1, build.gates["y90"].samples)
