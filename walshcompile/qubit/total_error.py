"""The error that an experiment would measure, and where it comes from.

The noise is split in two. Its *held* part is its mean over the window, and is averaged to all
orders by quadrature. The *moving* part is the rest, and is taken to first order. Where a bound says
that this may be over 1% off, a Monte Carlo run over noise traces settles it.

What the neighbours add is worked out apart, and added last.

The *strength* of a part is the error that it would give to first order if nothing cancelled.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ..analysis.propagation import Betas
from ..analysis.strength import split_over
from ..arrays import FloatArray
from ..errors import InputError, located
from ..noise_spectra.averaging import Quadrature, controlled_mean
from ..noise_spectra.base import NOISES, Noise, Spectrum
from ..noise_spectra.splitting import SplitNoise, higher_order_strength
from .exposure import Exposure
from .parameters import largest_detuning
from .stepping import Stepping

Part = Literal["coherent", "leakage", "decay", "dephasing_noise", "amplitude_noise", "neighbours"]

_GOAL = 0.01  # of the total, for the bound on an estimate
_FLOOR = 1e-13  # an error that needs no accuracy

# The quadrature over the held noise.
_MOST_COPIES = 4096  # of a gate, for both noises together
_QUADRATURE_SHARE = 1e-3  # its tolerance, as a share of an error that is there anyway
_FINEST_TOLERANCE = _FLOOR / 10
_SCRAMBLED = 0.5  # a guess at the error from held noise that is too strong for a quadrature

# The Monte Carlo run.
_STANDARD_ERROR = 0.006  # of the total, at which to stop drawing traces
_LEAST_NOISE_SHARE = 0.1  # of the total; a smaller share from noise is not resolved more finely
_COVERAGE = 3  # standard errors in the uncertainty
_FEWEST_TRACES = 512  # that a slow simulation is allowed
_MOST_TRACES = 2**17  # however quick the simulation, which bounds the memory
_MOST_WORK = 3e8  # traces x steps x levels², which bounds the time
_DECAY_WORK = 20  # a trace with decay takes so many times longer
_BATCH = 256  # traces at a time
_BATCHES_BETWEEN_CHECKS = 16  # at most; a regression after each batch would be slow
# Rare large errors carry the mean, so after n batches the standard error counts 1 + this / n times.
_SMALL_SAMPLE_BATCHES = 4
_FAINT = 1e-4  # rad; noise this faint shows its first order alone

_NOISE_PARTS: Mapping[Noise, Part] = {
    "dephasing": "dephasing_noise",
    "amplitude": "amplitude_noise",
}


@dataclass(frozen=True)
class TotalError:
    """1 - the process fidelity, averaged over the detunings and the noise, with decay.

    `parts` add up to `total`. `noise` is what the noise adds, with the leakage that it causes.
    The total may be off by `uncertainty`. `tail_overlap` is what the tail adds in a train. A qubit
    with neighbours has a part for them, and `neighbours` lists what each of them adds.
    """

    total: float
    leakage: float
    noise: float
    parts: Mapping[Part, float]
    uncertainty: float = 0.0
    tail_overlap: float = 0.0
    neighbours: tuple[float, ...] = ()

    @property
    def train(self) -> float:
        """The error when more of the same gate follows at once."""
        return min(self.total + self.tail_overlap, 1.0)

    @property
    def trusted(self) -> bool:
        """Whether it is right to 1%, so that there is no need for noise traces."""
        return self.uncertainty <= _GOAL * self.total + _FLOOR

    @property
    def resolved(self) -> bool:
        """Whether it is right to 3%."""
        return self.uncertainty <= 3 * _GOAL * self.total + _FLOOR


class ErrorEstimate:
    """The total error of an exposure under noise: `quick` by expansion, and `accurate` to 3%.

    As in `Exposure`, a *result* is an array whose first axis has the error and then the leakage.
    `noise_has_limit` says that a budget limits what the noise adds. That share may be tiny beside
    the total, and must then be right by itself.
    """

    def __init__(
        self,
        exposure: Exposure,
        spectra: Mapping[Noise, Spectrum],
        *,
        noise_has_limit: bool = False,
    ) -> None:
        self._exposure = exposure
        self._noise_has_limit = noise_has_limit
        self._spectra = spectra
        self._noiseless = exposure.coherent_alone + exposure.decay
        self._splits: dict[Noise, SplitNoise] = {}
        self._added_by_moving: dict[Noise, FloatArray] = {}  # to the result, in first order
        for noise, spectrum in spectra.items():
            with located(f"noise.{noise}"):
                split = split_over(exposure.pulse, spectrum, largest_detuning(exposure.qubit))
                self._splits[noise] = split
                if split.moving * split.sensitivity:
                    self._added_by_moving[noise] = exposure.first_order(spectrum, split.held)
                else:
                    self._added_by_moving[noise] = np.zeros(2)
        self._under_held, self._added_by_held = self._held_averages()

    @property
    def strength(self) -> float:
        """That of all the noise."""
        return sum(split.strength for split in self._splits.values())

    @cached_property
    def quick(self) -> TotalError:
        """The held noise to all orders, plus the first order of the moving noise, plus decay.

        Its uncertainty is a bound on the terms that this sum leaves out.
        """
        coherent = self._exposure.coherent_alone
        under_held = coherent + _SCRAMBLED if self._under_held is None else self._under_held
        added_by_noise = under_held - coherent + sum(self._added_by_moving.values())
        result = self._noiseless + added_by_noise
        if self._under_held is None:
            return self._with_parts(result, math.inf)
        bound = self._left_out(float(result[0]), under_held[0], added_by_noise[0])
        return self._with_parts(result, bound)

    def _left_out(self, total: float, error_under_held: float, noise_error: float) -> float:
        """A bound on what `quick` leaves out of its `total`, of which noise adds `noise_error`.

        `error_under_held` is the gate's mean error under the held noise alone, with no decay.
        """
        moving = sum(split.moving_strength for split in self._splits.values())
        held = sum(split.held_strength for split in self._splits.values())
        decay_error, _ = self._exposure.decay
        # The moving part's second order turns the qubit, and so meets the error that is there.
        with_error = 2 * moving * math.sqrt(error_under_held)
        with_decay = 2 * abs(noise_error * decay_error)
        # The higher orders must be small against the noise's own share, which has a budget too.
        total_over_noise = max(total / (abs(noise_error) + _FLOOR), 1)
        higher_orders = higher_order_strength(moving, held) * total_over_noise
        if self._noise_has_limit:
            with_error *= total_over_noise
        return float(with_error + with_decay + higher_orders)

    @cached_property
    def accurate(self) -> TotalError:
        """The `quick` estimate if it is good to 1%, and otherwise the mean over noise traces."""
        if self.quick.trusted:
            return self.quick
        try:
            stepping = self._exposure.stepping(self._spectra)
        except InputError:  # it turns too far to be simulated, so the bound must stand
            return self.quick
        mean, standard_error = self._monte_carlo(stepping)
        return self._with_parts(mean, _COVERAGE * standard_error)

    def _held_averages(self) -> tuple[FloatArray | None, dict[Noise, FloatArray]]:
        """The mean (error, leakage) under both held noises, and what each alone adds to that pair.

        They come from a product of quadrature rules, with no decay. The first is None if the noise
        is too strong for that.
        """
        exposure = self._exposure
        _, leakage = self._noiseless
        decay_error, _ = exposure.decay
        # The rules must be accurate beside a ladder's leakage, or the decay error of two levels.
        finest = exposure.model.finest_figure(leakage, decay_error)
        rules = self._rules(_QUADRATURE_SHARE * finest)
        nothing: dict[Noise, FloatArray] = dict.fromkeys(self._splits, np.zeros(2))
        if rules is None:
            return None, nothing
        sizes = [len(rule.values) for rule in rules.values()]
        if math.prod(sizes) == 1:
            return exposure.coherent_alone, nothing

        results = exposure.static(_on_grid(rules)).reshape(2, *sizes)

        def mean(acting: Iterable[Noise]) -> FloatArray:
            """The result averaged over the `acting` noises, with any other noise at zero."""
            averaged = results
            for noise, rule in reversed(rules.items()):
                if noise in acting:
                    averaged = averaged @ rule.weights
                else:
                    averaged = averaged[..., len(rule.weights) // 2]  # the middle node is zero
            return averaged

        return mean(rules), {noise: mean([noise]) - exposure.coherent_alone for noise in rules}

    def _rules(self, tolerance: float) -> dict[Noise, Quadrature] | None:
        """For each held noise a quadrature that errs by that much, or None if it is too strong."""
        rules = {}
        for noise, split in self._splits.items():
            rule = split.quadrature(max(tolerance, _FINEST_TOLERANCE))
            if rule is None:
                return None
            rules[noise] = rule
        copies = math.prod(len(rule.values) for rule in rules.values())
        return rules if copies <= _MOST_COPIES else None

    def _monte_carlo(self, stepping: Stepping) -> tuple[FloatArray, float]:
        """The mean result over random traces, and the standard error of its first entry.

        Traces are drawn until that is small enough, or the work allowed is done. Antithetic
        sampling and control variates both lower the variance.
        """
        exposure = self._exposure
        noisy = exposure.noisy(stepping.steps, stepping.cells)

        def play_and_add_decay(betas: Betas) -> FloatArray:
            against_target, _ = noisy(betas)
            return np.asarray(against_target + exposure.decay[:, None])

        play: Callable[[Betas], FloatArray] = play_and_add_decay
        work_per_trace = len(stepping.cells) * exposure.model.levels**2 * len(exposure.settings)
        if self._decay_meets_noise():
            play = exposure.decaying(stepping)
            work_per_trace *= _DECAY_WORK
        most_traces = int(min(max(_MOST_WORK / work_per_trace, _FEWEST_TRACES), _MOST_TRACES))

        results = []
        controls = []
        for count, batch in enumerate(stepping.batches(most_traces, seed=0, most=_BATCH), start=1):
            results.append(_antithetic(play, batch))
            controls.append(self._control_variates(stepping, noisy, batch))
            is_power_of_two = count.bit_count() == 1
            if is_power_of_two or count % _BATCHES_BETWEEN_CHECKS == 0:
                mean, error = controlled_mean(np.hstack(results), np.hstack(controls), _FLOOR)
                cautious_error = error * (1 + _SMALL_SAMPLE_BATCHES / count)
                if cautious_error <= self._wanted_standard_error(mean[0]):
                    break
        return controlled_mean(np.hstack(results), np.hstack(controls), _FLOOR)

    def _decay_meets_noise(self) -> bool:
        """Whether the product of the errors from decay and from noise is too large to leave out."""
        decay_error, _ = self._exposure.decay
        cross_term = 2 * decay_error * min(abs(self.quick.noise), 1)
        return bool(cross_term > _GOAL * self.quick.total / 2)

    def _control_variates(
        self, stepping: Stepping, noisy: Callable[[Betas], FloatArray], batch: Betas
    ) -> FloatArray:
        """Figures that follow each trace's error and have a mean of zero, shaped (3, traces).

        They are the result under the trace's held part, and the first-order error of its moving
        part. The known average is taken from each. If those averages are not known, there are no
        rows. `noisy` is the function from `Exposure.noisy`.
        """
        if self._under_held is None:
            traces = next(iter(batch.values())).shape[1]
            return np.empty((0, traces))
        faint = _FAINT / math.sqrt(1 + self.strength)

        def result_against_target(betas: Betas) -> FloatArray:
            against_target, _ = noisy(betas)
            return np.asarray(against_target)

        def first_order_error(betas: Betas) -> FloatArray:
            _, (faint_error, _) = noisy(_scaled(betas, faint))
            return np.asarray(faint_error / faint**2)

        means = stepping.means(batch)
        held = {noise: np.broadcast_to(means[noise], beta.shape) for noise, beta in batch.items()}
        under_held = _antithetic(result_against_target, held)
        moving_error = first_order_error(batch) - first_order_error(held)
        mean_moving_error, _ = sum(self._added_by_moving.values(), np.zeros(2))
        return np.vstack((under_held - self._under_held[:, None], moving_error - mean_moving_error))

    def _wanted_standard_error(self, total: float) -> float:
        """The standard error that will do. The noise's share has a budget, so it counts too."""
        noiseless_error, _ = self._noiseless
        noise_share = max(abs(total - noiseless_error), _LEAST_NOISE_SHARE * total)
        return float(_STANDARD_ERROR * min(total, noise_share) + _FLOOR)

    def _with_parts(self, result: FloatArray, uncertainty: float) -> TotalError:
        """A result as a `TotalError`, with parts that add up to it.

        Each noise gets what it adds alone. What is left over comes from the noises acting together
        and from higher orders, and is shared out among the noises by their sizes.
        """
        exposure = self._exposure
        total, leakage = np.clip(result, 0, 1).tolist()
        alone = {}
        sizes = {}
        for noise, split in self._splits.items():
            added = self._added_by_held[noise] + self._added_by_moving[noise]
            alone[noise] = _error_less_leakage(added)
            # A strength is a first-order error, so its square is the size of the next order.
            # That gives a share even to a noise whose own error the gate cancels.
            sizes[noise] = abs(alone[noise]) + min(split.strength**2, 1)
        left_over = total - leakage - _error_less_leakage(self._noiseless) - sum(alone.values())

        parts: dict[Part, float] = {
            "coherent": _error_less_leakage(exposure.coherent_alone),
            "leakage": leakage,
            "decay": _error_less_leakage(exposure.decay),
        }
        for noise in NOISES:
            share = sizes.get(noise, 0) / (sum(sizes.values()) or 1)
            parts[_NOISE_PARTS[noise]] = alone.get(noise, 0.0) + left_over * share
        noiseless_error, _ = self._noiseless
        error = TotalError(
            total=total,
            leakage=leakage,
            noise=max(total - float(noiseless_error), 0.0),
            parts=parts,
            uncertainty=min(uncertainty, 1.0),
            tail_overlap=exposure.tail_overlap(total),
        )
        return self._with_neighbours(error) if exposure.qubit.neighbours else error

    def _with_neighbours(self, alone: TotalError) -> TotalError:
        """The error of the qubit `alone`, with what its neighbours add."""
        errors, leakages = self._added_by_neighbours.T
        total = float(np.clip(alone.total + errors.sum(), 0, 1))
        return replace(
            alone,
            total=total,
            leakage=float(np.clip(alone.leakage + leakages.sum(), 0, 1)),
            parts={**alone.parts, "neighbours": total - alone.total},
            neighbours=tuple(errors.tolist()),
        )

    @cached_property
    def _added_by_neighbours(self) -> FloatArray:
        """What each adds to the result, shaped (neighbours, 2).

        A robust gate meets a neighbour's ZZ and a slow noise as one detuning, so their errors do
        not just add. The neighbours are therefore averaged over the held noise, unless it is weak.
        """
        exposure = self._exposure
        assert exposure.model.neighbours is not None
        held = sum(split.held_strength for split in self._splits.values())
        together = held * exposure.model.neighbours.strength(exposure.pulse)
        least_error = exposure.coherent[0] + exposure.decay[0]
        rules = self._rules(_GOAL * least_error)
        if together < _GOAL * least_error or not rules:
            return exposure.by_neighbours({})[..., 0]
        weights = functools.reduce(np.multiply.outer, (rule.weights for rule in rules.values()))
        return np.asarray(exposure.by_neighbours(_on_grid(rules)) @ weights.ravel())


def _on_grid(rules: Mapping[Noise, Quadrature]) -> Betas:
    """A copy for every combination of the rules' nodes. The last noise varies fastest."""
    grid = np.meshgrid(*(rule.values for rule in rules.values()), indexing="ij")
    return {noise: values.reshape(1, -1) for noise, values in zip(rules, grid, strict=True)}


def _error_less_leakage(result: FloatArray) -> float:
    error, leakage = result
    return float(error - leakage)


def _scaled(betas: Betas, *factors: float) -> Betas:
    """All the copies times the first factor, then all of them times the next, and so on."""
    return {noise: np.hstack([beta * f for f in factors]) for noise, beta in betas.items()}


def _antithetic(play: Callable[[Betas], FloatArray], betas: Betas) -> FloatArray:
    """The mean result of each trace and its negative, shaped (2, traces).

    The odd orders of the noise cancel in that mean.
    """
    return np.asarray(play(_scaled(betas, 1, -1)).reshape(2, 2, -1).mean(axis=1))
