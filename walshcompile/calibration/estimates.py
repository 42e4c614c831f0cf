"""The unknowns as the quantities that a job states, each with its standard error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arguments import hints, number_of
from ..arrays import FloatArray
from ..qubit.parameters import mean_detuning
from ..units import format_si
from ..verdict.cases import Parameter, nominal_value
from .unknowns import DEPHASING, DETUNING, FIRST_SHAPE, GAIN, RELAXATION, VARIANCES, Unknowns

_SHOWN_SHARE = 0.5  # of an allowed error; a larger standard error says little that is new
_SHOWN_RATIO = 4.0  # a rate or a variance is shown if it is so many standard errors above zero
_LIMIT = 2.0  # standard errors above a rate or a variance that is not shown, for 98% confidence
_DISTINCT = 4.0  # standard errors between two values that cannot be the same
_COVERED = 2.0  # standard errors, which are widened until so many reach a nearer rival
_UNITS = {"frequency": "Hz", "sample_rate": "S/s", "time": "s", "angle": "rad"}
_KEY_ENDINGS = {"Hz": "_hz", "s": "_s", "rad": "_rad"}


@dataclass(frozen=True)
class Estimate:
    """One quantity as the data give it. Every number is in its `unit`.

    Attributes:
        name: What `learn` calls it, such as "t1" or "line[0].cutoff".
        unit: "Hz", "s", "rad", or empty for a plain number.
        value: The best value. It is infinite for a time in which no decay was seen.
        standard_error: Its standard error, which is infinite if it is not known.
        stated: What the job gave.
        determined: Whether the data show it. If they do not, `value` means little.
        limit: For a time that is not determined, the shortest that the data allow. For a noise, the
            largest.
        rival: Another value that fits the data about as well, if there is one.
    """

    name: str
    unit: str
    value: float
    standard_error: float
    stated: float
    determined: bool
    limit: float | None = None
    rival: float | None = None

    @property
    def key(self) -> str:
        """Its name with its unit, as in "t1_s"."""
        return self.name + _KEY_ENDINGS.get(self.unit, "")

    def text(self, number: float, digits: int = 3) -> str:
        """A number of this quantity, with its unit."""
        if not math.isfinite(number):
            return "none"
        if self.unit in ("Hz", "s"):
            return format_si(number, self.unit, digits)
        return f"{number:.{digits}g} {self.unit}".strip()

    @property
    def digits(self) -> int:
        """The significant digits of `value` down to the second of its standard error."""
        if not 0 < abs(self.value) < math.inf or not 0 < self.standard_error < math.inf:
            return 2
        first = math.floor(math.log10(abs(self.value)))
        return max(first - math.floor(math.log10(self.standard_error)) + 2, 2)


class _Quantity(NamedTuple):
    """(`offset` + `weights` · unknowns) to that `power`. It goes with the unknown at `place`."""

    name: str
    unit: str
    place: int
    weights: dict[int, float]
    offset: float = 0.0
    power: float = 1.0

    def base(self, values: FloatArray) -> float:
        """The quantity before it is raised to its power."""
        return self.offset + sum(weight * float(values[k]) for k, weight in self.weights.items())

    def of(self, base: float) -> float:
        """The quantity in its unit, from its `base`."""
        return math.inf if self.power < 0 and base <= 0 else float(base**self.power)


def estimates_of(
    unknowns: Unknowns, points: Sequence[FloatArray], covariance: FloatArray, widths: FloatArray
) -> list[Estimate]:
    """Each learned quantity at the first of the `points`. The others fit about as well.

    `widths` has the allowed errors of the unknowns that turn the qubit.
    """
    quantities = [entry for entry in _quantities(unknowns) if unknowns.learned[entry.place]]
    return [_estimate(entry, unknowns, points, covariance, widths) for entry in quantities]


def _estimate(
    quantity: _Quantity,
    unknowns: Unknowns,
    points: Sequence[FloatArray],
    covariance: FloatArray,
    widths: FloatArray,
) -> Estimate:
    places = list(quantity.weights)
    weights = np.array(list(quantity.weights.values()))
    error = math.sqrt(weights @ covariance[np.ix_(places, places)] @ weights)
    base, *others = map(quantity.base, points)
    rivals = [other for other in others if abs(other - base) > _DISTINCT * error]
    error = max([error, *(abs(other - base) / _COVERED for other in others if other not in rivals)])
    value = quantity.of(base)
    stated = quantity.of(quantity.base(unknowns.stated))
    if quantity.power == 1:
        is_shown = error < _SHOWN_SHARE * abs(weights[0]) * widths[quantity.place]
        estimate = Estimate(quantity.name, quantity.unit, value, error, stated, bool(is_shown))
    else:
        is_shown = base > _SHOWN_RATIO * error
        limit = None if is_shown else quantity.of(base + _LIMIT * error)
        standard_error = _error_of_power(quantity, base, error)
        estimate = Estimate(
            quantity.name, quantity.unit, value, standard_error, stated, is_shown, limit
        )
    if rivals:
        return replace(estimate, determined=False, limit=None, rival=quantity.of(rivals[0]))
    return estimate


def _error_of_power(quantity: _Quantity, base: float, error: float) -> float:
    """By linear propagation. An rms near zero has the root of its variance's error instead."""
    if quantity.power > 0:
        return error / (2 * math.sqrt(max(base, error / 4)))
    return error / base**2 if base > 0 else math.inf


def _quantities(unknowns: Unknowns) -> list[_Quantity]:
    job = unknowns.job
    hertz = 1 / math.tau
    of_detuning, of_gain = VARIANCES.values()
    quantities = [
        _Quantity("full_scale_rabi", "Hz", GAIN, {GAIN: hertz * job.device.full_scale_rabi}),
        _Quantity("detuning", "Hz", DETUNING, {DETUNING: hertz}, hertz * mean_detuning(job.qubit)),
        _Quantity("t1", "s", RELAXATION, {RELAXATION: 1.0}, power=-1),
        _Quantity("t2", "s", DEPHASING, {RELAXATION: 0.5, DEPHASING: 1.0}, power=-1),
        _Quantity("detuning_rms", "Hz", of_detuning, {of_detuning: hertz**2}, power=0.5),
        _Quantity("amplitude_rms", "", of_gain, {of_gain: 1.0}, power=0.5),
    ]
    for place, key in enumerate(unknowns.shapes, FIRST_SHAPE):
        unit = _unit_of(unknowns, key)
        scale = hertz if unit == "Hz" else 1.0
        offset = scale * nominal_value(job, key)
        quantities.append(_Quantity(parameter_name(key), unit, place, {place: scale}, offset))
    return quantities


def parameter_name(key: Parameter) -> str:
    """What an estimate calls that parameter of a job."""
    return str(key) if isinstance(key.owner, int) else key.name


def _unit_of(unknowns: Unknowns, key: Parameter) -> str:
    job = unknowns.job
    owner = job.lines[key.owner] if isinstance(key.owner, int) else job.qubit
    number = number_of(hints(type(owner))[key.name])
    assert number is not None
    return _UNITS.get(number.dimension or "", "")
