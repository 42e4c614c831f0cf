"""A timing study as JSON, as tables and as a plot."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Console

from ..analysis.toggling import Noise
from ..compiler.job import Job
from ..compiler.plan import filter_orders
from ..compiler.timing import POLICIES, Fits, TimingStudy, rounded_figures
from ..compiler.verify import Figures
from ..gates.gate import Gate
from ..hardware.device import Device
from ..units import format_si, format_time
from .summary import figures_json
from .terminal import table
from .wording import edge_rows, figures_table, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLOOR = 1e-18  # an exact result is drawn here
_DIGITS = 11  # enough to paste into a job with timing = "exact"


def study_json(job: Job, study: TimingStudy) -> dict[str, Any]:
    """One gate's study, in SI."""
    got = study.got / job.device.sample_rate
    edges = zip(study.wanted.tolist(), got.tolist(), study.got.tolist(), strict=False)
    return {
        "policy": study.plan and study.plan.job.options.timing,
        "edges": [{"wanted_s": w, "got_s": g, "error_s": g - w, "tick": t} for w, g, t in edges],
        "policies": {
            name: {"refused": result} if isinstance(result, str) else figures_json(result)
            for name, result in study.policies.items()
        },
        "buffer": study.plan and asdict(study.plan.frame),
        "idle": {name.replace(" ", "_"): figures_json(f) for name, f in study.idle.items()},
        "jitter": study.jitter and asdict(study.jitter),
        "no_rounding": _fits_json(study.unrounded),
        "no_rounding_or_padding": _fits_json(study.unpadded),
    }


def print_study(console: Console, job: Job, study: TimingStudy) -> None:
    """One gate's study as tables."""
    say = console.print
    if study.plan is not None:
        say(f'\nEdges under timing = "{study.plan.job.options.timing}":')
        console.print(table(*edge_rows(study.wanted, study.got, job.device.sample_rate)))
    say("\nThe gate alone under each policy, before codes, line and refit:")
    playable = {str(name): f for name, f in study.policies.items() if isinstance(f, Figures)}
    if playable:
        console.print(table(*figures_table(playable, "policy"), bold=job.options.timing))
    for name, refusal in study.policies.items():
        if isinstance(refusal, str):
            say(f"{name}: {refusal}")
    if study.plan is not None:
        frame = study.plan.frame
        say(f"\nZeros: {frame.settle:,} to settle and {frame.lead + frame.padding:,} of padding.")
        if frame.length > frame.gate:
            console.print(table(*figures_table(study.idle, "")))
    if jitter := study.jitter:
        say(
            f"\nJitter of {format_time(jitter.rms)} rms adds on average: gate error "
            f"{number(jitter.gate_error)}, dephasing C2 {number(jitter.dephasing_c2)}, "
            f"amplitude C2 {number(jitter.amplitude_c2)}."
        )
    say(f"\nNo rounding: {_fits_text(study.unrounded)}")
    needed = study.plan.frame.lead + study.plan.layout.tail if study.plan else 0
    beyond = f" (beyond the {needed} that this device always adds)" if needed else ""
    say(f"No rounding or padding{beyond}: {_fits_text(study.unpadded)}")


def timing_figure(job: Job, gates: Mapping[str, Gate]) -> "Figure":
    """For each gate, its errors against the sample rate and against the bit depth."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5.6 * len(gates)), layout="constrained")
    parts = figure.subfigures(len(gates), 1, squeeze=False)[:, 0]
    for part, (name, gate) in zip(parts, gates.items(), strict=True):
        part.suptitle(f"{name} alone, before line and refit (exact results are drawn at {_FLOOR})")
        _draw_errors(job.device, gate, *part.subplots(2, 2, sharex="col", sharey="row").T)
    return figure


def _draw_errors(
    device: Device, gate: Gate, by_rate: Sequence["Axes"], by_bits: Sequence["Axes"]
) -> None:
    orders = filter_orders(gate.pulse)
    noise: Noise = "amplitude" if orders["amplitude"] > orders["dephasing"] else "dephasing"

    def draw(
        column: Sequence["Axes"], results: Mapping[float, Figures | None], **style: Any
    ) -> None:
        known = {x: figures for x, figures in results.items() if figures is not None}
        errors = [figures.gate_error for figures in known.values()]
        leading = [figures.of(noise).c2 for figures in known.values()]
        for axes, values in zip(column, (errors, leading), strict=True):
            axes.semilogy(list(known), np.maximum(values, _FLOOR), markersize=5, **style)

    rate, full_scale = device.sample_rate, device.full_scale_rabi
    for policy, marker in zip(POLICIES[:3], "o+x", strict=True):
        rates = (rate * np.geomspace(0.1, 10, 81)).tolist()
        results = {r: rounded_figures(gate, r, policy, full_scale, None) for r in rates}
        draw(by_rate, results, label=policy, marker=marker, linestyle="", fillstyle="none")
    results = {b: rounded_figures(gate, rate, "uniform", full_scale, b) for b in range(4, 21)}
    draw(by_bits, results, label="nearest codes", marker="o")
    for column, here in ((by_rate, rate), (by_bits, device.bits)):
        for axes in column:
            axes.axvline(here, color="#888888", linestyle=":", label="this device")
            axes.grid(color="#e6e6e6")
        column[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    by_rate[0].set_ylabel("gate error")
    by_rate[1].set(xscale="log", xlabel="sample rate (S/s)", ylabel=f"{noise} C2")
    by_bits[1].set(xlabel="bits", xticks=range(4, 21, 2))


def _fits_json(fits: Fits) -> dict[str, Sequence[float]]:
    return {"durations_s": fits.durations, "sample_rates_hz": fits.sample_rates}


def _fits_text(fits: Fits) -> str:
    durations = " or ".join(format_time(duration, _DIGITS) for duration in fits.durations)
    rates = " or ".join(format_si(rate, "S/s", _DIGITS) for rate in fits.sample_rates)
    ways = [f"a duration of {durations}"] * bool(durations) + [f"a rate of {rates}"] * bool(rates)
    return f"{'; or '.join(ways) or 'no duration or sample rate nearby'}."
