"""Choosing the runs of a circuit with `calibrate`.

The runs come in *families*, each of which amplifies one error. A run's *depth* is its number of
repeats, or its wait. A family's depths rise by small factors, so that each tells on which fringe
the next one lies. They end where noise or decay would wash the fringes out.

| Family | Plays | Shows |
|---|---|---|
| readout | Nothing, or a half turn | What |0⟩ and |1⟩ read as |
| rabi | Quarter turns about x | The Rabi rate, and amplitude noise |
| ramsey | A wait between two quarter turns | The frequency with its sign, and slow dephasing |
| t1, echo | A wait after a half turn; two waits around one | T1 and T2 |
| stark | An echo that rocks the qubit in one half | The anharmonicity, and the sign of Q |
| rabi_y, …, skew, diagonal | Turns about each axis; about two in turn; at 45° | A mixer |
| weak, mixed | Turns at half the level; at both levels in turn | Compression |
| tone1, … | An echo with a tone off resonance in one half | A filter |
"""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import FloatArray
from ..circuit import LEARNABLE, plan_of
from ..compiler.result import Lowering
from ..job import Job
from ..noise_spectra.base import Noise
from ..noise_spectra.correlations import holds_still
from ..noise_spectra.splitting import slow_variance
from ..qubit.models import model_of
from ..qubit.parameters import decay_rates
from ..signal_path.line import LinearLine
from ..units import format_time
from .allowed_errors import AllowedErrors
from .probes import QUARTER_TURN, playable_quarters, probe_name, probe_names

# Which of the names in `learn` each family serves. Those that are not listed serve the lines.
_LINES = {"lines"}
_SHOWS = {
    "readout": set(LEARNABLE),
    "rabi": {"full_scale_rabi", "amplitude_rms", "anharmonicity", "lines"},
    "ramsey_s": {"detuning", "detuning_rms", "anharmonicity", "lines"},
    "t1_s": {"t1"},
    "echo_s": {"t2"},
    "stark": {"anharmonicity"},
}

# How many runs each family gets, beside the others.
_READOUT_SHARE = 3
_MAIN_SHARE = 28  # of rabi and of ramsey
_SIDE_SHARE = 13  # of every other family

_MOST_PLAYS = 2048  # in a run; most sequencers hold that many
_MOST_PLAYS_IN_MOVING_NOISE = 512  # the fit's time for such noise grows with their square
_LONGEST_RUN = 2.0  # s; hundreds of shots of a longer run would take hours
_FIRST_PHASE = 0.5  # rad, by which the allowed error turns the shortest Ramsey run
_LAST_PHASE = 200.0  # rad, the same for a family's deepest run if nothing else ends it
_LARGEST_RATIO = 3.0  # between neighbouring depths, for the fringe to stay certain
_NARROWEST_BAND = 1.3  # into which the deepest runs crowd, so that they still differ in phase
_ONE_SLOPE = 1.0  # rad from the middle of a fringe, within which its slope stays steep
_FEWEST_STEEP = 5  # quarter turns, which stay on one slope even for the usual error
_PLAYS_IN_ECHO = 4
_REFOCUSING = (
    6.0  # an echo of rocking turns outlasts a Ramsey run so many times, if the gain is off
)
_UNSTATED_DECAY = 8.0  # times the longest Ramsey wait, in place of a T1 or T2 that the job lacks
_KNOWN_SHARE = 0.5  # of the usual error; a tolerance under it comes from an earlier round
_SHOWS_DECAY = 0.1  # of T1 or T2; shorter runs hardly show it


class _Reach(NamedTuple):
    """A family ends at `top` times its time of decay, and crowds into a `band` of that ratio.

    A run has up to that share of the most `plays`.
    """

    top: float
    band: float
    plays: float


_FIRST_ROUND = _Reach(top=2.0, band=12.0, plays=0.5)  # its times may be off by a factor of three
_LATER_ROUND = _Reach(top=2.5, band=4.0, plays=1.0)


