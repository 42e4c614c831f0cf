"""The cases of the hardware and the qubit that a verdict covers.

A *case* moves some of the job's parameters: to a corner of the tolerances, to another line that a
measurement allows, or to another phase of the carrier. It is written as the *shift* of each
parameter that it moves. A *corner* has every tolerance at one of its two ends.
Gates and circuits get the same cases.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..job import Job, with_settings
from ..progress import each, share
from ..qubit.parameters import Qubit, detuned
from ..signal_path.chain import Chain, bare_grid
from ..signal_path.line import Line
from ..units import format_frequency

_FULL_GRID = 3  # up to this many tolerances, midpoints are tried as well as corners
PHASE_STEPS = 9  # an error has up to four cycles in one turn of the start phase
_DEGREES = 360  # the worst start phase is found to one degree
_FEW_CORNERS = 32  # up to this many corners, each is tried at every start phase
_COARSE_PHASES = (math.tau / 3, 2 * math.tau / 3)  # with 0, these show a leak and an image


@dataclass(frozen=True)
class Parameter:
    """A number in the model. Its `owner` is a section of the job, or a line's index."""

    owner: str | int
    name: str

    def __str__(self) -> str:
        if isinstance(self.owner, int):
            return f"line[{self.owner}].{self.name}"
        return f"{self.owner}.{self.name}"


GAIN = Parameter("device", "full_scale_rabi")  # its shift is in rad/s
DETUNING = Parameter("qubit", "detuning")  # in rad/s
# A shorter lifetime is always worse, so only that end of its tolerance is a case.
LIFETIMES = (Parameter("qubit", "t1"), Parameter("qubit", "t2"))  # in s
# The same holds for more noise. Any shift puts each spectrum at the top of its uncertainty.
NOISE = Parameter("noise", "upper")
START_PHASE = Parameter("compile", "start_phase")  # in rad
FIT = Parameter("line", "fit")  # its shift counts, from 1, the other lines that measurements allow
PERIOD = Parameter("device", "period")  # in samples
Shifts = Mapping[Parameter, float]


class Judged(Protocol):
    """What was found in one case."""

    @property
    def shifts(self) -> Shifts:
        """The case."""

    @property
    def coherent_error(self) -> float:
        """The largest error that is held to `budget.gate_error`."""

    @property
    def figures(self) -> Sequence[float]:
        """Other figures that have a limit. Every case gives them in the same order."""


_Case = TypeVar("_Case", bound=Judged)


def tolerances(job: Job) -> dict[Parameter, float]:
    """The half-width of each parameter that has one."""
    widths = {Parameter("device", name): width for name, width in job.device.tolerance.items()}
    for index, line in enumerate(job.lines):
        widths |= {Parameter(index, name): width for name, width in line.tolerance.items()}
    widths |= {Parameter("qubit", name): width for name, width in job.qubit.tolerance.items()}
    return {key: width for key, width in widths.items() if width}


def two_sided_tolerances(job: Job) -> dict[Parameter, float]:
    """Those of them for which either end may be the worse one."""
    return {key: width for key, width in tolerances(job).items() if key not in LIFETIMES}


def fit_cases(job: Job) -> list[Shifts]:
    """The ways in which the measured lines may differ from their fits."""
    counts = [len(line.alternatives(bare_grid(job.device))) for line in job.lines]
    count = max(counts, default=0)
    return [{FIT: number} for number in range(1, count + 1)]


def corner_cases(job: Job) -> list[Shifts]:
    """Every corner of the tolerances. For a few tolerances, the midpoints between them too."""
    widths = two_sided_tolerances(job)
    one_sided = {key: -width for key, width in tolerances(job).items() if key in LIFETIMES}
    if any(spectrum.at_upper is not spectrum for spectrum in job.noise.values()):
        one_sided[NOISE] = 1
    signs = (-1, 0, 1) if len(widths) <= _FULL_GRID else (-1, 1)
    cases: list[Shifts] = []
    for corner in itertools.product(signs, repeat=len(widths)):
        shifts = {key: sign * widths[key] for key, sign in zip(widths, corner, strict=True) if sign}
        if shifts or one_sided:
            cases.append(shifts | one_sided)
    return cases


