"""Redraw the results of Ball and Biercuk, "Walsh-synthesized noise filters for quantum logic".

Usage: python examples/paper_figures.py [FOLDER]    (default: paper_figures)

Every gate lasts τ = 1 unless it goes through the compiler.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy import pi

import walshcompile as wc
from walshcompile import gates

ANGLES = {"π/4": pi / 4, "π/2": pi / 2, "π": pi}
PLAIN = gates.primitive(pi, duration=1.0).pulse


def draw_rates(axes, pulses):
    for label, pulse in pulses.items():
        rates = pulse.drive.real * pulse.duration / pi
        axes.stairs(rates, pulse.edges / pulse.duration, label=label, linewidth=1.5)
    axes.set(xlabel="t / τ", ylabel="Ω τ / π")
    axes.legend(fontsize="small")


def draw_filters(axes, pulses, noise="dephasing", lowest=1e-3):
    """Each pulse's filter function, over that of a plain π pulse."""
    x = np.geomspace(lowest, 100, 600)
    axes.loglog(x, wc.filter_function(PLAIN, x, noise), "k--", linewidth=1, label="plain π")
    for label, pulse in pulses.items():
        scale = 1 if noise == "dephasing" else pulse.duration**2
        values = scale * wc.filter_function(pulse, x / pulse.duration, noise)
        axes.loglog(x, values, label=label)
    axes.set(xlabel="ω τ", ylabel=f"{'F' if noise == 'dephasing' else 'τ² F'}, {noise}")
    axes.legend(fontsize="small", loc="lower right")


def draw_landscape(axes, grid, marked, **keywords):
    """The default band's cost over two coefficients, with a dot for each marked gate."""
    (x_name, x), (y_name, y) = grid.items()
    costs = np.log10(np.maximum(gates.cost_landscape(grid, **keywords), 1e-8))
    mesh = axes.pcolormesh(x / pi, y / pi, costs.T)
    axes.figure.colorbar(mesh, ax=axes, label="log₁₀ band cost")
    for gate in marked:
        spectrum = gate.parameters["amplitude_spectrum"]
        axes.plot(spectrum[x_name[1:]] / pi, spectrum[y_name[1:]] / pi, "o", mec="white")
    axes.set(xlabel=f"{x_name} / π", ylabel=f"{y_name} / π")


def walsh_pulse(spectrum):
    return gates.walsh(amplitude_spectrum=spectrum, duration=1.0).pulse


def landscape(figure):
    """The X0-X3 landscape"""
    plane, cuts = figure.subplots(1, 2)
    solved = [gates.wamf(angle, duration=1.0) for angle in ANGLES.values()]
    x3 = np.linspace(-10 * pi, 10 * pi, 401)
    draw_landscape(plane, {"X0": x3, "X3": x3}, solved)
    x3 = np.linspace(-2 * pi, 6 * pi, 641)
    for name, angle in ANGLES.items():
        c2 = [wc.taylor_coefficients(walsh_pulse({0: angle + 2 * pi, 3: x}))[0] for x in x3]
        cuts.semilogy(x3 / pi, c2, label=f"X0 = 2π + {name}")
    cuts.set(xlabel="X3 / π", ylabel="C2, dephasing", ylim=(1e-7, 1))
    cuts.legend(fontsize="small")


def wamf_first_order(figure):
    """First-order WAMFs"""
    rates, filters = figure.subplots(1, 2)
    pulses = {name: gates.wamf(angle, duration=1.0).pulse for name, angle in ANGLES.items()}
    draw_rates(rates, pulses)
    draw_filters(filters, pulses)


def wamf_second_order(figure):
    """Second-order WAMFs, and the third order"""
    rates, plane, filters = figure.subplots(1, 3)
    second, first, third = (gates.wamf(pi, duration=1.0, order=order) for order in (2, 1, 3))
    band = gates.design(pi, duration=1.0, max_rabi=8 * pi, band=(1e-2, 1.0)).gate
    pulses = {
        "order 2": second.pulse,
        "order 1": first.pulse,
        "order 3": third.pulse,
        "designed for ω τ < 1": band.pulse,
    }
    draw_rates(rates, pulses)
    rates.set_ylim(top=15)
    span = np.linspace(-10 * pi, 10 * pi, 301)
    fixed = second.parameters["amplitude_spectrum"]
    draw_landscape(plane, {"X5": span, "X6": span}, [second], amplitude_spectrum=fixed)
    draw_filters(filters, pulses, lowest=1e-2)


