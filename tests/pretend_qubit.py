"""A pretend laboratory, which plays runs shot by shot. It shares no code with the package.

It works in the frame of the real field I cos ωt - Q sin ωt, where a qubit δ above the drive has

    H = δ n + (α/2) n (n - 1) + (d a + d* a†) / 2,  with d = I + iQ.

The `truth` is a job, of which only the numbers are read. Each shot draws its own noise. A *stretch*
is the time from the start of one play to the next. Time is in samples.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import interpolate, linalg
from survey.true_line import TrueLine

STEPS = 3  # of the Runge-Kutta method in each sample
LEVELS = 4  # of a ladder
NODES = (7, 5)  # in the detuning and in the gain, between which a stretch's channel is interpolated
WIDEST = 5.5  # standard deviations of any noise
DECAY_PARTS = 6  # of a stretch, between which its decay acts
LONGEST_GERM = 6  # stretches
PINK_BAND = (0.01, 3000)  # in ωT for a run of the duration T; slower noise holds still
PINK_MODES = 200


@dataclass
class PretendQubit:
    """`readout` has how often |0⟩ reads as 1, and how often a higher level reads as 0."""

    truth: object
    readout: tuple = (0.0, 0.0)
    inverted_q: bool = False
    seed: int = 0

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        self.rate = self.truth.device.sample_rate
        self.line = replace(TrueLine.of(self.truth), steps=STEPS)
        self.size = LEVELS if self.truth.qubit.anharmonicity else 2
        self.lines = np.array(self.truth.qubit.detunings or [0.0]) / self.rate
        self.channels = {}

    def counts(self, circuit, shots):
        """The columns that `fit_qubit` reads, for a compiled circuit."""
        ones = [self.ones(run, shots) for run in circuit.runs]
        return {"run": np.arange(len(ones)), "shots": shots, "ones": np.array(ones)}

    def ones(self, run, shots, drift=0.0):
        """The shots of a run that read as 1. A `drift` in rad/s must be well within the noise."""
        low, high = self.readout
        chances = low + (1 - high - low) * self.excitations(run, shots, drift)
        return int(np.count_nonzero(self.random.random(shots) < chances))

    def excitations(self, run, shots, drift=0.0):
        """For each shot, the probability of not ending in |0⟩."""
        stretches = self._stretches(run)
        lengths = np.array([length for _, length in stretches])
        detunings = self._detunings(lengths, shots) + drift / self.rate
        gains = self._rms("amplitude") * self.random.standard_normal(shots)
        state = np.zeros((shots, self.size**2, 1), complex)
        state[:, 0] = 1
        if len(detunings) > 1:
            for stretch, detuning in zip(stretches, detunings, strict=True):
                state = self._channel(stretch, detuning, gains) @ state
        else:
            for germ, repeats in _germs(stretches):
                channels = [self._channel(stretch, detunings[0], gains) for stretch in germ]
                whole = channels[0]
                for channel in channels[1:]:
                    whole = channel @ whole
                state = np.linalg.matrix_power(whole, repeats) @ state
        return 1 - state[:, 0, 0].real

    def _stretches(self, run):
        """Each as the plays that sound in it, with their starts before its own, and its length."""
        plays = run.plays
        starts = [round(play.start * self.rate) for play in plays]
        stretches = [((), starts[0])] if starts and starts[0] else []
        ends = [*starts[1:], round(run.duration * self.rate)]
        for index, (start, end) in enumerate(zip(starts, ends, strict=False)):
            sounding = []
            for earlier in range(index, -1, -1):
                play = plays[earlier]
                if starts[earlier] + len(play.envelope) + self.line.memory <= start:
                    break
                sounding.append((start - starts[earlier], play.phase, play.envelope.tobytes()))
            stretches.append((tuple(sounding), end - start))
        return stretches or [((), ends[-1])]

    def _channel(self, stretch, detunings, gains):
        """What a stretch does in each shot, on the rows of ρ laid end to end."""
        sounding, length = stretch
        if not sounding:
            return self._idle(length, detunings)
        driven = min(length, len(sounding[0][2]) // 16 + self.line.memory)
        if (sounding, driven) not in self.channels:
            self.channels[sounding, driven] = self._at_nodes(sounding, driven)
        of_detuning, of_gain = self._lagrange
        weights = of_detuning(detunings)[:, :, None] * of_gain(gains)[:, None]
        channel = weights.reshape(len(gains), -1) @ self.channels[sounding, driven]
        channel = channel.view(complex).reshape(-1, self.size**2, self.size**2)
        return self._idle(length - driven, detunings) @ channel if driven < length else channel

    def _idle(self, length, detunings):
        leak = self.line.drive(np.zeros(1))[0, 0]
        if leak:
            hamiltonians = self._hamiltonians(detunings, np.zeros(1), leak)
            one = np.eye(self.size)[None]
            turning = np.kron(hamiltonians, one) - np.kron(one, hamiltonians.conj())
            return linalg.expm((self._dissipator - 1j * turning) * length)
        energies = np.diagonal(self._hamiltonians(detunings, np.zeros(1), 0), axis1=1, axis2=2)
        gaps = (energies[:, :, None] - energies[:, None]).reshape(len(energies), -1, 1)
        return np.exp(-1j * gaps * length) * linalg.expm(self._dissipator * length)

    def _hamiltonians(self, detunings, gains, drive):
        n = np.arange(self.size)
        lowering = np.diag(np.sqrt(n[1:]), 1)
        anharmonicity = (self.truth.qubit.anharmonicity or 0) / self.rate
        energies = np.outer(detunings, n) + anharmonicity / 2 * n * (n - 1)
        coupling = (drive * lowering + np.conj(drive) * lowering.T) / 2
        return energies[:, :, None] * np.eye(self.size) + (1 + gains)[:, None, None] * coupling

    def _at_nodes(self, sounding, driven):
        """The channel of the first `driven` samples of a stretch at every pair of nodes."""
        before = sounding[-1][0]
        levels = np.zeros(before + driven, complex)
        for ago, phase, envelope in sounding:
            wave = (np.frombuffer(envelope, complex) * np.exp(1j * phase))[: ago + driven]
            levels[before - ago :][: len(wave)] = wave
        levels *= np.exp(1j * self.line.carrier * (np.arange(len(levels)) + 0.5))
        drive = self.line.drive(levels.conj() if self.inverted_q else levels)[before:]

        detunings, gains = np.array(list(itertools.product(*self._nodes))).T
        still = self._hamiltonians(detunings, gains, 0)
        by_i = self._hamiltonians(detunings, gains, 1) - still
        by_q = self._hamiltonians(detunings, gains, 1j) - still
        channel = np.eye(self.size**2)
        for part in np.array_split(drive, min(DECAY_PARTS, driven)):
            points = part[..., None, None, None]
            rates = -1j / STEPS * (still + points.real * by_i + points.imag * by_q)
            unitary = _runge_kutta(rates[:, :-1:2], rates[:, 1::2], rates[:, 2::2])
            turning = np.einsum("cik,cjl->cijkl", unitary, unitary.conj())
            half_decay = linalg.expm(self._dissipator * len(part) / 2)
            channel = (
                half_decay @ turning.reshape(len(gains), self.size**2, -1) @ half_decay @ channel
            )
        return channel.reshape(len(gains), -1).view(float)

    @cached_property
    def _nodes(self):
        reach = WIDEST * self._rms("dephasing") / self.rate + 1e-7
        middle = (self.lines.max() + self.lines.min()) / 2
        detunings = middle + (np.ptp(self.lines) / 2 + reach) * _chebyshev_points(NODES[0])
        return detunings, (WIDEST * self._rms("amplitude") + 1e-4) * _chebyshev_points(NODES[1])

    @cached_property
    def _lagrange(self):
        return [interpolate.BarycentricInterpolator(x, np.eye(len(x))) for x in self._nodes]

    @cached_property
    def _dissipator(self):
        qubit = self.truth.qubit
        relaxation = 1 / qubit.t1 if qubit.t1 else 0
        dephasing = 1 / qubit.t2 - relaxation / 2 if qubit.t2 else 0
        lowering = np.diag(np.sqrt(np.arange(1, self.size)), 1)
        one = np.eye(self.size)
        generator = np.zeros((self.size**2, self.size**2))
        for jump, strength in ((lowering, relaxation), (lowering.T @ lowering, 2 * dephasing)):
            loss = jump.T @ jump / 2
            generator += strength * (np.kron(jump, jump) - np.kron(loss, one) - np.kron(one, loss))
        return generator / self.rate

    def _rms(self, noise):
        """That of a quasi-static noise, or that of 1/f noise up to the sample rate."""
        spectrum = self.truth.noise.get(noise)
        if spectrum is None:
            return 0.0
        if spectrum.kind == "quasi_static":
            return spectrum.rms
        return math.tau * math.sqrt(spectrum.level * math.log(self.rate / spectrum.low_cutoff))

    def _detunings(self, lengths, shots):
        """The mean over each stretch, shaped (stretches, shots). Static noise has one row."""
        lines = self.random.choice(self.lines, shots)
        spectrum = self.truth.noise.get("dephasing")
        if spectrum is None or spectrum.kind == "quasi_static":
            offsets = self._rms("dephasing") * self.random.standard_normal((1, shots))
            return lines + offsets / self.rate
        # One-sided 1/f noise, with its level in Hz²/Hz at 1 Hz.
        edges = np.geomspace(*PINK_BAND, PINK_MODES) / lengths.sum()
        omega = np.append(0, np.sqrt(edges[1:] * edges[:-1]))
        edges = np.append(spectrum.low_cutoff / self.rate, edges)
        rms = math.tau * np.sqrt(spectrum.level * np.log(edges[1:] / edges[:-1])) / self.rate
        phases = np.outer(np.cumsum(lengths) - lengths / 2, omega)
        means = rms * np.sinc(np.outer(lengths, omega) / math.tau)
        waves = np.hstack((means * np.cos(phases), means * np.sin(phases)))
        return lines + waves @ self.random.standard_normal((2 * len(omega), shots))


def _chebyshev_points(count):
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _runge_kutta(starts, middles, ends):
    """The propagator from -iH h at three points of each step: (samples, steps, copies, n, n)."""
    one = np.eye(starts.shape[-1])
    second = middles @ (one + starts / 2)
    third = middles @ (one + second / 2)
    steps = one + (starts + 2 * second + 2 * third + ends @ (one + third)) / 6
    whole = one
    for step in steps.reshape(-1, *steps.shape[2:]):
        whole = step @ whole
    # The method is not quite unitary, and thousands of plays would show that.
    left, _, right = np.linalg.svd(whole)
    return left @ right


def _germs(stretches):
    """The stretches as short lists, each with how often it repeats."""
    start = 0
    while start < len(stretches):
        best = (stretches[start : start + 1], 1)
        for size in range(1, LONGEST_GERM + 1):
            germ = stretches[start : start + size]
            repeats = 1
            while stretches[start + repeats * size : start + (repeats + 1) * size] == germ:
                repeats += 1
            if repeats > 1 and repeats * size > len(best[0]) * best[1]:
                best = (germ, repeats)
        yield best
        start += len(best[0]) * best[1]
