"""What a gate's tail adds in a train, as residuals for the search, with their derivatives.

The search keeps the tail small, so the tail acts as exp(-iS), with S to first order in its drive d:

    S = ∫ U†(t) (d a† + d* a) U(t) dt / 2.

U is the propagator of the gates that follow, which `qubit.train` calls followers. Their frames are
random, so S is random too. Its mean moves the gate's error vector, and its scatter adds an error.

From follower k on, S_k = s_k + W† S_(k+1) W, where s_k acts during that follower and W is its
propagator. The frames are independent. So by the law of total variance, each follower adds the
variance of s_k + W† mean(S_(k+1)) W over its own four frames.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...pulse import Pulse, unit_vectors
from ...qubit.model import QubitModel
from ...qubit.train import QUARTER_TURNS
from ...rotations import PAULI
from .binning import Binning
from .response import DriveResponse, StepAreas, drive_matrices

_MOST_FOLLOWERS = 8  # of what comes later, the model knows only that the gate lacks it
_SLIVER = 1e-6  # samples; edges that are closer differ only by rounding
_FRAMES = QUARTER_TURNS[:, None, None]  # for arrays shaped (frames, cases, terms or steps, ...)
_TAIL_PHASES = unit_vectors(-math.tau * _FRAMES)  # a turned follower sees the tail turned back


@dataclass(frozen=True, eq=False)
class TrainResiduals:
    """In a train, a gate's error vector moves by `shift`, and the error |`scatter`|² is added.

    `shift` is shaped (cases, 3). `scatter` is flat, and gives the mean over the cases. Derivatives
    have the same shapes, with one more axis for the terms.
    """

    shift: FloatArray
    scatter: FloatArray


class _FollowerParts(NamedTuple):
    """What the derivatives need to know of one follower k.

    Attributes:
        tail: From the terms to the tail's drive during it, shaped (cases, steps, terms).
        by_step: Each step's part of s_k, shaped (frames, cases, steps, levels, levels).
        later: W† mean(S_(k+1)) W, shaped (frames, cases, 1, levels, levels).
    """

    tail: ComplexArray
    by_step: ComplexArray
    later: ComplexArray


@dataclass(frozen=True, eq=False)
class TrainModel:
    """A gate and its followers, as linear functions of the terms.

    Attributes:
        target: The gate's rotation.
        qubit_model: What a drive does to the qubit.
        durations: Those of a follower's steps, in s.
        follower: From the terms to a follower's own drive in rad/s, shaped (steps, terms).
        tails: From the terms to the tail's drive during each follower, shaped (followers, cases,
            steps, terms).
        alone: From the terms to S on an idle qubit, shaped (cases, terms, levels, levels). The
            total error counts that S already, so only the change from it is added.
    """

    target: ComplexArray
    qubit_model: QubitModel
    durations: FloatArray
    follower: ComplexArray
    tails: ComplexArray
    alone: ComplexArray

    @classmethod
    def of(
        cls,
        binning: Binning,
        response: DriveResponse,
        step_areas: Sequence[StepAreas],
        qubit_model: QubitModel,
        tail_length: int,
    ) -> Self:
        """For lines with these `step_areas`, whose tail lasts `tail_length` samples."""
        qubit_model = qubit_model.in_rotating_frame()  # the frames would move the carrier's phase
        edges = _follower_edges(response)
        durations = np.diff(edges) / binning.sample_rate
        period = edges[-1] - edges[0]
        count = min(math.ceil(tail_length / period), _MOST_FOLLOWERS)
        [follower] = drive_matrices(binning, step_areas[:1], edges)
        tails = np.array(
            [drive_matrices(binning, step_areas, edges + k * period) for k in range(1, count + 1)]
        )

        # S on an idle qubit is the Hermitian part of ∫ d U† a† U dt.
        idle = qubit_model.path(Pulse(np.tile(durations, count), 0.0))
        whole_tail = np.concatenate(list(tails), axis=1)
        integral = np.tensordot(whole_tail, idle.raising(), (1, 0))

        # The total error also lets the rest of the tail arrive, which in a train averages away.
        start_phases = len(response.matrices) // len(step_areas)
        tail_steps = slice(response.window_steps, None)
        tail_durations = np.diff(response.edges[tail_steps]) / binning.sample_rate
        whole_area = tail_durations @ response.matrices[::start_phases, tail_steps]
        area_on_followers = (durations @ tails).sum(axis=0)
        integral[..., 1, 0] += whole_area - area_on_followers

        target = binning.plan.gate.target
        return cls(target, qubit_model, durations, follower, tails, _hermitian_part(integral))

    def linearized(self, terms: FloatArray) -> tuple[TrainResiduals, Callable[[], TrainResiduals]]:
        """The residuals at those terms, and a function that gives their derivatives.

        This is the recursion for S_k, from the last follower back to the first.
        """
        path = self.qubit_model.path(Pulse.from_drive(self.durations, self.follower @ terms))
        raising = path.raising()  # ∫ U† a† U dt over each step
        propagator = path.edges[-1]

        # Each S has an axis of length 1 where its derivative has the terms.
        alone = np.tensordot(self.alone, terms, (1, 0))[:, None]
        mean = np.zeros_like(alone)
        deviations = []
        followers = []
        for tail in self.tails[::-1]:
            drives = (tail @ terms) * _TAIL_PHASES
            by_step = _hermitian_part(drives[..., None, None] * raising)
            later = self._seen_from_start(mean, propagator)
            mean, deviation = self._over_frames(by_step.sum(axis=2, keepdims=True) + later)
            deviations.append(deviation)
            followers.append(_FollowerParts(tail, by_step, later))

        columns = self._residuals(mean - alone, deviations)
        residuals = TrainResiduals(columns.shift[..., 0], columns.scatter[..., 0])
        return residuals, lambda: self._derivatives(followers, raising, propagator)

    def _derivatives(
        self, followers: list[_FollowerParts], raising: ComplexArray, propagator: ComplexArray
    ) -> TrainResiduals:
        """The derivatives of the residuals by the terms, from the same recursion.

        The terms change both the tail and the followers. `followers` has the last one first.
        `raising` is ∫ U† a† U dt over each step of a follower, and `propagator` is its W.
        """
        mean = np.zeros_like(self.alone)
        deviations = []
        for tail, by_step, later in followers:
            through_tail = np.tensordot(tail, raising, (1, 0)) * _TAIL_PHASES[..., None, None]
            # A change δH of the follower in one step adds i [δH, X], where X is all of S that
            # comes after it. Half of the step's own part does.
            from_step_on = np.cumsum(by_step[:, :, ::-1], axis=2)[:, :, ::-1]
            after = later + from_step_on - by_step / 2
            commutators = 1j * (raising @ after - after @ raising)
            through_follower = np.moveaxis(np.tensordot(self.follower, commutators, (0, 2)), 0, 2)
            of_this_follower = _hermitian_part(through_tail + through_follower)
            mean, deviation = self._over_frames(
                of_this_follower + self._seen_from_start(mean, propagator)
            )
            deviations.append(deviation)
        return self._residuals(mean - self.alone, deviations)

    def _seen_from_start(self, later: ComplexArray, propagator: ComplexArray) -> ComplexArray:
        """W† S W, for the S of the `later` followers, in each of this follower's four frames."""
        return np.asarray(
            propagator.conj().T @ self.qubit_model.turned(later, -_FRAMES) @ propagator
        )

    def _over_frames(self, in_own_frames: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The mean of S over a follower's frames, and deviations whose squares are its variance.

        The first axis is for the frames. Each S is turned from its own frame to the gate's.
        """
        by_frame = self.qubit_model.turned(in_own_frames, _FRAMES)
        mean = by_frame.mean(axis=0)
        return mean, (by_frame - mean) / math.sqrt(len(by_frame))

    def _residuals(self, change: ComplexArray, deviations: list[ComplexArray]) -> TrainResiduals:
        """The residuals from the `change` of the mean of S, and each follower's `deviations`.

        `change` is shaped (cases, columns, levels, levels). The result has the columns last.
        """
        cases, columns = change.shape[:2]
        shift = _error_vector(self.target.conj().T @ change[..., :2, :2] @ self.target)
        spread = np.concatenate(deviations)
        # The phase of the gate's own leakage is not known here, so a change of it counts in full.
        parts = (_error_vector(spread), _leakage_residuals(spread), _leakage_residuals(change))
        scatter = np.vstack([part.swapaxes(-1, -2).reshape(-1, columns) for part in parts])
        return TrainResiduals(shift.swapaxes(1, 2), scatter / math.sqrt(cases))


def _follower_edges(response: DriveResponse) -> FloatArray:
    """The window's edges in samples, with those of the tail's finer steps laid over its start."""
    window = response.edges[: response.window_steps + 1]
    tail = response.edges[response.window_steps :] - (window[-1] - window[0])
    edges = np.union1d(window, tail[tail < window[-1]])
    return edges[np.diff(edges, prepend=-math.inf) > _SLIVER]


def _hermitian_part(matrices: ComplexArray) -> ComplexArray:
    """(M + M†) / 2 for each matrix."""
    return np.asarray((matrices + matrices.conj().swapaxes(-1, -2)) / 2)


def _error_vector(generators: ComplexArray) -> FloatArray:
    """Tr(σ S) / 2 along a last axis, which is the error vector of exp(-iS) for a small S."""
    return np.asarray(np.einsum("kij,...ji->...k", PAULI, generators[..., :2, :2]).real / 2)


def _leakage_residuals(generators: ComplexArray) -> FloatArray:
    """Real numbers along a last axis, whose squares add up to the leakage of exp(-iS)."""
    upwards = generators[..., 2:, :2].reshape(*generators.shape[:-2], -1) / math.sqrt(2)
    return np.concatenate((upwards.real, upwards.imag), axis=-1)