class Limits(NamedTuple):
    """The most `plays` in a run, and about its longest `duration` in s."""

    plays: int
    duration: float


class ProbePlay(NamedTuple):
    """A probe about the axis that is so many `quarters` of a turn from x, times `scale`."""

    quarters: float = 0
    scale: float = 1.0
    probe: str = QUARTER_TURN


Steps = list[ProbePlay | float]  # a number is a wait in s

_X = ProbePlay(0)
_Y = ProbePlay(1)
_WEAK = ProbePlay(0, 0.5)
_ROCKING: Steps = [_X, ProbePlay(2), ProbePlay(2), _X]  # a quarter turn to each side, and back


class _Train(NamedTuple):
    """An `opening`, a `germ` again and again, and then an `ending` or a `closing`.

    The opening puts the state across the axis about which the germ's error turns it. If the germ
    `undoes_itself`, slow dephasing acts on it as on a wait.
    """

    germ: Steps
    ending: ProbePlay
    opening: tuple[ProbePlay, ...] = ()
    closing: tuple[ProbePlay, ...] = ()
    undoes_itself: bool = False

    def steps(self, repeats: float, count: int) -> Steps:
        """Those of one run. An odd `count` gives it the ending, and an even one the `closing`."""
        last = (self.ending,) if count % 2 else self.closing
        return [*self.opening, *self.germ * round(repeats), *last]


_RABI = {"rabi": _Train([_X], _X)}
_FOR_MIXER = {
    "rabi_y": _Train([_Y], _Y),
    "rabi_minus_x": _Train([ProbePlay(2)], ProbePlay(2)),
    "rabi_minus_y": _Train([ProbePlay(3)], ProbePlay(3)),
    "skew": _Train([_X, _X, _Y, _Y], _Y, opening=(_X,), closing=(_X,)),
    "diagonal": _Train(
        [ProbePlay(0.5), ProbePlay(2.5)], ProbePlay(1.5), (ProbePlay(1.5),), undoes_itself=True
    ),
}
_FOR_COMPRESSION = {
    "weak": _Train([_WEAK, _WEAK], _X),
    "mixed": _Train([_X, _X, _WEAK, _WEAK, _WEAK, _WEAK], _Y, opening=(_X,), closing=(_X,)),
}


class PlannedRun(NamedTuple):
    """A run's `steps`. Its `label` is that of its family, with "_s" if its `depth` is a wait."""

    label: str
    depth: float
    steps: Steps


