"""Pretend laboratories for spectroscopy: four shapes of each noise, and a job that knows little."""

import math
from dataclasses import dataclass, replace

import numpy as np
from noisy_qubit import NoisyQubit, TrueNoise

import walshcompile as wc

SHOTS = 500
SHAPES = ("pink", "bath", "line", "mains")
UNITS = {
    "dephasing": {"quantity": "detuning", "sided": "one", "unit": "Hz^2/Hz"},
    "amplitude": {"quantity": "amplitude", "sided": "one", "unit": "1/Hz"},
}
# The densities at the middle of the band. A train there then decays in some tens of flips.
LEVELS = {"dephasing": 5e-3, "amplitude": 1e-5}
STATIC = {"dephasing": 0.15, "amplitude": 3e-3}


@dataclass
class Case:
    """The band runs from `low` to 32 times that, in Hz. The mains have 50, 150 and 250 Hz."""

    noise: str
    shape: str
    seed: int = 0
    detuning: float = 0.0

    def __post_init__(self):
        random = np.random.default_rng([self.seed, SHAPES.index(self.shape)])
        self.low = low = 20.0 if self.shape == "mains" else 15e3
        middle = 32**0.5 * low
        in_hertz = self.noise == "dephasing"
        # Each size is drawn within a factor of two, and the job does not know it.
        level = (
            LEVELS[self.noise] * (middle if in_hertz else 1 / middle) * 2 ** random.uniform(-1, 1)
        )
        octave = math.sqrt(level * middle)  # about the rms in one
        self.level = level
        self.pink = level * middle * (self.shape != "bath")
        self.peaks = []  # each Lorentzian's level, centre and half width
        tones = {}
        if self.shape == "bath":
            corner = middle * 2 ** random.uniform(-1.5, 0.5)
            self.peaks.append((level * (1 + (middle / corner) ** 2), 0.0, corner))
        if self.shape == "line":
            centre = middle * 2 ** random.uniform(-1, 2)
            self.peaks.append((2 * octave**2 / (math.pi * centre / 100), centre, centre / 100))
        if self.shape == "mains":
            tones = {50.0: 2 * octave, 150.0: 1.5 * octave, 250.0: octave}
        static = STATIC[self.noise] * (middle if in_hertz else 1)
        peak = self.peaks[0][1] if self.peaks else 0.0
        self.truth = TrueNoise(self.density, low / 1e3, 3e3 * low, static, tones, peak)
        self.sample_rate = 5e4 if self.shape == "mains" else 4e7
        self.rabi = 250 * low
        self.t1 = 30 / low

    def density(self, hertz):
        peaks = (top / (1 + ((hertz - centre) / width) ** 2) for top, centre, width in self.peaks)
        return self.pink / hertz + sum(peaks)

    def qubit(self, seed=0):
        keys = {self.noise: self.truth, "t1": self.t1, "detuning": self.detuning}
        return NoisyQubit(self.sample_rate, self.rabi, seed=[self.seed, seed], **keys)

    def job(self, runs=200, **keys):
        """It has T1, and a rough T2* and T2. Its gate is slow enough to see the band."""
        band = [math.tau * self.low, math.tau * 32 * self.low]
        table = {"band": band, "runs": runs, "noise": self.noise, **keys}
        in_hertz = self.noise == "dephasing"
        rms = 1.3 * self.truth.static * (math.tau if in_hertz else 1)
        guess = wc.noise.QuasiStatic(rms=rms, quantity=UNITS[self.noise]["quantity"])
        family = wc.gates.wamf if in_hertz else wc.gates.bb1
        return wc.Job(
            device=wc.device(
                sample_rate=self.sample_rate, bits=16, full_scale_rabi=math.tau * self.rabi
            ),
            qubit=wc.Qubit(t1=self.t1, t2=1 / self.low if in_hertz else None),
            noise={self.noise: guess},
            gates={"x180": family("pi", duration=0.12 / self.low)},
            circuits={"noise": wc.Circuit(spectroscopy=table, shots=SHOTS)},
        )

    def true_job(self):
        """The job that states the truth."""
        units = UNITS[self.noise]
        quantity = units["quantity"]
        to_si = math.tau if self.noise == "dephasing" else 1
        spectrum = wc.noise.QuasiStatic(rms=to_si * self.truth.static, quantity=quantity)
        if self.pink:
            cutoff = math.tau * self.truth.low
            spectrum += wc.noise.PowerLaw(
                level=self.pink, reference="1 Hz", exponent=-1, low_cutoff=cutoff, **units
            )
        for top, centre, width in self.peaks:
            spectrum += wc.noise.Lorentzian(
                level=top, center=math.tau * centre, half_width=math.tau * width, **units
            )
        for hertz, rms in self.truth.tones.items():
            spectrum += wc.noise.Tone(
                frequency=math.tau * hertz, rms=to_si * rms, quantity=quantity
            )
        return replace(self.job(), qubit=wc.Qubit(t1=self.t1), noise={self.noise: spectrum})

    def measured(self, job, seed=0):
        """One round: the build, its counts and their fit."""
        build = wc.compile_job(job)
        counts = self.qubit(seed).counts(build.circuits["noise"], SHOTS)
        return build, counts, wc.fit_qubit(build, counts)

    def ratios(self, spectrum):
        """For each octave, the value and both ends of its interval, over the true power."""
        return np.array(
            [np.array(x.power) / self.truth.power(x.low, x.high) for x in spectrum.octaves]
        )
