import pytest
from matplotlib.figure import Figure
from sweep_jobs import document

from walshcompile.errors import InputError
from walshcompile.sweeps.plots import sweep_figure
from walshcompile.sweeps.run import sweep


@pytest.fixture(scope="module")
def result():
    return sweep(document(), {"duration": "130 ns, 10 ns, 90 ns", "bits": [4, 14]})


def test_each_line_holds_its_own_rows_along_the_longest_axis(result):
    axes = Figure().subplots()
    assert result.plot("gate_error", axes) is axes
    lines = {line.get_label(): line for line in axes.lines}
    assert lines["x, bits 14"].get_xdata().tolist() == [10e-9, 90e-9, 130e-9]
    expected = [result.rows[index]["gate_error"] for index in (5, 1)]
    assert lines["x, bits 14"].get_ydata()[1:].tolist() == expected
    assert lines["not compiled"].get_xdata().tolist() == [10e-9]
    assert sorted(lines["over budget"].get_xdata()) == [90e-9, 130e-9]
    assert lines["budget"].get_ydata()[0] == 1e-4


def test_any_column_against_any_other(result):
    axes = result.plot("samples", Figure().subplots(), x="bits")
    assert axes.lines[0].get_label() == "x, duration 130 ns"
    assert axes.lines[0].get_ydata().tolist() == [130, 130]
    with pytest.raises(InputError, match=r"y: .*Did you mean 'samples'"):
        result.plot("sample", axes)


@pytest.mark.parametrize("count", [12, 250])
def test_many_lines_get_a_colour_bar(result, count):
    rows = [{**row, "bits": bits} for bits in range(count) for row in result.rows[::2]]
    assert sweep_figure(rows, "duration (s)", ["bits"]).axes[-1].get_ylabel() == "bits"


def test_a_sweep_with_no_result_still_draws(result):
    figure = sweep_figure(result.rows[2:4], "bits", [])
    figure.draw_without_rendering()
    assert "not compiled" in [line.get_label() for line in figure.axes[0].lines]
