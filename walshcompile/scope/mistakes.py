"""The usual mistakes at the bench, each tried as another explanation of a record.

A *misfit* is that of a `Match`: an rms share of the record. The thresholds are empirical. They
trade mistakes that go unnamed against mistakes that are named wrongly.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..signal_path.fitting.noise import rough_noise
from ..units import format_percent
from .matching import Match, ScopeWaveform
from .recording import Recording

_CLOSE = 0.004  # a misfit up to this needs no explanation
_UNLIKE = 0.3  # with a misfit over this, the record does not look like the waveform
_MUCH_BETTER = 0.5  # of the gate's own misfit, which a mistake must get under
_AS_GOOD = 1.15  # a misfit up to so many times another, plus half of `_CLOSE`, is as good
# By chance, a mistake can take this many variances off the cost, and more for each √(values).
_CHANCE = 50
_CHANCE_PER_ROOT = 4

_SEARCH_POINTS = 2**10  # on the gate, which are enough to look for a rate or a level of clipping

_RATE_SLACK = 0.004  # a rate that is off by less than this share is no mistake
_STRETCH_STEP = 0.06  # between the stretches that are tried first
_STRETCH_STEPS = 28  # on each side, which reach a factor of 5
_UNIT_STRETCHES = (1e-3, 0.1, 10, 1e3)  # as from a wrong unit of time
_CARRIER_STRETCHES = np.linspace(0.95, 1.05, 81)  # a carrier's phase needs a finer scan
_CARRIER_STRETCH_STEP = 0.00125  # the spacing of that scan
_STRETCH_TOLERANCE = 1e-5

_CLIPPED_SHARES = np.arange(0.2, 0.99, 0.05)  # of the peak, which are tried first
_CLIPPED_REFINEMENTS = np.arange(-4, 5) / 100  # and then about the best, to the next percent
_LEAST_LEVEL = 1e-300  # only keeps a quotient finite

_FEWEST_DISTINCT = 8  # values on a channel; with fewer, their counts say nothing
_NOISY_REVERSALS = 0.5  # white noise reverses its direction at two points in three
_NOISY_DIGITS = 0.7  # the noise must be about a converter's step, or a flat top would repeat too
_CHANCE_REPEATS = 8  # of an extreme value, beyond twice those of the value next to it
_CLIPPED_ROUGHNESS = 0.75  # of that elsewhere; clipping half of a noisy top's points leaves 0.4
_TRIMMED_SHARE = 0.1  # of the points at each end of a mean, which leaves a pulse's edges out

# How much I and Q differ: the rms of I - Q over that of I + Q.
_SAME_CHANNELS = 0.1  # up to this they are one signal, with each channel's own noise and gain
_DISTINCT_CHANNELS = 0.3  # from this on, noise and gain cannot make them look the same


@dataclass(frozen=True)
class Mistake:
    """A `kind` for programs, and a sentence for people."""

    kind: str
    text: str


class _Explanation(NamedTuple):
    """A mistake, and the `misfit` that is left if it was made."""

    mistake: Mistake
    misfit: float


# Each wrong wiring of I and Q: its kind, its description, and what it does to the drive.
_WIRINGS: tuple[tuple[str, str, Callable[[ComplexArray], ComplexArray]], ...] = (
    ("inverted", "Q is inverted", np.conj),
    ("inverted", "I is inverted", lambda z: -z.conj()),
    ("swapped", "I and Q are swapped", lambda z: 1j * z.conj()),
    ("inverted", "I and Q are both inverted", np.negative),
    ("swapped", "I and Q are swapped, and the first channel is inverted", lambda z: 1j * z),
    ("swapped", "I and Q are swapped, and the second channel is inverted", lambda z: -1j * z),
    ("swapped", "I and Q are swapped and both inverted", lambda z: -1j * z.conj()),
)


def mistakes_in(
    match: Match, backwards: ScopeWaveform, others: Mapping[str, ScopeWaveform]
) -> list[Mistake]:
    """What explains a record far better than its gate does.

    `backwards` is the gate with its codes reversed, and `others` are the build's other gates.
    """
    misfit = match.misfit
    if misfit <= _CLOSE:
        return []
    explanations = [
        *_wrong_wirings(match),
        *_wrong_gates(match, others),
        *_reversals(match, backwards),
        *_wrong_rate(match),
        _clipping(match),
    ]
    least = min(explanation.misfit for explanation in explanations)
    if least < min(_MUCH_BETTER * misfit, _UNLIKE) and _beats_chance(match, least):
        return _one_of_each_kind(explanations, misfit_as_good_as(least))
    if misfit > _UNLIKE:
        text = (
            "The record does not look like this gate: it differs by "
            f"{format_percent(min(misfit, 1))} rms. Check the columns, the unit of time and the "
            "carrier. If they are right, the line may not be as the job says, and "
            "`walshcompile fit-line` finds it."
        )
        return [Mistake("unlike", text)]
    return []


def misfit_as_good_as(misfit: float) -> float:
    """The largest misfit that cannot be told from this one."""
    return _AS_GOOD * misfit + _CLOSE / 2


def _beats_chance(match: Match, smaller_misfit: float) -> bool:
    """Whether the fall from the match's misfit to that one is more than noise could give."""
    saving = (match.misfit**2 - smaller_misfit**2) * match.recording.energy
    by_chance = match.noise**2 * (_CHANCE + _CHANCE_PER_ROOT * len(match.misses) ** 0.5)
    return bool(saving > by_chance)


