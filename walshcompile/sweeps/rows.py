"""What the table of a sweep says about each gate."""

from typing import Any

import numpy as np

from ..build import Build
from ..noise_spectra.base import NOISES
from ..report.wording import notes, reason

Row = dict[str, Any]

BUDGETED = ("gate_error", "dephasing_c2", "amplitude_c2", "infidelity", "spill_rad")
_ON_THE_QUBIT = ("total_error", "leakage", "step_error")
COLUMNS = (
    "gate",
    "status",
    "samples",
    "gate_duration_s",
    "window_s",
    "peak_rabi_hz",
    *BUDGETED,
    "dephasing_band_cost",
    "amplitude_band_cost",
    *(f"worst_{name}" for name in BUDGETED),
    *(f"limit_{name}" for name in BUDGETED),
    "refit_status",
    "reason",
    "notes",
    *(f"{kind}{name}" for kind in ("", "worst_", "limit_") for name in _ON_THE_QUBIT),
)
RESERVED = frozenset(("point", *COLUMNS))


def build_rows(build: Build) -> list[list[Any]]:
    """For each gate, the cells under `COLUMNS`. Metrics are those of the delivered waveform."""
    rows = []
    for name, gate in build.gates.items():
        metrics, lowering = gate.judgement.metrics, gate.lowering
        checks = {c.name.replace("spill", "spill_rad"): c for c in gate.judgement.checks}
        spill = {"spill_rad": checks["spill_rad"].value}
        worst = {**gate.worst_case.budgeted(), **spill} if gate.worst_case else {}
        row = {
            "gate": name,
            "status": "passed" if gate.passed else "over budget",
            "samples": int(gate.codes.length),
            "gate_duration_s": lowering.buffer.gate / build.job.device.sample_rate,
            "window_s": metrics.duration,
            "peak_rabi_hz": gate.judgement.peak / (2 * np.pi),
            **metrics.budgeted(),
            "spill_rad": gate.spill,
            **{f"{noise}_band_cost": metrics.of(noise).band_cost for noise in NOISES},
            **{f"worst_{figure}": value for figure, value in worst.items()},
            **{f"limit_{figure}": check.limit for figure, check in checks.items()},
            "refit_status": lowering.refit.status,
            "reason": reason(gate),
            "notes": " ".join(notes(build.job, gate)),
        }
        cells = (row.get(column) for column in COLUMNS)
        rows.append([cell.item() if isinstance(cell, np.generic) else cell for cell in cells])
    return rows


def error_cells(gate: str, message: str) -> list[Any]:
    """The cells of a gate that was not compiled."""
    row = {"gate": gate, "status": "error", "reason": message}
    return [row.get(column) for column in COLUMNS]
