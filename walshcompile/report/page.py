"""report.html, and the same content for a notebook. `page.html` is the template of both."""

from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np

from ..circuits.result import CompiledCircuit
from ..compiler.clock import gate_segments, wanted_edges
from ..compiler.comparison import tail_matters
from ..compiler.result import CompiledGate
from ..compiler.walsh_terms import walsh_terms
from ..job import Job
from ..plots.axes import data_url, svg
from ..progress import each
from .circuit_figure import circuit_figure
from .circuits import circuit_headline, circuit_notes, circuit_reason, run_table
from .formatting import PART_NAMES, accuracy, check_value, number
from .gate_figure import compiled_figure
from .gate_notes import notes
from .headlines import comparison, headline
from .job_inputs import input_tables, value_text
from .measured_lines import line_figures, lines_json
from .reasons import gate_check_name, reason
from .tables import TextTable, edge_table, metrics_table, stage_rows
from .yardstick import standard_name

_MAX_PLOTS = 16  # gates; each plot takes a good part of a second
_MAX_ROWS = 16  # of a table, so that the page stays short
_TERM_DECIMALS = 6  # of a Walsh term in units of π
_SMALLEST_QUADRATURE = 1e-6  # rad; a column of Q terms that are all smaller is left out

Gates = Mapping[str, CompiledGate]
Circuits = Mapping[str, CompiledCircuit]


def render_plots(job: Job, gates: Gates, circuits: Circuits) -> dict[str, bytes]:
    """The SVG figures of the first gates and circuits, those that failed first."""
    names = sorted(gates, key=lambda name: gates[name].passed)[:_MAX_PLOTS]
    names += sorted(circuits, key=lambda name: circuits[name].passed)[:_MAX_PLOTS]
    plots = {}
    for name in each(names):
        if name in gates:
            plots[name] = svg(compiled_figure(job, gates[name]))
        else:
            plots[name] = svg(circuit_figure(circuits[name]))
    return plots


def render_page(
    job: Job, gates: Gates, circuits: Circuits, plots: Mapping[str, bytes], version: str
) -> str:
    """One self-contained page."""
    entries = {entry["index"]: entry for entry in lines_json(job)}
    measured = []
    for index, figure in line_figures(job):
        measured.append(entries[index] | {"plot": data_url(svg(figure))})
    return _render(job, gates, circuits, plots, version=version, whole=True, measured=measured)


def render_fragment(job: Job, gates: Gates, circuits: Circuits, plots: Mapping[str, bytes]) -> str:
    """The verdicts, stages and plots alone."""
    return _render(job, gates, circuits, plots, whole=False)


