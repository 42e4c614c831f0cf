"""Frequencies that were probably meant in Hz, and given to Python as bare numbers in rad/s.

A value in Hz times 2π is not a round number of rad/s. So a round one was given bare, and it is
remarked on if it does not suit the job while 2π times as much would.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..gate import Gate
from ..job import Job
from ..signal_path.kinds.lowpass import LowPass, Resonance
from ..units import format_frequency

_SLOW = 2  # times the peak Rabi rate; a bandwidth or a carrier below this is unusual
_FAST = 10  # the same for the qubit's own frequency
_WEAK = 4  # a rate limit this many times under full scale is unusual
_ANHARMONICITIES = (5e8, 1.3e10)  # rad/s, from 80 MHz to 2 GHz
_ROUNDING = 1e-9  # relative; a rate that equals full scale is plausible
_LEAST_FREQUENCY = 1e3  # rad/s; a job with smaller numbers probably has no physical units
_ROUND_DIGITS = 6  # a number with no more digits than this is round


class _Frequency(NamedTuple):
    """The `value` of a job's `key`, and the range in which it is plausible. All are in rad/s."""

    key: str
    value: float
    low: float
    high: float = math.inf


def misread_frequencies(job: Job, gate: Gate) -> Iterator[str]:
    """A sentence for each such value of a job."""
    for key, value, low, high in _frequencies(job, gate):
        is_round = float(f"{value:.{_ROUND_DIGITS}g}") == value
        suits_only_in_hertz = abs(value) < low <= math.tau * abs(value) <= high
        if abs(value) >= _LEAST_FREQUENCY and is_round and suits_only_in_hertz:
            meant = format_frequency(math.tau * value, _ROUND_DIGITS)
            yield (
                f"{key} is {value:g} rad/s, which is {format_frequency(value, 3)}. "
                f'If you meant {meant}, write "{meant}".'
            )


def _frequencies(job: Job, gate: Gate) -> Iterator[_Frequency]:
    device = job.device
    full_scale = device.full_scale_rabi
    peak = gate.pulse.peak_rabi_rate
    slow = _SLOW * peak
    nyquist = math.pi * device.sample_rate
    yield _Frequency("device.full_scale_rabi", full_scale, peak * (1 - _ROUNDING))
    yield _Frequency("device.intermediate_frequency", device.intermediate_frequency, slow, nyquist)
    yield _Frequency("qubit.anharmonicity", job.qubit.anharmonicity or 0, *_ANHARMONICITIES)
    yield _Frequency("qubit.frequency", job.qubit.frequency or 0, _FAST * peak)
    yield _Frequency(
        "max_rabi", gate.max_rabi or 0, full_scale / _WEAK, full_scale * (1 + _ROUNDING)
    )
    lines = {f"line[{index}]": line for index, line in enumerate(job.lines)}
    if job.options.smooth is not None:
        lines["compile.smooth"] = job.options.smooth
    for place, line in lines.items():
        if isinstance(line, LowPass):
            yield _Frequency(f"{place}.cutoff", line.cutoff, slow)
        elif isinstance(line, Resonance):
            yield _Frequency(f"{place}.frequency", line.frequency, slow)
