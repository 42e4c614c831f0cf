"""A compiled circuit in words, in a table and as JSON."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import BoolArray
from ..circuit import Circuit, plan_of
from ..circuits.judging import WorstGate
from ..circuits.outcomes import RESOLUTION, Outcomes
from ..circuits.result import CompiledCircuit, Run
from ..circuits.turning import mixer_advice
from ..compiler.notes import degrees_note
from ..units import format_si, format_time
from ..verdict.assumptions import assumptions
from ..verdict.checks import Check
from .formatting import against_limit, check_json, number
from .tables import TextTable

_CHECK_NAMES = {
    "gate_error": "worst gate in context",
    "wait_error": "worst wait",
    "leakage": "leakage",
    "spill": "spill after a run",
}
_CAUSES = {
    "gate_error": "A gate's neighbours, or the rounding of its turned codes, spoil it. Raise "
    "compile.settle, or put waits between the gates.",
    "wait_error": "A mixer's leak or a slow tail turns the qubit during a wait. Null the offsets.",
    "leakage": "The tails of gates leak. Raise compile.settle.",
    "spill": "Part of a run's rotation comes after its end. Raise compile.settle. If slow tails "
    "add up over a run, cure the droop in the hardware, or shorten the runs.",
}
_MOST_ROWS = 12  # of a table of runs, so that it fits on a screen
MOST_NAMED_RUNS = 32  # a scan of so many gates is shown whole, since no run stands for the next
_TINY = 1e-300  # in place of an error of zero, by which one cannot divide


def circuit_headline(circuit: CompiledCircuit) -> str:
    """What was compiled, in one line."""
    runs = circuit.runs
    longest = max(run.duration for run in runs)
    size = f"{len(runs):,} runs of up to" if len(runs) > 1 else "1 run of"
    count = sum(run.gate_count for run in runs)
    plays = "1 play" if count == 1 else f"{count:,} plays"
    gates = dict.fromkeys(circuit.contexts.decoded.placement.gates)
    names = ", ".join(gates) or "any gate"
    return f"circuit, {size} {format_time(longest, 4)}, {plays} of {names}"


def circuit_reason(circuit: CompiledCircuit) -> str:
    """Why it passed or failed."""
    if circuit.obstacle:
        return circuit.obstacle
    if plan_of(circuit.circuit):
        return (
            "no budget applies, since these pulses are meant to be sensitive. Play every run, and "
            "give the results to `walshcompile fit-qubit`."
        )
    decoded = circuit.contexts.decoded
    failed = [check for check in circuit.checks if not check.passed]
    figures = ", ".join(_check_text(circuit, check) for check in failed or circuit.checks)
    sentences = [f"in the worst case, {figures}." if circuit.varied else f"{figures}."]
    library = zip(decoded.placement.gates, decoded.library, strict=True)
    failing_alone = dict.fromkeys(name for name, gate in library if not gate.passed)
    if failing_alone:
        sentences.append(f"{', '.join(failing_alone)} is over budget even when played alone.")
    else:
        sentences += [_cause(circuit, check) for check in failed]
    sentences.append(f"This assumes {assumptions(decoded.job)}.")
    return " ".join(sentences)


def _cause(circuit: CompiledCircuit, check: Check) -> str:
    """Where a failed check comes from, and what to do."""
    if check.name == "gate_error":
        advice = mixer_advice(circuit.contexts)
        if advice:
            return advice
    return _CAUSES[check.name]


def _check_text(circuit: CompiledCircuit, check: Check) -> str:
    """One check's name, and its value against its limit."""
    floor = circuit.contexts.decoded.model.accuracy
    text = f"{_CHECK_NAMES[check.name]} {against_limit(check, floor)}"
    worst = circuit.worst_gate
    if worst and check.name == "gate_error":
        text += f" ({worst.gate}, play {worst.index} of run {worst.run})"
    return text


