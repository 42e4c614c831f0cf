"""The figure that the report shows for each gate."""

import io
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.noise import Spectrum
from ..analysis.toggling import NOISES
from ..arrays import FloatArray
from ..compiler.job import Job
from ..compiler.pipeline import plain_pulse
from ..compiler.result import CompiledGate
from ..compiler.spectrum import Spectra, spectra
from ..gates.gate import Gate
from ..pulse import Pulse
from .plots import decades, default_omega, plot_filter_function, plot_waveform

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Distinct in grey scale and to colour-blind readers.
_IDEAL, _PLAIN, _DELIVERED, _NOISE = "#222222", "#e69f00", "#0072b2", "#009e73"
_IDEAL_Q, _DELIVERED_Q = "#8c8c8c", "#cc79a7"
_BARS = 32


def compiled_figure(job: Job, gate: CompiledGate) -> "Figure":
    """Ideal against delivered: the waveform, the Walsh spectrum and both filter functions."""
    figure, (waveform, walsh, *filters) = _panels(2, 2, height=6.6)
    ideal, rate = gate.gate.pulse, job.device.sample_rate
    lead = gate.lowering.frame.lead if job.options.window == "buffer" else 0
    waveform.set_prop_cycle(color=[_DELIVERED, _DELIVERED_Q])
    plot_waveform(_by_sample(gate.delivered, rate), waveform, label="delivered", linewidth=2)
    waveform.set_prop_cycle(color=[_IDEAL, _IDEAL_Q])
    shifted = Pulse.concatenate([Pulse(lead / rate, 0.0), ideal]) if lead else ideal
    plot_waveform(shifted, waveform, label="ideal", linestyle="--", linewidth=1)
    _bars(walsh, spectra(gate.lowering, rate), refitted=gate.lowering.refit.orders is not None)
    curves = [(gate.delivered, "delivered", _DELIVERED, 2.0, "-")]
    curves.append((ideal, "ideal", _IDEAL, 1.0, "--"))
    if gate.lowering.refit.orders is not None:
        curves.insert(0, (plain_pulse(job, gate.lowering), "without refit", _PLAIN, 1.3, "-"))
    omega = default_omega(ideal)
    for axes, noise in zip(filters, NOISES, strict=True):
        for pulse, label, color, width, dashes in curves:
            style = {"label": label, "color": color, "linewidth": width, "linestyle": dashes}
            plot_filter_function(pulse, axes, noise=noise, omega=omega, **style)
        _limit_depth(axes)
        if noise in job.noise:
            _noise(axes, job.noise[noise], omega)
    for axes in (waveform, walsh, *filters):
        _legend(axes)
    return figure


def ideal_figure(gate: Gate) -> "Figure":
    """A gate's waveform and both its filter functions."""
    figure, (waveform, *filters) = _panels(1, 3, height=3.2)
    waveform.set_prop_cycle(color=[_DELIVERED, _DELIVERED_Q])
    _legend(plot_waveform(gate, waveform))
    for axes, noise in zip(filters, NOISES, strict=True):
        _limit_depth(plot_filter_function(gate, axes, noise=noise, color=_DELIVERED))
    return figure


def svg(figure: "Figure") -> bytes:
    """A figure as a small SVG file, the same bytes on every run."""
    from matplotlib import rc_context

    stream = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "walshcompile"}):
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return stream.getvalue()


def _panels(rows: int, columns: int, height: float) -> tuple["Figure", list["Axes"]]:
    from matplotlib.figure import Figure

    # Fixed margins, because an automatic layout draws everything twice.
    figure = Figure(figsize=(11, height))
    margins = {"top": 1 - 0.35 / height, "bottom": 0.55 / height, "left": 0.07, "right": 0.93}
    grid = figure.subplots(rows, columns, gridspec_kw={**margins, "wspace": 0.38, "hspace": 0.36})
    for axes in grid.flat:
        axes.grid(color="#e6e6e6", linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, list(grid.flat)


def _legend(axes: "Axes") -> None:
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        frameon=False,
        fontsize=9,
        borderaxespad=0,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1,
    )


def _by_sample(pulse: Pulse, sample_rate: float) -> Pulse:
    """The mean over each sample. What is finer than that stands for the line, not the waveform."""
    samples = round(pulse.duration * sample_rate)
    if len(pulse) <= samples:
        return pulse
    areas = np.concatenate(([0], np.cumsum(pulse.drive * pulse.durations)))
    means = (
        np.diff(np.interp(np.arange(samples + 1) / sample_rate, pulse.edges, areas)) * sample_rate
    )
    return Pulse.from_drive(1 / sample_rate, means)


def _bars(axes: "Axes", walsh: Spectra, refitted: bool) -> None:
    from matplotlib.ticker import MaxNLocator

    before, after = walsh.before[:_BARS] / np.pi, walsh.after[:_BARS] / np.pi
    series = [("clocked I", before.real, _PLAIN), ("clocked Q", before.imag, _IDEAL_Q)]
    if refitted:
        series += [("refitted I", after.real, _DELIVERED), ("refitted Q", after.imag, _DELIVERED_Q)]
    series = [entry for entry in series if entry[0][-1] == "I" or np.abs(entry[1]).max() > 1e-4]
    width = 0.8 / len(series)
    for place, (label, values, color) in enumerate(series):
        # One outline for all the bars of a series is much quicker than a patch for each.
        lefts = np.arange(len(values)) - 0.4 + place * width
        edges = np.column_stack((lefts, lefts + width)).ravel()
        heights = np.column_stack((values, 0 * values)).ravel()[:-1]
        axes.stairs(heights, edges, fill=True, color=color, label=label)
    axes.axhline(0, color=_IDEAL, linewidth=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("Paley index")
    axes.set_ylabel("coefficient × duration / π")


def _limit_depth(axes: "Axes") -> None:
    """Leave out what is only rounding."""
    if axes.get_yscale() == "log":
        low, high = axes.dataLim.intervaly
        axes.set_ylim(max(low, high * 1e-26) / 10, high * 10)


def _noise(axes: "Axes", spectrum: Spectrum, omega: FloatArray) -> None:
    """The spectrum on a second scale, with its tones as vertical lines."""
    axes.plot([], [], color=_NOISE, label="noise")
    for tone, _ in spectrum.tones:
        if omega[0] <= tone <= omega[-1]:
            axes.axvline(tone / (2 * np.pi), color=_NOISE, linewidth=1)
    density = spectrum.density(omega)
    if density.max() > 0:
        twin = axes.twinx()
        twin.plot(omega / (2 * np.pi), density, color=_NOISE, linewidth=1.2)
        twin.set_yscale("log", nonpositive="mask")
        twin.set_ylim(density[density > 0].min() / 10, density.max() * 10)
        decades(twin.yaxis)
        unit = "1/s" if spectrum.noise == "dephasing" else "s"
        twin.set_ylabel(f"two-sided S of β ({unit})", color=_NOISE)
