"""The figure that the report shows for each gate."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import FloatArray
from ..compiler.pipeline import unrefitted_pulse
from ..compiler.result import CompiledGate
from ..compiler.walsh_terms import walsh_terms
from ..job import Job
from ..noise_spectra.base import NOISES, Spectrum
from ..numerics.resampling import cell_means
from ..plots.axes import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    decades,
    legend_above,
    limit_depth,
    page_figure,
)
from ..plots.pulses import default_omega, plot_filter_function, plot_waveform
from ..plots.simulation import draw_static_scan
from ..pulse import Pulse
from ..qubit.exposure import Exposure
from ..qubit.models import model_of
from ..tiled import TiledPulse
from .search_figure import plot_search
from .spectrum_figure import nearby_transitions, plot_spectra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROW_HEIGHT = 3.2  # inches
_COMMON_ROWS = 3
_SPECTRUM_WIDTH = 2.25  # columns, with the gap between the two
_SEARCH_WIDTH = 1.55  # columns; the search's legend takes the rest of its row

_MOST_BARS = 32  # Walsh terms; more would be too thin to see
_BAR_GROUP_WIDTH = 0.8  # of the distance between two terms
_VISIBLE_TERM = 1e-4  # in units of π; a series of Q terms that are all smaller is left out

# A scan has an even number of points, which steps over the bottomless dip at zero.
_SCAN_POINTS = 40
_SLOW_SCAN_POINTS = 16  # for a qubit with other transitions, or for a pulse of this many segments:
_MANY_SEGMENTS = 100_000
_GAIN_RANGE = 0.05
# The range of detunings is the smaller of these two.
_DETUNING_OVER_PEAK = 0.1
_DETUNING_ANGLE = 2  # rad over the gate's window


def compiled_figure(job: Job, gate: CompiledGate) -> "Figure":
    """Ideal against delivered: the waveform, Walsh terms, filter functions and static scans.

    An optimal gate also has its search, at the top. A qubit with other transitions nearby has the
    gate's spectrum, at the bottom.
    """
    search = gate.lowering.search
    transitions = nearby_transitions(gate.judgement.exposure)
    rows = _COMMON_ROWS + bool(search) + bool(transitions)
    figure, all_panels = page_figure(rows, 2, height=_ROW_HEIGHT * rows)
    panels = list(all_panels)
    if search:
        search_axes = _widened(panels[:2], _SEARCH_WIDTH)
        del panels[:2]
        duration = gate.lowering.buffer.gate / job.device.sample_rate
        plot_search(search_axes, search, duration, gate.standard_pulse)
    if transitions:
        spectrum_axes = _widened(panels[-2:], _SPECTRUM_WIDTH)
        del panels[-2:]
        plot_spectra(spectrum_axes, _exposures(gate), transitions)
        legend_above(spectrum_axes)
    waveform, walsh, dephasing, amplitude, gain, detuning = panels
    _draw_waveforms(waveform, job, gate)
    _draw_walsh_terms(walsh, job, gate)
    _draw_filter_functions((dephasing, amplitude), job, gate)
    _draw_scans(gain, detuning, job, gate)
    for axes in (waveform, walsh, dephasing, amplitude, gain, detuning):
        legend_above(axes)
    return figure


def _widened(row: list["Axes"], columns: float) -> "Axes":
    """The left panel of a row, made so many columns wide in place of the right one."""
    axes, unused = row
    unused.remove()
    left, bottom, width, height = axes.get_position().bounds
    axes.set_position((left, bottom, columns * width, height))
    return axes


def _exposures(gate: CompiledGate) -> dict[str, tuple[Exposure, str]]:
    """The gate and any standard pulse, by their labels and with their colours."""
    curves = {"delivered": (gate.judgement.exposure, BLUE)}
    standard = gate.standard_pulse
    if standard:
        curves["standard pulse"] = standard.exposure, BLACK
    return curves


def _draw_waveforms(axes: "Axes", job: Job, gate: CompiledGate) -> None:
    """The delivered waveform, and the ideal one at its place in the window."""
    sample_rate = job.device.sample_rate
    axes.set_prop_cycle(color=[BLUE, PINK])
    plot_waveform(_by_sample(gate.delivered, sample_rate), axes, label="delivered", linewidth=2)
    ideal = gate.gate.pulse
    lead = gate.lowering.buffer.lead
    if lead and job.options.window == "buffer":
        ideal = Pulse.concatenate([Pulse(lead / sample_rate, 0.0), ideal])
    axes.set_prop_cycle(color=[BLACK, GREY])
    plot_waveform(ideal, axes, label="ideal", linestyle="--", linewidth=1)


def _by_sample(pulse: Pulse, sample_rate: float) -> Pulse:
    """The mean over each sample. What is finer than that stands for the line, not the waveform."""
    if isinstance(pulse, TiledPulse):
        return TiledPulse([_by_sample(tile, sample_rate) for tile in pulse.tiles], pulse.order)
    samples = round(pulse.duration * sample_rate)
    if len(pulse) <= samples:
        return pulse
    means = cell_means(pulse.edges, pulse.drive, np.arange(samples + 1) / sample_rate)
    return Pulse.from_drive(1 / sample_rate, means)


def _draw_walsh_terms(axes: "Axes", job: Job, gate: CompiledGate) -> None:
    """The first Walsh terms as bars, before and after any refit."""
    from matplotlib.ticker import MaxNLocator

    walsh = walsh_terms(gate.lowering, job.device.sample_rate)
    stages = [("clocked", walsh.before, ORANGE, GREY)]
    if gate.lowering.refit.orders is not None:
        stages.append(("refitted", walsh.after, BLUE, PINK))
    series = []
    for stage, all_terms, in_phase_color, quadrature_color in stages:
        terms = all_terms[:_MOST_BARS] / np.pi
        series.append((f"{stage} I", terms.real, in_phase_color))
        if np.abs(terms.imag).max() > _VISIBLE_TERM:
            series.append((f"{stage} Q", terms.imag, quadrature_color))

    width = _BAR_GROUP_WIDTH / len(series)
    for place, (label, values, color) in enumerate(series):
        # One outline for all the bars of a series is much quicker than a patch for each.
        lefts = np.arange(len(values)) - _BAR_GROUP_WIDTH / 2 + place * width
        edges = np.column_stack((lefts, lefts + width)).ravel()
        heights = np.column_stack((values, np.zeros(len(values)))).ravel()[:-1]
        axes.stairs(heights, edges, fill=True, color=color, label=label)
    axes.axhline(0, color=BLACK, linewidth=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("Paley index")
    axes.set_ylabel("coefficient × duration / π")


def _draw_filter_functions(panels: tuple["Axes", "Axes"], job: Job, gate: CompiledGate) -> None:
    """A panel for each noise: the filter functions, and the job's spectrum if it has one."""
    ideal = gate.gate.pulse
    curves = []
    if gate.lowering.refit.orders is not None:
        curves.append((unrefitted_pulse(job, gate.lowering), "without refit", ORANGE, 1.3, "-"))
    curves.append((gate.delivered, "delivered", BLUE, 2.0, "-"))
    curves.append((ideal, "ideal", BLACK, 1.0, "--"))
    omega = default_omega(ideal)
    for axes, noise in zip(panels, NOISES, strict=True):
        for pulse, label, color, width, dashes in curves:
            style = {"label": label, "color": color, "linewidth": width, "linestyle": dashes}
            plot_filter_function(pulse, axes, noise=noise, omega=omega, **style)
        limit_depth(axes)
        if noise in job.noise:
            _draw_spectrum(axes, job.noise[noise], omega)


