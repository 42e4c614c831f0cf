"""A build as the JSON of report.json."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ..arrays import ComplexArray
from ..compiler.job import Job
from ..compiler.result import CompiledGate
from ..compiler.spectrum import spectra
from ..compiler.verify import Figures
from ..io.record import plain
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


def figures_json(figures: Figures) -> dict[str, Any]:
    """One stage."""
    fields = asdict(figures)
    return {"duration_s": fields.pop("duration"), **fields}


def _gate(job: Job, gate: CompiledGate) -> dict[str, Any]:
    lowering, judgement = gate.lowering, gate.judgement
    return {
        "passed": gate.passed,
        "reason": reason(gate),
        "samples": gate.codes.length,
        "sample_rate_hz": job.device.sample_rate,
        "family": gate.gate.family,
        "parameters": plain(gate.gate.parameters),
        "orders": dict(lowering.orders),
        "buffer": asdict(lowering.frame),
        "peak_rabi_rate_rad_s": judgement.peak,
        "stages": {name: figures_json(figures) for name, figures in gate.stages.items()},
        "spill_rad": gate.spill,
        "checks": [{**asdict(check), "passed": check.passed} for check in judgement.checks],
        "worst_case": judgement.worst and figures_json(judgement.worst),
        "sensitivity": [
            {
                "label": case.label,
                "shifts": dict(case.shifts),
                "spill_rad": case.spill,
                **figures_json(case.figures),
            }
            for case in judgement.variations
        ],
        "refit": _refit(job, gate),
        "lost_segments": list(lowering.lost_segments),
        "notes": notes(job, gate),
    }


def _refit(job: Job, gate: CompiledGate) -> dict[str, Any]:
    refit, walsh = gate.lowering.refit, spectra(gate.lowering, job.device.sample_rate)
    return {
        "status": refit.status,
        "orders": refit.orders and dict(refit.orders),
        "rms_change": refit.distance,
        "binds": refit.diagnosis and refit.diagnosis.binds,
        "working_duration_s": refit.diagnosis and refit.diagnosis.duration,
        "spectrum": {
            "axis_rad": walsh.axis,
            "exact": walsh.exact,
            "before": _terms(walsh.before),
            "after": _terms(walsh.after),
        },
    }


def _terms(terms: ComplexArray) -> dict[str, list[float]]:
    return {"in_phase": terms.real.tolist(), "quadrature": terms.imag.tolist()}
