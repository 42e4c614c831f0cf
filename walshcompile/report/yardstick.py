"""What a report says about a gate beside the standard pulse, in words and in JSON."""

import math
from collections.abc import Callable
from typing import Any

from ..compiler.comparison import Comparison, tail_matters
from ..compiler.drift import GAIN_RANGE, DriftLimits
from ..compiler.standard_pulse import UNMEASURABLE, StandardPulse
from ..job import Job, charges_for_time
from ..units import format_frequency, format_time
from .formatting import two_digits

_SHAPES = {"square": "a square", "cosine": "a cosine", "cosine drag": "a cosine with DRAG"}


def standard_name(standard: StandardPulse) -> str:
    """Such as "a square of 25 ns"."""
    return f"{_SHAPES[standard.family]} of {format_time(standard.duration, 3)}"


def against_standard(job: Job, comparison: Comparison, write_error: Callable[[float], str]) -> str:
    """The clause that follows a gate's error."""
    standard = comparison.standard
    if comparison.outcome == "both unmeasurable":
        both = "this gate and the standard pulse are both"
        if charges_for_time(job):
            return f"{both} under {UNMEASURABLE:g}, where no experiment could tell them apart"
        return f"{both} perfect in this model, which has no noise and no decay"
    _, standard_pulse_error = comparison.errors
    figure = write_error(standard_pulse_error)
    if tail_matters(standard.error):
        figure = f"train error {figure}"
    theirs = f"the standard pulse, {standard_name(standard)} ({figure})"
    if comparison.outcome == "same":
        return f"the same as {theirs}, as far as an experiment could tell"
    times = f"{_plain_two_digits(comparison.ratio)} times"
    if comparison.ratio_is_bound:
        times = f"at least {times}"
    direction = "better" if comparison.outcome == "better" else "WORSE"
    return f"{times} {direction} than {theirs}"


def drift_sentence(drift: DriftLimits) -> str:
    """How far the gain and the frequency may drift before the standard pulse wins."""
    if drift.gain == 0:
        return "The standard pulse wins already, with no drift."
    wins = []
    never = []
    if drift.gain is None:
        never.append(f"the gain up to ±{GAIN_RANGE:.0%}")
    else:
        wins.append(f"the gain drifts by {_plain_two_digits(100 * drift.gain)}%")
    if drift.frequency is None:
        never.append(f"the frequency up to ±{format_frequency(drift.frequency_range)}")
    else:
        rounded = math.tau * two_digits(drift.frequency / math.tau)
        wins.append(f"the frequency drifts by {format_frequency(rounded)}")
    sentences = []
    if wins:
        sentences.append(f"The standard pulse wins once {' or '.join(wins)}.")
    if never:
        rival = "it" if wins else "the standard pulse"
        sentences.append(f"No drift of {' or of '.join(never)} lets {rival} win.")
    return " ".join(sentences)


def standard_json(standard: StandardPulse | None) -> dict[str, Any] | None:
    """The standard pulse as report.json holds it."""
    if standard is None:
        return None
    return {
        "total_error": standard.total_error,
        "train_error": standard.train_error,
        "duration_s": standard.duration,
        "window_s": standard.exposure.pulse.duration,
        "family": standard.family,
    }


def drift_json(comparison: Comparison | None) -> dict[str, float | None] | None:
    """The drifts at which the standard pulse wins, as report.json holds them."""
    if comparison is None or comparison.drift is None:
        return None
    drift = comparison.drift
    return {
        "gain": drift.gain,
        "gain_range": GAIN_RANGE,
        "frequency_hz": None if drift.frequency is None else drift.frequency / math.tau,
        "frequency_range_hz": drift.frequency_range / math.tau,
    }


def _plain_two_digits(value: float) -> str:
    """Rounded to two significant digits, and without an exponent."""
    return f"{two_digits(value):,.10f}".rstrip("0").rstrip(".")
