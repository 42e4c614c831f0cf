"""Choosing the runs of a circuit with `spectroscopy`.

A *train* changes the sign with which a noise turns the qubit, n times in the time T. So it passes
the noise near ω = nπ/T, and decays at that noise's power. For dephasing the *flips* are half turns
between waits. For amplitude noise they are reversals of a steady drive, which is a rotary echo.

| Family | Plays | Shows |
|---|---|---|
| readout | Nothing, or a half turn | What |0⟩ and |1⟩ read as |
| slow | A train with no flip: a Ramsey run, or a Rabi run | The noise below the band |
| cpmg | Evenly spaced flips | One narrow part of the band |
| walsh | A flip at each change of a Walsh function | Several parts, so no line goes unseen |
| line | Evenly spaced flips, on and beside a line of the job | Its frequency and its width |

A long train loses its contrast at the rate Γ = 2 g² Σ (8/π²k²) S(kω), summed over odd k. The
coupling g is 1 for dephasing, and half the Rabi rate for amplitude noise. With decay at the rate γ,
the Fisher information on Γ is greatest at about T = 0.9 / (Γ + γ).
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..compiler.result import Lowering
from ..errors import DeviceError
from ..job import Job
from ..noise_spectra.base import Noise, Spectrum
from ..noise_spectra.kinds import Lorentzian, Tone
from ..noise_spectra.splitting import slow_variance
from ..noise_spectra.table import Table
from ..pulse import area_of
from ..qubit.parameters import decay_rates
from ..units import format_band, format_frequency
from .calibration_runs import Limits, PlannedRun, ProbePlay, RunPlanner, Steps
from .decoupling import train_of
from .probes import HALF_TURN, QUARTER_TURN, playable_quarters

# Shares of all runs.
_READOUT_SHARE = 0.03
_SLOW_SHARE = 0.1
_LINES_SHARE = 0.25
_WALSH_EVERY = 4  # of the runs that cover the band

_MOST_PLAYS = 256  # in a run; the fit's time grows with their square
_BEST_DECAY = 0.9  # (Γ + γ) T
_HARMONICS = np.arange(1, 16, 2)  # the rest hold 2.5% of a train's weight
_FIRST_SPREAD = (4.0, 1.0, 0.25)  # times the best duration, in turn, while the noise is a guess
_LATER_SPREAD = (1.4, 0.7, 1.0)  # the same once it has been measured
_BLIND_SPREAD = (1.0, 0.1, 0.01, 0.3, 0.03)  # the same if the job has no density to go by
_SLOW_PHASES = (0.2, 2.5)  # rad rms, in the shortest and the longest run with no flip
_SLOW_ENDINGS = (0, 2, 1, 0, 2, 3)  # in quarter turns; the odd ones show a static offset
_LEAST_SPACING = 1.5  # between flips, over the time that one takes
_FEWEST_FLIPS = 8  # a drive is weakened to make room for so many, which narrows its passband
_SCALES = 2.0 ** -np.arange(7)  # of a drive; a weaker one would have too few codes
_DRIVE_OVER_DETUNING = 100.0  # the least, so that the slow dephasing hardly matters
_DRIVE_OVER_BAND = 8.0  # the least Rabi rate of a weakened drive, over the frequency that it passes
# Slow dephasing tilts each pulse by ε, which is its rms over the Rabi rate. The fit has only the
# first order of that. CPMG cancels the rest, and these limits keep it small in Walsh trains.
_MOST_WALSH_FLIPS = 40  # enough for an ε of 3%, which the job may not know of
_WALSH_TILT = 0.04  # flips times ε²
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fill an interval evenly
_FAINTEST = 0.02  # ΓT; some thousands of shots cannot see less
_STRONGEST = 3.0  # (Γ + γ) T, beyond which hardly any contrast is left
_CHECKED_FREQUENCIES = 64  # across the band, for the notes


class _Train(NamedTuple):
    """The family's `label`, the `omega` to pass in rad/s, the `flips`, and the drive's `scale`."""

    label: str
    omega: float
    flips: int
    scale: float

    @property
    def duration(self) -> float:
        """In s. A train with no flip lasts as long as one with one flip."""
        return max(self.flips, 1) * math.pi / self.omega

    @property
    def shares(self) -> FloatArray:
        """The share of the duration before each flip, and after the last."""
        if self.label == "walsh":  # Gray's code is the Paley index with so many changes of sign
            centres = train_of("walsh", self.flips ^ (self.flips >> 1)).centres
        else:
            centres = train_of("cpmg", self.flips).centres
        return np.diff(centres, prepend=0, append=1)


def is_line(term: Spectrum) -> bool:
    """Whether a term of a noise is a tone, or a peak that stands clear of zero frequency."""
    if isinstance(term, Lorentzian):
        return term.center > 2 * term.half_width
    return isinstance(term, Tone)


def frequency_of(line: Spectrum) -> float:
    """That of a term which `is_line`, in rad/s."""
    assert isinstance(line, Lorentzian | Tone)
    return line.center if isinstance(line, Lorentzian) else line.frequency


def spans_of(omega: FloatArray, chosen: BoolArray) -> str:
    """The stretches of these rising frequencies that are `chosen`, in words."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    spans = []
    for first, stop in edges.reshape(-1, 2):
        if stop - first > 1:
            spans.append(format_band(omega[first], omega[stop - 1]))
        else:
            spans.append(format_frequency(omega[first], 3))
    return " and ".join(spans)


