import numpy as np
import pytest
from matplotlib.figure import Figure
from noise_cases import BETA, PI, PLAIN

import walshcompile as wc
from walshcompile.plots.simulation import plot_bloch_path, plot_simulation, plot_static_scan


def test_the_running_mean_ends_at_the_mean_beside_the_prediction():
    run = wc.simulate(PLAIN, wc.noise.White(level=1e-4, **BETA), traces=300)
    running, prediction = plot_simulation(run, Figure().add_subplot()).lines
    assert running.get_xydata()[-1] == pytest.approx([300, run.mean])
    assert prediction.get_ydata()[0] == pytest.approx(1e-4)


def test_a_scan_is_drawn_in_hertz_against_the_gates_target():
    gate = wc.gates.Gate(wc.Pulse([1.0], [0.0]), np.diag([1, 1j]))
    axes = plot_static_scan(gate, Figure().add_subplot(), detuning=[0, PI])
    assert axes.lines[0].get_xydata() == pytest.approx(np.array([[0, 0.5], [0.5, 0.5]]))
    with pytest.raises(wc.InputError, match="either"):
        plot_static_scan(gate, axes)


def test_a_bloch_path_needs_three_dimensions_and_ends_on_a_dot():
    axes = plot_bloch_path(PLAIN, Figure().add_subplot(projection="3d"))
    assert np.ravel(axes.lines[-1].get_data_3d()) == pytest.approx([0, 0, -1], abs=1e-12)
    with pytest.raises(wc.InputError, match="projection"):
        plot_bloch_path(PLAIN, Figure().add_subplot())
