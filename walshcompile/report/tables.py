"""The tables that the terminal and the page share, as text."""

from collections.abc import Mapping
from typing import NamedTuple

from ..arrays import FloatArray, IntArray
from ..compiler.clock import snap_to_ticks
from ..compiler.result import CompiledGate
from ..qubit.two_levels import TWO_LEVELS
from ..units import format_frequency, format_time
from ..verdict.cases import DETUNING, GAIN, Shifts
from ..verdict.metrics import Metrics, worst_of
from ..verdict.sensitivity import CUTOFF_ERROR, GAIN_ERROR
from .formatting import number


class TextTable(NamedTuple):
    """The `headers`, each of which may have two lines, and the cells of all `rows`."""

    headers: list[str]
    rows: list[list[str]]


def stage_rows(gate: CompiledGate) -> dict[str, Metrics]:
    """The stages, then the delivered metrics when the model is off."""
    rows = dict(gate.stages)
    if gate.worst_case is not None:
        rows["worst case"] = gate.worst_case
    metrics_by_kind: dict[str, list[Metrics]] = {}
    for case in gate.judgement.informative:
        metrics_by_kind.setdefault(_kind_of_case(case.shifts), []).append(case.metrics)
    for kind, metrics in metrics_by_kind.items():
        rows[kind] = worst_of(metrics)
    return rows


def _kind_of_case(shifts: Shifts) -> str:
    """The label of a case that moves one parameter. Both signs of the shift have the same label."""
    [(parameter, shift)] = shifts.items()
    if parameter == GAIN:
        return f"gain ±{GAIN_ERROR:.1%}"
    if parameter == DETUNING:
        return f"±{format_frequency(abs(shift))} off"
    return f"cutoff ±{CUTOFF_ERROR:.0%}"


def metrics_table(
    named: Mapping[str, Metrics], first_header: str, floor: float = TWO_LEVELS.accuracy
) -> TextTable:
    """A row for each named set of figures. A gate error under `floor` is shown as a bound."""
    has_noise = any(metrics.infidelity is not None for metrics in named.values())
    headers = [f"\n{first_header}", "\nwindow", "gate\nerror"]
    headers += ["dephasing\nC2", "band\ncost·τ", "amplitude\nC2", "band\ncost·τ³"]
    if has_noise:
        headers.append("first-order\ninfidelity")
    rows = []
    for name, metrics in named.items():
        row = [
            name,
            format_time(metrics.duration, 5),
            number(metrics.gate_error, floor),
            number(metrics.dephasing.c2),
            number(metrics.dephasing.band_cost * metrics.duration),
            number(metrics.amplitude.c2),
            number(metrics.amplitude.band_cost * metrics.duration**3),
        ]
        if has_noise:
            row.append(number(metrics.infidelity))
        rows.append(row)
    return TextTable(headers, rows)


def edge_table(wanted: FloatArray, ticks: IntArray, sample_rate: float) -> TextTable:
    """A row for each segment: where it should end, in s, and the tick at which it does."""
    errors = (ticks - snap_to_ticks(wanted * sample_rate)) / sample_rate
    rows = []
    for index, (wanted_end, tick, error) in enumerate(zip(wanted, ticks, errors, strict=True)):
        end = format_time(tick / sample_rate)
        rows.append([str(index), format_time(wanted_end), end, str(tick), format_time(error, 3)])
    return TextTable(["segment", "wanted end", "got", "tick", "error"], rows)