@dataclass(frozen=True)
class _Family:
    """The runs with one `label`, which get that `share` of all.

    Attributes:
        steps: Makes a run from its depth, and from a count that picks its last play.
        lowest: The least depth. A family with no fringes has None, and needs no shallow runs.
        wanted: The depth at which noise or decay ends the family.
        allowed: The depth at which the target's memory ends it.
    """

    label: str
    share: float
    steps: Callable[[float, int], Steps]
    lowest: float | None
    wanted: float
    allowed: float

    def runs(self, count: int, band: float) -> list[PlannedRun]:
        """So many runs. Two in a row have one depth, and see its fringe a quarter turn apart."""
        depths = np.repeat(self._depths(math.ceil(count / 2), band), 2)[:count].tolist()
        if not self.label.endswith("_s"):
            depths = [max(round(depth), 1) for depth in depths]
        return [PlannedRun(self.label, x, self.steps(x, k)) for k, x in enumerate(depths)]

    def _depths(self, count: int, band: float) -> FloatArray:
        """A ladder from the lowest depth up, and the rest in that `band` under the wanted one."""
        highest = min(self.wanted, self.allowed)
        crowd_start = min(self.wanted / band, highest / _NARROWEST_BAND)
        if self.lowest is None:
            return np.geomspace(highest, crowd_start, count)
        lowest = min(self.lowest, highest)
        highest = min(highest, lowest * _LARGEST_RATIO ** (count - 1))
        fewest = 1 + math.ceil(math.log(highest / lowest, _LARGEST_RATIO))
        doubling = 1 + math.ceil(math.log2(highest / lowest))
        rungs = min(max(min(doubling, count // 2), fewest), count)
        crowd = np.geomspace(min(max(crowd_start, lowest), highest), highest, count - rungs + 2)
        return np.append(np.geomspace(lowest, highest, rungs), crowd[1:-1])


class RunPlanner:
    """Plans the runs of the circuit `name`, whose probes are among the job's gates."""

    def __init__(self, job: Job, name: str, lowerings: Mapping[str, Lowering]) -> None:
        self._job = job
        self._keys = plan_of(job.circuits[name])
        self._learn = set(self._keys.get("learn", LEARNABLE))
        prefix = probe_name(name, "")
        self._probes = {key.removeprefix(prefix): lowerings[key] for key in probe_names(job, name)}
        self._allowed = AllowedErrors.of(job)
        usual = AllowedErrors.usual(job)
        is_known = self._allowed.gain < _KNOWN_SHARE * usual.gain
        is_known &= self._allowed.detuning < _KNOWN_SHARE * usual.detuning
        self._reach = _LATER_ROUND if is_known else _FIRST_ROUND
        relaxation, dephasing = decay_rates(job.qubit)
        self._relaxation = relaxation
        self._decoherence = relaxation / 2 + dephasing

    @property
    def limits(self) -> Limits:
        """Those of a run if the target's memory allows."""
        moves = not all(map(holds_still, self._job.noise.values()))
        most = _MOST_PLAYS_IN_MOVING_NOISE if moves else _MOST_PLAYS
        return Limits(int(self._keys.get("depth", self._reach.plays * most)), _LONGEST_RUN)

    @property
    def needed_duration(self) -> float:
        """How long the longest run must last to show the job's T1 and T2, in s. It may be 0."""
        times = {"t1": self._job.qubit.t1, "t2": self._job.qubit.t2}
        learned = [times[name] or 0.0 for name in times if name in self._learn]
        return _SHOWS_DECAY * max(learned, default=0.0)

    def notes(self, limits: Limits) -> list[str]:
        """Sentences on what runs within those limits cannot show."""
        longest = self.longest(self.runs(limits))
        if longest >= self.needed_duration:
            return []
        return [
            f"The runs can last {format_time(longest, 2)} at most, which hardly shows a decay over "
            f"{format_time(self.needed_duration / _SHOWS_DECAY, 2)}."
        ]

    def longest(self, runs: Sequence[PlannedRun]) -> float:
        """How long the longest of those runs lasts, in s."""
        return max(self.samples_in(run.steps) for run in runs) / self._job.device.sample_rate

    def runs(self, limits: Limits) -> list[PlannedRun]:
        """The runs, each within those limits.

        They are shuffled, so that a drift cannot pass for an error that grows with the depth. The
        order follows from the job, so that the results of another job's runs cannot fit these.
        """
        runs = self._unshuffled(limits)
        numbers = [self._job.device.full_scale_rabi, *(run.depth for run in runs)]
        seed = zlib.crc32(" ".join(f"{number:.6g}" for number in numbers).encode())
        order = np.random.default_rng(seed).permutation(len(runs))
        return [self._playable(runs[index]) for index in order]

    def _unshuffled(self, limits: Limits) -> list[PlannedRun]:
        """Each family's share of the runs."""
        families = self._families(limits)
        shares = np.cumsum([0, *(family.share for family in families)])
        counts = np.diff(
            np.ceil(self._keys["runs"] * shares / shares[-1]).astype(np.int64)
        ).tolist()
        runs = []
        for family, count in zip(families, counts, strict=True):
            if count:
                runs += family.runs(count, self._reach.band)
        return runs

    def samples_in(self, steps: Steps) -> int:
        """No fewer than the samples that a run of those steps takes."""
        rate = self._job.device.sample_rate
        waits = [step for step in steps if isinstance(step, float)]
        plays = [self._probes[step.probe] for step in steps if isinstance(step, ProbePlay)]
        return math.ceil(sum(waits) * rate) + len(waits) + sum(map(self._samples_of, plays))

    def _samples_of(self, probe: Lowering) -> int:
        buffer = probe.buffer
        if self._job.options.window == "buffer":  # a play may keep padding in which the line rings
            return buffer.length
        return buffer.length - buffer.padding

    def _duration(self, steps: Steps) -> float:
        """About how long those steps take, in s."""
        buffers = [self._probes[step.probe].buffer for step in steps if isinstance(step, ProbePlay)]
        return sum(buffer.gate + buffer.settle for buffer in buffers) / self._job.device.sample_rate

    def _playable(self, run: PlannedRun) -> PlannedRun:
        """The run with any play that the target cannot turn so far made one about x."""
        quarters = playable_quarters(self._job)
        if 1 in quarters:
            return run
        steps = run.steps.copy()
        for index, step in enumerate(steps):
            if isinstance(step, ProbePlay) and step.quarters not in quarters:
                steps[index] = step._replace(quarters=0)
        return run._replace(steps=steps)

    def _families(self, limits: Limits) -> list[_Family]:
        """Those that the job needs."""
        longest = limits.duration
        top = self._reach.top
        dephasing_rate = self._noise_rms("dephasing") + self._decoherence
        ramsey_time = min(_time_for(top, dephasing_rate), _LAST_PHASE / self._allowed.detuning)
        unstated = _UNSTATED_DECAY * ramsey_time
        t1_time = top / self._relaxation if self._relaxation else unstated
        echo_time = top / self._decoherence if self._decoherence else unstated
        # The shortest waits also find a qubit that has drifted far beyond its tolerance.
        widest = max(self._allowed.detuning, AllowedErrors.usual(self._job).detuning)
        families = [
            _Family("readout", _READOUT_SHARE, _readout, 1, 1, 1),
            _Family("ramsey_s", _MAIN_SHARE, _ramsey, _FIRST_PHASE / widest, ramsey_time, longest),
            _Family("t1_s", _SIDE_SHARE, _relaxing, None, t1_time, longest),
            _Family("echo_s", _SIDE_SHARE, _echo, None, echo_time, longest),
        ]

        coherent_time = _time_for(top / 2, self._decoherence)
        for label, train in self._trains().items():
            time = ramsey_time if train.undoes_itself else coherent_time
            families.append(self._train_family(label, train, time, limits))
        if model_of(self._job.qubit).can_leak:
            time = min(coherent_time, _REFOCUSING * ramsey_time)
            weight = _mean_cosine(self._probes[QUARTER_TURN])
            families.append(self._echo_family("stark", _ROCKING, weight, time, limits))
        for probe in [probe for probe in self._probes if probe != QUARTER_TURN]:
            tone: Steps = [ProbePlay(probe=probe)]
            # An AC Stark shift goes with the square of the gain.
            repeats = self._largest_angle / (2 * _stark_angle(self._probes[probe]))
            time = min(coherent_time, 2 * repeats * self._duration(tone))
            families.append(self._echo_family(probe, tone, 1.0, time, limits))
        return [family for family in families if self._learn & _SHOWS.get(family.label, _LINES)]

    def _train_family(self, label: str, train: _Train, time: float, limits: Limits) -> _Family:
        """Runs of that train, which should last up to that `time` in s."""
        duration = self._duration(train.germ)
        wanted = min(self._largest_angle / (len(train.germ) * math.pi / 2), time / duration)
        room = limits.plays - len(train.opening) - 1
        allowed = max(min(room // len(train.germ), limits.duration / duration), 1)
        share = _MAIN_SHARE if label in _RABI else _SIDE_SHARE
        if self._is_steep(min(wanted, allowed)):  # it has no ending, so one more turn fits
            return _Family(label, share, _steep_rabi, _FEWEST_STEEP, wanted, allowed + 1)
        return _Family(label, share, train.steps, 1, wanted, allowed)

    def _echo_family(
        self, label: str, germ: Steps, weight: float, time: float, limits: Limits
    ) -> _Family:
        """Echoes of up to that `time` in s, with a `germ` that repeats in their first half.

        The germ only turns the qubit about z, by an AC Stark shift. A detuning acts on it as on a
        wait of `weight` times its duration, and such a wait in the second half cancels that.
        """
        wait = weight * self._duration(germ)
        duration = self._duration(germ) + wait

        def steps(repeats: float, count: int) -> Steps:
            return [_X, *germ * round(repeats), _Y, _Y, wait * repeats, ProbePlay(count % 4)]

        room = (limits.plays - _PLAYS_IN_ECHO) // len(germ)
        allowed = max(min(room, limits.duration / duration), 1)
        return _Family(label, _SIDE_SHARE, steps, 1, time / duration, allowed)

    def _is_steep(self, repeats: float) -> bool:
        """Whether only the Rabi rate is asked for, and so many turns stay on one slope."""
        angle = repeats * math.pi / 2 * self._allowed.gain
        return self._learn == {"full_scale_rabi"} and angle <= _ONE_SLOPE

    def _trains(self) -> dict[str, _Train]:
        """The families that repeat a germ, by label."""
        trains = dict(_RABI)
        for line in self._job.lines:
            if any(line.tolerance.values()) and not isinstance(line, LinearLine):
                trains |= _FOR_MIXER if line.mixes else _FOR_COMPRESSION
        return trains

    @property
    def _largest_angle(self) -> float:
        """The angle in rad at which amplitude noise, or the allowed error, ends a train."""
        by_noise = _time_for(self._reach.top, self._noise_rms("amplitude"))
        return min(by_noise, _LAST_PHASE / self._allowed.gain)

    def _noise_rms(self, noise: Noise) -> float:
        """That of the slow noise on the detuning in rad/s, or on the gain."""
        if noise not in self._job.noise:
            return 0.0
        # Noise that is faster than this hardly adds up over a run.
        window = _LAST_PHASE / AllowedErrors.usual(self._job).detuning
        rms = math.sqrt(slow_variance(self._job.noise[noise], window))
        return 2 * rms if noise == "dephasing" else rms  # a detuning is 2 β


def _time_for(amount: float, rate: float) -> float:
    """How long that rate takes to add up to the amount. With no rate it takes for ever."""
    return amount / rate if rate else math.inf


def _stark_angle(tone: Lowering) -> float:
    """The angle in rad by which a tone turns the qubit about z."""
    return 2 * abs(float(np.angle(tone.gate.target[0, 0])))


def _mean_cosine(quarter_turn: Lowering) -> float:
    """The mean over time of cos θ, for the angle θ by which `_ROCKING` has turned the qubit.

    Half of its plays settle at θ = 0, and half at 90°.
    """
    table = quarter_turn.table
    areas = np.abs(table.drive) * table.ticks
    angles = (np.cumsum(areas) - areas / 2) * (math.pi / 2 / areas.sum())
    settle = quarter_turn.buffer.settle
    return float((np.cos(angles) @ table.ticks + settle / 2) / (table.length + settle))


def _readout(_depth: float, count: int) -> Steps:
    return [_X, _X] if count % 2 else []


def _steep_rabi(repeats: float, count: int) -> Steps:
    """An odd number of quarter turns, which ends where the fringe is steepest, on either side."""
    odd = 2 * math.ceil(repeats / 2) - 1
    steps: Steps = [_X]
    return steps * abs(odd - 2 * (count % 2))


def _ramsey(wait: float, count: int) -> Steps:
    return [_X, wait, ProbePlay(count % 4)]


def _relaxing(wait: float, _count: int) -> Steps:
    return [_X, _X, wait]


def _echo(wait: float, count: int) -> Steps:
    return [_X, wait / 2, _Y, _Y, wait / 2, ProbePlay(2 * (count % 2))]
