"""A network analyser's sweep, made ready for the fit."""

import functools
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ...arrays import ComplexArray, FloatArray, IntArray
from ...errors import DeviceError
from ...pulse import unit_vectors
from .data import ACCURACY, Data, DataScales
from .model import LineModel, Remainder
from .sections import Section

_BAND = 2  # sample rates from the carrier, beyond which a held signal has nothing that matters
_DENSE = 200  # points on each side of the carrier that are all kept; further out they are thinned
_FEWEST_POINTS = 12  # so many are fitted even outside that band; fewer do not show their noise
_FLOOR_RISE = 8  # for each sample rate from the carrier: a gate has less power there
_KEPT_RESPONSES = 32  # more than the parts of a model and the changes to one of them

# The second difference of complex white noise has √6 times the rms of each part, and the median
# of its magnitude is 1.177 times that. This is their product.
_MEDIAN_SECOND_DIFFERENCE = 2.88
_NOISE_WINDOW = 41  # points; more give a steadier estimate, and follow a change more slowly
_GLITCH = 2.5  # a point this many times rougher than its neighbours counts for less

_BAND_EDGE = 0.7  # of the gain, which is about -3 dB
_NEAR = 20  # points on each side of the carrier, which give the spacing there
_PHASE_STEPS = (-0.3, 2)  # rad by which the phase may fall between points; π would be ambiguous


@dataclass(frozen=True, eq=False)
class Transmission(Data):
    """The real parts and then the imaginary parts of a response at `omega` in rad/s.

    `carrier` is where the carrier lies on that axis.
    """

    oversampling: ClassVar[int] = 2
    omega: FloatArray
    carrier: float = 0.0

    @classmethod
    def of(
        cls, omega: FloatArray, response: ComplexArray, carrier: float, rate: float, real: bool
    ) -> Self:
        """The points that matter about a `carrier`, for a sample `rate` given in rad/s.

        A `real` line is known down to zero frequency, and mirrors its response there.
        """
        kept = _points_to_fit(omega, carrier, _BAND * rate)
        omega = omega[kept]
        response = response[kept]
        scales = _scales(omega, response, carrier, real)
        at_carrier = float(np.interp(carrier, omega, np.abs(response)))
        slack = (1 + _FLOOR_RISE * np.abs(omega - carrier) / rate) ** 2
        floor = np.tile(ACCURACY * at_carrier * slack, 2)
        values = np.append(response.real, response.imag)
        data = cls(
            values=values, noise=floor, floor=floor, scales=scales, omega=omega, carrier=carrier
        )
        return data.reweighted(values)

    @property
    def response(self) -> ComplexArray:
        """The measured response at each frequency."""
        return self.joined(self.values)

    @property
    def free_phase(self) -> bool:
        """Always. No real line turns zero frequency, but an analyser's calibration may."""
        return True

    def check_phase(self) -> None:
        """Refuse a sweep whose phase cannot be followed from point to point."""
        least_step, greatest_step = _PHASE_STEPS
        phase_step = self.scales.delay * _spacing_near(self.omega, self.carrier)
        if not least_step < phase_step < greatest_step:
            raise DeviceError(
                "its phase turns too far from one frequency to the next to be followed, or rises "
                "with frequency. Measure in finer steps, or take the cable's delay out on the "
                "analyser."
            )

    def joined(self, values: FloatArray) -> ComplexArray:
        """Complex numbers, from all their real parts and then all their imaginary parts."""
        count = len(self.omega)
        return np.asarray(values[:count] + 1j * values[count:])

    def signal(self, model: LineModel) -> ComplexArray:
        """The model's transfer function."""
        of_delay = unit_vectors(-self.omega * model.delay)
        return model.combined(lambda part: _response_of(part, self), of_delay)

    def observed(self, signals: ComplexArray) -> FloatArray:
        """The real parts, and then the imaginary parts."""
        return np.concatenate((signals.real, signals.imag), axis=-1)

    def delayed(self, signal: ComplexArray, delays: FloatArray) -> ComplexArray:
        """The signal times exp(-iω delay), which is exact."""
        return np.asarray(signal * np.exp(-1j * delays[:, None] * self.omega))

    def pieces(self, remainder: Remainder, delay: float) -> ComplexArray:
        """The transfer function of each piece."""
        return np.asarray(remainder.responses(self.omega).T * np.exp(-1j * delay * self.omega))

    def reweighted(self, misses: FloatArray) -> Self:
        """Noise differs across a band, so it is taken from the roughness about each point."""
        from scipy.ndimage import median_filter

        if len(self.omega) < _FEWEST_POINTS:
            return self
        # A long delay turns the phase quickly, which would pass for roughness.
        undelayed = self.joined(misses) * np.exp(1j * self.omega * self.scales.delay)
        roughness = np.pad(np.abs(np.diff(undelayed, 2)), 1, "edge") / _MEDIAN_SECOND_DIFFERENCE
        usual = median_filter(roughness, _NOISE_WINDOW, mode="reflect")
        noise = np.maximum(usual, roughness / _GLITCH)
        return replace(self, noise=np.hypot(np.tile(noise, 2), self.floor))