def judge_cases(
    job: Job,
    judge: Callable[[Shifts, int], _Case],
    *,
    depends_on_start_phase: bool,
    shorter_period: Shifts | None = None,
) -> list[_Case]:
    """Judge every case that the budget applies to, besides the nominal one.

    Args:
        job: The job.
        judge: Judges one case. It is also told how many cases are judged together with that one.
        depends_on_start_phase: Whether the carrier's phase at the start matters.
        shorter_period: The case in which the next gate starts early, if the target has one.
    """
    expected = expected_case_count(
        job, depends_on_start_phase=depends_on_start_phase, shorter_period=bool(shorter_period)
    )
    judging = _Judging(judge, expected)
    corners = corner_cases(job)
    fits = fit_cases(job)
    judged = judging.add(corners + fits)
    if corners and fits:
        judging.add(_pairs(corners=judged[: len(corners)], fits=judged[len(corners) :]))
    if shorter_period:
        early = [{**shifts, **shorter_period} for shifts in [{}, *_extremes(judging.cases)]]
        judging.add(early)
        corners += early
    if _any_start_phase(job, depends_on_start_phase):
        _judge_start_phases(judging, corners)
    return judging.cases


def expected_case_count(
    job: Job, *, depends_on_start_phase: bool, shorter_period: bool = False
) -> int:
    """About how many cases `judge_cases` will judge, for showing progress.

    Some of them depend on which cases turn out worst. Here one case is worst in every figure.
    """
    corners = len(corner_cases(job))
    fits = len(fit_cases(job))
    count = corners + fits
    if corners and fits:
        count += corners + fits - 1
    if shorter_period:
        early = 2 if count else 1  # the nominal case, and the worst one
        count += early
        corners += early
    if _any_start_phase(job, depends_on_start_phase):
        if corners > _FEW_CORNERS:
            count += corners * len(_COARSE_PHASES)
            corners = 1
        count += (1 + corners) * PHASE_STEPS + 1
    return count


def _any_start_phase(job: Job, depends_on_start_phase: bool) -> bool:
    """Whether the carrier's phase at the start matters, and the job leaves it open."""
    return depends_on_start_phase and job.options.start_phase is None


class _Judging(Generic[_Case]):
    """The `cases` that have been judged so far. Progress is their share of the `expected` count."""

    def __init__(self, judge: Callable[[Shifts, int], _Case], expected: int) -> None:
        self.cases: list[_Case] = []
        self._judge = judge
        self._expected = expected

    def add(self, batch: Sequence[Shifts]) -> list[_Case]:
        """Judge these cases too, and give their results."""
        left = max(self._expected - len(self.cases), len(batch), 1)
        with share(len(batch) / left):
            judged = [self._judge(shifts, len(batch)) for shifts in each(batch)]
        self.cases += judged
        return judged


def _pairs(corners: Sequence[Judged], fits: Sequence[Judged]) -> list[Shifts]:
    """Every pair would be too many, so the worst cases of each side meet all of the other."""
    worst_corners = _extremes(corners)
    worst_fit = _extremes(fits)[0]
    pairs: list[Shifts] = [{**corner, **fit.shifts} for corner in worst_corners for fit in fits]
    for corner in corners:
        if corner.shifts not in worst_corners:
            pairs.append({**corner.shifts, **worst_fit})
    return pairs


def _judge_start_phases(judging: _Judging[_Case], corners: Sequence[Shifts]) -> None:
    """Each corner has its own worst phase. If there are many, a coarse pass picks out the worst."""
    bases = list(corners)  # the cases that are taken round the whole circle of phases
    if len(corners) > _FEW_CORNERS:
        judging.add(_at_phases(corners, _COARSE_PHASES))
        bases = []
    for shifts in _extremes(judging.cases):
        base = {key: shift for key, shift in shifts.items() if key != START_PHASE}
        if base not in bases:
            bases.append(base)
    bases.insert(0, {})
    phases = [math.tau * step / PHASE_STEPS for step in range(PHASE_STEPS)]
    round_the_circle = judging.add(_at_phases(bases, phases))
    judging.add(_peaks(bases, round_the_circle))


def _at_phases(bases: Sequence[Shifts], phases: Sequence[float]) -> list[Shifts]:
    return [{**base, START_PHASE: phase} for base in bases for phase in phases]


def _peaks(bases: Sequence[Shifts], round_the_circle: Sequence[Judged]) -> list[Shifts]:
    """For each figure, the base and the phase at which it peaks, by trigonometric interpolation.

    `round_the_circle` has each base in turn, at `PHASE_STEPS` even steps of the start phase.
    """
    samples = _figures(round_the_circle).T.reshape(-1, len(bases), PHASE_STEPS)
    curves = np.fft.irfft(np.fft.rfft(samples), _DEGREES)  # shaped (figures, bases, degrees)
    peaks: list[Shifts] = []
    for curve in curves:
        base, degrees = divmod(int(curve.argmax()), _DEGREES)
        peak = {**bases[base], START_PHASE: math.radians(degrees)}
        if curve.any() and peak not in peaks:
            peaks.append(peak)
    return peaks


