"""How far the gain and the qubit's frequency may drift before another pulse beats a gate.

Both pulses were calibrated before the drift, and both meet the same drift.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from ..arrays import FloatArray
from ..noise_spectra.base import Noise, Spectrum
from ..pulse import amplified, area_of
from ..qubit.exposure import Exposure
from ..qubit.model import QubitModel
from ..qubit.parameters import detuned
from ..qubit.total_error import ErrorEstimate

Quantity = Literal["gain", "frequency"]

GAIN_RANGE = 0.1  # the largest drift of the gain that is scanned
_FREQUENCY_RANGE = 0.1  # the same for the frequency, as a share of the rival's peak Rabi rate
_MOST_HALVINGS = 20  # the scan starts no further below its range than this
_BISECTIONS = 2  # with the interpolation after them, a crossing is right to about 1%
_NOISE_SLOPE = 4  # an error goes as a square, and a drift acts both before and after the noise
_NEGLIGIBLE = 0.01  # of the total error


@dataclass(frozen=True)
class DriftLimits:
    """The smallest drift, of either sign, at which the rival wins.

    `gain` is a fraction and `frequency` is in rad/s. Each is zero if the rival wins already, and
    None if it wins nowhere within `GAIN_RANGE` or within `frequency_range`.
    """

    gain: float | None
    frequency: float | None
    frequency_range: float


class DriftScan:
    """What a drift adds to the total error of an `exposure`, under the noise of those `spectra`."""

    def __init__(self, exposure: Exposure, spectra: Mapping[Noise, Spectrum]) -> None:
        self.exposure = exposure
        self._spectra = spectra
        self._added: dict[tuple[Quantity, float], float] = {}

    def added(self, quantity: Quantity, drift: float) -> float:
        """For a drift of the gain as a fraction, or of the frequency in rad/s."""
        if (quantity, drift) not in self._added:
            self._added[quantity, drift] = self._added_by(quantity, drift)
        return self._added[quantity, drift]

    def sensitivity(self, quantity: Quantity) -> float:
        """The half angle that a drift of 1 would add if nothing cancelled."""
        pulse = self.exposure.pulse
        if quantity == "frequency":
            return pulse.duration / 2
        return area_of(pulse) / 2

    def _added_by(self, quantity: Quantity, drift: float) -> float:
        """The average over the noise is slow, so it is left out if the drift hardly changes it.

        What a noise adds changes by at most a few times its strength, for each unit of the drift's
        half angle or of the gain.
        """
        gain = drift if quantity == "gain" else 0.0
        detuning = drift if quantity == "frequency" else 0.0
        drifted = self._drifted(gain, detuning)
        added = float(drifted.coherent[0] - self.exposure.coherent[0])
        half_angle = abs(drift) * self.sensitivity(quantity)
        noise_change = _NOISE_SLOPE * self._nominal.strength * (half_angle + abs(gain))
        if noise_change < _NEGLIGIBLE * (self._nominal.quick.total + added):
            return added
        return ErrorEstimate(drifted, self._spectra).quick.total - self._nominal.quick.total

    @cached_property
    def _nominal(self) -> ErrorEstimate:
        return ErrorEstimate(self._drifted(gain=0.0, detuning=0.0), self._spectra)

    def _drifted(self, gain: float, detuning: float) -> Exposure:
        nominal = self.exposure
        return _Drifted(
            qubit=detuned(nominal.qubit, detuning),
            pulse=amplified(nominal.pulse, 1 + gain),
            target=nominal.target,
            tail=None if nominal.tail is None else amplified(nominal.tail, 1 + gain),
            carrier=nominal.carrier,
            nominal=nominal,
        )


def drift_limits(
    gate: DriftScan, gate_error: float, rival: DriftScan, rival_error: float
) -> DriftLimits:
    """For a gate and its rival, each with its error before any drift."""
    hertz = _FREQUENCY_RANGE * rival.exposure.pulse.peak_rabi_rate / math.tau
    frequency_range = math.tau * float(f"{hertz:.0e}")  # one digit, since a report quotes it
    if rival_error <= gate_error:
        return DriftLimits(0.0, 0.0, frequency_range)
    rivalry = _Rivalry(gate, gate_error, rival, rival_error)
    gain = rivalry.first_crossing("gain", GAIN_RANGE)
    frequency = rivalry.first_crossing("frequency", frequency_range)
    return DriftLimits(gain, frequency, frequency_range)


@dataclass(frozen=True)
class _Rivalry:
    """A gate whose error is lower than its rival's before any drift. The gap is its *lead*."""

    gate: DriftScan
    gate_error: float
    rival: DriftScan
    rival_error: float

    def first_crossing(self, quantity: Quantity, largest: float) -> float | None:
        """The smallest drift up to the `largest` at which the lead is lost, for either sign.

        The drift is doubled until it brackets that point, which bisection then narrows down.
        """
        # The root of an error changes no faster than the sensitivity, so a smaller drift is safe.
        gap = math.sqrt(self.rival_error) - math.sqrt(self.gate_error)
        safe = gap / (self.gate.sensitivity(quantity) + self.rival.sensitivity(quantity))
        halvings = min(max(math.floor(math.log2(largest / safe)), 0), _MOST_HALVINGS)
        size = largest / 2**halvings
        while True:
            lost = [drift for drift in (-size, size) if self._lead(quantity, drift) < 0]
            if lost:
                return min(self._crossing_below(quantity, drift) for drift in lost)
            if size == largest:
                return None
            if self._far_ahead(quantity, -size) and self._far_ahead(quantity, size):
                size *= 2  # the next doubling need not be looked at
            size = min(2 * size, largest)

    def _errors(self, quantity: Quantity, drift: float) -> tuple[float, float]:
        gate_error = self.gate_error + self.gate.added(quantity, drift)
        rival_error = self.rival_error + self.rival.added(quantity, drift)
        return gate_error, rival_error

    def _lead(self, quantity: Quantity, drift: float) -> float:
        gate_error, rival_error = self._errors(quantity, drift)
        return rival_error - gate_error

    def _far_ahead(self, quantity: Quantity, drift: float) -> bool:
        """Whether the lead would outlast twice the drift, and so four times the error."""
        gate_error, rival_error = self._errors(quantity, drift)
        return 4 * gate_error < rival_error

    def _crossing_below(self, quantity: Quantity, lost: float) -> float:
        """The size of the drift at which the lead ends, given a drift at which it is `lost`."""
        held = lost / 2
        while self._lead(quantity, held) < 0:  # this ends, since the gate leads with no drift
            lost = held
            held /= 2
        for _ in range(_BISECTIONS):
            middle = (held + lost) / 2
            if self._lead(quantity, middle) < 0:
                lost = middle
            else:
                held = middle
        before = self._lead(quantity, held)
        after = self._lead(quantity, lost)
        # An error is nearly linear in the square of the drift.
        return math.sqrt(held**2 + (lost**2 - held**2) * before / (before - after))


@dataclass(frozen=True, eq=False)
class _Drifted(Exposure):
    """An exposure near a `nominal` one. It skips the costly parts, which a drift hardly changes."""

    nominal: Exposure = field(kw_only=True)

    @cached_property
    def model(self) -> QubitModel:
        return self.nominal.model

    @cached_property
    def decay(self) -> FloatArray:
        return self.nominal.decay

    def tail_overlap(self, total: float) -> float:
        return 0.0