def _render(
    job: Job, gates: Gates, circuits: Circuits, plots: Mapping[str, bytes], **variables: Any
) -> str:
    """Fill in the template, which is given any further `variables` too."""
    from jinja2 import StrictUndefined, Template

    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = Template(
        source, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    gate_sections = [
        _gate_section(job, name, gate, plots.get(name)) for name, gate in gates.items()
    ]
    circuit_sections = [
        _circuit_section(name, circuit, plots.get(name)) for name, circuit in circuits.items()
    ]
    page = template.render(
        gates=gate_sections,
        circuits=circuit_sections,
        inputs=input_tables(job),
        model=job.device.model,
        **variables,
    )
    return str(page)


def _circuit_section(name: str, circuit: CompiledCircuit, plot: bytes | None) -> dict[str, Any]:
    """All that the template shows of one circuit."""
    return {
        "name": name,
        "passed": circuit.passed,
        "reason": circuit_reason(circuit),
        "comparison": "",
        "headline": circuit_headline(circuit),
        "runs": run_table(circuit),
        "notes": circuit_notes(circuit),
        "plot": data_url(plot) if plot else None,
    }


def _gate_section(job: Job, name: str, gate: CompiledGate, plot: bytes | None) -> dict[str, Any]:
    """All that the template shows of one gate."""
    return {
        "name": name,
        "passed": gate.passed,
        "reason": reason(gate),
        "headline": headline(job, gate),
        "stages": metrics_table(stage_rows(gate), "stage", accuracy(gate)),
        "comparison": comparison(gate),
        "parts": _parts_table(gate),
        "budget": _budget_table(gate),
        "notes": notes(job, gate),
        "plot": data_url(plot) if plot else None,
        "spectrum": _walsh_spectrum(job, gate),
        "timing": _timing_table(job, gate),
        "buffer": gate.lowering.buffer,
        "sensitivity": _sensitivity_table(gate, with_informative=bool(plot)),
        "toleranced": gate.worst_case is not None,
        "parameters": {key: value_text(value) for key, value in gate.gate.parameters.items()},
    }


def _parts_table(gate: CompiledGate) -> TextTable:
    """The parts of the total error, for the gate and for the standard pulse."""
    columns = {"this gate": gate.error}
    standard = gate.standard_pulse
    if standard:
        columns[f"standard pulse,\n{standard_name(standard)}"] = standard.error
    errors = columns.values()
    floor = accuracy(gate)
    rows = []
    for part, name in PART_NAMES.items():
        if any(error.parts.get(part, 0) for error in errors):
            rows.append([name, *(number(error.parts.get(part, 0), floor) for error in errors)])
    if len(gate.error.neighbours) > 1:
        for index, by_pulse in enumerate(zip(*(error.neighbours for error in errors), strict=True)):
            rows.append(
                [f"of which neighbours[{index}]", *(number(size, floor) for size in by_pulse)]
            )
    rows.append(["total", *(number(error.total, floor) for error in errors)])
    if any(map(tail_matters, errors)):
        rows.append(["train error", *(number(error.train, floor) for error in errors)])
    return TextTable(["part", *columns], rows)


def _budget_table(gate: CompiledGate) -> TextTable:
    """Each check with its value and its limit."""
    headers = ["budget", "worst case" if gate.worst_case else "delivered", "limit", "within"]
    rows = []
    for check in gate.judgement.checks:
        value = check_value(check, accuracy(gate))
        within = "yes" if check.passed else "no"
        rows.append([gate_check_name(gate, check), value, f"{check.limit:g}", within])
    return TextTable(headers, rows)


def _sensitivity_table(gate: CompiledGate, with_informative: bool) -> TextTable:
    """The cases of the hardware, worst first.

    The cases that only inform come after half a table of the others, so that they are not cut off.
    """
    judgement = gate.judgement
    cases = sorted(judgement.variations, key=lambda case: -case.metrics.gate_error)
    if with_informative:
        half = _MAX_ROWS // 2
        cases = [*cases[:half], *judgement.informative, *cases[half:]]
    named = {"nominal": judgement.metrics} | {case.label: case.metrics for case in cases}
    return _shortened(metrics_table(named, "model", accuracy(gate)), len(named))


def _walsh_spectrum(job: Job, gate: CompiledGate) -> dict[str, Any]:
    """The table of Walsh terms that are not zero, whether it is exact, and its axis in degrees."""
    walsh = walsh_terms(gate.lowering, job.device.sample_rate)
    stages = {"clocked": walsh.before}
    if gate.lowering.refit.orders is not None:
        stages["refitted"] = walsh.after
    columns = {}
    for stage, terms in stages.items():
        columns[f"{stage} I"] = terms.real
        if np.abs(terms.imag).max() > _SMALLEST_QUADRATURE:
            columns[f"{stage} Q"] = terms.imag

    # Adding 0.0 turns -0 into 0.
    values = np.round(np.column_stack(list(columns.values())) / np.pi, _TERM_DECIMALS) + 0.0
    degrees = round(np.degrees(walsh.axis), 2) + 0.0
    rows = []
    for index in np.flatnonzero(values.any(axis=1)):
        rows.append([str(index), *(f"{value:.{_TERM_DECIMALS}f}" for value in values[index])])
    table = TextTable(["index", *columns], rows)
    if not gate.lowering.search:  # an optimal gate's notes send the reader here for all its terms
        table = _shortened(table, len(rows))
    return {"table": table, "exact": walsh.exact, "axis": f"{degrees:g}"}


def _timing_table(job: Job, gate: CompiledGate) -> TextTable:
    """Where the first segments end on the clock."""
    ticks = gate.lowering.unrefitted.segment_ticks
    segments, _ = gate_segments(gate.gate)
    wanted = wanted_edges(segments)[:_MAX_ROWS]
    table = edge_table(wanted, np.cumsum(ticks[:_MAX_ROWS]), job.device.sample_rate)
    return _shortened(table, len(ticks))


def _shortened(table: TextTable, row_count: int) -> TextTable:
    """The first rows of a table that has `row_count` in all, and a row that counts the others."""
    rows = table.rows[:_MAX_ROWS]
    if row_count > _MAX_ROWS:
        empty_cells = [""] * (len(table.headers) - 1)
        rows.append([f"and {row_count - _MAX_ROWS:,} more", *empty_cells])
    return TextTable(table.headers, rows)