def _draw_spectrum(axes: "Axes", spectrum: Spectrum, omega: FloatArray) -> None:
    """The spectrum on a second scale, with its tones as vertical lines."""
    tones = [tone for tone, _ in spectrum.tones if omega[0] <= tone <= omega[-1]]
    density = spectrum.density(omega)
    if tones or density.max() > 0:
        axes.plot([], [], color=GREEN, label="noise")  # only for the legend
    for tone in tones:
        axes.axvline(tone / (2 * np.pi), color=GREEN, linewidth=1)
    if density.max() > 0:
        twin = axes.twinx()
        twin.plot(omega / (2 * np.pi), density, color=GREEN, linewidth=1.2)
        twin.set_yscale("log", nonpositive="mask")
        twin.set_ylim(density[density > 0].min() / 10, density.max() * 10)
        decades(twin.yaxis)
        unit = "1/s" if spectrum.noise == "dephasing" else "s"
        twin.set_ylabel(f"two-sided S of β ({unit})", color=GREEN)


def _draw_scans(gain_axes: "Axes", detuning_axes: "Axes", job: Job, gate: CompiledGate) -> None:
    """The gate and the standard pulse, under errors that hold still."""
    is_slow = model_of(job.qubit).transitions or len(gate.delivered) >= _MANY_SEGMENTS
    steps = np.linspace(-1, 1, _SLOW_SCAN_POINTS if is_slow else _SCAN_POINTS)
    duration = gate.delivered.duration
    detuning_range = min(_DETUNING_OVER_PEAK * gate.judgement.peak, _DETUNING_ANGLE / duration)
    if not detuning_range:  # the gate has no drive
        detuning_range = 1 / duration

    for label, (exposure, color) in _exposures(gate).items():
        style = {"label": label, "color": color}
        draw_static_scan(exposure, gain_axes, "amplitude_error", _GAIN_RANGE * steps, **style)
        draw_static_scan(exposure, detuning_axes, "detuning", detuning_range * steps, **style)
    gain_axes.set_xlabel("gain error (%)")
