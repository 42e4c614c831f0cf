"""The `[[line]]` tables that explain an oscilloscope's record of a gate."""

import math
import os
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arguments import hints, number_of
from ..build import Build
from ..errors import InputError
from ..io.job.document import lines_from_tables
from ..limits import MAX_TOLERANCES
from ..signal_path.fitting.fit import LineFit, highest_allowed_cost
from ..signal_path.fitting.projection import Projection
from ..signal_path.fitting.sections import Section
from ..signal_path.fitting.selection import low_pass
from ..signal_path.fitting.tolerances import half_widths
from ..signal_path.kinds.registry import LINE_KINDS
from ..signal_path.line import Line
from ..tolerance import RelativeWidth
from ..units import format_frequency, format_percent, format_time, to_digits
from .gate_record import GateRecord, instrument_match
from .matching import Match
from .mistakes import copy_mistakes, range_mistakes
from .subject import Subject

_MOST_TOLERANCES = 6  # each doubles the corners that a verdict must play
_VALUE_DIGITS = 5  # more than any record can tell
_WIDTH_DIGITS = 2
_REMARK_WIDTH = 98  # characters, after the "# " that starts a remark

_ODD_WEIGHT = 0.1  # an echo or a tail this large may stand for a mistake
# The rms shares of the signal by which the tables may miss the record.
_MISFIT_WORTH_SAYING = 2e-3
_MISFIT_IF_UNLIKE = 0.05  # at most, for a record that does not look as the job expects
_MOST_MISFIT = 0.1

# The share by which the gain near the cutoff may differ among the lines that a record allows.
_VAGUE = 0.14  # over this, a note says how to get a better record
_TOO_VAGUE = 0.25  # over this, the cutoff is hardly known at all, and the record is refused
_HARMLESS_LAG = 1e-3  # of the gate's duration; a lag of up to one sample counts as harmless too
_TRIED_DELAYS = np.linspace(-0.4, 0.4, 41)  # for a slower line, in units of its lag


@dataclass(frozen=True, eq=False)
class LineTables:
    """The lines that `fit_line` found to explain an oscilloscope's record.

    Attributes:
        tables: The [[line]] tables of a job file, each as a dict.
        notes: Remarks on the fit, each a sentence.

    Example:
        >>> found = wc.fit_line(wc.load_build("out"), "scope.csv")
        >>> [table["kind"] for table in found.tables]
        ['butterworth']
    """

    tables: tuple[dict[str, Any], ...]
    notes: tuple[str, ...]

    @property
    def lines(self) -> tuple[Line, ...]:
        """The same as objects, for `Job(lines=...)`."""
        return lines_from_tables(list(self.tables), Path())

    def toml(self) -> str:
        """The notes as remarks, and the tables."""
        rows = []
        for note in self.notes:
            rows += [f"# {row}" for row in textwrap.wrap(note, _REMARK_WIDTH)]
        for table in self.tables:
            rows += ["", "[[line]]", *_toml_pairs(table)]
        return "\n".join(rows) + "\n"

    def report(self) -> dict[str, Any]:
        """What `fit-line --json` prints."""
        return {"format": 1, "passed": True, "line": list(self.tables), "notes": list(self.notes)}


def fit_line(
    build: Build,
    path: str | os.PathLike[str],
    *,
    gate: str | None = None,
    columns: Sequence[str | int] | None = None,
    time_unit: str | None = None,
    sample_interval: float | str | None = None,
    carrier: float | str | None = None,
) -> LineTables:
    """Find the lines that turn a gate's samples into an oscilloscope's record of them.

    Use the result in place of the job's linear lines. Its tolerances carry the uncertainty of the
    fit into the verdict.

    Args:
        build: What was played.
        path: The record, best of a gate with sharp edges.
        gate: The gate's name, if the build has several.
        columns: The names, or the positions from 1, of I and Q or of one channel.
        time_unit: Such as "s", for times that have no unit.
        sample_interval: The time between points in s, for a file with no times.
        carrier: The record's carrier in rad/s. By default the device's intermediate frequency.

    Example:
        >>> (pole,) = wc.fit_line(wc.load_build("out"), "scope.csv").lines
        >>> round(pole.cutoff / (2e6 * np.pi))  # in MHz
        35
    """
    subject = Subject.read(build, path, gate, columns, time_unit, sample_interval, carrier)
    match = instrument_match(subject)
    copied = copy_mistakes(subject.match)
    if copied:  # an echo with a phase of its own could fit this
        raise InputError(f"no line explains it. {copied[0].text}", source=subject.source)
    fit = LineFit.of(GateRecord.of(subject, match), sharp=False, ringing=False)
    _check_plausible(fit, match, subject)
    subject.check_whole(replace(match, delay=fit.model.delay))
    if not _shows_bandwidth(fit, subject):
        raise InputError(
            f"{subject.name} cannot reveal enough of the line: the record does not show its "
            "bandwidth. Record a gate with sharp edges, such as a square `primitive`, with "
            "several points on each edge, and average more traces.",
            source=subject.source,
        )
    most_tolerances = min(_MOST_TOLERANCES, MAX_TOLERANCES - len(build.job.device.tolerance))
    widths = half_widths(fit, most_tolerances)
    slowest_first = sorted(fit.model.sections, key=lambda section: -section.lag)
    tables = [_table(section, widths[section]) for section in slowest_first]
    return LineTables(tuple(tables), tuple(_notes(fit, subject)))


