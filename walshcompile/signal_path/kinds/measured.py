"""Lines known by measurement: a step response, or a transmission over frequency.

The data are never played as they are, since a refit would then fit their noise. A compact causal
model is fitted to them, and that model is the line.
"""

import functools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np

from ...arguments import FrequencyOrZero, Number
from ...arrays import FloatArray
from ...errors import DeviceError, InputError
from ...numerics.poles import PoleSum
from ...pulse import unit_vectors
from ...units import format_frequency, format_percent, format_time
from ..fitting.fit import LineFit
from ..fitting.model import LineModel
from ..fitting.step_record import SettlingRecord, StepRecord
from ..fitting.transmission import Transmission
from ..line import Impulses, Line, LinearLine
from ..operations import Grid
from .fitted import FittedLine, SketchedStep

Edge = Annotated[int, Number(None, 1, 10**6)]
_Line = TypeVar("_Line", bound=Line)

_FEWEST_POINTS = 4  # in a table; a step needs two on each side of its edge
_KEPT_FITS = 16  # a sweep reads the same file for each of its points, and a fit is slow

_NO_STEP = 0.02  # an rms misfit this large is not that of a line
_SECOND_EDGE = 0.6  # an echo this large is taken for a second edge,
_SECOND_EDGE_LAGS = 5  # if it comes so many of the line's lags after the first

_LEAST_GAIN = 0.03  # at the carrier, relative to the highest measured; less is the stop band
_SCATTER_POINTS = 32  # nearest to the carrier, whose noise is the one that is reported
# A sweep counts as starting at zero frequency if it starts within either of these.
_NEAR_ZERO_STEPS = 3
_NEAR_ZERO_SHARE = 0.01  # of its highest frequency


@dataclass(frozen=True, kw_only=True, eq=False)
class MeasuredLine(LinearLine):
    """A line that stands for the model fitted to its data."""

    @abstractmethod
    def _fit(self, grid: Grid) -> LineFit:
        """The fit, for a device with that sample period and carrier."""

    def _line(self, grid: Grid, model: LineModel | None = None) -> LinearLine:
        """The line that plays one of the fit's models, by default the best."""
        fit = self._fit(grid)
        return FittedLine(model=model or fit.model, centred=fit.best.data.scales.asymmetric)

    def alternatives(self, grid: Grid) -> Sequence[Line]:
        """The other models that the data allow."""
        return [self._line(grid, model) for model in self._fit(grid).alternatives]

    def removed_delay(self, grid: Grid) -> float:
        """The time at which the model starts to respond, and so the gate's window starts."""
        return self._fit(grid).model.delay

    def echo_time(self, grid: Grid) -> float:
        """The model's last echo."""
        return self._line(grid).echo_time(grid)

    def memory(self, grid: Grid) -> float:
        """The model's memory."""
        return self._line(grid).memory(grid)

    def gain(self, grid: Grid) -> complex:
        """The response at the carrier, without the delay."""
        return self._line(grid).gain(grid)

    def impulses(self, grid: Grid) -> Impulses:
        """The model's impulse response."""
        return self._line(grid).impulses(grid)

    def late_response(self, grid: Grid) -> PoleSum | None:
        """The model's poles."""
        return self._line(grid).late_response(grid)


def fit_of(line: Line, grid: Grid) -> LineFit | None:
    """The fit behind a measured line. Any other line has none, and neither has a sketch."""
    if not isinstance(line, MeasuredLine):
        return None
    if isinstance(line, StepResponse) and line._sketch:
        return None
    return line._fit(grid)


