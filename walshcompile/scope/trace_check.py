"""Judging a gate by an oscilloscope's record of it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.filters import filter_function
from ..arrays import FloatArray
from ..build import Build
from ..noise_spectra.base import NOISES, Noise
from ..plots.pulses import default_omega
from ..progress import share
from ..pulse import Pulse
from ..report.formatting import check_json, figure_name, number
from ..units import format_time
from ..verdict.assumptions import record_assumptions
from ..verdict.checks import Check
from .matching import Match
from .mistakes import misfit_as_good_as
from .reading import NEAR, Reading
from .record_verdict import RecordVerdict, figure_of, figures_of
from .subject import Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENDS_EARLY = "The record ends before the tail has died"
_IN_DOUBT = 2  # uncertainties; a figure that is over its limit by less may be within it
_MOST_TWIN_MISFIT = 0.1  # with more, another gate does not look like the record
_LEAST_Q = 0.05  # of a gate's peak; with less Q, its sign hardly shows
# Of the time that is left, for a long record. They only steer the display of progress.
_FILE_SHARE = 0.7
_MATCHING_SHARE = 0.8


@dataclass(frozen=True, eq=False, repr=False)
class TraceCheck:
    """What `verify_trace` found in an oscilloscope's record of a gate.

    Attributes:
        name: The gate's name.
        measured: The recorded drive, over the gate's window.
        expected: The drive that the build should deliver.
        delay: Where the window starts on the record's time axis, in s.
        figures: What a gate's verdict has, for the measured drive: "gate_error", both C2, "spill",
            "total_error" and "train_error", and any "infidelity", "leakage" and "step_error".
        uncertainties: The uncertainty of each figure.
        predicted: The same figures for the expected drive.
        omega: Angular frequencies, in rad/s.
        filters: For each noise, the measured filter function at `omega` and its uncertainty.
        checks: Each limit of the budget, against its figure in the worst case plus the
            uncertainty. The check "total_error" has the train error.
        mistakes: A sentence for each kind of mistake that was found, such as swapped cables.
        notes: Other remarks, each a sentence.
        worst_case: The figures that are checked, across the tolerances and the start phases that
            the record cannot show. It is None if there are none.
        assumptions: What the verdict takes for granted, as a list in words.

    Example:
        >>> check = wc.verify_trace(wc.load_build("out"), "scope.csv")
        >>> check.figures["dephasing_c2"] < 1e-3, len(check.mistakes)
        (True, 0)
    """

    name: str
    measured: Pulse
    expected: Pulse
    delay: float
    figures: Mapping[str, float]
    uncertainties: Mapping[str, float]
    predicted: Mapping[str, float]
    omega: FloatArray
    filters: Mapping[Noise, tuple[FloatArray, FloatArray]]
    checks: tuple[Check, ...]
    mistakes: Mapping[str, str]
    notes: tuple[str, ...]
    worst_case: Mapping[str, float] | None = None
    assumptions: str = ""

    @property
    def passed(self) -> bool:
        """Whether there is no mistake, and each figure plus its uncertainty is within budget."""
        return not self.mistakes and all(check.passed for check in self.checks)

    @property
    def reason(self) -> str:
        """Why it passed or failed."""
        if self.mistakes:
            return " ".join(self.mistakes.values())
        shown = list(self.checks)
        if not self.passed:
            shown = [check for check in shown if not check.passed]
        text = ", ".join(map(self._check_in_words, shown))
        sentences = [f"in the worst case, {text}." if self.worst_case else f"{text}."]
        if not self.passed:
            sentences.append(self._advice(shown))
        if self.assumptions:
            sentences.append(f"This assumes {self.assumptions}.")
        return " ".join(sentences)

    def _checked(self, check: Check) -> tuple[float, float]:
        """The figure that a check has, and its uncertainty."""
        figure = (self.worst_case or self.figures)[figure_of(check)]
        return figure, check.value - figure

    def _check_in_words(self, check: Check) -> str:
        figure, uncertainty = self._checked(check)
        relation = "<=" if check.passed else "is not within"
        name = name_in_words(figure_of(check))
        return f"{name} {number(figure)} ± {number(uncertainty)} {relation} {check.limit:g}"

    def _advice(self, failed: Sequence[Check]) -> str:
        """What to do about the checks that failed."""
        ends_early = any(note.startswith(_ENDS_EARLY) for note in self.notes)
        if ends_early and any(check.name == "spill" for check in failed):
            return f"{_ENDS_EARLY}. Record for longer after the gate."
        in_doubt = []
        nominal_passes = []
        for check in failed:
            figure, uncertainty = self._checked(check)
            in_doubt.append(figure - _IN_DOUBT * uncertainty <= check.limit)
            name = figure_of(check)
            nominal_passes.append(self.figures[name] + self.uncertainties[name] <= check.limit)
        if all(nominal_passes):
            return (
                "The record itself is within budget. The tolerances or start phases that it "
                "cannot show take it over."
            )
        if all(in_doubt):
            return "The record is too noisy to tell. Average more traces."
        return "If the line is not as the job says, `walshcompile fit-line` finds it."

    def report(self) -> dict[str, Any]:
        """What `verify --trace --json` prints."""
        filter_functions: dict[str, Any] = {"omega_rad_s": self.omega.tolist()}
        for noise, (values, spread) in self.filters.items():
            filter_functions[noise] = {"values": values.tolist(), "uncertainty": spread.tolist()}
        return {
            "format": 1,
            "passed": self.passed,
            "gate": self.name,
            "reason": self.reason,
            "delay_s": self.delay,
            "measured": dict(self.figures),
            "uncertainty": dict(self.uncertainties),
            "expected": dict(self.predicted),
            "worst_case": None if self.worst_case is None else dict(self.worst_case),
            "assumptions": self.assumptions,
            "checks": list(map(check_json, self.checks)),
            "mistakes": [{"kind": kind, "text": text} for kind, text in self.mistakes.items()],
            "notes": list(self.notes),
            "filter_functions": filter_functions,
        }

    def plot(self) -> "Figure":
        """The record over the expected waveform, their difference, and both filter functions."""
        from .trace_figure import trace_figure

        return trace_figure(self.name, self.measured, self.expected, self.omega, self.filters)

    def __repr__(self) -> str:
        return f"<Trace of {self.name}: {'passed' if self.passed else 'failed'}>"


def name_in_words(figure: str) -> str:
    """A key of `TraceCheck.figures` as a reader would call it."""
    return "train error" if figure == "train_error" else figure_name(figure)


def verify_trace(
    build: Build,
    path: str | os.PathLike[str],
    *,
    gate: str | None = None,
    columns: Sequence[str | int] | None = None,
    time_unit: str | None = None,
    sample_interval: float | str | None = None,
    carrier: float | str | None = None,
) -> TraceCheck:
    """Judge an oscilloscope's record of a gate, taken behind all of the job's lines.

    Args:
        build: What was played.
        path: The record. Its delay, gain and offsets need not be known.
        gate: The gate's name, if the build has several.
        columns: The names, or the positions from 1, of I and Q or of one channel.
        time_unit: Such as "s", for times that have no unit.
        sample_interval: The time between points in s, for a file with no times.
        carrier: The record's carrier in rad/s. By default the device's intermediate frequency.

    Example:
        >>> wc.verify_trace(wc.load_build("out"), "scope.csv", gate="x90").passed
        True
    """
    with share(_FILE_SHARE):
        subject = Subject.read(build, path, gate, columns, time_unit, sample_interval, carrier)
    with share(_MATCHING_SHARE):
        reading = Reading.of(subject)
    verdict = RecordVerdict.of(reading)
    match = reading.measured.match
    window, _ = reading.measured.pulses(verdict.played)
    # Every second frequency is enough, and each is worked out again for every draw.
    omega = default_omega(subject.gate.gate.pulse)[::2]
    filters = _filters_with_uncertainty(window, verdict, omega)
    ends_early = reading.ends_early and not reading.mistakes
    notes = _notes(subject, match.alone(NEAR, NEAR))
    if ends_early:
        notes.append(_early_end_note(reading))
    shows_q = match.recording.shows_q
    return TraceCheck(
        name=subject.name,
        measured=window,
        expected=subject.gate.delivered,
        delay=match.delay,
        figures=verdict.figures,
        uncertainties=verdict.uncertainties,
        predicted=figures_of(subject.gate.judgement.metrics, subject.gate.spill, build.job),
        omega=omega,
        filters=filters,
        checks=verdict.checks,
        mistakes={mistake.kind: mistake.text for mistake in reading.mistakes},
        notes=tuple(notes),
        worst_case=verdict.worst_case,
        assumptions=record_assumptions(build.job, shows_q=shows_q, ends_early=ends_early),
    )


def _filters_with_uncertainty(
    window: Pulse, verdict: RecordVerdict, omega: FloatArray
) -> dict[Noise, tuple[FloatArray, FloatArray]]:
    """Each filter function of the measured window, and its rms change over the verdict's draws."""
    drawn_windows = []
    for draw in verdict.draws:
        drawn_window, _ = draw.pulses(verdict.played)
        drawn_windows.append(drawn_window)
    filters = {}
    for noise in NOISES:
        values = filter_function(window, omega, noise)
        drawn = np.array([filter_function(pulse, omega, noise) for pulse in drawn_windows])
        filters[noise] = (values, np.sqrt(np.mean((drawn - values) ** 2, axis=0)))
    return filters


