"""Lines given by a few numbers: taps, droop, a high-pass, an echo and compression."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from ...arguments import Angle, Duration, Frequency, Number, SampleRate
from ...arrays import ComplexArray, FloatArray
from ...errors import InputError
from ...numerics.poles import PoleSum
from ...pulse import unit_vectors
from ..line import DECAYS, Impulses, Line, LinearLine, digital_decay, even_knots, sampled_impulses
from ..operations import Convolution, Grid, Operation, Saturation

Share = Annotated[float, Number("ratio", -1, 1)]
Taps = tuple[Annotated[float, Number(None, -1e12, 1e12)], ...]
_MAX_POLES = 64  # of an IIR filter; the roots of a longer polynomial are slow and inexact
_MAX_TAPS = 2**22  # of an IIR filter's response, which bounds the memory that it takes
_ROUNDING = 1e-12  # a first tap this small is zero, and a pole this near the unit circle is on it


@dataclass(frozen=True, kw_only=True, eq=False)
class FIR(LinearLine):
    """A digital filter with a finite impulse response: y[n] = Σ taps[k] x[n - k].

    Args:
        taps: The weights. They are scaled to unit gain at the carrier.
        sample_rate: The filter's clock, in samples per second. By default it is the device's.
        tolerance: As for `Line`. An array cannot have one.

    Example:
        >>> moving_average = wc.lines.FIR(taps=[0.25, 0.5, 0.25])
    """

    kind: ClassVar[str] = "fir"
    taps: Taps
    sample_rate: SampleRate | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not any(self.taps):
            raise InputError("needs a tap that is not zero.", "taps")

    def memory(self, grid: Grid) -> float:
        """The delay of the last tap."""
        return (len(self.taps) - 1) * _tap_period(self.sample_rate, grid)

    echo_time = memory

    def impulses(self, grid: Grid) -> Impulses:
        """The taps."""
        times = np.arange(len(self.taps)) * _tap_period(self.sample_rate, grid)
        return times, np.array(self.taps, dtype=np.complex128)


@dataclass(frozen=True, kw_only=True, eq=False)
class IIR(LinearLine):
    """A digital filter with feedback: Σ a[k] y[n - k] = Σ b[k] x[n - k].

    Args:
        b: The weights of the input.
        a: The weights of the output.
        sample_rate: The filter's clock, in samples per second. By default it is the device's.
        tolerance: As for `Line`. An array cannot have one.

    Example:
        >>> one_pole = wc.lines.IIR(b=[0.2], a=[1.0, -0.8])
    """

    kind: ClassVar[str] = "iir"
    b: Taps
    a: Taps
    sample_rate: SampleRate | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not any(self.b):
            raise InputError("needs a tap that is not zero.", "b")
        if not 0 < len(self.a) <= _MAX_POLES + 1 or abs(self.a[0]) < _ROUNDING:
            raise InputError(f"needs 1 to {_MAX_POLES + 1} taps, the first not zero.", "a")
        if self._radius() >= 1 - _ROUNDING:
            raise InputError(
                "gives an unstable filter. Check the signs against Σ a[k] y[n-k] = Σ b[k] x[n-k].",
                "a",
            )

    def _radius(self) -> float:
        """The magnitude of the slowest pole."""
        return float(np.abs(np.roots(self.a)).max(initial=0))

    def memory(self, grid: Grid) -> float:
        """Until the slowest pole has died away."""
        taps = len(self.a) + len(self.b) + digital_decay(self._radius())
        return taps * _tap_period(self.sample_rate, grid)

    def gain(self, grid: Grid) -> complex:
        """The transfer function Σ b[k] z^-k / Σ a[k] z^-k at the carrier."""
        delay = np.exp(-1j * grid.carrier * _tap_period(self.sample_rate, grid))
        return complex(np.polyval(self.b[::-1], delay) / np.polyval(self.a[::-1], delay))

    def impulses(self, grid: Grid) -> Impulses:
        """The response to a single sample."""
        from scipy.signal import lfilter

        period = _tap_period(self.sample_rate, grid)
        count = math.ceil(min(self.memory(grid), grid.samples * grid.period) / period)
        if count > max(_MAX_TAPS, grid.samples + 1):
            raise InputError("is too high for so long a response. Lower it.", "sample_rate")
        single_sample = np.zeros(count)
        single_sample[:1] = 1
        taps = lfilter(self.b, self.a, single_sample)
        return np.arange(count) * period, np.asarray(taps, dtype=np.complex128)


def _tap_period(sample_rate: float | None, grid: Grid) -> float:
    return grid.period if sample_rate is None else 1 / sample_rate


@dataclass(frozen=True, kw_only=True, eq=False)
class Droop(LinearLine):
    """A slow change after each edge: the step response 1 + amplitude exp(-t / time_constant).

    Args:
        amplitude: The size of the change, as a fraction or as text such as "2%".
        time_constant: In s, or as text such as "50 ns".
        tolerance: The uncertainty of any number above, as a half-width in its own unit or in
            percent.

    Example:
        >>> droop = wc.lines.Droop(amplitude="2%", time_constant="50 ns")
    """

    kind: ClassVar[str] = "droop"
    amplitude: Annotated[float, Number("ratio", -1, 100)]
    time_constant: Duration

    def memory(self, grid: Grid) -> float:
        """Until the exponential has died away."""
        return DECAYS * self.time_constant

    def gain(self, grid: Grid) -> complex:
        """The transfer function at the carrier."""
        return 1 + self.amplitude - self.amplitude / (1 + 1j * grid.carrier * self.time_constant)

    def impulses(self, grid: Grid) -> Impulses:
        """The jump, then the slow return."""
        return _jump_and_decay(1 + self.amplitude, -self.amplitude, 1 / self.time_constant, grid)

    def late_response(self, grid: Grid) -> PoleSum:
        """The slow return."""
        return _decay(-self.amplitude, 1 / self.time_constant)


@dataclass(frozen=True, kw_only=True, eq=False)
class HighPass(LinearLine):
    """One pole and a zero at DC, as in a bias tee.

    Without a carrier it has unit gain in its pass band, and gives back a pulse's whole area later.

    Args:
        cutoff: The -3 dB frequency, in rad/s or as text such as "50 MHz". The bare number 50e6 is
            in rad/s, which is 8 MHz.
        tolerance: The uncertainty of the cutoff, such as {"cutoff": "5%"}.

    Example:
        >>> bias_tee = wc.lines.HighPass(cutoff="100 kHz")
    """

    kind: ClassVar[str] = "high_pass"
    cutoff: Frequency

    def memory(self, grid: Grid) -> float:
        """Until the exponential has died away."""
        return DECAYS / self.cutoff

    def gain(self, grid: Grid) -> complex:
        """The transfer function at the carrier, or in the pass band if there is none."""
        if not grid.carrier:
            return 1
        return 1 / (1 - 1j * self.cutoff / grid.carrier)

    def impulses(self, grid: Grid) -> Impulses:
        """The jump, then the slow return to zero."""
        return _jump_and_decay(1, -1, self.cutoff, grid)

    def late_response(self, grid: Grid) -> PoleSum:
        """The slow return to zero."""
        return _decay(-1, self.cutoff)

    def stage(self, grid: Grid) -> Operation:
        """The filter as the qubit sees it."""
        if grid.carrier:
            return super().stage(grid)
        return Convolution.from_impulses(*self.impulses(grid), grid, area=0)


def _decay(area: float, rate: float) -> PoleSum:
    """The pole whose impulse response is area rate exp(-rate t), with the rate in 1/s."""
    return PoleSum(0, np.array([-rate + 0j]), np.array([area * rate + 0j]))


def _jump_and_decay(jump: float, area: float, rate: float, grid: Grid) -> Impulses:
    """The impulse response jump δ(t) + area rate exp(-rate t), with the rate in 1/s."""
    knots = even_knots(DECAYS / rate, rate, grid)
    times, weights = sampled_impulses(lambda t: area * rate * np.exp(-rate * t), knots, grid)
    return np.append(0.0, times), np.append(jump, weights)


@dataclass(frozen=True, kw_only=True, eq=False)
class Reflection(LinearLine):
    """One echo, as from a mismatch at the end of a cable.

    Args:
        amplitude: The size of the echo, as a fraction of the signal.
        delay: How much later it arrives, in s or as text such as "8 ns".
        phase: The phase that an RF carrier adds to it on the way, in rad.
        tolerance: The uncertainty of any number above, as a half-width in its own unit or in
            percent.

    Example:
        >>> echo = wc.lines.Reflection(amplitude="3%", delay="8 ns")
    """

    kind: ClassVar[str] = "reflection"
    amplitude: Share
    delay: Duration
    phase: Angle = 0.0

    def memory(self, grid: Grid) -> float:
        """The echo's delay."""
        return self.delay

    echo_time = memory

    def impulses(self, grid: Grid) -> Impulses:
        """The signal and its echo."""
        return np.array([0, self.delay]), np.array([1, self.amplitude * np.exp(1j * self.phase)])