@functools.lru_cache(maxsize=_KEPT_RESPONSES)
def _response_of(part: Section | Remainder, data: Transmission) -> ComplexArray:
    """The transfer function of a model's part. The fit asks for the same parts again and again."""
    return part.response(data.omega)


def _points_to_fit(omega: FloatArray, carrier: float, band: float) -> IntArray:
    """The points within `band` of the carrier, with the far ones thinned to a logarithmic grid."""
    distances = np.abs(omega - carrier)
    inside = distances <= max(band, np.sort(distances)[:_FEWEST_POINTS].max())
    steps = np.arange(len(omega)) - distances.argmin()
    remoteness = np.maximum(np.abs(steps), _DENSE) / _DENSE
    far_bins = np.sign(steps) * np.floor(_DENSE * (1 + np.log(remoteness)))
    bins = np.where(remoteness > 1, far_bins, steps)
    opens_bin = np.diff(bins, prepend=-np.inf) != 0
    return np.flatnonzero(inside & opens_bin)


def _pass_band(gains: FloatArray, carrier_index: int) -> tuple[int, int]:
    """The points just outside the band about the carrier in which the line passes most."""
    weak = np.flatnonzero(gains < _BAND_EDGE * gains[carrier_index])
    start = weak[weak < carrier_index].max(initial=-1) + 1
    stop = weak[weak > carrier_index].min(initial=len(gains))
    # The carrier may lie on the band's slope, so the edges are measured again from the peak.
    about_carrier = gains[start:stop]
    strong = np.flatnonzero(about_carrier >= _BAND_EDGE * about_carrier.max()) + start
    return max(strong[0] - 1, 0), min(strong[-1] + 1, len(gains) - 1)


def _spacing_near(omega: FloatArray, carrier: float) -> float:
    """The usual step between the frequencies near the carrier."""
    index = int(np.abs(omega - carrier).argmin())
    return float(np.median(np.diff(omega[max(index - _NEAR, 0) : index + _NEAR + 1])))


def _scales(omega: FloatArray, response: ComplexArray, carrier: float, real: bool) -> DataScales:
    """What the sweep can show, with first guesses from its pass band."""
    carrier_index = int(np.abs(omega - carrier).argmin())
    first, last = _pass_band(np.abs(response), carrier_index)
    band = slice(first, last + 1)
    phase_slope, _ = np.polyfit(omega[band] - carrier, np.unwrap(np.angle(response[band])), 1)
    delay = -float(phase_slope)

    highest = float(np.abs(omega).max())
    if first == 0 and last == len(omega) - 1:  # the band is wider than the sweep
        bandwidth = 2 * highest
        center = 0.0
    else:
        upper_edge = omega[last]
        lower_edge = -upper_edge if real else omega[first]
        bandwidth = (upper_edge - lower_edge) / 2
        center = (upper_edge + lower_edge) / 2
    return DataScales(
        tick=np.pi / highest,
        span=np.pi / max(_spacing_near(omega, carrier), float(np.median(np.diff(omega)))),
        bandwidth=bandwidth,
        delay=delay,
        center=center,
        asymmetric=not real,
    )