def _one_of_each_kind(explanations: list[_Explanation], most_misfit: float) -> list[Mistake]:
    """The first mistake of each kind that leaves no more than that misfit."""
    by_kind: dict[str, Mistake] = {}
    for mistake, misfit in explanations:
        if misfit <= most_misfit and mistake.kind not in by_kind:
            text = f"Or else: {mistake.text}" if by_kind else mistake.text
            by_kind[mistake.kind] = Mistake(mistake.kind, text)
    return list(by_kind.values())


def _tried(mistake: Mistake, recording: Recording, waveform: ScopeWaveform) -> _Explanation:
    return _Explanation(mistake, Match.best(recording, waveform).misfit)


def _wrong_wirings(match: Match) -> Iterator[_Explanation]:
    recording = match.recording
    if not recording.carrier:
        for kind, description, change in _WIRINGS:
            mistake = Mistake(kind, f"{description}. Check the cables.")
            yield _tried(mistake, recording, match.waveform.changed(change))
        return
    # On a carrier the phase is free, so all wrong wirings look alike.
    if recording.paired:
        text = "I and Q are swapped, or one is inverted: the carrier turns the wrong way."
        recording = replace(recording, carrier=-recording.carrier)
    else:
        text = "I and Q are swapped, or one is inverted: the phases are mirrored."
    yield _tried(Mistake("swapped", text), recording, match.waveform.changed(np.conj))


def _wrong_gates(match: Match, others: Mapping[str, ScopeWaveform]) -> Iterator[_Explanation]:
    for name, waveform in others.items():
        mistake = Mistake("wrong gate", f"This is the wrong gate: it looks like {name}.")
        yield _tried(mistake, match.recording, waveform)


def _reversals(match: Match, backwards: ScopeWaveform) -> Iterator[_Explanation]:
    """The codes may have been played backwards, or the record may have been saved so."""
    mistake = Mistake("reversed", "Time is reversed: the record shows the gate backwards.")
    yield _tried(mistake, match.recording, backwards)
    mirrored = replace(match.recording, carrier=-match.recording.carrier)
    yield _tried(mistake, mirrored, match.waveform.reversed())


def _wrong_rate(match: Match) -> Iterator[_Explanation]:
    """The gate as played too slowly or too fast, unless the right rate fits best."""
    from scipy.optimize import minimize_scalar

    thinned = match.recording.thinned(match.waveform.duration / _SEARCH_POINTS)

    def stretched(factor: float, recording: Recording) -> Match:
        slower = replace(recording, carrier=recording.carrier / factor)
        return Match.best(slower, match.waveform.stretched(factor))

    def cost(factor: float) -> float:
        return stretched(factor, thinned).cost

    start = _rough_stretch(thinned, match.waveform)
    step = _STRETCH_STEP
    if match.recording.carrier:
        start = min((start * _CARRIER_STRETCHES).tolist(), key=cost)
        step = _CARRIER_STRETCH_STEP
    bounds = (start * (1 - step), start * (1 + step))
    minimum = minimize_scalar(cost, bounds=bounds, options={"xatol": _STRETCH_TOLERANCE * start})
    factor = float(minimum.x)
    if abs(factor - 1) > _RATE_SLACK:
        text = (
            f"The rate is wrong: the gate lasts {factor:.4g} times as long as it should. "
            "Check the generator's sample rate, and the record's unit of time."
        )
        yield _Explanation(Mistake("wrong rate", text), stretched(factor, match.recording).misfit)


