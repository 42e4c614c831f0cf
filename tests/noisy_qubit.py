"""A pretend laboratory that draws a noise trace for every shot. It shares no code with the package.

The qubit is a Bloch vector. A trace is a sum of sinusoids with Gaussian weights, and of tones with
a fixed amplitude and a random phase. Each step of a run turns the vector by the drive and by the
trace's mean over that step. The line is perfect. Frequencies are in Hz, and densities are
one-sided, of the detuning in Hz or of the gain.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

POINTS_PER_PLAY = 24  # of a trace's FFT, whose period is two runs
SLOW_BINS = 8  # of that FFT, whose noise is drawn as separate sinusoids; so is that around a peak
SLOWEST = 1e-3  # of a bin; slower noise holds still


@dataclass
class TrueNoise:
    """A `density` from `low` to `high`, a `static` rms, and `tones` as their rms by frequency.

    The density may have a narrow `peak` at that frequency.
    """

    density: object
    low: float
    high: float
    static: float = 0.0
    tones: dict = field(default_factory=dict)
    peak: float = 0.0

    def __post_init__(self):
        self.grid = np.geomspace(self.low, self.high, 200_000)
        levels = self.density(self.grid)
        self.sums = np.append(0, np.cumsum((levels[1:] + levels[:-1]) / 2 * np.diff(self.grid)))

    def variances(self, bounds):
        return np.diff(np.interp(bounds, self.grid, self.sums))

    def power(self, low, high):
        """The variance between two frequencies, with the tones."""
        tones = sum(rms**2 for frequency, rms in self.tones.items() if low <= frequency < high)
        return float(self.variances([low, high])[0]) + tones

    def areas(self, edges, plays, shots, random):
        """The integral of each shot's trace between neighbouring `edges` in s: (steps, shots)."""
        size = 2 * fft.next_fast_len(max(POINTS_PER_PLAY * plays // 2, 256), real=True)
        spacing = 1 / (2 * edges[-1])
        bins = np.arange(size // 2 + 1)
        variances = self.variances((np.arange(len(bins) + 1) - 0.5) * spacing)
        variances[:SLOW_BINS] = 0
        apart = [np.append(0, np.geomspace(SLOWEST, SLOW_BINS - 0.5, 100)) * spacing]
        if self.peak:
            first = max(round(self.peak / spacing) - SLOW_BINS, SLOW_BINS)
            variances[first : first + 2 * SLOW_BINS] = 0
            apart.append((first - 0.5 + np.linspace(0, 2 * SLOW_BINS, 200)) * spacing)

        sizes = np.sqrt(variances) / (math.tau * spacing * np.maximum(bins, 1)) * size / 2
        sizes /= np.sinc(bins / size) ** 2  # which the linear interpolation takes away
        weights = random.standard_normal((shots, 2 * len(bins)), dtype=np.float32)
        integrals = fft.irfft(weights.view(np.complex64) * sizes.astype(np.float32))
        places, shares = np.divmod(edges * spacing * size, 1)
        places = places.astype(int)
        at_edges = integrals[:, places] * (1 - shares) + integrals[:, places + 1] * shares
        return np.diff(at_edges).T + self._areas_apart(apart, edges, shots, random)

    def _areas_apart(self, apart, edges, shots, random):
        """The same for the tones, the static noise, and the bins within each of those bounds."""
        middles = [(bounds[1:] + bounds[:-1]) / 2 for bounds in apart]
        frequencies = np.concatenate((list(self.tones), [0], *middles))
        variances = np.concatenate(([self.static**2], *map(self.variances, apart)))
        weights = np.sqrt(variances)[:, None] * random.standard_normal((2, len(variances), shots))
        phases = random.uniform(0, math.tau, (len(self.tones), shots))
        peaks = math.sqrt(2) * np.array(list(self.tones.values()))[:, None]
        weights = np.hstack((peaks * np.array([np.cos(phases), np.sin(phases)]), weights))
        lengths = np.diff(edges)
        angles = math.tau * np.outer(edges[:-1] + lengths / 2, frequencies)
        sincs = lengths[:, None] * np.sinc(np.outer(lengths, frequencies))
        return (sincs * np.cos(angles)) @ weights[0] + (sincs * np.sin(angles)) @ weights[1]


@dataclass
class NoisyQubit:
    """`readout` has how often |0⟩ reads as 1, and how often |1⟩ reads as 0.

    A step of a run's drive turns by at most `step_angle`. By default each level is one step, which
    suits dephasing noise that is far slower than the pulses.
    """

    sample_rate: float
    full_scale_rabi: float
    dephasing: TrueNoise = None
    amplitude: TrueNoise = None
    t1: float = math.inf
    detuning: float = 0.0
    readout: tuple = (0.03, 0.06)
    step_angle: float = math.inf
    seed: object = 0

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)

    def counts(self, circuit, shots):
        """The columns that `fit_qubit` reads, for a compiled circuit."""
        low, high = self.readout
        known = {}  # equal envelopes of one circuit are one object
        ones = []
        for run in circuit.runs:
            plays = []
            for play in run.plays:
                if id(play.envelope) not in known:
                    known[id(play.envelope)] = self._steps(play.envelope, self.step_angle)
                plays.append((play.start, play.phase, known[id(play.envelope)]))
            ground = np.tile([[0.0], [0.0], [1.0]], shots)
            excited = (1 - self._played(plays, run.duration, ground)[2]) / 2
            ones.append(np.sum(self.random.random(shots) < low + (1 - low - high) * excited))
        return {"run": np.arange(len(ones)), "shots": shots, "ones": np.array(ones)}

    def gate_error(self, levels, angle, shots=10_000):
        """1 - |Tr(V†U)|²/4 for a rotation V about x, from I + iQ in shares of full scale."""
        cosine = math.cos(angle)
        sine = math.sin(angle)
        target = np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]])
        signs = (-1.0) ** np.arange(shots)  # which cancel the drift towards |0⟩
        axes = np.eye(3)[:, :, None] * signs
        plays = [(0.0, 0.0, self._steps(levels, 0.25))]
        ends = self._played(plays, len(levels) / self.sample_rate, axes)
        return (3 - np.sum(target * (ends * signs).mean(axis=2))) / 4

    def _steps(self, levels, step_angle):
        """The length in s and the drive in rad/s of each step of one play."""
        steps = []
        # A level's codes differ by one from sample to sample, so those are merged.
        for stretch in np.split(levels, np.flatnonzero(np.abs(np.diff(levels)) > 5e-5) + 1):
            drive = math.tau * self.full_scale_rabi * stretch.mean()
            length = len(stretch) / self.sample_rate
            count = max(math.ceil(abs(drive) * length / step_angle), 1)
            steps += [(length / count, drive)] * count
        return steps

    def _played(self, plays, duration, state):
        """The Bloch vectors after those plays. The last axis of `state` is the shot."""
        steps = []
        time = 0.0
        for start, phase, of_play in [*plays, (duration, 0.0, [])]:
            if start > time + 0.5 / self.sample_rate:
                steps.append((start - time, 0j))
            steps += [(length, drive * np.exp(1j * phase)) for length, drive in of_play]
            time = start + sum(length for length, _ in of_play)
        lengths, drives = (np.array(column) for column in zip(*steps, strict=True))
        edges = np.append(0, np.cumsum(lengths))
        shots = state.shape[-1]
        driven = np.repeat(lengths[:, None], shots, axis=1)
        cycles = self.detuning * driven
        if self.amplitude:
            driven += self.amplitude.areas(edges, len(plays), shots, self.random)
        if self.dephasing:
            cycles += self.dephasing.areas(edges, len(steps) // 2, shots, self.random)

        x, y, z = state
        for length, drive, time, turns in zip(lengths, drives, driven, cycles, strict=True):
            angle = np.sqrt(abs(drive) ** 2 * time**2 + (math.tau * turns) ** 2) + 1e-30
            a, b, c = np.array([drive.real * time, drive.imag * time, math.tau * turns]) / angle
            cosine = np.cos(angle)
            sine = np.sin(angle)
            along = (a * x + b * y + c * z) * (1 - cosine)  # Rodrigues's formula
            x, y, z = (
                x * cosine + (b * z - c * y) * sine + a * along,
                y * cosine + (c * x - a * z) * sine + b * along,
                z * cosine + (a * y - b * x) * sine + c * along,
            )
            x, y, z = self._relaxed(x, y, z, length, drive)
        return np.array([x, y, z])

    def _relaxed(self, x, y, z, length, drive):
        """A step of whole turns or more sees T1 as its mean over a turn, which is about x."""
        left = math.exp(-length / self.t1)
        if abs(drive) * length > 5:
            return x * left**0.5, y * left**0.75, z * left**0.75
        return x * left**0.5, y * left**0.5, z * left + 1 - left