def _figures(cases: Sequence[Judged]) -> FloatArray:
    """The coherent error and the other figures, shaped (cases, figures)."""
    return np.array([[case.coherent_error, *case.figures] for case in cases])


def _extremes(cases: Sequence[Judged]) -> list[Shifts]:
    """The case with the largest coherent error, then those with the largest other figures."""
    if not cases:
        return []
    largest = _figures(cases).argmax(axis=0).tolist()
    return [cases[index].shifts for index in dict.fromkeys(largest)]  # each of them once


def nominal_value(job: Job, key: Parameter) -> float:
    """What the job gives for a parameter. A detuning and a start phase are shifts from zero."""
    if key in (DETUNING, START_PHASE):
        return 0.0
    owner = job.lines[key.owner] if isinstance(key.owner, int) else getattr(job, key.owner)
    return float(getattr(owner, key.name))


def moved(job: Job, chain: Chain, shifts: Shifts) -> tuple[Job, Chain]:
    """The job, for its qubit, noise and start phase, and its chain, with the parameters moved."""
    for key, shift in shifts.items():
        if key == PERIOD:
            start, stop = chain.window
            chain = replace(chain, window=(start, stop + int(shift)))
        elif key == START_PHASE:
            chain = replace(chain, start_phase=shift)
            job = with_settings(job, options=replace(job.options, start_phase=shift))
        elif key == NOISE:
            job = with_settings(job, noise={name: x.at_upper for name, x in job.noise.items()})
        elif key != FIT and key.owner != "qubit":
            chain = _with_value(job, chain, key, nominal_value(job, key) + shift)
    if FIT in shifts:  # last, so that it applies to the lines as they were moved
        lines = [_other_fit(line, chain, int(shifts[FIT])) for line in chain.lines]
        chain = replace(chain, lines=lines)
    return with_settings(job, qubit=moved_qubit(job.qubit, shifts)), chain


def moved_qubit(qubit: Qubit, shifts: Shifts) -> Qubit:
    """The qubit with its own parameters moved. T2 falls with T1 if it has to."""
    changes: dict[str, Any] = {}
    for key, shift in shifts.items():
        if key == DETUNING:
            qubit = detuned(qubit, shift)
        elif key.owner == "qubit":
            changes[key.name] = getattr(qubit, key.name) + shift
    if not changes:
        return qubit
    if "t1" in changes and qubit.t2:
        changes["t2"] = min(changes.get("t2", qubit.t2), 2 * changes["t1"])
    return replace(qubit, **changes, tolerance={})


def _with_value(job: Job, chain: Chain, key: Parameter, value: float) -> Chain:
    """The chain with a parameter of its device or of one of the job's lines set to that value."""
    if isinstance(key.owner, str):
        changes: dict[str, Any] = {key.name: value, "tolerance": {}}
        return replace(chain, device=replace(chain.device, **changes))
    lines = list(chain.lines)
    index = len(lines) - len(job.lines) + key.owner  # the target's own lines come first
    lines[index] = lines[index].with_value(key.name, value)
    return replace(chain, lines=lines)


def _other_fit(line: Line, chain: Chain, number: int) -> Line:
    """The line's alternative of that number, from 1. A line with fewer starts again."""
    alternatives = line.alternatives(chain.grid) or [line]
    return alternatives[(number - 1) % len(alternatives)]


def too_wide(job: Job, shifts: Shifts, error: InputError) -> InputError:
    """The error for a case in which the model makes no sense."""
    return InputError(f"a tolerance is too wide. With {case_label(job, shifts)}: {error}")


def case_label(job: Job, shifts: Shifts) -> str:
    """A case in words, such as "line[0].cutoff -5%"."""
    return ", ".join(_label(job, key, shift) for key, shift in shifts.items())


def _label(job: Job, key: Parameter, shift: float) -> str:
    if key == DETUNING:
        plus = "+" if shift > 0 else ""
        return f"{key} {plus}{format_frequency(shift)}"
    if key == NOISE:
        return str(key)
    if key in (FIT, PERIOD):
        return f"{key} {shift:.0f}"
    if key == START_PHASE:
        return f"{key} {math.degrees(shift):.0f}°"
    value = nominal_value(job, key)
    if value:
        return f"{key} {100 * shift / abs(value):+.3g}%"
    return f"{key} {shift:+.3g}"
