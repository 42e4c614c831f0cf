"""A build as the JSON of report.json."""

from collections.abc import Mapping
from typing import Any

from ..arrays import ComplexArray
from ..circuits.result import CompiledCircuit
from ..compiler.causes import worst_step
from ..compiler.result import CompiledGate
from ..compiler.walsh_terms import walsh_terms
from ..io.build.job_record import to_json
from ..io.build.record import buffer_json, metrics_json, refit_json, search_json
from ..job import Job
from ..verdict.assumptions import assumptions
from ..verdict.cases import START_PHASE, tolerances
from ..verdict.ideal_filter import ideal_filter
from ..verdict.metrics import Metrics
from ..verdict.sensitivity import Variation
from .circuits import circuit_json
from .formatting import check_json
from .gate_notes import notes
from .headlines import comparison
from .measured_lines import lines_json
from .neighbours import neighbours_json
from .reasons import reason
from .yardstick import drift_json, standard_json

FORMAT = 1
_ALL_ORDER_FIGURES = ("total_error", "train_error", "leakage", "infidelity", "step_error")


def summary(
    job: Job,
    gates: Mapping[str, CompiledGate],
    circuits: Mapping[str, CompiledCircuit],
    version: str,
) -> dict[str, Any]:
    """The whole report."""
    gate_entries = {name: _gate_json(job, gate) for name, gate in gates.items()}
    circuit_entries = {name: circuit_json(circuit) for name, circuit in circuits.items()}
    passed = all(entry["passed"] for entry in (*gate_entries.values(), *circuit_entries.values()))
    return {
        "format": FORMAT,
        "passed": passed,
        "walshcompile": version,
        "model": job.device.model,
        "measured_lines": lines_json(job),
        "gates": gate_entries,
        "circuits": circuit_entries,
    }


def _gate_json(job: Job, gate: CompiledGate) -> dict[str, Any]:
    """One gate's entry."""
    lowering = gate.lowering
    judgement = gate.judgement
    standard = gate.standard_pulse
    main_cases, further_cases = _split_cases(gate)
    step_errors = judgement.delivery.steps
    worst_index = None
    if step_errors:
        worst_index, _ = worst_step(gate)
    return {
        "passed": gate.passed,
        "reason": reason(gate),
        "total_error": gate.total_error,
        "total_error_uncertainty": gate.error.uncertainty,
        "train_error": gate.train_error,
        "leakage": gate.leakage,
        "error_parts": dict(gate.error.parts),
        "neighbours": neighbours_json(gate),
        "standard_pulse": standard_json(standard),
        "drift": drift_json(None if standard is None else judgement.beside(standard)),
        "plain_pulse": _plain_pulse_json(gate),
        "comparison": comparison(gate),
        "assumptions": assumptions(job),
        "samples": gate.codes.length,
        "sample_rate_hz": job.device.sample_rate,
        "family": gate.gate.family,
        "parameters": to_json(gate.gate.parameters),
        "orders": dict(ideal_filter(gate.gate).orders),
        "buffer": buffer_json(lowering.buffer),
        "peak_rabi_rate_rad_s": judgement.peak,
        "stages": {name: metrics_json(metrics) for name, metrics in gate.stages.items()},
        "spill_rad": gate.spill,
        "checks": list(map(check_json, judgement.checks)),
        "worst_case": None if judgement.worst is None else _figures_json(judgement.worst),
        "sensitivity": list(map(_case_json, main_cases)),
        "further_sensitivity": list(map(_case_json, further_cases)),
        "tolerances": {str(key): float(width) for key, width in tolerances(job).items()},
        "steps": [{"index": index, "gate_error": error} for index, error in step_errors.items()],
        "worst_step": worst_index,
        "refit": _refit_and_spectrum_json(job, gate),
        "search": None if lowering.search is None else search_json(lowering.search),
        "lost_segments": list(lowering.lost_segments),
        "notes": notes(job, gate),
    }


def _split_cases(gate: CompiledGate) -> tuple[list[Variation], list[Variation]]:
    """The cases under "sensitivity", and those under "further_sensitivity".

    The first are the judged cases at the nominal start phase. If there are none, they are the cases
    that only inform.
    """
    judgement = gate.judgement
    corners = [case for case in judgement.variations if START_PHASE not in case.shifts]
    other_phases = [case for case in judgement.variations if START_PHASE in case.shifts]
    if corners:
        return corners, [*other_phases, *judgement.informative]
    return list(judgement.informative), other_phases


def _plain_pulse_json(gate: CompiledGate) -> dict[str, float] | None:
    plain = gate.plain_pulse
    if plain is None:
        return None
    return {
        "total_error": plain.total_error,
        "duration_s": plain.duration,
        "window_s": plain.exposure.pulse.duration,
    }


def _figures_json(metrics: Metrics) -> dict[str, Any]:
    """A stage's figures, and those that count all orders of the noise."""
    figures = metrics.figures()
    return metrics_json(metrics) | {name: figures.get(name) for name in _ALL_ORDER_FIGURES}


def _case_json(case: Variation) -> dict[str, Any]:
    """One case of the hardware: how its parameters are moved, and its figures."""
    shifts = {str(key): float(shift) for key, shift in case.shifts.items()}
    figures = _figures_json(case.metrics)
    return {"label": case.label, "shifts": shifts, "spill_rad": case.spill, **figures}


def _refit_and_spectrum_json(job: Job, gate: CompiledGate) -> dict[str, Any]:
    """What the refit did, with the Walsh terms before and after it."""
    walsh = walsh_terms(gate.lowering, job.device.sample_rate)
    return {
        **refit_json(gate.lowering.refit),
        "spectrum": {
            "axis_rad": walsh.axis,
            "exact": walsh.exact,
            "before": _terms_json(walsh.before),
            "after": _terms_json(walsh.after),
        },
    }


def _terms_json(terms: ComplexArray) -> dict[str, list[float]]:
    return {"in_phase": terms.real.tolist(), "quadrature": terms.imag.tolist()}