@dataclass(frozen=True, kw_only=True, eq=False)
class StepResponse(MeasuredLine):
    """A measured step response, to which the compiler fits a small model.

    The record starts before the edge and ends settled. The time before the edge is removed. A
    record that starts near its final value with no baseline, as a cryoscope's does, is taken to
    have risen from zero at its first point. Up to twelve points that end on one value twice are
    taken as a sketch, and are joined by straight lines with no fit.

    Args:
        times: The time of each point, in s.
        values: The signal at each time, in any linear unit and with any offset.
        edge: Which edge to use, counted from 1, if the record has several.
        tolerance: As for `Line`. An array cannot have one.

    Example:
        >>> sketch = wc.lines.StepResponse(times=[0, 1e-9, 6e-9, 9e-9], values=[0, 0, 1, 1])
    """

    kind: ClassVar[str] = "step_response"
    times: FloatArray
    values: FloatArray
    edge: Edge | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_table(self.times, "times", self.values)
        if not self._sketch:
            _ = self._fitted  # so that a bad record is refused now

    @functools.cached_property
    def _sketch(self) -> SketchedStep | None:
        return SketchedStep.of(self.times, self.values)

    def _line(self, grid: Grid, model: LineModel | None = None) -> LinearLine:
        return self._sketch or super()._line(grid, model)

    def alternatives(self, grid: Grid) -> Sequence[Line]:
        """The other models that the data allow. A sketch has none."""
        return [] if self._sketch else super().alternatives(grid)

    def removed_delay(self, grid: Grid) -> float:
        """The time at which the response starts."""
        return self._sketch.onset if self._sketch else super().removed_delay(grid)

    @functools.cached_property
    def _fitted(self) -> LineFit:
        return _step_fit(self.times.tobytes(), self.values.tobytes(), self.edge)

    def _fit(self, grid: Grid) -> LineFit:
        return self._fitted

    def scatter(self, grid: Grid) -> float:
        """The rms noise of one point, from the roughness of the record."""
        if self._sketch:
            return 0.0
        record = self._fitted.best.data
        assert isinstance(record, StepRecord)
        return record.scatter


@functools.lru_cache(maxsize=_KEPT_FITS)
def _step_fit(times: bytes, values: bytes, edge: int | None) -> LineFit:
    """The fit of a step. The arrays come as bytes, since a cache cannot take an array as a key."""
    record = StepRecord.of(np.frombuffer(times), np.frombuffer(values), edge)
    fit = LineFit.of(record, sharp=isinstance(record, SettlingRecord))
    if edge is None:
        _check_single_step(fit)
    return fit


