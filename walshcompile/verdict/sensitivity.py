"""What a gate's codes deliver when the hardware or the qubit is not quite as modelled."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ..errors import InputError
from ..hardware.registry import backend_for
from ..job import Job
from ..qubit.total_error import TotalError
from ..signal_path.kinds.distortions import HighPass
from ..signal_path.kinds.lowpass import LowPass
from .cases import (
    DETUNING,
    GAIN,
    PERIOD,
    Parameter,
    Shifts,
    case_label,
    judge_cases,
    moved,
    tolerances,
    too_wide,
)
from .delivery import Delivery, Playback
from .metrics import Metrics

# A report shows the effect of these relative errors for any job that gives them no tolerance.
CUTOFF_ERROR = 0.05
GAIN_ERROR = 0.003

_MOST_STEP_PLAYS = 2000  # cases times steps; above this only one step of each kind is played


@dataclass(frozen=True)
class Variation:
    """What was found in one case: its `shifts` in SI, its `label` in words, and its figures."""

    shifts: Shifts
    label: str
    metrics: Metrics
    spill: float

    @property
    def coherent_error(self) -> float:
        """The gate error, or that of a sequence's worst step."""
        return self.metrics.coherent_error

    @property
    def figures(self) -> Sequence[float]:
        """Every figure that a budget can limit."""
        figures = [value or 0.0 for value in self.metrics.budgeted().values()]
        return [*figures, self.spill]


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A `playback`, and what it delivers in the `nominal` model of a `job`."""

    job: Job
    playback: Playback
    nominal: Delivery

    def judged(self) -> list[Variation]:
        """What the budget applies to: tolerances, measured lines' fits and start phases."""
        variations = judge_cases(
            self.job,
            self._judge_case,
            depends_on_start_phase=self.nominal.depends_on_start_phase,
            shorter_period=self._shorter_period(),
        )
        return self._with_accurate_totals(variations)

    def judged_in(self, cases: Sequence[Shifts]) -> list[Variation]:
        """Only these cases, which is enough to rank gates but not for a verdict."""
        return self._with_accurate_totals([self._judge_case(case, len(cases)) for case in cases])

    def informative(self) -> list[Variation]:
        """Each cutoff, the gain and the detuning a little off, unless they have a tolerance."""
        sizes = {}
        for index, line in enumerate(self.job.lines):
            if isinstance(line, LowPass | HighPass):
                sizes[Parameter(index, "cutoff")] = CUTOFF_ERROR * line.cutoff
        sizes[GAIN] = GAIN_ERROR * self.job.device.full_scale_rabi
        # A detuning as large as that error of the peak Rabi rate, rounded to one digit in Hz.
        hertz = GAIN_ERROR * self.nominal.played.pulse.peak_rabi_rate / math.tau
        sizes[DETUNING] = math.tau * float(f"{hertz:.0e}")

        variations = []
        for key, sign in itertools.product(sizes, (-1, 1)):
            if sizes[key] and key not in tolerances(self.job):
                with suppress(InputError):  # a digital cutoff within 5% of Nyquist
                    shifts = {key: sign * sizes[key]}
                    variations.append(self._variation(self.playback, shifts, judged=False))
        return variations

    def _shorter_period(self) -> Shifts | None:
        """The case in which the next gate of a train starts before this one's window is over."""
        chain = self.nominal.chain
        converter = backend_for(chain.device.model).converter(chain.device)
        period = converter.shortest_period(chain.length)
        start, stop = chain.window
        if start < period < stop:
            return {PERIOD: period - stop}
        return None

    def _judge_case(self, shifts: Shifts, batch_size: int) -> Variation:
        """One of `batch_size` cases that are judged together."""
        playback = self.playback
        if batch_size * len(playback.spans) > _MOST_STEP_PLAYS:
            # Steps of one kind respond alike, so the worst of each kind stands for it.
            worst_of_kind = {}
            for span in sorted(playback.spans, key=lambda span: self.nominal.steps[span.index]):
                worst_of_kind[span.stop - span.start, span.target.tobytes()] = span
            playback = replace(playback, spans=list(worst_of_kind.values()))
        return self._variation(playback, shifts, judged=True)

    def _variation(self, playback: Playback, shifts: Shifts, *, judged: bool) -> Variation:
        try:
            job, chain = moved(self.job, self.nominal.chain, shifts)
            delivery = playback.replay(job, chain, judged=judged)
        except InputError as error:
            raise too_wide(self.job, shifts, error) from None
        label = case_label(self.job, shifts)
        return Variation(shifts, label, delivery.metrics, delivery.played.spill)

    def _with_accurate_totals(self, variations: list[Variation]) -> list[Variation]:
        """Correct the total errors whose quick estimate is in doubt.

        Noise traces are slow, so they settle only the case with the most noise. The noise of the
        other cases is taken to be off by the same factor.
        """
        doubtful = {}
        for index, case in enumerate(variations):
            if case.metrics.total and not case.metrics.total.trusted:
                doubtful[index] = case.metrics.total
        if not doubtful:
            return variations
        worst = max(doubtful, key=lambda index: doubtful[index].noise)
        accurate = self._accurate_total(variations[worst].shifts)

        corrected = list(variations)
        for index, quick in doubtful.items():
            total = accurate if index == worst else _rescaled(quick, doubtful[worst], accurate)
            metrics = replace(variations[index].metrics, total=total)
            corrected[index] = replace(variations[index], metrics=metrics)
        return corrected

    def _accurate_total(self, shifts: Shifts) -> TotalError:
        job, chain = moved(self.job, self.nominal.chain, shifts)
        delivery = self.playback.with_accurate_total(job, self.playback.replay(job, chain))
        assert delivery.metrics.total is not None
        return delivery.metrics.total


def _rescaled(error: TotalError, quick: TotalError, accurate: TotalError) -> TotalError:
    """The `error` with its noise scaled as another case's was, from `quick` to `accurate`."""
    noise = accurate.noise
    if quick.noise:
        noise = error.noise * accurate.noise / quick.noise
    total = error.total - error.noise + noise
    return replace(error, total=total, noise=noise, uncertainty=accurate.uncertainty)