def _check_plausible(fit: LineFit, match: Match, subject: Subject) -> None:
    """Refuse a record that a mistake explains, where a line does so badly or only if it is odd."""
    inverted = not fit.best.data.free_phase and fit.best.gain.real < 0
    odd = any(abs(branch.weight) > _ODD_WEIGHT for branch in fit.model.branches)
    if inverted or odd or fit.misfit > _MISFIT_WORTH_SAYING:
        mistakes = subject.mistakes(Match.best(match.recording, subject.match.waveform))
    else:
        mistakes = range_mistakes(match.recording)
    if not inverted and fit.misfit <= _MISFIT_IF_UNLIKE:
        # The job's own lines may be far off, so a record need not look as the job expects.
        mistakes = [mistake for mistake in mistakes if mistake.kind != "unlike"]
    if mistakes or inverted or fit.misfit > _MOST_MISFIT:
        reason = " ".join(mistake.text for mistake in mistakes)
        reason = reason or "Check the gate, the columns and the unit of time."
        raise InputError(f"no line explains it. {reason}", source=subject.source)


def _shows_bandwidth(fit: LineFit, subject: Subject) -> bool:
    """Whether the record tells the line's bandwidth, or at least shows it to be ample."""
    harmless_lag = _harmless_lag(subject)
    if fit.model.lag < harmless_lag / 2:
        return not _allows_lag(fit, harmless_lag)
    return _vagueness(fit) <= _TOO_VAGUE


def _vagueness(fit: LineFit) -> float:
    """The share by which the gain near the cutoff differs among the lines that the data allow."""
    losses = []
    for model in fit.alternatives:
        at_zero, near_cutoff = np.abs(model.response(np.array([0, 1 / fit.model.lag])))
        losses.append(at_zero / near_cutoff)
    return float(max(losses) / min(losses) - 1)


def _harmless_lag(subject: Subject) -> float:
    """A lag in s that does the gate no harm, so that a record need not resolve it."""
    period = 1 / subject.build.job.device.sample_rate
    return max(period, _HARMLESS_LAG * subject.gate.delivered.duration)


def _allows_lag(fit: LineFit, lag: float) -> bool:
    """Whether one pole with that lag in s fits about as well as the model's own low-passes."""
    data = fit.best.data
    slow = fit.model.with_sections([low_pass(data, 1 / lag), *fit.model.branches])
    delays = slow.delay + _TRIED_DELAYS * lag
    cost = min(Projection(data, replace(slow, delay=delay)).cost for delay in delays.tolist())
    return cost < highest_allowed_cost(fit.best)


def _table(section: Section, widths: dict[str, float]) -> dict[str, Any]:
    """A section as a [[line]] table, given the half-widths of some of its parameters."""
    table: dict[str, Any] = {"kind": section.kind}
    for key, value in section.line_keys().items():
        table[key] = _written(value, _dimension(section, key), _VALUE_DIGITS)
    tolerance = {}
    for key, width in section.line_tolerance(widths).items():
        if width:
            tolerance[key] = _written_width(width, _dimension(section, key))
    if tolerance:
        table["tolerance"] = tolerance
    return table


def _dimension(section: Section, key: str) -> str | None:
    """That of a key of the section's line, such as "time"."""
    number = number_of(hints(LINE_KINDS[section.kind])[key])
    return number.dimension if number else None


def _written(value: float, dimension: str | None, digits: int) -> str | float:
    """A value in SI units as a job file has it, with so many significant digits."""
    if isinstance(value, int):
        return value
    if dimension == "time":
        return format_time(value, digits)
    if dimension == "frequency":
        return format_frequency(value, digits)
    if dimension == "angle":
        return f"{math.degrees(value):.4g} deg"
    return to_digits(value, digits)


def _written_width(width: float, dimension: str | None) -> str | float:
    """A half-width as a job file has it. That of an angle is a bare number, in rad."""
    if isinstance(width, RelativeWidth):
        return f"{100 * width.share:.{_WIDTH_DIGITS}g}%"
    return _written(float(width), None if dimension == "angle" else dimension, _WIDTH_DIGITS)


def _toml_pairs(table: dict[str, Any]) -> Iterator[str]:
    """Each `key = value` of a table, with any inner table written inline."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield f"{key} = {{ {', '.join(_toml_pairs(value))} }}"
        elif isinstance(value, str):
            yield f'{key} = "{value}"'
        else:
            yield f"{key} = {value!r}"


def _notes(fit: LineFit, subject: Subject) -> Iterator[str]:
    span = fit.best.data.scales.span
    yield (
        f"Fitted to a record of {subject.name}, and to be used in place of the job's linear lines. "
        "The tolerances are the uncertainty of the fit. They include the oscilloscope's own "
        f"response, and nothing later than {format_time(span, 3)}."
    )
    if fit.model.lag >= _harmless_lag(subject) / 2 and _vagueness(fit) > _VAGUE:
        yield (
            "The record shows the line's bandwidth only roughly, so the tolerances are wide. For "
            "narrower ones, record more points on each edge, and average more traces."
        )
    if fit.misfit > _MISFIT_WORTH_SAYING:
        yield (
            f"WARNING: these tables miss the record by {format_percent(fit.misfit)} rms beyond its "
            "noise. The line may compress, or treat I and Q differently, which this fit leaves out."
        )