class SpectroscopyPlanner(RunPlanner):
    """Plans the runs of the circuit `name`, each for the most information under the job's noise."""

    def __init__(self, job: Job, name: str, lowerings: Mapping[str, Lowering]) -> None:
        super().__init__(job, name, lowerings)
        self._noise: Noise = self._keys["noise"]
        terms = job.noise[self._noise].parts if self._noise in job.noise else ()
        self._background = [term for term in terms if not is_line(term)]
        self._lines = [term for term in terms if is_line(term)]
        self._axes = playable_quarters(job)
        if self._noise == "amplitude" and 2 not in self._axes:
            raise DeviceError("cannot reverse its drive, so it cannot measure amplitude noise.")
        # The probes that flip or drive, with how long each lasts. The shortest comes first.
        names = [probe for probe in self._probes if probe != QUARTER_TURN]
        self._lengths = {probe: self._duration([ProbePlay(probe=probe)]) for probe in names}
        self._shortest = min(self._lengths.values())
        longest = max(self._lengths, key=self._lengths.__getitem__)
        self._rabi_rate = self._angle(longest) / self._lengths[longest]

    @cached_property
    def _spread(self) -> tuple[float, ...]:
        """The durations that are tried in turn, over the best one."""
        if any(isinstance(term, Table) for term in self._background):
            return _LATER_SPREAD
        low, _ = self._keys["band"]
        return _FIRST_SPREAD if self._noise_rate(low, 1.0) else _BLIND_SPREAD

    @property
    def limits(self) -> Limits:
        """Those of a run if the target's memory allows."""
        return super().limits._replace(plays=self._keys.get("depth", _MOST_PLAYS))

    @property
    def needed_duration(self) -> float:
        """No run is cut short where the target's memory has no limit."""
        return math.inf

    def notes(self, limits: Limits) -> list[str]:
        """Sentences on the parts of the band that runs within those limits cannot show."""
        asked_low, asked_high = self._keys["band"]
        low, high = self._band(limits)
        notes = []
        if low > asked_low:
            notes.append(f"No run that fits is long enough for {format_band(asked_low, low)}.")
        if high < asked_high:
            notes.append(f"The pulses are too slow for {format_band(high, asked_high)}.")
        omega = np.geomspace(low, high, _CHECKED_FREQUENCIES)
        trains = [self._best_train("cpmg", x, 1.0, limits) for x in omega.tolist()]
        durations = np.array([train.duration for train in trains])
        signals = durations * [self._noise_rate(x.omega, x.scale) for x in trains]
        is_lost = signals + durations * [self._decay_rate(x.scale) for x in trains] > _STRONGEST
        if is_lost.any():
            notes.append(
                f"By the job's noise and decay, the qubit loses its state too soon to show "
                f"{spans_of(omega, is_lost)}."
            )
        is_faint = (signals > 0) & (signals < _FAINTEST) & ~is_lost
        if is_faint.any():
            notes.append(
                f"The job's noise is too weak to be seen at {spans_of(omega, is_faint)}. Expect "
                "only an upper limit there."
            )
        return notes

    def _unshuffled(self, limits: Limits) -> list[PlannedRun]:
        total = self._keys["runs"]
        low, high = self._band(limits)
        trains = self._slow_trains(max(int(_SLOW_SHARE * total), len(_SLOW_ENDINGS)), limits)
        lines = [line for line in self._lines if low <= frequency_of(line) <= high]
        for line in lines:
            trains += self._line_trains(line, int(_LINES_SHARE * total / len(lines)), limits)
        readouts = 2 * math.ceil(_READOUT_SHARE * total / 2)
        covering = np.geomspace(low, high, total - readouts - len(trains))
        for index, omega in enumerate(covering.tolist()):
            label = "cpmg" if index % _WALSH_EVERY else "walsh"
            factor = self._spread[index % len(self._spread)]
            trains.append(self._best_train(label, omega, factor, limits))

        pair = [PlannedRun("readout", 1, []), PlannedRun("readout", 1, [ProbePlay(), ProbePlay()])]
        runs: list[PlannedRun] = pair * (readouts // 2)
        write = self._decoupling if self._noise == "dephasing" else self._rotary_echo
        for index, train in enumerate(trains):
            if train.flips:
                steps = write(train, 2 * round(index * _GOLDEN % 1))  # in step with no family
                runs.append(PlannedRun(f"{train.label}_hz", train.omega / math.tau, steps))
            else:
                steps = write(train, _SLOW_ENDINGS[index % len(_SLOW_ENDINGS)])
                runs.append(PlannedRun(f"{train.label}_s", train.duration, steps))
        return runs

    def _band(self, limits: Limits) -> tuple[float, float]:
        """The part of the band that trains within those limits can pass, in rad/s."""
        longest = limits.duration
        if self._noise == "amplitude":
            longest = min(longest, limits.plays * max(self._lengths.values()) / 2)
        lowest = math.pi / longest
        highest = math.pi / (_LEAST_SPACING * self._shortest)
        low, high = self._keys["band"]
        if low >= highest or high <= lowest or lowest >= highest:
            raise DeviceError(
                f"cannot be shown: the pulses reach {format_frequency(highest, 3)}, and the runs "
                f"that fit reach down to {format_frequency(lowest, 3)}. Move it, or ask for fewer "
                "runs.",
                "spectroscopy.band",
            )
        return max(low, lowest), min(high, highest)

    def _best_train(self, label: str, omega: float, factor: float, limits: Limits) -> _Train:
        """One that lasts `factor` times the best duration, as far as the limits allow."""
        for scale in self._scales(omega):
            rate = self._noise_rate(omega, scale) + self._decay_rate(scale)
            best = _BEST_DECAY / rate * omega / math.pi if rate else math.inf  # in flips
            if best >= _FEWEST_FLIPS:
                break
        best = min(best, self._most_flips("cpmg", omega, limits) / max(self._spread))
        flips = min(round(factor * best), self._most_flips(label, omega, limits))
        train = _Train(label, omega, max(flips, 1), scale)
        if label == "walsh" and train.shares.min() * train.duration < self._shortest:
            return train._replace(label="cpmg")
        return train

    def _line_trains(self, line: Spectrum, count: int, limits: Limits) -> list[_Train]:
        """From trains that the line only begins to dephase, to those that suit the background.

        A line of the variance v gives a train on it the exponent 2 v (2 g T / π)². The longer
        trains lie up to one width of their passband to either side, and there find its frequency.
        """
        centre = frequency_of(line)
        longest = self._best_train("line", centre, 1.0, limits)
        variance = slow_variance(line, 1 / centre) * self._coupling(longest.scale) ** 2
        fewest = centre / math.sqrt(32 * variance) if variance else math.inf  # an exponent of 1/4
        half_width = line.half_width if isinstance(line, Lorentzian) else 0.0
        _, high = self._band(limits)
        trains = []
        flips = np.geomspace(min(max(fewest, 1), longest.flips), longest.flips, count)
        for index, number in enumerate(np.rint(flips).astype(int).tolist()):
            width = 2 * max(centre / max(number, _FEWEST_FLIPS), half_width)
            omega = centre + min(width, centre / 2) * (2 * (index * _GOLDEN % 1) - 1)
            omega = min(omega, high)
            number = min(number, self._most_flips("line", omega, limits))
            trains.append(_Train("line", omega, number, longest.scale))
        return trains

    def _slow_trains(self, count: int, limits: Limits) -> list[_Train]:
        """Runs with no flip, around the time in which the noise below the band dephases them."""
        low, _ = self._band(limits)
        spectrum = self._job.noise.get(self._noise)
        variance = slow_variance(spectrum, math.pi / low) if spectrum else 0.0
        rate = 2 * math.sqrt(variance) * self._coupling(1.0)
        rate += self._noise_rate(low, 1.0) + self._decay_rate(1.0)
        first, last = _SLOW_PHASES
        longest = min(last / rate if rate else math.inf, math.pi / low)
        shortest = longest * first / last * math.sqrt(min(self._spread))
        durations = np.geomspace(shortest, longest, count).tolist()
        return [_Train("slow", math.pi / duration, 0, 1.0) for duration in durations]

    def _most_flips(self, label: str, omega: float, limits: Limits) -> int:
        """In a train that passes `omega`, within the limits."""
        between = math.pi / omega
        most = min(limits.plays - 2, limits.duration / between)
        if self._noise == "amplitude":
            most = min(most, (limits.plays - 2) / max(len(self._drives_for(between)), 1))
        elif label == "walsh":
            tilt = self._detuning_rms / self._rabi_rate
            most = min(most, _WALSH_TILT / max(tilt**2, _WALSH_TILT / _MOST_WALSH_FLIPS))
        return max(int(most), 1)

    def _scales(self, omega: float) -> list[float]:
        """Those that a train's drive may have, from the strongest down."""
        if self._noise == "dephasing":
            return [1.0]
        least = max(_DRIVE_OVER_DETUNING * self._detuning_rms, _DRIVE_OVER_BAND * omega)
        return [x for x in _SCALES.tolist() if x == 1 or x * self._rabi_rate >= least]

    @cached_property
    def _detuning_rms(self) -> float:
        return self._noise_rms("dephasing")

    def _coupling(self, scale: float) -> float:
        """g, for a drive of that scale."""
        return 1.0 if self._noise == "dephasing" else scale * self._rabi_rate / 2

    def _noise_rate(self, omega: float, scale: float) -> float:
        """Γ in 1/s. The job's T2 counts as white dephasing noise, and its lines do not count."""
        weights = 8 / (math.pi * _HARMONICS) ** 2
        density = sum(
            float(term.density(omega * _HARMONICS) @ weights) for term in self._background
        )
        rate = 2 * self._coupling(scale) ** 2 * density
        _, pure_dephasing = decay_rates(self._job.qubit)
        return rate + pure_dephasing if self._noise == "dephasing" else rate

    def _decay_rate(self, scale: float) -> float:
        """γ in 1/s. A driven qubit also decays by the dephasing noise at its Rabi rate."""
        if self._noise == "dephasing":
            return self._relaxation / 2
        rate = (self._relaxation + self._decoherence) / 2
        if "dephasing" in self._job.noise:
            rate += float(self._job.noise["dephasing"].density(scale * self._rabi_rate))
        return rate

    def _decoupling(self, train: _Train, ending: int) -> Steps:
        """A quarter turn, the flips about the state's own axis, and another quarter turn.

        The last has its axis `ending` quarter turns from x. A target with no Q flips about x and -x
        in turn, which also undoes an error of the angle.
        """
        edge = self._duration([ProbePlay()]) * 2 / math.pi  # for which a quarter turn dephases
        taken = np.full(train.flips + 1, self._shortest)
        taken[[0, -1]] = edge + self._shortest / 2 if train.flips else 2 * edge
        first_wait, *waits = np.maximum(train.shares * train.duration - taken, 0).tolist()
        steps: Steps = [ProbePlay(), first_wait]
        for index, wait in enumerate(waits):
            axis = 1 if 1 in self._axes else 2 * (index % 2)
            steps += [ProbePlay(axis, probe=HALF_TURN), wait]
        return [*steps, ProbePlay(ending)]

    def _rotary_echo(self, train: _Train, ending: int) -> Steps:
        """Drives about x and -x, which undo each other. Then come `ending` quarter turns."""
        steps: Steps = []
        time = 0.0
        angle = 0.0
        ends = np.cumsum(train.shares * train.duration).tolist()
        for index, end in enumerate(ends):
            sign = (-1) ** index
            probes = self._drives_for(end - time)
            if 0 < index == train.flips:
                probes = self._drives_turning(-sign * angle)
            steps += [ProbePlay(1 - sign, train.scale, probe) for probe in probes]
            time += sum(self._lengths[probe] for probe in probes)
            angle += sign * sum(map(self._angle, probes))
        left_over = 0 if train.flips else round(angle / (math.pi / 2))
        return steps + [ProbePlay()] * ((ending - left_over) % 4)

    def _drives_for(self, duration: float) -> list[str]:
        """The fewest drives that last about so long."""
        return _fewest(self._lengths, duration)

    def _drives_turning(self, angle: float) -> list[str]:
        """The fewest drives that turn by that angle."""
        return _fewest({probe: self._angle(probe) for probe in self._lengths}, angle)

    def _angle(self, probe: str) -> float:
        """By which a probe turns the qubit, in rad."""
        return area_of(self._probes[probe].gate.pulse)


def _fewest(sizes: Mapping[str, float], total: float) -> list[str]:
    """Names whose sizes add up to about the `total`, as coins do: the largest come first."""
    left = total + min(sizes.values()) / 2
    names = []
    for name in sorted(sizes, key=sizes.__getitem__, reverse=True):
        count = max(int(left / sizes[name]), 0)
        names += [name] * count
        left -= count * sizes[name]
    return names