def _rough_stretch(recording: Recording, waveform: ScopeWaveform) -> float:
    """The best of many factors on the gate's length."""
    if recording.carrier:
        # A carrier stretches with the gate, so this search is on the size of the signal alone.
        centred = recording.channels - recording.channels.mean(axis=1, keepdims=True)
        recording = Recording(recording.times, np.linalg.norm(centred, axis=0)[None], 0.0)
        waveform = waveform.changed(lambda levels: np.abs(levels) + 0j)

    def cost(factor: float) -> float:
        stretched = Match.best(recording, waveform.stretched(factor))
        return stretched.cost if stretched.gain.real > 0 else np.inf

    scan = (1 + _STRETCH_STEP) ** np.arange(-_STRETCH_STEPS, _STRETCH_STEPS + 1)
    factors: list[float] = [1, *scan.tolist(), *_UNIT_STRETCHES]
    return min(factors, key=cost)


def _clipping(match: Match) -> _Explanation:
    """Each channel cut off at the same size, or on a carrier the envelope."""
    levels = match.waveform.levels
    i_and_q = levels.view(np.float64)
    on_carrier = bool(match.recording.carrier)
    peak = float(np.abs(levels if on_carrier else i_and_q).max())

    thinned = match.recording.thinned(match.waveform.duration / _SEARCH_POINTS)

    def clipped(share: float, recording: Recording) -> Match:
        top = share * peak
        if on_carrier:
            cut = levels * top / np.maximum(np.abs(levels), max(top, _LEAST_LEVEL))
        else:
            cut = i_and_q.clip(-top, top).view(np.complex128)
        return Match.best(recording, replace(match.waveform, levels=cut))

    def cost(share: float) -> float:
        return clipped(share, thinned).cost

    rough_share = min(_CLIPPED_SHARES.tolist(), key=cost)
    share = min((rough_share + _CLIPPED_REFINEMENTS).tolist(), key=cost)
    text = (
        f"The signal is clipped at about {share:.0%} of its peak. "
        "Check the oscilloscope's range and any amplifier."
    )
    return _Explanation(Mistake("clipping", text), clipped(share, match.recording).misfit)


def range_mistakes(recording: Recording) -> list[Mistake]:
    """One mistake if a channel reaches the end of the oscilloscope's range, and otherwise none."""
    if not any(_reaches_end_of_range(channel) for channel in recording.channels):
        return []
    text = "The record is clipped at the end of the oscilloscope's range. Widen it."
    return [Mistake("clipping", text)]


def _reaches_end_of_range(channel: FloatArray) -> bool:
    """Noise does not repeat its most extreme value often, unless that is the end of the range."""
    values, counts = np.unique(channel, return_counts=True)
    if len(values) < _FEWEST_DISTINCT:
        return False
    inner = channel[(channel > values[0]) & (channel < values[-1])]
    directions = np.sign(np.diff(inner))
    reverses_often = np.mean(np.diff(directions) != 0) > _NOISY_REVERSALS
    spans_digits = rough_noise(inner) > _NOISY_DIGITS * np.diff(values).min()
    if not (reverses_often and spans_digits):
        return False
    for extreme, next_to_it in ((0, 1), (-1, -2)):
        repeats = counts[extreme] > _CHANCE_REPEATS + 2 * counts[next_to_it]
        if repeats and _is_quiet_at(channel, values[extreme]):
            return True
    return False


def _is_quiet_at(channel: FloatArray, value: float) -> bool:
    """Whether a channel is smoother at that value than elsewhere, by its second differences.

    The end of the range takes noise away. Interleaved converters whose offsets differ also repeat
    an extreme value, but the record is as rough there as anywhere.
    """
    from scipy.stats import trim_mean

    roughness = np.abs(np.diff(channel, 2))
    is_at_value = channel[1:-1] == value
    at_value = trim_mean(roughness[is_at_value], _TRIMMED_SHARE)
    elsewhere = trim_mean(roughness[~is_at_value], _TRIMMED_SHARE)
    return bool(at_value < _CLIPPED_ROUGHNESS * elsewhere)


def copy_mistakes(match: Match) -> list[Mistake]:
    """One mistake if I and Q are the same in the record and not in the gate, and otherwise none."""
    recording = match.recording
    if not recording.paired:
        return []
    i, q = recording.channels
    expected_i, expected_q = recording.observed(match.gain * match.expected).reshape(2, -1)
    are_same = np.std(i - q) < _SAME_CHANNELS * np.std(i + q)
    expected_difference = np.std(expected_i - expected_q)
    should_differ = expected_difference > _DISTINCT_CHANNELS * np.std(expected_i + expected_q)
    if not (are_same and should_differ):
        return []
    text = (
        "I and Q show the same signal, as if one were copied onto the other. "
        "Check the cables and the columns."
    )
    return [Mistake("copied", text)]