def _check_single_step(fit: LineFit) -> None:
    """Refuse a record whose fit shows it to be something else than one step."""
    if fit.misfit > _NO_STEP:
        raise InputError(
            f"shows no step on its own: the closest step misses it by {format_percent(fit.misfit)} "
            "rms beyond its noise. Record one clean edge, from before it until it has settled."
        )
    for echo in fit.model.echoes:
        size = abs(echo.weight)
        if size > _SECOND_EDGE and echo.delay > _SECOND_EDGE_LAGS * fit.model.lag:
            raise InputError(
                f"shows no step on its own: a second edge, {format_percent(size)} as large, "
                f"follows after {format_time(echo.delay, 3)}. Record one edge. If the line really "
                "has such an echo, set edge = 1."
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class FrequencyResponse(MeasuredLine):
    """A measured transmission, to which the compiler fits a small model.

    A delay makes the phase fall with frequency, as network analysers show it, and is removed.

    Args:
        frequencies: Rising frequencies, in rad/s.
        magnitudes: The gain in amplitude at each frequency, on a linear scale.
        phases: The phase at each frequency, in rad.
        center: The carrier, in rad/s or as text. At 0 the data describe the I and Q paths
            themselves.
        tolerance: The uncertainty of `center`, as for `Line`.

    Example:
        >>> hertz = np.linspace(0, 1e9, 201)
        >>> s21 = 1 / (1 + 1j * hertz / 50e6)
        >>> line = wc.lines.FrequencyResponse(
        ...     frequencies=2 * np.pi * hertz, magnitudes=abs(s21), phases=np.angle(s21)
        ... )
    """

    kind: ClassVar[str] = "frequency_response"
    frequencies: FloatArray
    magnitudes: FloatArray
    phases: FloatArray
    center: FrequencyOrZero = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_table(self.frequencies, "frequencies", self.magnitudes, self.phases)
        if self.frequencies[0] < 0:
            raise InputError("must not be negative.", "frequencies")

    def coverage(self, grid: Grid) -> tuple[float, float]:
        """The measured range, as offsets from the carrier in rad/s."""
        first = float(self.frequencies[0])
        last = float(self.frequencies[-1])
        carrier = self._carrier(grid)
        if self._real:
            return -last - carrier, last - carrier
        if carrier < 0:  # the mirror image of the sweep then counts
            return -last - carrier, -first - carrier
        return first - carrier, last - carrier

    def scatter(self, grid: Grid) -> float:
        """The rms noise of one point, from the roughness of the data near the carrier."""
        data = self._fit(grid).best.data
        assert isinstance(data, Transmission)
        nearest = np.abs(data.omega - data.carrier).argsort()[:_SCATTER_POINTS]
        return float(np.median(data.noise[nearest]) / abs(data.response[nearest[0]]))

    def with_value(self, name: str, value: float) -> Line:
        """At another `center` the line keeps its fit, and so its delay."""
        if not self.center:  # the fit is then not one of a band about the carrier
            return super().with_value(name, value)
        return _OffCentre(sweep=self, center=value)

    def _carrier(self, grid: Grid) -> float:
        """The carrier on the axis of the sweep, in rad/s."""
        return self.center or grid.carrier

    @property
    def _real(self) -> bool:
        """A real line mirrors its response at zero, if the sweep starts near enough to tell."""
        first, second, last = self.frequencies[[0, 1, -1]].tolist()
        near_zero = max(_NEAR_ZERO_STEPS * (second - first), _NEAR_ZERO_SHARE * last)
        return bool(self.center == 0 and first <= near_zero)

    def _fit(self, grid: Grid) -> LineFit:
        carrier = self._carrier(grid)
        key = (carrier, grid.period)
        if key not in self._fits:
            self._check_coverage(carrier)
            self._check_pass_band(carrier)
            self._transmission(grid).check_phase()
            self._fits[key] = self._unchecked_fit(grid)
        return self._fits[key]

    def _unchecked_fit(self, grid: Grid) -> LineFit:
        return _transmission_fit(self._columns, self._carrier(grid), grid.period, self._real)

    def _transmission(self, grid: Grid) -> Transmission:
        return _transmission(self._columns, self._carrier(grid), grid.period, self._real)

    @property
    def _columns(self) -> bytes:
        """The data as a cache can take them."""
        return np.array([self.frequencies, self.magnitudes, self.phases]).tobytes()

    def _check_pass_band(self, carrier: float) -> None:
        gains = np.abs(self.magnitudes)
        if np.interp(abs(carrier), self.frequencies, gains) <= _LEAST_GAIN * gains.max():
            raise DeviceError(
                "the carrier lies in the line's stop band; it passes most at "
                f"{format_frequency(self.frequencies[gains.argmax()])}. Set it to the carrier "
                "frequency.",
                "center",
            )

    def _check_coverage(self, carrier: float) -> None:
        first = -np.inf if self._real else self.frequencies[0]
        if not first < abs(carrier) < self.frequencies[-1]:
            raise DeviceError(
                f"the data cover {format_frequency(self.frequencies[0])} to "
                f"{format_frequency(self.frequencies[-1])}, which leaves out the carrier at "
                f"{format_frequency(carrier)}. Set it to the carrier, or measure a "
                "wider band.",
                "center",
            )

    @functools.cached_property
    def _fits(self) -> dict[tuple[float, float], LineFit]:
        """By carrier and sample period. It saves turning the data into a key for each question."""
        return {}


@dataclass(frozen=True, kw_only=True, eq=False)
class _OffCentre(MeasuredLine):
    """The models that were fitted to a `sweep`, for a carrier at another `center` in rad/s."""

    kind: ClassVar[str] = FrequencyResponse.kind
    sweep: FrequencyResponse
    center: float

    def __post_init__(self) -> None:
        """Refuse a carrier that the sweep itself would refuse."""
        self.sweep._check_coverage(self.center)
        self.sweep._check_pass_band(self.center)

    def _fit(self, grid: Grid) -> LineFit:
        return self.sweep._fit(grid)

    def _line(self, grid: Grid, model: LineModel | None = None) -> LinearLine:
        offset = self.center - self.sweep.center
        return FittedLine(model=model or self._fit(grid).model, centred=True, offset=offset)


@functools.lru_cache(maxsize=_KEPT_FITS)
def _transmission_fit(columns: bytes, carrier: float, period: float, real: bool) -> LineFit:
    return LineFit.of(_transmission(columns, carrier, period, real), sharp=True)


def _transmission(columns: bytes, carrier: float, period: float, real: bool) -> Transmission:
    """A sweep as the fit sees it. Its frequencies, magnitudes and phases come as bytes."""
    omega, magnitudes, phases = np.frombuffer(columns).reshape(3, -1)
    response = magnitudes * unit_vectors(phases)
    if not real:
        if carrier <= 0:  # H(-ω) = H(ω)*
            omega = -omega[::-1]
            response = response[::-1].conj()
        # The model describes the band about the carrier, so frequencies count from there.
        omega = omega - carrier
        carrier = 0.0
    return Transmission.of(omega, response, abs(carrier), 2 * np.pi / period, real)


def line_with_fit(
    line_class: type[Line], arguments: Mapping[str, Any], fit: LineFit, grid: Grid
) -> Line:
    """A measured line that takes this fit for that grid, and does not make one of its own."""
    if line_class is FrequencyResponse:
        sweep = FrequencyResponse(**arguments)
        sweep._fits[sweep._carrier(grid), grid.period] = fit
        return sweep
    if line_class is not StepResponse:
        raise ValueError("only a measured line has a fit")
    return prefilled(StepResponse, arguments, _fitted=fit)


def line_without_fit(line_class: type[Line], arguments: Mapping[str, Any], grid: Grid) -> Line:
    """A line from a build that holds no fit. The build must open even if the fit refuses its data.

    Such a sweep is fitted all the same, and such a step is joined by straight lines.
    """
    if line_class is FrequencyResponse:
        fit = FrequencyResponse(**arguments)._unchecked_fit(grid)
        return line_with_fit(line_class, arguments, fit, grid)
    if line_class is not StepResponse:
        return line_class(**arguments)
    step = prefilled(StepResponse, arguments, _fitted=None)  # checks the table, and fits nothing
    try:
        return replace(step)
    except InputError:
        if step.values[-1] == step.values[0]:  # no release took a record that ends where it began
            raise
        sketch = SketchedStep.through(step.times, step.values)
        return prefilled(StepResponse, arguments, _sketch=sketch)


def prefilled(line_class: type[_Line], arguments: Mapping[str, Any], **cached: Any) -> _Line:
    """A line that is fitted as it is made, but whose `cached` properties are given before that."""
    line = line_class.__new__(line_class)
    vars(line).update(cached)
    line_class.__init__(line, **arguments)
    return line


def check_table(axis: FloatArray, name: str, *columns: FloatArray) -> None:
    """Refuse columns that are short or unequal, and an `axis` that does not rise."""
    is_ragged = any(column.shape != axis.shape for column in columns)
    if axis.ndim != 1 or len(axis) < _FEWEST_POINTS or is_ragged:
        message = f"needs at least {_FEWEST_POINTS} points, with one value in each column."
        raise InputError(message, name)
    stalls = np.diff(axis) <= 0
    if stalls.any():
        point = int(stalls.argmax()) + 2  # the later of the two points, counted from 1
        raise InputError(f"must rise from each point to the next; point {point} does not.", name)