def _degrees_notes(steps: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Angles in the steps that look like degrees without their unit. A scan's largest counts."""
    for step in steps:
        for key, name in (("z", "z of a step"), ("phase", "phase of a step")):
            largest = max(np.atleast_1d(step.get(key, 0.0)).tolist(), key=abs)
            if note := degrees_note(name, largest):
                yield note
        yield from _degrees_notes(step.get("steps", ()))


def circuit_notes(circuit: CompiledCircuit) -> list[str]:
    """What was changed, and how far the total errors can be trusted."""
    notes = list(circuit.contexts.decoded.placement.notes)
    notes += dict.fromkeys(_degrees_notes(circuit.circuit.steps or ()))
    outcomes = circuit.outcomes
    if outcomes is None:
        return notes
    sampled = outcomes.traces > 0
    if sampled.any():
        fewest = int(outcomes.traces[sampled].min())
        most = int(outcomes.traces.max())
        count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
        shares = outcomes.error_scatter / np.maximum(outcomes.errors, _TINY)
        notes.append(
            f"The total errors are means over {count} noise traces. A run's standard error is "
            f"typically {np.median(shares[sampled]):.1%}."
        )
    if not outcomes.resolved.all():
        runs = _some_runs(~outcomes.resolved)
        notes.append(
            f"The total error of {runs} is not known to {RESOLUTION:.0%}. In the table, ~ marks a "
            "row of which that is true. A circuit with fewer or shorter runs takes more traces."
        )
    return notes + beyond_model_notes(outcomes)


def beyond_model_notes(outcomes: Outcomes) -> list[str]:
    """A sentence if the noise is beyond its treatment in any run."""
    if not outcomes.beyond_model.any():
        return []
    return [
        f"The noise is too strong or too fast to be sure of {_some_runs(outcomes.beyond_model)}: "
        f"what the model leaves out may be over {RESOLUTION:.0%} of the error, however many traces "
        "are drawn."
    ]


def _some_runs(chosen: BoolArray) -> str:
    """Such as "3 of the 50 runs"."""
    if len(chosen) == 1:
        return "this run"
    return f"{np.count_nonzero(chosen):,} of the {len(chosen):,} runs"


def run_table(circuit: CompiledCircuit) -> TextTable:
    """A row for each group of `shown_runs`, with the means over its runs."""
    floor = circuit.contexts.decoded.model.accuracy
    outcomes = circuit.outcomes
    first_header = "\nlength" if circuit.circuit.rb else "\nrun"
    headers = [first_header, "\ngates", "\nduration", "gate\nerror"]
    if outcomes:
        headers.append("total\nerror")
    rows = []
    for label, indices in shown_runs(circuit).items():
        runs = [circuit.runs[index] for index in indices]
        figures = [(run.gate_count, run.duration, run.gate_error, run.total_error) for run in runs]
        gate_count, duration, gate_error, total_error = np.mean(figures, axis=0).tolist()
        count = f"{gate_count:.7g}" if len(runs) == 1 else f"{gate_count:.1f}"
        row = [label, count, format_time(duration, 4), number(gate_error, floor)]
        if outcomes:
            mark = "" if outcomes.resolves_mean(indices) else "~"
            row.append(mark + number(total_error, floor))
        rows.append(row)
    return TextTable(headers, rows)


def shown_runs(circuit: CompiledCircuit) -> dict[str, list[int]]:
    """The runs in each row of a table: a few evenly spread, or a benchmark's at each length."""
    groups: dict[str, list[int]] = {}
    for run in circuit.runs:
        label = str(run.values["length"]) if circuit.circuit.rb else _run_label(run)
        groups.setdefault(label, []).append(run.index)
    labels = list(groups)
    if "gate" in circuit.runs[0].values and len(labels) <= MOST_NAMED_RUNS:
        return groups
    shown = np.unique(np.linspace(0, len(labels) - 1, _MOST_ROWS).round().astype(int))
    return {labels[index]: groups[labels[index]] for index in shown}


def _run_label(run: Run) -> str:
    """A run's index and what it scans, such as "3: wait 2 us"."""
    scanned = [_value_label(key, value) for key, value in run.values.items()]
    if not scanned:
        return str(run.index)
    return f"{run.index}: {', '.join(scanned)}"


def _value_label(key: str, value: Any) -> str:
    """One of a run's values, such as "wait 2 us", "z 1.571" or "x90 + y180"."""
    if key == "gate":
        return str(value)
    if key.endswith("_s"):
        return f"{key.removesuffix('_s')} {format_time(value, 4)}"
    if key.endswith("_hz"):
        return f"{key.removesuffix('_hz')} {format_si(value, 'Hz', 4)}"
    if isinstance(value, int):
        return f"{key} {value}"
    return f"{key.removesuffix('_rad')} {value:.4g}"


def interleaved_label(circuit: Circuit) -> str:
    """The step that follows every Clifford of an interleaved benchmark, in words."""
    step = circuit.rb["interleaved"]
    if isinstance(step, str):
        return step
    if "wait" in step:
        return f"a wait of {format_time(step['wait'], 4)}"
    return f"a virtual Z of {math.degrees(step['z']):.4g}°"


def circuit_json(circuit: CompiledCircuit) -> dict[str, Any]:
    """Its entry in report.json."""
    runs = [_run_json(run) for run in circuit.runs]
    return {
        "passed": circuit.passed,
        "reason": circuit_reason(circuit),
        "checks": [check_json(check) for check in circuit.checks],
        "worst_gate": _worst_gate_json(circuit.worst_gate),
        "runs": runs,
        "notes": circuit_notes(circuit),
    }


def _worst_gate_json(worst: WorstGate | None) -> dict[str, Any] | None:
    if worst is None:
        return None
    return {"run": worst.run, "index": worst.index, "gate": worst.gate, "gate_error": worst.error}


def _run_json(run: Run) -> dict[str, Any]:
    outcomes = run.circuit.outcomes
    _, leakages = run.circuit.run_errors
    return {
        "values": dict(run.values),
        "gates": run.gate_count,
        "duration_s": run.duration,
        "final_z_rad": run.final_z,
        "gate_error": run.gate_error,
        "leakage": float(leakages[run.index]),
        "total_error": run.total_error,
        "total_error_uncertainty": run.total_error_uncertainty,
        "resolved": run.resolved,
        "standard_error": float(outcomes.error_scatter[run.index]) if outcomes else 0.0,
    }
