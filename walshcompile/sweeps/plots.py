"""Plots of a sweep's table."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import FloatArray
from ..plots.axes import axes_or_new, decades

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]

_FIGURES = {
    "total_error": "total error",
    "leakage": "leakage",
    "gate_error": "gate error",
    "dephasing_c2": "dephasing C2",
    "amplitude_c2": "amplitude C2",
    "infidelity": "infidelity",
    "spill_rad": "spill (rad)",
}
_FLOOR = 1e-16  # a smaller figure, or zero, is drawn here
_MAX_NAMED = 9  # lines in a legend
_MAX_LINES = 200
_MARKERS = "os^Dv*"
_COLOURS = [f"C{index}" for index in (0, 1, 2, 4, 5, 6, 7, 8, 9)]  # red is for failures


def sweep_figure(rows: Rows, x: str, others: Sequence[str]) -> "Figure":
    """One panel for each figure of the budget: its worst case, where tolerances give one."""
    from matplotlib.figure import Figure

    def known(column: str) -> bool:
        return any(row.get(column) is not None for row in rows)

    # A figure with no limit still shows where it is all that there is to see.
    names = [name for name in _FIGURES if known(f"limit_{name}") or name == "gate_error"]
    if not known("limit_dephasing_c2") and not known("limit_amplitude_c2"):
        names[1:1] = ["dephasing_c2", "amplitude_c2"]
    if known("infidelity") and "infidelity" not in names:
        names.append("infidelity")
    if "total_error" not in names and any(
        (row.get("total_error") or 0) > 1.01 * (row["gate_error"] or 0) for row in rows
    ):
        names.insert(0, "total_error")
    if not any(row["spill_rad"] for row in rows):
        names = [name for name in names if name != "spill_rad"]
    figure = Figure(figsize=(9, 1 + 2.1 * len(names)), layout="constrained")
    panels = figure.subplots(len(names), sharex=True)
    entries: dict[str, Any] = {}
    for axes, name in zip(panels, names, strict=True):
        y = f"worst_{name}" if known(f"worst_{name}") else name
        _draw(axes, rows, x, y, others)
        axes.label_outer()
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    style: dict[str, Any] = {"loc": "outside upper center", "ncols": 4, "frameon": False}
    if entries:
        figure.legend(list(entries.values()), list(entries), **style)
    _add_colour_bar(rows, others, list(panels))
    return figure


def plot_sweep(
    rows: Rows, x: str, y: str, others: Sequence[str] = (), axes: "Axes | None" = None
) -> "Axes":
    """Column `y` against `x`, with one line for each gate and each value of the `others`."""
    axes = axes_or_new(axes)
    _draw(axes, rows, x, y, others)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
    _add_colour_bar(rows, others, [axes])
    return axes


def _draw(axes: "Axes", rows: Rows, x: str, y: str, others: Sequence[str]) -> None:
    positions, numeric = _positions(axes, [row[x] for row in rows], x)
    values, figure = _numbers(rows, y), y.removeprefix("worst_")
    if figure in _FIGURES:
        values = np.maximum(values, _FLOOR)
    _draw_lines(axes, rows, positions, values, others, numeric)
    status = np.array([row["status"] for row in rows])
    over = status == "over budget"
    if figure in _FIGURES:
        limits = np.maximum(_numbers(rows, f"limit_{figure}"), _FLOOR)
        over &= values > limits
        _draw_limits(axes, positions, limits)
        axes.set_ylabel(("worst " if y != figure else "") + _FIGURES[figure])
        if np.isfinite(values).any():
            axes.set_yscale("log")
            low, high = np.log10(axes.get_ylim())
            axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
            decades(axes.yaxis)
    else:
        axes.set_ylabel(_literal(y))
    marks: dict[str, Any] = {"linestyle": "none", "color": "C3", "markersize": _size(rows) + 4}
    if over.any():
        axes.plot(
            positions[over], values[over], "o", fillstyle="none", label="over budget", **marks
        )
    if (failed := np.unique(positions[status == "error"])).size:
        edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(failed, np.ones(len(failed)), "x", label="not compiled", **edge, **marks)
    axes.grid(alpha=0.25)


def _draw_lines(
    axes: "Axes", rows: Rows, x: FloatArray, y: FloatArray, others: Sequence[str], joined: bool
) -> None:
    from matplotlib import colormaps

    groups, shading = _groups(rows, others), _shading(rows, others)
    style: dict[str, Any] = {"markersize": _size(rows), "linewidth": joined * 1.1}
    if len(groups) > _MAX_LINES:
        shades = colormaps["viridis"](shading(_numbers(rows, others[-1]))) if shading else "C0"
        axes.scatter(x, y, s=4, c=shades)
        return
    gates = list(dict.fromkeys(key[0] for key in groups))
    markers = dict(zip(gates, _MARKERS, strict=False)) if len(gates) <= len(_MARKERS) else {}
    if len(groups) > _MAX_NAMED:
        for gate, marker in markers.items():
            axes.plot([], [], marker, color="grey", label=gate)
    for index, (key, members) in enumerate(groups.items()):
        style["marker"] = markers.get(key[0], "o")
        order = np.array(members)[np.argsort(x[members], kind="stable")]
        if len(groups) <= _MAX_NAMED:
            parts = [key[0], *(_named(*pair) for pair in zip(others, key[1:], strict=True))]
            style |= {"color": _COLOURS[index], "label": _literal(", ".join(parts))}
        else:
            style["color"] = colormaps["viridis"](shading(key[-1])) if shading else "C0"
        axes.plot(x[order], y[order], **style)


def _draw_limits(axes: "Axes", x: FloatArray, limits: FloatArray) -> None:
    distinct = np.unique(limits[np.isfinite(limits)])
    if len(distinct) == 1:
        axes.axhline(distinct[0], color="black", linestyle="--", linewidth=0.9, label="budget")
    elif len(distinct):
        axes.plot(x, limits, "_", color="black", markersize=10, label="budget")


def _groups(rows: Rows, others: Sequence[str]) -> dict[tuple[Any, ...], list[int]]:
    groups: dict[tuple[Any, ...], list[int]] = {}
    for index, row in enumerate(rows):
        groups.setdefault((row["gate"], *(row[name] for name in others)), []).append(index)
    return groups


def _shading(rows: Rows, others: Sequence[str]) -> Any:
    """With too many lines to name, the scale that colours them by the last of the `others`."""
    from matplotlib.colors import LogNorm, Normalize

    if not others or len(_groups(rows, others)) <= _MAX_NAMED:
        return None
    values = _numbers(rows, others[-1])
    if np.isnan(values).any():
        return None
    return (LogNorm if _spans_decades(values) else Normalize)(values.min(), values.max())


def _add_colour_bar(rows: Rows, others: Sequence[str], panels: list["Axes"]) -> None:
    from matplotlib.cm import ScalarMappable

    if shading := _shading(rows, others):
        bar = panels[0].figure.colorbar(ScalarMappable(shading, "viridis"), ax=panels, aspect=40)
        _label_axis(bar.ax.yaxis, others[-1])


def _positions(axes: "Axes", cells: list[Any], name: str) -> tuple[FloatArray, bool]:
    """Where each row goes along x, and whether that is a number rather than a name."""
    if all(type(cell) in (int, float) for cell in cells):
        positions = np.array(cells, dtype=float)
        if _spans_decades(positions):
            axes.set_xscale("log")
        _label_axis(axes.xaxis, name)
        return positions, True
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    ticked = list(places)[:: 1 + len(places) // 40]
    labels = [_literal(_short(str(cell))) for cell in ticked]
    rotation = 90 if len(labels) * (2 + max(map(len, labels))) > 90 else 0
    axes.set_xticks([places[cell] for cell in ticked], labels, rotation=rotation)
    axes.set_xlabel(_literal(name))
    return np.array([places[cell] for cell in cells], dtype=float), False


def _label_axis(axis: Any, column: str) -> None:
    from matplotlib.ticker import EngFormatter, NullFormatter

    name, unit = _split_unit(column)
    axis.set_label_text(_literal(name))
    if unit:
        axis.set_major_formatter(EngFormatter(unit))
        axis.set_minor_formatter(NullFormatter())


def _named(column: str, value: Any) -> str:
    from matplotlib.ticker import EngFormatter

    name, unit = _split_unit(column)
    if isinstance(value, str):
        return _short(value)
    text = EngFormatter(unit)(value) if unit else f"{value:g}" if type(value) is float else value
    return f"{name.rpartition('.')[2]} {text}"


def _split_unit(column: str) -> tuple[str, str]:
    """A column's name and its unit, if that is one that takes a prefix."""
    name, _, unit = column.removesuffix(")").rpartition(" (")
    return (name, unit) if unit in ("s", "Hz", "S/s", "V") else (column, "")


def _numbers(rows: Rows, column: str) -> FloatArray:
    cells = (row[column] for row in rows)
    return np.array([cell if type(cell) in (int, float) else np.nan for cell in cells], dtype=float)


def _spans_decades(values: FloatArray) -> bool:
    """Whether values are spread as on a log scale."""
    low, high = values.min(), values.max()
    return bool(low > 0 and high >= 30 * low and np.median(values) < 0.3 * (low + high))


def _size(rows: Rows) -> float:
    return 4 if len(rows) < 200 else 1.5


def _short(text: str) -> str:
    """Long names, such as paths, differ at their ends."""
    return text if len(text) <= 28 else "…" + text[-27:]


def _literal(text: str) -> str:
    """Users' text, which must not be read as mathematics."""
    return text.replace("$", r"\$")
