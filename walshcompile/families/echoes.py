"""Echoes: a drive, or free precession, that is reversed wherever a Walsh function switches."""

import math
from typing import Literal

import numpy as np

from ..arguments import Angle, Duration, Frequency, SignedFrequency, checked
from ..arrays import FloatArray
from ..errors import InputError
from ..gate import Gate
from ..limits import MAX_ANGLE
from ..pulse import Pulse, area_of
from ..units import format_time
from ..walsh import WalshIndex, walsh_function
from .amplitude_modulated import wamf
from .direct import primitive
from .phase_modulated import bb1, p2, sk1
from .scaling import chosen_duration, scaled_gate
from .universal import uwmf

PulseFamily = Literal["primitive", "wamf", "sk1", "p2", "bb1", "uwmf"]
_PULSES = {family.__name__: family for family in (primitive, wamf, sk1, p2, bb1, uwmf)}

_ROUNDING = 1e-12  # of a π pulse's length; pulses that overlap or part by less just touch


@checked
def wrse(
    *,
    paley: WalshIndex,
    rabi: SignedFrequency | None = None,
    duration: Duration | None = None,
    max_rabi: Frequency | None = None,
    phase: Angle = 0.0,
) -> Gate:
    """A Walsh rotary spin echo (WRSE): a constant drive whose sign follows a Walsh function.

    It makes no rotation in all. Its filter order for amplitude noise is the number of ones in the
    binary form of `paley`.

    Args:
        paley: The Walsh function's Paley index. 0 is the plain drive.
        rabi: The Rabi rate, in rad/s or as text. Left out, each segment is one whole turn, which
            filters dephasing too.
        duration: The whole gate's length, in s or as text such as "200 ns".
        max_rabi: With no `rabi`, the Rabi rate in rad/s may stand in for `duration`.
        phase: The axis of the drive, in rad.

    Example:
        >>> wc.filter_order(wc.gates.wrse(paley=3, duration="400 ns"), "amplitude")
        2
    """
    signs = walsh_function(paley)
    if rabi is None:
        level = math.tau * len(signs)  # Ω τ
        rabi = level / chosen_duration(level, duration, max_rabi)
    elif max_rabi is None and duration is not None:
        level = rabi * duration
    else:
        raise InputError("goes with a duration. Give both, or max_rabi alone.", "rabi")
    return scaled_gate(
        "wrse",
        Pulse(1 / len(signs), level * signs),
        angle=0.0 if paley else level,
        phase=phase,
        duration=duration,
        max_rabi=max_rabi,
        paley=paley,
        rabi=rabi,
    )


@checked
def wdd(
    *,
    paley: WalshIndex,
    duration: Duration,
    pulse_duration: Duration | None = None,
    rabi: Frequency | None = None,
    pulse: PulseFamily = "primitive",
    phase: Angle = 0.0,
) -> Gate:
    """Walsh dynamical decoupling (WDD): a π pulse wherever a Walsh function changes sign.

    The target is the identity for an even number of pulses, and a π rotation for an odd number.

    Args:
        paley: The Walsh function's Paley index. 1 is a Hahn echo.
        duration: The length of the whole train, in s or as text such as "1 us".
        pulse_duration: The length of one π pulse, in s.
        rabi: In place of `pulse_duration`, the peak Rabi rate in rad/s.
        pulse: The family of the π pulses.
        phase: Their axis, in rad.

    Example:
        >>> train = wc.gates.wdd(paley=3, duration="1 us", pulse_duration="40 ns")
        >>> int(np.count_nonzero(train.pulse.rabi_rates))
        2
    """
    flip = _PULSES[pulse](np.pi, duration=1.0).pulse
    if rabi is not None and pulse_duration is None:
        pulse_duration = flip.peak_rabi_rate / rabi
    elif rabi is not None or pulse_duration is None:
        raise InputError("or rabi sets the pi pulses. Give one of the two.", "pulse_duration")
    signs = walsh_function(paley)
    switches = (np.flatnonzero(np.diff(signs)) + 1) / len(signs)
    count = len(switches)
    if count * area_of(flip) > MAX_ANGLE:
        raise InputError(f"turns by more than {MAX_ANGLE:g} rad. Choose a lower index.", "paley")
    unit = _spaced(flip, switches, pulse_duration, duration) if count else Pulse(1.0, 0.0)
    return scaled_gate(
        "wdd",
        unit,
        angle=np.pi if count % 2 else 0.0,
        phase=phase,
        duration=duration,
        max_rabi=None,
        paley=paley,
        pulse=pulse,
        pulse_duration=pulse_duration,
        pulse_count=count,
    )


def _spaced(flip: Pulse, centres: FloatArray, length: float, duration: float) -> Pulse:
    """A pulse of length 1 that idles but for a `flip` at each of the `centres`.

    Each flip lasts `length` s, in a train that lasts `duration` s.
    """
    share = length / duration
    gaps = np.diff(np.concatenate(([0.0], centres, [1.0])))
    # A gap between two centres holds two half flips. The first and the last gap hold one.
    pulses_in_gap = np.concatenate(([0.5], np.ones(len(centres) - 1), [0.5]))
    room = float((gaps / pulses_in_gap).min())
    if share > room * (1 + _ROUNDING):
        raise InputError(
            f"has no room for pi pulses of {format_time(length)}. Lengthen it to "
            f"{format_time(length / room)}, or shorten them to {format_time(room * duration)}.",
            "duration",
        )
    idles = gaps - share * pulses_in_gap
    idles[idles < _ROUNDING * share] = 0.0
    flip = flip.stretched(share)
    no_drive = np.zeros(len(idles))
    durations = _interleaved(idles, flip.durations)
    rates = _interleaved(no_drive, flip.rabi_rates)
    phases = _interleaved(no_drive, flip.phases)
    kept = durations > 0
    return Pulse(durations[kept], rates[kept], phases[kept])


def _interleaved(of_idles: FloatArray, of_flip: FloatArray) -> FloatArray:
    """One value for each idle, with all the values of the flip between each idle and the next."""
    flips = np.tile(of_flip, (len(of_idles) - 1, 1))
    return np.append(np.column_stack((of_idles[:-1], flips)), of_idles[-1])