def wrse_amplitude(figure):
    """Walsh rotary spin echoes against amplitude noise"""
    signs, filters = figure.subplots(1, 2)
    pulses = {
        f"k = {k}": gates.wrse(paley=k, rabi=pi, duration=1.0).pulse for k in (1, 3, 7, 15, 31)
    }
    for row, pulse in enumerate(pulses.values()):
        signs.stairs(row + 0.35 * np.sign(pulse.rabi_rates), pulse.edges, baseline=row, fill=True)
    signs.set(xlabel="t / τ", ylabel="sign of Ω", yticks=range(5), yticklabels=list(pulses))
    draw_filters(filters, pulses, "amplitude", lowest=0.1)
    filters.set_ylim(1e-22, 1e4)


def wrse_dephasing(figure):
    """The rotary spin echo of index 3 against dephasing"""
    coefficients, filters = figure.subplots(1, 2)

    def echo(rabi):
        return gates.wrse(paley=3, rabi=rabi, duration=1.0).pulse

    rates = np.linspace(0, 17 * pi, 681)
    values = np.abs([wc.taylor_coefficients(echo(rabi)) for rabi in rates])
    coefficients.semilogy(rates / pi, values, label=["|C2|", "|C4|", "|C6|"])
    coefficients.set(xlabel="Ω₀ τ / π", ylim=(1e-10, 2), xticks=range(0, 17, 4))
    coefficients.legend(fontsize="small")
    draw_filters(filters, {f"Ω₀ τ = {2 * q}π": echo(2 * pi * q) for q in range(1, 9)})


def uwmf(figure):
    """SK1 inside a WAMF filters both noises"""
    segments, dephasing, amplitude = figure.subplots(1, 3)
    families = {"SK1": gates.sk1, "WAMF": gates.wamf, "UWMF": gates.uwmf}
    pulses = {name: family(pi, duration=1.0).pulse for name, family in families.items()}
    pulse = pulses["UWMF"]
    for phase, colour in zip(pulse.phases[:3], ("white", "0.4", "0.8"), strict=True):
        chosen = np.isclose(pulse.phases, phase)
        bars = pulse.edges[:-1][chosen], pulse.rabi_rates[chosen] / pi, pulse.durations[chosen]
        label = f"φ = {np.degrees(phase):.1f}°"
        segments.bar(*bars, align="edge", color=colour, edgecolor="k", label=label)
    segments.set(xlabel="t / τ", ylabel="Ω τ / π")
    segments.legend(fontsize="small")
    draw_filters(dephasing, pulses)
    draw_filters(amplitude, pulses, "amplitude")
    amplitude.set_ylim(1e-13, 1e5)


def shaped_segments(figure):
    """Shaped segments, solved again"""
    shapes = {
        "Gaussian, width 1/6": {"shape": "gaussian", "width": 1 / 6},
        "Gaussian, width 1/12": {"shape": "gaussian", "width": 1 / 12},
        "Trapezoid, rise 0.1": {"shape": "trapezoid", "rise": 0.1},
    }
    figure.set_figheight(7)
    grid = {"X0": np.linspace(0, 6 * pi, 61), "X3": np.linspace(-3 * pi, 3 * pi, 91)}
    for (rates, plane), (title, shape) in zip(figure.subplots(2, 3).T, shapes.items(), strict=True):
        solved = {name: gates.wamf(angle, duration=1.0, **shape) for name, angle in ANGLES.items()}
        draw_rates(rates, {name: gate.pulse for name, gate in solved.items()})
        rates.set_title(title)
        draw_landscape(plane, grid, solved.values(), **shape)


def butterworth(figure):
    """A π WAMF on 2048 samples through a digital first-order Butterworth filter"""
    whole, edge, filters = figure.subplots(1, 3)
    gate = gates.wamf(pi, duration="2048 ns")
    pulses = {"ideal": gate.pulse}
    for ratio in (0.45, 0.25, 0.1, 0.01):
        job = wc.Job(
            device=wc.Device(sample_rate="1 GHz", bits=24, full_scale_rabi="2 MHz"),
            gates={"x": gate},
            lines=[wc.lines.Butterworth(order=1, cutoff=f"{ratio} GHz", domain="digital")],
            options=wc.Options(settle=0.0, refit=False),
        )
        pulses[f"fc / fs = {ratio}"] = wc.compile_job(job).gates["x"].delivered
    draw_rates(whole, pulses)
    draw_rates(edge, pulses)
    edge.set(xlim=(0.247, 0.265), ylim=(1.4, 4.2), xticks=(0.25, 0.255, 0.26))
    draw_filters(filters, pulses, lowest=1e-4)


FIGURES = (
    landscape,
    wamf_first_order,
    wamf_second_order,
    wrse_amplitude,
    wrse_dephasing,
    uwmf,
    shaped_segments,
    butterworth,
)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("paper_figures"))
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for draw in FIGURES:
        figure = Figure(figsize=(13, 4.4), layout="constrained")
        figure.suptitle(draw.__doc__)
        draw(figure)
        path = folder / f"{draw.__name__}.png"
        figure.savefig(path, dpi=110)
        print(path)


if __name__ == "__main__":
    main()
