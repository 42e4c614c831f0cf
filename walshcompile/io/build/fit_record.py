"""The fit of a measured line as plain JSON, so that a build opens without fitting again.

The keys are the fields of the classes below. They are part of the build's format, so a field that
is renamed needs a reader for its old name.
"""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ...arrays import finite_array
from ...signal_path.fitting.curves import CurveFit
from ...signal_path.fitting.data import Data, DataScales
from ...signal_path.fitting.fit import FinishedFit
from ...signal_path.fitting.model import LineModel, Remainder
from ...signal_path.fitting.projection import Projection
from ...signal_path.fitting.sections import (
    AllPoleSection,
    DroopSection,
    ReflectionSection,
    ResonanceSection,
    RingingSection,
    Section,
)
from ...signal_path.fitting.step_record import SettlingRecord, StepRecord
from ...signal_path.fitting.transmission import Transmission
from ...signal_path.kinds.amplitude_curve import AmplitudeCurve, curve_with_fits, fits_of_curve
from ...signal_path.kinds.measured import fit_of, line_with_fit
from ...signal_path.line import Line
from ...signal_path.operations import Grid

_SECTIONS: dict[str, type[Section]] = {
    "all_pole": AllPoleSection,
    "resonance": ResonanceSection,
    "reflection": ReflectionSection,
    "droop": DroopSection,
    "ringing": RingingSection,
}
_DATA: dict[str, type[Data]] = {
    "step": StepRecord,
    "settling": SettlingRecord,
    "transmission": Transmission,
}
_KINDS = {stored_class: kind for kind, stored_class in (_SECTIONS | _DATA).items()}


def fit_record(line: Line, grid: Grid) -> dict[str, Any] | None:
    """What was fitted to a line's data. None for a line that has no fit."""
    if isinstance(line, AmplitudeCurve):
        rate, phase = fits_of_curve(line)
        return {"rate": _fields_record(rate), "phase": _fields_record(phase)}
    fit = fit_of(line, grid)
    if fit is None:
        return None
    return {
        "model": _model_record(fit.model),
        "alternatives": [_model_record(model) for model in fit.alternatives],
        "data": _data_record(fit.best.data),
    }


def line_with_record(
    line_class: type[Line], arguments: Mapping[str, Any], entry: Mapping[str, Any], grid: Grid
) -> Line:
    """A line that takes the fit which `fit_record` stored."""
    if line_class is AmplitudeCurve:
        return curve_with_fits(arguments, _read_curve(entry["rate"]), _read_curve(entry["phase"]))
    best = Projection(_read_data(entry["data"]), _read_model(entry["model"]))
    alternatives = tuple(_read_model(model) for model in entry["alternatives"])
    return line_with_fit(line_class, arguments, FinishedFit(best, alternatives, None), grid)


def _read_curve(entry: Mapping[str, Any]) -> CurveFit:
    terms = finite_array(entry["terms"])
    errors = finite_array(entry["errors"])
    if errors.ndim != 2 or len(errors) != len(terms):
        raise ValueError("each term must have a row of errors")
    knots = finite_array(entry["knots"])
    curve = CurveFit(knots, int(entry["degree"]), terms, errors, float(entry["scatter"]))
    curve.spline()  # so that knots which do not suit the terms are refused now
    return curve


def _model_record(model: LineModel) -> dict[str, Any]:
    remainder = None
    if model.remainder:
        remainder = {
            "knots": model.remainder.knots.tolist(),
            "real": model.remainder.areas.real.tolist(),
            "imag": model.remainder.areas.imag.tolist(),
        }
    return {
        "delay": model.delay,
        "sections": [{"kind": _KINDS[type(part)], **asdict(part)} for part in model.sections],
        "remainder": remainder,
        "only_remainder": model.only_remainder,
    }


def _read_model(entry: Mapping[str, Any]) -> LineModel:
    sections = tuple(_read_section(section) for section in entry["sections"])
    remainder = None
    if entry["remainder"] is not None:
        remainder = _read_remainder(entry["remainder"])
    return LineModel(float(entry["delay"]), sections, remainder, bool(entry["only_remainder"]))


def _read_section(entry: Mapping[str, Any]) -> Section:
    arguments = dict(entry)
    section_class = _SECTIONS[arguments.pop("kind")]
    section = section_class(**arguments)
    if not (section.poles.poles.real < 0).all():
        raise ValueError("a section must be stable")
    return section


def _read_remainder(entry: Mapping[str, Any]) -> Remainder:
    knots = finite_array(entry["knots"])
    areas = finite_array(entry["real"]) + 1j * finite_array(entry["imag"])
    widths = np.diff(knots)
    if widths.shape != areas.shape or not (widths > 0).all():
        raise ValueError("each area must lie between two rising knots")
    return Remainder(knots, areas)


def _fields_record(instance: Data | CurveFit) -> dict[str, Any]:
    record = {}
    for field in fields(instance):
        value = getattr(instance, field.name)
        record[field.name] = value.tolist() if isinstance(value, np.ndarray) else value
    return record


def _data_record(data: Data) -> dict[str, Any]:
    record: dict[str, Any] = {"kind": _KINDS[type(data)], **_fields_record(data)}
    record["scales"] = asdict(data.scales)
    del record["scales"]["earliest"]  # it only bounds a fit, and may be infinite
    return record


def _read_data(entry: Mapping[str, Any]) -> Data:
    arguments = dict(entry)
    data_class = _DATA[arguments.pop("kind")]
    for name, value in arguments.items():
        if isinstance(value, list):
            arguments[name] = finite_array(value)
    arguments["scales"] = DataScales(**entry["scales"])
    return data_class(**arguments)
