import numpy as np
import pytest
from numpy import pi

import walshcompile as wc
from walshcompile import gates
from walshcompile.errors import InputError
from walshcompile.rotations import gate_error


def test_steps_play_in_order_with_nothing_between():
    x90 = gates.wamf(pi / 2, duration="200 ns")
    y90 = gates.primitive(pi / 2, phase=pi / 2, duration="50 ns")
    joined = gates.sequence([x90, "100 ns", 0, y90])
    assert joined.pulse.edges * 1e9 == pytest.approx([0, 50, 100, 150, 200, 300, 350])
    expected = np.array([[1, -1], [1, 1]]) @ np.array([[1, -1j], [-1j, 1]]) / 2
    assert joined.target == pytest.approx(expected)
    assert gate_error(joined.pulse.unitary(), expected) < 1e-28


def test_idle_time_costs_a_filter_its_fraction_squared():
    joined = gates.sequence([gates.wamf(pi, duration=0.9), 0.1])
    assert wc.taylor_coefficients(joined.pulse)[0] == pytest.approx(0.1**2)


def test_shaped_segments_stay_whole_in_a_nested_sequence():
    shaped = gates.wamf(pi, duration=4.0, shape="gaussian")
    joined = gates.sequence([gates.sequence([2.0, shaped]), gates.primitive(pi, duration=3.0)])
    assert joined.pulse.edges[np.cumsum(joined.pieces)] == pytest.approx([2, 3, 4, 5, 6, 9])


@pytest.mark.parametrize(
    ("steps", "message"),
    [([], "steps: must list"), ([1.0, -1.0], r"steps\[1\]"), ("1 ns", "must be a list")],
)
def test_bad_steps(steps, message):
    with pytest.raises(InputError, match=message):
        gates.sequence(steps)
