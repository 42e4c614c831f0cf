"""The gates that a job's device can play: their lengths, their bins, and a model of each."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...compiler.quantize import nearest_codes
from ...compiler.refusals import check_amplitude_only, check_anharmonicity
from ...errors import DeviceError, InputError
from ...gate import GateRequest
from ...hardware.codes import Real
from ...hardware.registry import backend_for
from ...job import Job, with_settings
from ...limits import MAX_SAMPLES
from ...qubit.model import QubitModel
from ...qubit.models import model_of
from ...qubit.parameters import decay_rates, mean_detuning
from ...rotations import error_vector
from ...signal_path.chain import bare_grid
from ...signal_path.line import LinearLine
from ...units import EXACT_DIGITS, format_frequency, format_time
from .binning import Binning, bin_ticks
from .case_sample import QubitCase, qubit_cases, sampled_corners
from .error_model import ErrorModel
from .response import DriveResponse, StepAreas
from .train_model import TrainModel

MOST_BINS = 32  # of any gate; the solver's time grows as their square
_DEFAULT_TURNS = 12  # the longest gate, in Rabi periods at the limit, if the job gives none
_MOST_GATES_TRIED = 256  # in a trial of the device's table, which bounds that trial's time
_ROUNDING_ROOM = 1.5  # codes under `max_rabi`; moving I and Q by one code each adds up to √2

# So that a whole number of ticks, but for rounding, does not become one tick more or less.
_TIME_ROUNDING = 1e-6
_AREA_ROUNDING = 1e-9

_SPILL_SHARE = 0.9  # of the budget, so that rounding does not take the spill over it
_LARGEST_SPILL = 1.0  # rad, however loose the budget; the model takes the tail to be small
_SMALLEST_SPILL = 1e-7  # rad, however strict the budget; the bounds divide by it
_FAINT_TAIL = 3e-4  # rad at the largest level; it adds an error of 5e-8 at most

# A step response is followed for a few times the chain's memory, or else for a few times the
# longest gate, and then for some spare samples.
_PROBE_MEMORIES = 3
_PROBE_SPARE_AFTER_MEMORY = 16
_PROBE_GATES = 2
_PROBE_SPARE_AFTER_GATES = 64
_ENDLESS_MEMORY = 1e9  # samples; it stands for a memory that is infinite

# Waiting does not settle a line that rings for longer than either of these.
_ENDLESS_SHARE_OF_PROBE = 0.55
_ENDLESS_IN_GATES = 4
# The first settling time is the shorter of these. The search tunes it later.
_FIRST_SETTLE_OF_RINGING = 0.5
_FIRST_SETTLE_OF_GATE = 0.25

_MOST_STEPS = 64  # in a gate, before they are cut into parts; each step costs time
_PHASE_IN_STEP = 0.75  # rad at a transition's offset, so that steps resolve it
_WEAK_TRANSITION = 0.5  # of the qubit's Rabi rate; for a weaker one, steps may be twice as long
_RESOLVED_OFFSET = 24  # Rabi rates; the most steps of a gate of 4 rad then have 1.5 rad each
_PASSED = 0.3  # of the amplitude; with so much, a transition feels the edges of the bins
_BAND_OVER_PASSED = 3  # so that a ladder keeps the levels above such a transition


class LengthRange(NamedTuple):
    """The `shortest` and the `longest` gate, in ticks."""

    shortest: int
    longest: int

    def allows(self, length: int) -> bool:
        """Whether a gate of so many ticks is within the range."""
        return self.shortest <= length <= self.longest


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """The gates among which a search chooses.

    Attributes:
        job: The hardware, the qubit, the noise and the budget.
        target: The rotation, as a 2 x 2 matrix.
        axis: The azimuth of that rotation, in rad.
        max_rabi: The largest Rabi rate, in rad/s.
        max_duration: The longest gate, in s.
        fixed_duration: Whether every gate must last exactly that long.
    """

    job: Job
    target: ComplexArray
    axis: float
    max_rabi: float
    max_duration: float
    fixed_duration: bool

    @classmethod
    def of(cls, job: Job, request: GateRequest) -> Self:
        """What a request leaves open. One that has nothing to minimise, or no room, is refused."""
        if not _has_error_source(job):
            raise InputError(
                "has nothing to minimise: on this ideal qubit a plain pulse is perfect. Describe "
                'yours under [qubit] or [noise], give a tolerance, or use family = "primitive".'
            )
        keys = request.parameters
        sample_rate = job.device.sample_rate
        full_scale = job.device.full_scale_rabi
        max_rabi = min(keys.get("max_rabi", full_scale), full_scale)
        default_duration = max(_DEFAULT_TURNS * math.tau / max_rabi, 2 * MOST_BINS / sample_rate)
        max_duration = keys.get("duration") or keys.get("max_duration") or default_duration
        if max_duration * sample_rate > MAX_SAMPLES:
            raise DeviceError(
                f"may last over {MAX_SAMPLES:,} samples. Give a shorter max_duration."
            )
        check_anharmonicity(job, request.target, max_duration)

        space = cls(job, request.target, keys["phase"], max_rabi, max_duration, "duration" in keys)
        space._check_axis()
        if space.lengths.shortest > space.lengths.longest:
            needed = format_time(space.lengths.shortest / sample_rate, EXACT_DIGITS)
            raise DeviceError(
                f"is too short for this rotation at {format_frequency(max_rabi)}. Allow "
                f"{needed} or more.",
                "duration" if space.fixed_duration else "max_duration",
            )
        return space

    @property
    def sample_rate(self) -> float:
        """The device's samples in a second."""
        return self.job.device.sample_rate

    @cached_property
    def job_alone(self) -> Job:
        """The job without the qubit's neighbours, which is far quicker to work on."""
        if not self.job.qubit.neighbours:
            return self.job
        return with_settings(self.job, qubit=replace(self.job.qubit, neighbours=()))

    @cached_property
    def angle(self) -> float:
        """The rotation by the shorter way round, in rad, with its sign about the axis."""
        x, y, _ = error_vector(self.target, np.eye(2, dtype=np.complex128))
        half_sine = x * math.cos(self.axis) + y * math.sin(self.axis)
        half_cosine = abs(np.trace(self.target)) / 2
        return 2 * math.atan2(half_sine, half_cosine)

    @cached_property
    def rate_limit(self) -> float:
        """The largest level in rad/s. Below full scale, it leaves room for rounding to codes."""
        device = self.job.device
        if self.max_rabi >= device.full_scale_rabi:
            return self.max_rabi
        one_code = device.full_scale_rabi / backend_for(device.model).codebook(device).full_scale
        return max(self.max_rabi - _ROUNDING_ROOM * one_code, self.max_rabi / 2)

    @cached_property
    def spill_limit(self) -> float:
        """The largest spill, in rad."""
        return max(_SPILL_SHARE * min(self.job.budget.spill, _LARGEST_SPILL), _SMALLEST_SPILL)

    @cached_property
    def length_unit(self) -> int:
        """The ticks that a gate's length is a multiple of."""
        return self._equal_bins(bins=1, ticks=1).plan.layout.step

    @cached_property
    def shortest_bin(self) -> int:
        """The fewest ticks for which the device can hold a level."""
        return self._equal_bins(bins=1, ticks=1).length

    @cached_property
    def lengths(self) -> LengthRange:
        """From the plain pulse at the largest rate to the longest gate. The range may be empty."""
        unit = self.length_unit
        plain_ticks = abs(self.angle) / self.max_rabi * self.sample_rate
        shortest = max(unit * math.ceil(plain_ticks / unit - _AREA_ROUNDING), self.shortest_bin)
        most_units = self.max_duration * self.sample_rate / unit
        if self.fixed_duration:
            longest = unit * round(most_units)
            return LengthRange(max(shortest, longest), longest)
        return LengthRange(shortest, unit * math.floor(most_units + _TIME_ROUNDING))

    @cached_property
    def most_bins(self) -> int:
        """The most bins for which the device's table holds every gate of the job."""
        bins = MOST_BINS
        while bins > 1 and not self._device_holds(bins):
            bins //= 2
        return bins

    @cached_property
    def step_areas(self) -> list[StepAreas]:
        """The line's integrated step response in each case of the hardware, the nominal first."""
        job = self.job
        longest = self.lengths.longest
        if job.device.intermediate_frequency or job.options.smooth is not None:
            samples = _PROBE_GATES * longest + _PROBE_SPARE_AFTER_GATES
        else:
            memory = min(self._equal_bins(bins=1, ticks=longest).plan.chain.memory, _ENDLESS_MEMORY)
            samples = _PROBE_MEMORIES * math.ceil(memory) + _PROBE_SPARE_AFTER_MEMORY
        return [StepAreas.of(job, case, self.rate_limit, samples) for case in sampled_corners(job)]

    @cached_property
    def ringing(self) -> int:
        """The samples after which even the largest level leaves an allowed spill."""
        return self._samples_to_settle(self.spill_limit)

    @cached_property
    def tail_length(self) -> int:
        """The samples after which the tail is too faint to matter to the gates that follow."""
        return self._samples_to_settle(min(_FAINT_TAIL, self.spill_limit))

    @cached_property
    def qubit_model(self) -> QubitModel:
        """The qubit for any gate up to the rate limit, as the search's steps can follow it."""
        carrier = self._equal_bins(bins=1, ticks=1).plan.carrier
        exact = model_of(self.job.qubit, carrier).enough_for_rate(self.rate_limit)
        return exact.simplified(self.band).model

    @cached_property
    def band(self) -> float:
        """How far off the carrier the quick model follows the qubit's transitions, in rad/s.

        It follows those that its steps resolve, and those that the lines let through. Farther ones
        would only meet the edges of its steps, which the true drive does not have.
        """
        grid = bare_grid(self.job.device)
        lines = [line for line in self.job.lines if isinstance(line, LinearLine)]
        resolved = _RESOLVED_OFFSET * self.rate_limit
        band = resolved
        for _, offset, _ in model_of(self.job.qubit).transitions:
            if abs(offset) <= resolved:
                continue
            if math.prod(line.passes(offset, grid) for line in lines) > _PASSED:
                band = max(band, _BAND_OVER_PASSED * abs(offset))
        return band

    @cached_property
    def _qubit_cases(self) -> list[QubitCase]:
        return qubit_cases(self.job, self.qubit_model)

    def binning(self, length: float, settle: float, bins: int) -> Binning:
        """The allowed binning that is nearest to so many `bins` in `length` ticks.

        `settle` samples follow the gate. If the device would pad the buffer, and that time is
        charged anyway, the gate grows to use it.
        """
        shortest, longest = self.lengths
        unit = self.length_unit
        length = min(max(round(length), shortest), longest)
        bins = min(bins, self.most_bins)
        for _ in range(2):  # as asked, and then once more if the gate can grow
            if self.shortest_bin > unit:
                bins = min(bins, _power_of_two_up_to(length // self.shortest_bin))
            ticks = bin_ticks(max(round(length / unit), 1), bins, unit)
            binning = Binning.of(self.job, self.target, self.axis, ticks, self.settle(settle))
            spare = binning.plan.buffer.padding - binning.plan.layout.tail
            grown = min(length + spare // unit * unit, longest)
            if grown <= length or self.job.options.window == "gate":
                break
            length = grown
        return binning

    def first_settle(self, length: float) -> float:
        """The settling time in samples to begin with, for a gate of `length` ticks.

        It is zero for a line that waiting does not settle.
        """
        endless = min(
            _ENDLESS_SHARE_OF_PROBE * self.step_areas[0].samples,
            _ENDLESS_IN_GATES * self.lengths.longest,
        )
        if self.ringing > endless:
            return 0
        return min(_FIRST_SETTLE_OF_RINGING * self.ringing, _FIRST_SETTLE_OF_GATE * length)

    def settle(self, wanted: float) -> int:
        """The settling time in whole samples: the job's if it gives one, or else `wanted`."""
        given = self.job.options.settle
        if given == "auto":
            return round(wanted)
        return math.ceil(given * self.sample_rate - _TIME_ROUNDING)

    def error_model(self, binning: Binning, parts: int = 1, fine: bool = False) -> ErrorModel:
        """The model of the total error of gates on a binning.

        Its steps suit a search, and each is cut into `parts`. If `fine`, it has more noise nodes.
        """
        longest_step = self._longest_step(binning) / parts
        response = DriveResponse.of(
            binning, self.step_areas, longest_step, self.ringing, self.tail_length
        )
        return ErrorModel.of(
            binning,
            response,
            self._qubit_cases,
            rate_limit=self.rate_limit,
            spill_limit=self.spill_limit,
            fine=fine,
        )

    def with_train(self, model: ErrorModel) -> ErrorModel:
        """The model of the train error: with what the tail adds when the same gate follows."""
        if not self.tail_length:
            return model
        train = TrainModel.of(
            model.binning, model.response, self.step_areas, model.qubit_model, self.tail_length
        )
        return replace(model, train=train)

    def train_factor(self, model: ErrorModel, terms: FloatArray) -> float:
        """The train error of a gate over its total error."""
        return self.with_train(model).cost(terms) / model.cost(terms)

    def _check_axis(self) -> None:
        """Refuse a rotation about y on an output that only sets an amplitude.

        A carrier or a detuning turns the axis of such a drive, and then any rotation can be made.
        """
        device = self.job.device
        codebook = backend_for(device.model).codebook(device)
        axis_turns = device.intermediate_frequency or mean_detuning(self.job.qubit)
        if isinstance(codebook, Real) and not axis_turns:
            about_y = math.sin(self.angle / 2) * math.sin(self.axis)
            check_amplitude_only(np.array([1j * about_y]), codebook)

    def _longest_step(self, binning: Binning) -> float:
        """The step in samples that resolves the bins, the leakage, and dephasing at the drive."""
        step = float(binning.plan.table.ticks.max())
        for _, offset, strength in self.qubit_model.transitions:
            if 0 < abs(offset) <= self.band:
                phase = _PHASE_IN_STEP if strength > _WEAK_TRANSITION else 2 * _PHASE_IN_STEP
                step = min(step, phase * self.sample_rate / abs(offset))
        dephasing = self.job.noise.get("dephasing")
        if dephasing is not None and dephasing.density(self.rate_limit):
            step = min(step, self.sample_rate / self.rate_limit)  # a turn of 1 rad
        return max(step, binning.length / _MOST_STEPS)

    def _samples_to_settle(self, angle: float) -> int:
        """The samples after which the largest level has under `angle` rad to come, in any case."""
        return max(case.samples_to_settle(angle / self.rate_limit) for case in self.step_areas)

    def _device_holds(self, bins: int) -> bool:
        """Whether the device can encode as many gates as the job has, each of so many bins."""
        plan = self._equal_bins(bins, ticks=2 * self.shortest_bin).plan.settled(self.shortest_bin)
        codes = {}
        for index in range(min(len(self.job.gates), _MOST_GATES_TRIED)):
            # Levels that all differ, so that the device cannot share them.
            levels = np.exp(1j * (index + np.arange(bins) ** 2)) * (self.rate_limit / 2)
            codes[f"g{index}"] = nearest_codes(replace(plan, table=plan.table.with_drive(levels)))
        try:
            plan.backend.encode(codes, self.job.device)
        except DeviceError:
            return False
        return True

    def _equal_bins(self, bins: int, ticks: int) -> Binning:
        """So many `bins` of `ticks` each with no settling time, to see how the device plans it."""
        return Binning.of(self.job, self.target, self.axis, np.full(bins, ticks), settle=0)


def _has_error_source(job: Job) -> bool:
    """Whether the job has anything that gives a plain pulse an error."""
    qubit = job.qubit
    imperfect_qubit = any(decay_rates(qubit)) or any(qubit.detunings) or model_of(qubit).transitions
    return bool(job.noise or job.has_tolerances or imperfect_qubit)


def _power_of_two_up_to(count: int) -> int:
    """The largest power of two that is at most `count`."""
    return 1 << (count.bit_length() - 1)
