"""The search's quick model of a gate's total or train error: a sum of squares, with its Jacobian.

The squares come from these groups of residuals, in this order:

1. The qubit model's residuals, for each case of the hardware, each detuning, and each copy under
   the leading modes of the noise. Those that only the neighbours give come after them, with no
   noise.
2. What the tail scatters in a train, if that is counted.
3. The noiseless residuals once more, if they have extra weights.
4. The minor modes of the noise, to first order, on two levels and in the nominal case.
5. White amplitude noise of density S, which adds S ∫ |Ω|² dt / 4.
6. The floor, which no choice of terms changes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ...arrays import BoolArray, ComplexArray, FloatArray
from ...pulse import Pulse
from ...qubit.model import QubitModel
from ...qubit.parameters import detuning_shares, short_gate_decay
from ...qubit.two_levels import TWO_LEVELS
from .amplitude_bounds import bound_rows
from .binning import Binning
from .case_sample import QubitCase
from .noise_modes import NoiseModes, NoisyCopies
from .response import DriveResponse
from .train_model import TrainModel

NO_ERROR = 1e-10  # under this no experiment can tell two gates apart

# An empirical model of an evaluation's time. The unit is one of 16 bins with hardly any steps.
_FIXED_WORK = 0.7
_SOLVER_WORK = 0.3  # at the reference number of bins; it grows as their square
_REFERENCE_BINS = 16
_MINOR_MODES_WORK = 0.5  # for propagating a second set of copies
_STEPS_IN_UNIT_WORK = 1800  # on two levels

# Holding the noise still over a step that turns by θ is taken to move the error by this factor
# times θ⁴ times the strength of the moving noise. The factor is empirical.
_HOLDING_ERROR = 3e-3
_HOLDING_TOLERANCE = 0.01  # of the cost
_MOST_MINOR_DETUNINGS = 3  # with more, the minor modes are played at their mean alone, for speed
_NOMINAL_TWO_LEVELS = [QubitCase(TWO_LEVELS, detuning=0.0)]


class Residuals(NamedTuple):
    """Residuals, and a function that gives their derivatives by the terms when they are needed."""

    values: FloatArray
    jacobian: Callable[[], FloatArray]


class _Detunings(NamedTuple):
    """Detunings of the qubit in rad/s, and the probability of each."""

    values: FloatArray
    shares: FloatArray


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The mean error of a gate's terms, over the hardware's cases, the detunings and the noise.

    Attributes:
        binning: The gate's bins.
        response: The drive at the qubit in each case.
        qubits: What that drive does to the qubit, in each case.
        rate_limit: The largest level, in rad/s.
        spill_limit: The largest spill, in rad.
        leading_copies: The copies that average over the leading modes of the noise.
        minor_copies: The copies for the other modes, if any of them matters.
        floor: The error that decay and white dephasing give any gate in this window.
        white_amplitude: The density of white amplitude noise, in s.
        case_weights: The weight of each case in the mean. They add up to 1.
        moving_strength: The most error that the noise can add by changing in time.
        model_correction: The true chain's noiseless residuals less this model's, shaped (cases,
            detunings, residuals). It is added to the residuals of every copy.
        extra_weights: A factor for each of the qubit model's residuals. The noiseless residuals
            count once more with these factors, which pushes a gate towards its budget.
        train: What the tail adds when more gates follow, if that is counted.
    """

    binning: Binning
    response: DriveResponse
    qubits: Sequence[QubitCase]
    rate_limit: float
    spill_limit: float
    leading_copies: NoisyCopies
    minor_copies: NoisyCopies | None
    floor: float
    white_amplitude: float
    case_weights: FloatArray
    moving_strength: float
    model_correction: FloatArray | None = None
    extra_weights: FloatArray | None = None
    train: TrainModel | None = None

    @classmethod
    def of(
        cls,
        binning: Binning,
        response: DriveResponse,
        qubits: Sequence[QubitCase],
        *,
        rate_limit: float,
        spill_limit: float,
        fine: bool,
    ) -> Self:
        """With the job's noise on the response's steps, and with more noise nodes if `fine`."""
        job = binning.plan.job
        steps = response.window_steps
        durations = np.diff(response.edges[: steps + 1]) / binning.sample_rate
        window = float(durations.sum())
        modes = {
            noise: NoiseModes.of(spectrum, durations, rate_limit)
            for noise, spectrum in job.noise.items()
        }
        white = {noise: noise_modes.white for noise, noise_modes in modes.items()}
        floor = short_gate_decay(job.qubit, window) + white.get("dephasing", 0) * window + NO_ERROR
        cases = len(response.offsets)
        return cls(
            binning=binning,
            response=response,
            qubits=qubits,
            rate_limit=rate_limit,
            spill_limit=spill_limit,
            leading_copies=NoisyCopies.for_leading_modes(modes, steps, floor, fine),
            minor_copies=NoisyCopies.for_minor_modes(modes, steps, floor),
            floor=floor,
            white_amplitude=white.get("amplitude", 0),
            case_weights=np.full(cases, 1 / cases),
            moving_strength=sum(float(np.sum(m.angles[1:] ** 2)) for m in modes.values()),
        )

    @property
    def qubit_model(self) -> QubitModel:
        """The nominal qubit's."""
        return self.qubits[0].model

    def residuals(self, terms: FloatArray, stretch: float = 1.0) -> Residuals:
        """All groups of residuals in one vector, with a Jacobian shaped (residuals, terms).

        The gate's levels are held `stretch` times as long. The time around the gate stays as it is.
        """
        drives = self.response.drives(terms)
        durations = np.where(self._is_gate_step, self._durations * stretch, self._durations)
        groups = self._leading_groups(terms, drives, durations)
        if self.minor_copies is not None:
            groups.append(self._minor_group(self.minor_copies, drives, durations))
        if self.white_amplitude:
            groups += self._white_amplitude_groups(drives, durations)
        groups.append(self._floor_group(durations, len(terms)))
        values = np.concatenate([group.values for group in groups])
        return Residuals(values, lambda: np.concatenate([group.jacobian() for group in groups]))

    def cost(self, terms: FloatArray) -> float:
        """The mean error, which is the sum of the squared residuals."""
        return float(np.sum(self.residuals(terms).values ** 2))

    def case_costs(self, terms: FloatArray) -> FloatArray:
        """The error in each case of the hardware, without the extra weights."""
        cases = len(self.case_weights)
        unweighted = replace(self, case_weights=np.ones(cases), extra_weights=None)
        squares = unweighted.residuals(terms).values ** 2
        # The first group has parts for each case. The other groups count in every case.
        own_count = self.qubit_model.alone.residual_count
        further_count = self.qubit_model.residual_count - own_count
        own_end = self._leading_copy_count * own_count
        further_end = own_end + self._noiseless_copy_count * further_count
        own, further, common = np.split(squares, [own_end, further_end])
        by_case = own.reshape(cases, -1).sum(axis=1) + further.reshape(cases, -1).sum(axis=1)
        return np.asarray(by_case + common.sum())

    def uncorrected_noiseless(self, terms: FloatArray) -> FloatArray:
        """The residuals with no noise and no correction, shaped (cases, detunings, residuals)."""
        drives = self.response.drives(terms)
        parts = self._qubit_residuals(self._noiseless_copy, drives, self._durations)
        return np.concatenate([part.values[:, :, 0] for part in parts], axis=-1)

    def noiseless_squares(self, terms: FloatArray) -> FloatArray:
        """What each residual adds to the gate error, shaped (cases, residuals)."""
        residuals = self.uncorrected_noiseless(terms)
        if self.model_correction is not None:
            residuals = residuals + self.model_correction
        return np.asarray(self._detunings.shares @ residuals**2)

    def steps_too_long(self, terms: FloatArray) -> bool:
        """Whether holding the noise still over each step could move the error by 1%."""
        largest_turn = float((np.abs(self.response.drives(terms)) * self._durations).max())
        holding_error = _HOLDING_ERROR * largest_turn**4 * self.moving_strength
        return holding_error > _HOLDING_TOLERANCE * self.cost(terms)

    @cached_property
    def bound_rows(self) -> ComplexArray:
        """The amplitude bounds: allowed terms have every |`bound_rows` @ terms| ≤ 1."""
        return bound_rows(self.binning, self.response, self.rate_limit, self.spill_limit)

    @cached_property
    def work(self) -> float:
        """About how long the residuals and their Jacobian take, in units of the smallest model."""
        overhead = _FIXED_WORK + _SOLVER_WORK * (self.binning.bins / _REFERENCE_BINS) ** 2
        two_level_copies = self._leading_copy_count * self.qubit_model.relative_cost
        neighbours = self.qubit_model.neighbours
        if neighbours is not None:
            two_level_copies += self._noiseless_copy_count * neighbours.relative_cost
        if self.minor_copies is not None:
            overhead += _MINOR_MODES_WORK
            two_level_copies += len(self._minor_detunings.values) * self.minor_copies.count
        propagation = two_level_copies * len(self._durations) / _STEPS_IN_UNIT_WORK
        return overhead + propagation

    def _leading_groups(
        self, terms: FloatArray, drives: ComplexArray, durations: FloatArray
    ) -> list[Residuals]:
        """Groups 1 to 3: the leading copies, the train's scatter, and the extra weights."""
        copies = self.leading_copies
        parts = self._qubit_residuals(copies, drives, durations)
        part_starts = [part.values.shape[-1] for part in parts[:-1]]  # there are at most two
        if self.model_correction is not None:
            corrections = np.split(self.model_correction[:, :, None], part_starts, axis=-1)
            parts = [
                Residuals(part.values + correction, part.jacobian)
                for part, correction in zip(parts, corrections, strict=True)
            ]
        own, *further = parts
        weights = self._root_probabilities

        scatter = []
        if self.train is not None:
            train, derivatives = self.train.linearized(terms)
            derivatives = cache(derivatives)  # two groups ask for them
            own = _shifted(own, Residuals(train.shift, lambda: derivatives().shift))
            scatter.append(Residuals(train.scatter, lambda: derivatives().scatter))
        groups = [_mixed(own, weights * copies.mixing)]
        groups += [_mixed(part, weights) for part in further]
        groups += scatter

        if self.extra_weights is not None:
            for part, factors in zip(parts, np.split(self.extra_weights, part_starts), strict=True):
                first_copy_only = np.eye(1, part.values.shape[2])
                groups.append(_weighted(_mixed(part, weights * first_copy_only), factors))
        return groups

    def _qubit_residuals(
        self, copies: NoisyCopies, drives: ComplexArray, durations: FloatArray
    ) -> list[Residuals]:
        """The residuals of the qubit alone for each copy, and then any that only neighbours give.

        Both are shaped as from `_propagate`. The neighbours are played once, with no noise, and
        their shifts are added to every copy.
        """
        detunings = self._detunings.values
        own = self._propagate(self.qubits, copies, drives, durations, detunings)
        if self.qubit_model.neighbours is None:
            return [own]
        added = self._propagate(
            self.qubits, self._noiseless_copy, drives, durations, detunings, of_neighbours=True
        )
        slopes = cache(added.jacobian)
        own_count = own.values.shape[-1]
        shifted = Residuals(
            own.values + added.values[..., :own_count],
            lambda: own.jacobian() + slopes()[..., :own_count, :],
        )
        further = Residuals(added.values[..., own_count:], lambda: slopes()[..., own_count:, :])
        return [shifted, further]

    def _minor_group(
        self, copies: NoisyCopies, drives: ComplexArray, durations: FloatArray
    ) -> Residuals:
        """Group 4: the first order of the minor modes, on two levels and in the nominal case."""
        detunings = self._minor_detunings
        by_copy = self._propagate(
            _NOMINAL_TWO_LEVELS, copies, drives[:1], durations, detunings.values
        )
        differences = copies.mixing[1:]  # the noiseless copy has no weight of its own
        return _mixed(by_copy, np.sqrt(detunings.shares[:, None, None]) * differences)

    def _white_amplitude_groups(
        self, drives: ComplexArray, durations: FloatArray
    ) -> list[Residuals]:
        """Group 5: √(S Δt) / 2 times I and times Q, in each step of the nominal window."""
        window = slice(self.response.window_steps)
        scales = np.sqrt(self.white_amplitude * durations[window]) / 2
        values = scales * drives[0, window]
        slopes = self.response.matrices[0, window].T * scales
        return [
            Residuals(values.real, lambda: slopes.real.T),
            Residuals(values.imag, lambda: slopes.imag.T),
        ]

    def _floor_group(self, durations: FloatArray, term_count: int) -> Residuals:
        """Group 6: the root of the floor, which grows with the window if the gate is stretched."""
        window = slice(self.response.window_steps)
        window_stretch = float(durations[window].sum() / self._durations[window].sum())
        return Residuals(np.sqrt([self.floor * window_stretch]), lambda: np.zeros((1, term_count)))

    def _propagate(
        self,
        qubits: Sequence[QubitCase],
        copies: NoisyCopies,
        drives: ComplexArray,
        durations: FloatArray,
        detunings: FloatArray,
        of_neighbours: bool = False,
    ) -> Residuals:
        """The qubits' residuals for each noisy copy of `drives`, which are shaped (cases, steps).

        They are those of the qubit alone, or else what is added to them `of_neighbours`. The values
        are shaped (cases, detunings, copies, residuals), and their Jacobian has a further axis for
        the terms.
        """
        cases, steps = drives.shape
        window_steps = self.response.window_steps
        gates_shape = (cases, len(detunings), copies.count)
        dephasing, gain_errors = copies.betas

        # The tail keeps the window's last error of gain, and has no detuning.
        gains = np.empty((copies.count, steps))
        gains[:, :window_steps] = 1 + gain_errors
        gains[:, window_steps:] = 1 + gain_errors[:, -1:]
        columns = np.zeros((4, *gates_shape, steps))
        columns[0] = durations
        columns[1] = np.abs(drives)[:, None, None] * gains
        columns[2] = np.angle(drives)[:, None, None]
        by_case = np.add.outer([qubit.detuning for qubit in qubits], detunings)
        columns[3, ..., :window_steps] = by_case[:, :, None, None] + 2 * dephasing

        # All the gates of one model are strung into one pulse, so that one call propagates them.
        target = self.binning.plan.gate.target
        places = []
        linearized = []
        for model, model_cases in _cases_by_model(qubits).items():
            in_a_row = Pulse(*columns[:, model_cases].reshape(4, -1))
            linearize = model.linearized
            if of_neighbours:
                window = float(durations[:window_steps].sum())
                linearize = model.for_window(window).linearized_neighbours
            linearized.append(linearize(in_a_row, target, len(in_a_row) // steps))
            places += model_cases

        def in_order(by_model: list[Any]) -> Any:
            """One array with the gates' axes, from an array of gates in a row for each model."""
            if len(by_model) == 1:  # which is usual, and needs no copy
                return by_model[0].reshape(*gates_shape, *by_model[0].shape[1:])
            return in_order([np.concatenate(by_model)])[np.argsort(places)]

        def jacobian() -> FloatArray:
            """By the chain rule, from the noisy drive back to the drive and then to the terms."""
            by_drive = in_order([gradients() for _, gradients in linearized]) * gains[:, None]
            by_drive = np.ascontiguousarray(by_drive).reshape(cases, -1, steps)
            slopes = by_drive.view(np.float64) @ self._real_matrices[:cases]
            return np.asarray(slopes.reshape(*gates_shape, -1, slopes.shape[-1]))

        return Residuals(in_order([values for values, _ in linearized]), jacobian)

    @property
    def _noiseless_copy(self) -> NoisyCopies:
        return NoisyCopies(self.leading_copies.betas[:, :1], np.ones((1, 1)))

    @property
    def _noiseless_copy_count(self) -> int:
        """How many gates there are with no noise: cases x detunings."""
        return len(self.case_weights) * len(self._detunings.values)

    @property
    def _leading_copy_count(self) -> int:
        """How many gates the first group propagates."""
        return self._noiseless_copy_count * self.leading_copies.count

    @cached_property
    def _root_probabilities(self) -> FloatArray:
        """Those of each case and each detuning, shaped (cases, detunings, 1, 1)."""
        return np.sqrt(np.outer(self.case_weights, self._detunings.shares))[:, :, None, None]

    @cached_property
    def _real_matrices(self) -> FloatArray:
        """The response with a row for each step's I and its Q, shaped (cases, 2 x steps, terms)."""
        matrices = self.response.matrices
        cases, _, term_count = matrices.shape
        return np.stack((matrices.real, matrices.imag), axis=2).reshape(cases, -1, term_count)

    @cached_property
    def _durations(self) -> FloatArray:
        """Each step's duration, in s."""
        return np.diff(self.response.edges) / self.binning.sample_rate

    @cached_property
    def _is_gate_step(self) -> BoolArray:
        """For each step, whether it lies within the gate's bins."""
        starts = self.response.edges[:-1]
        return np.asarray((self.binning.edges[0] <= starts) & (starts < self.binning.edges[-1]))

    @cached_property
    def _detunings(self) -> _Detunings:
        """All the qubit's detunings."""
        values, shares = np.array(detuning_shares(self.binning.plan.job.qubit)).T
        return _Detunings(values, shares)

    @cached_property
    def _minor_detunings(self) -> _Detunings:
        """The detunings at which the minor modes are played: all of a few, or the mean of many."""
        values, shares = self._detunings
        if len(values) <= _MOST_MINOR_DETUNINGS:
            return self._detunings
        return _Detunings(np.array([values @ shares]), np.ones(1))


def _cases_by_model(qubits: Sequence[QubitCase]) -> dict[QubitModel, list[int]]:
    """The indices of the cases that share each model."""
    cases: dict[QubitModel, list[int]] = {}
    for index, qubit in enumerate(qubits):
        cases.setdefault(qubit.model, []).append(index)
    return cases


def _weighted(residuals: Residuals, factors: FloatArray) -> Residuals:
    """A vector of residuals times these factors, which are repeated to fit."""
    repeated = np.resize(factors, len(residuals.values))
    return Residuals(residuals.values * repeated, lambda: residuals.jacobian() * repeated[:, None])


def _mixed(by_copy: Residuals, mixing: FloatArray) -> Residuals:
    """Weighted sums of the copies' residuals, as one vector whose squares add up to an error.

    `by_copy.values` is shaped (cases, detunings, copies, residuals). `mixing` broadcasts to
    (cases, detunings, sums, copies). Each of its rows either picks one copy, or takes the
    noiseless copy from a faintly noisy one. The rows include the roots of the probabilities.
    """
    gates_shape = by_copy.values.shape[:-1]

    def jacobian() -> FloatArray:
        slopes = by_copy.jacobian()
        term_count = slopes.shape[-1]
        return (mixing @ slopes.reshape(*gates_shape, -1)).reshape(-1, term_count)

    return Residuals((mixing @ by_copy.values).ravel(), jacobian)


def _shifted(by_copy: Residuals, shift: Residuals) -> Residuals:
    """The residuals from `_propagate`, with a `shift` added to the error vector of every copy.

    The shift is shaped (corners, 3). All start phases of a corner of the tolerances share one row.
    """
    start_phases = len(by_copy.values) // len(shift.values)
    values = by_copy.values.copy()
    values[..., :3] += shift.values.repeat(start_phases, axis=0)[:, None, None]

    def jacobian() -> FloatArray:
        slopes = by_copy.jacobian()
        slopes[..., :3, :] += shift.jacobian().repeat(start_phases, axis=0)[:, None, None]
        return slopes

    return Residuals(values, jacobian)
