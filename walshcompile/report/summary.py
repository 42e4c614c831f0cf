"""A build as the JSON of report.json."""

from collections.abc import Mapping
from typing import Any

from ..arrays import ComplexArray
from ..compiler.ideal_filter import ideal_filter
from ..compiler.job import Job
from ..compiler.result import CompiledGate
from ..compiler.walsh_terms import walsh_terms
from ..io.job_record import to_json
from ..io.record import buffer_json, metrics_json, refit_json
from .wording import notes, reason

FORMAT = 1


def summary(job: Job, gates: Mapping[str, CompiledGate], version: str) -> dict[str, Any]:
    """The whole report."""
    return {
        "format": FORMAT,
        "passed": all(gate.passed for gate in gates.values()),
        "walshcompile": version,
        "model": job.device.model,
        "gates": {name: _gate(job, gate) for name, gate in gates.items()},
    }


def _gate(job: Job, gate: CompiledGate) -> dict[str, Any]:
    lowering, judgement = gate.lowering, gate.judgement
    return {
        "passed": gate.passed,
        "reason": reason(gate),
        "samples": gate.codes.length,
        "sample_rate_hz": job.device.sample_rate,
        "family": gate.gate.family,
        "parameters": to_json(gate.gate.parameters),
        "orders": dict(ideal_filter(gate.gate).orders),
        "buffer": buffer_json(lowering.buffer),
        "peak_rabi_rate_rad_s": judgement.peak,
        "stages": {name: metrics_json(metrics) for name, metrics in gate.stages.items()},
        "spill_rad": gate.spill,
        "checks": [
            {"name": c.name, "value": c.value, "limit": c.limit, "passed": c.passed}
            for c in judgement.checks
        ],
        "worst_case": judgement.worst and metrics_json(judgement.worst),
        "sensitivity": [
            {
                "label": case.label,
                "shifts": dict(case.shifts),
                "spill_rad": case.spill,
                **metrics_json(case.metrics),
            }
            for case in judgement.variations
        ],
        "refit": _refit(job, gate),
        "lost_segments": list(lowering.lost_segments),
        "notes": notes(job, gate),
    }


def _refit(job: Job, gate: CompiledGate) -> dict[str, Any]:
    refit, walsh = gate.lowering.refit, walsh_terms(gate.lowering, job.device.sample_rate)
    return {
        **refit_json(refit),
        "spectrum": {
            "axis_rad": walsh.axis,
            "exact": walsh.exact,
            "before": _terms(walsh.before),
            "after": _terms(walsh.after),
        },
    }


def _terms(terms: ComplexArray) -> dict[str, list[float]]:
    return {"in_phase": terms.real.tolist(), "quadrature": terms.imag.tolist()}
