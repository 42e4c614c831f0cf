"""Echoes: a drive, or free precession, that is reversed wherever a Walsh function switches."""

import math
from typing import Literal

import numpy as np

from ..arguments import Angle, Duration, Frequency, SignedFrequency, checked
from ..arrays import FloatArray
from ..errors import InputError
from ..gate import Gate
from ..limits import MAX_ANGLE
from ..pulse import Pulse
from ..units import format_time
from ..walsh import WalshIndex, walsh_function
from .amplitude_modulated import wamf
from .direct import primitive
from .phase_modulated import bb1, p2, sk1
from .scaling import chosen_duration, scaled_gate
from .universal import uwmf

PulseFamily = Literal["primitive", "wamf", "sk1", "p2", "bb1", "uwmf"]
_PULSES = {family.__name__: family for family in (primitive, wamf, sk1, p2, bb1, uwmf)}


@checked
def wrse(
    *,
    paley: WalshIndex,
    rabi: SignedFrequency | None = None,
    duration: Duration | None = None,
    max_rabi: Frequency | None = None,
    phase: Angle = 0.0,
) -> Gate:
    """A Walsh rotary spin echo: the drive `rabi` (rad/s) times a Paley function.

    It is the identity, and filters amplitude noise to the Hamming weight of `paley`. Index 0 is
    the plain drive. Without `rabi` each segment is one whole turn, which filters dephasing too,
    and `max_rabi` may stand in for `duration`.
    """
    signs = walsh_function(paley)
    if rabi is None:
        level = math.tau * len(signs)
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
        rabi=level / chosen_duration(abs(level), duration, max_rabi) if rabi is None else rabi,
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
    """Walsh dynamical decoupling: a π pulse centred on each switch of a Paley function.

    The π pulses are of the family `pulse`, about the axis `phase`. Give their `pulse_duration` in
    s, or their peak rate `rabi` in rad/s. The target is the identity if their number is even, and
    a π rotation if it is odd.
    """
    flip = _PULSES[pulse](np.pi, duration=1.0).pulse
    if rabi is not None and pulse_duration is None:
        pulse_duration = flip.peak_rabi_rate / rabi
    elif rabi is not None or pulse_duration is None:
        raise InputError("or rabi sets the pi pulses. Give one of the two.", "pulse_duration")
    signs = walsh_function(paley)
    switches = (np.flatnonzero(np.diff(signs)) + 1) / len(signs)
    count = len(switches)
    if count * (np.abs(flip.rabi_rates) @ flip.durations) > MAX_ANGLE:
        raise InputError(f"turns by more than {MAX_ANGLE:g} rad. Choose a lower index.", "paley")
    unit = _spaced(flip, switches, pulse_duration, duration) if count else Pulse(1.0, 0.0)
    return scaled_gate(
        "wdd",
        unit,
        angle=np.pi * (count % 2),
        phase=phase,
        duration=duration,
        max_rabi=None,
        paley=paley,
        pulse=pulse,
        pulse_duration=pulse_duration,
        pulse_count=count,
    )


def _spaced(flip: Pulse, centres: FloatArray, length: float, duration: float) -> Pulse:
    """A pulse of length 1 that idles but for a `flip` at each centre, `length` in `duration`."""
    share = length / duration
    gaps = np.diff(np.concatenate(([0.0], centres, [1.0])))
    pulses_in_gap = np.concatenate(([0.5], np.ones(len(centres) - 1), [0.5]))
    room = float((gaps / pulses_in_gap).min())
    if share > room * (1 + 1e-12):
        raise InputError(
            f"has no room for pi pulses of {format_time(length)}. Lengthen it to "
            f"{format_time(length / room)}, or shorten them to {format_time(room * duration)}.",
            "duration",
        )
    idles = gaps - share * pulses_in_gap
    idles[idles < 1e-12 * share] = 0.0
    flip = flip.stretched(share)
    durations, rates, phases = (
        np.append(np.column_stack((idle[:-1], np.tile(values, (len(centres), 1)))), idle[-1])
        for idle, values in (
            (idles, flip.durations),
            (0 * idles, flip.rabi_rates),
            (0 * idles, flip.phases),
        )
    )
    kept = durations > 0
    return Pulse(durations[kept], rates[kept], phases[kept])