@dataclass(frozen=True, kw_only=True, eq=False)
class Compression(Line):
    """An amplifier that compresses, by Rapp's model. Its gain for a small signal is 1.

    Args:
        one_db_point: The input amplitude at which the gain is 1 dB down, as a multiple of full
            scale.
        smoothness: Rapp's exponent. A larger one gives a sharper knee.
        am_pm: The phase shift at the 1 dB point, in rad or as text. It grows with the power.
        tolerance: The uncertainty of any number above, as a half-width in its own unit or in
            percent.

    Example:
        >>> amplifier = wc.lines.Compression(one_db_point=1.5, am_pm="2 deg")
    """

    kind: ClassVar[str] = "compression"
    one_db_point: Annotated[float, Number("ratio", 0.01, 1e3)]
    smoothness: Annotated[float, Number(None, 0.25, 10)] = 1.0
    am_pm: Annotated[float, Number("angle", -1, 1)] = 0.0

    def gain_at(self, levels: FloatArray) -> ComplexArray:
        """The complex gain at each input amplitude, given as a fraction of full scale.

        With P = (level / one_db_point)² and the smoothness p, it is
        (1 + k P^p)^(-1 / 2p) exp(i am_pm P). The constant k makes it 1 dB down at P = 1.
        """
        power = (levels / self.one_db_point) ** 2
        magnitude = (1 + self._knee * power**self.smoothness) ** (-0.5 / self.smoothness)
        return magnitude * unit_vectors(self.am_pm * power)

    def log_slope_at(self, levels: FloatArray) -> ComplexArray:
        """d ln(gain) / d ln(level) at each level: 2i am_pm P - k P^p / (1 + k P^p)."""
        power = (levels / self.one_db_point) ** 2
        excess = self._knee * power**self.smoothness
        return np.asarray(2j * self.am_pm * power - excess / (1 + excess))

    @property
    def _knee(self) -> float:
        """The constant k of `gain_at`."""
        return float(10 ** (self.smoothness / 10) - 1)

    def slope_at(self, levels: FloatArray) -> ComplexArray:
        """d gain / d ln(level) at each."""
        return self.gain_at(levels) * self.log_slope_at(levels)

    def stage(self, grid: Grid) -> Operation:
        """The gain, applied instant by instant."""
        return Saturation(self)
