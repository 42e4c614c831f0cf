"""What a gate's tail does when more of the same gate follows at once.

Alone, a gate's tail arrives at an idle qubit and completes the rotation. In a train it arrives
while the next gates turn the qubit, so it acts about other axes. The gates that follow are called
*followers*. Each has its frame turned by a random number of quarter turns, as in a benchmark.

Let W_k be follower k alone, and U_k the same follower with its part of the tail added to its drive.
The tail then acts as

    E = W_1† ... W_n† U_n ... U_1,

and the gate as E W, where W is its own window. The error of E W is averaged over the frames.
"""

import math

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..numerics.resampling import cell_means
from ..pulse import Pulse, opening, with_tail
from .model import QubitModel, error_and_leakage

QUARTER_TURNS = np.arange(4) / 4  # the frames of a follower, in turns
_MOST_PLAYED = 32  # followers that are propagated with their part of the tail
_MOST_FOLLOWERS = 2**14  # a tail that is spread over more gates than this averages itself away
_SCRAMBLING = 16  # followers in a row, after which the qubit's axes count as random
_SLIVER = 1e-9  # of the mean segment; edges that are closer differ only by rounding


def error_in_train(
    model: QubitModel, window: Pulse, tail: Pulse, target: ComplexArray, detuning: float
) -> float:
    """The mean error of a gate whose `tail` falls on its followers, with no noise and no decay.

    The qubit is off resonance by `detuning`, in rad/s. The `model` has one phase of the carrier.
    """
    period = window.duration
    areas = _areas_by_follower(tail, period)
    played_count = min(_MOST_PLAYED, np.count_nonzero(areas))
    played = np.sort(np.argsort(-areas)[:played_count])  # the followers with the most of the tail
    unplayed_before = np.diff(played, prepend=-1) - 1
    gate = model.unitary(with_tail(window, None, detuning))
    followers = model.turned(gate, QUARTER_TURNS)

    # E is built from the inside out, so the last follower comes first.
    effects: ComplexArray = np.eye(model.levels, dtype=np.complex128)[None]
    for index, unplayed in zip(played[::-1].tolist(), unplayed_before[::-1].tolist(), strict=True):
        later_model = model.for_window(period, delay=(index + 1) * period)
        changes = _changes_by_tail(later_model, window, tail, index * period, detuning)
        effects = _with_one_more_follower(effects, followers, followers @ changes)
        for _ in range(min(unplayed, _SCRAMBLING)):
            effects = _with_one_more_follower(effects, followers, followers)
    weighted_errors, _ = error_and_leakage((effects @ gate)[:, :, :2], target)

    # The faint parts that were not played are taken to have random axes, so their errors add.
    faint_areas = np.delete(areas, played)
    return float(weighted_errors.sum() + np.sum((faint_areas / 2) ** 2))


def without_faint_end(tail: Pulse, area: float) -> Pulse | None:
    """The tail without those last segments that hold at most that `area` in rad, if any is left."""
    to_come = np.cumsum(np.abs(tail.rabi_rates * tail.durations)[::-1])
    count = int(np.count_nonzero(to_come > area))
    return tail.part(slice(count)) if count else None


def _areas_by_follower(tail: Pulse, period: float) -> FloatArray:
    """∫ |Ω| dt of the tail during each follower, in rad."""
    count = min(math.ceil(tail.duration / period), _MOST_FOLLOWERS)
    rates = np.abs(tail.rabi_rates).astype(np.complex128)
    return cell_means(tail.edges, rates, np.arange(count + 1) * period).real * period


def _changes_by_tail(
    model: QubitModel, window: Pulse, tail: Pulse, start: float, detuning: float
) -> ComplexArray:
    """W† U of the follower that begins `start` s into the tail, shaped (frames, levels, levels).

    Once the tail has ended, W and U go on alike. So only the follower's opening is played.
    """
    follower = opening(window, tail.duration - start)
    follower_edges = follower.edges
    end = follower_edges[-1]
    tail_edges = tail.edges - start

    # Both drives are put on common segments.
    edges = np.union1d(follower_edges, tail_edges[(tail_edges > 0) & (tail_edges < end)])
    edges = edges[np.diff(edges, prepend=-math.inf) > _SLIVER * end / len(edges)]
    durations = np.diff(edges)
    segments = np.searchsorted(follower_edges, edges[:-1] + durations / 2) - 1
    follower_drive = follower.drive[segments]
    detunings = follower.detunings[segments] + detuning
    tail_drive = cell_means(tail_edges, tail.drive, edges)

    def pulse_of(drive: ComplexArray) -> Pulse:
        return Pulse(durations, np.abs(drive), np.angle(drive), detunings)

    alone = model.in_frames(pulse_of(follower_drive), QUARTER_TURNS)
    overlapped = [
        model.unitary(pulse_of(follower_drive * 1j**quarter + tail_drive)) for quarter in range(4)
    ]
    return np.asarray(alone.conj().swapaxes(1, 2) @ np.array(overlapped))


def _with_one_more_follower(
    effects: ComplexArray, alone: ComplexArray, overlapped: ComplexArray
) -> ComplexArray:
    """W† E U for every frame of one more follower, shaped (copies, levels, levels).

    `effects` has the copies of E so far. `alone` has W and `overlapped` has U, for each frame.

    An error is quadratic in E, so its mean is a sum over copies of E that are scaled by the roots
    of their probabilities. A QR factorisation keeps every such sum with at most levels² copies, as
    in a square-root Kalman filter.
    """
    levels = effects.shape[-1]
    copies = alone.conj().swapaxes(1, 2)[:, None] @ effects @ overlapped[:, None]
    rows = copies.reshape(-1, levels**2) / math.sqrt(len(alone))
    return np.asarray(np.linalg.qr(rows, mode="r")).reshape(-1, levels, levels)