def _early_end_note(reading: Reading) -> str:
    side = "after" if reading.time_after >= 0 else "before"
    rest = reading.tail.unseen + reading.modelled_rest
    return (
        f"{_ENDS_EARLY}, {format_time(abs(reading.time_after), 3)} {side} the window's end. "
        f"About {number(rest)} rad are still to come."
    )


def _notes(subject: Subject, match: Match) -> list[str]:
    """What this record cannot show."""
    notes = ["The record's scale is unknown, so the Rabi rate is taken to be calibrated."]
    twin = _twin(subject, match)
    if twin is not None:
        notes.append(f"Without that scale, or a carrier's phase, {twin} would look the same.")
    drive = match.waveform.levels
    if not match.recording.shows_q:
        notes.append("The record has I alone, so Q is taken to be as compiled.")
    elif np.abs(drive.imag).max() <= _LEAST_Q * np.abs(drive).max():
        notes.append("This gate has hardly any Q, so it cannot show whether Q is inverted.")
    return notes


def _twin(subject: Subject, match: Match) -> str | None:
    """The name of the first other gate that fits the record as well as this one does."""
    most_misfit = min(misfit_as_good_as(match.misfit), _MOST_TWIN_MISFIT)
    for name, waveform in subject.others.items():
        if Match.best(match.recording, waveform).misfit <= most_misfit:
            return name
    return None
