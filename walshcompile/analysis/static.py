"""Errors that hold still for a whole gate: scans over them, and the order to which they cancel."""

from ..pulse import Pulse
from .toggling import Noise


def with_static_error(pulse: Pulse, noise: Noise, beta: float) -> Pulse:
    """The pulse under a constant β: a detuning of 2β in rad/s, or a drive 1 + β times as strong."""
    if noise == "dephasing":
        return Pulse(pulse.durations, pulse.rabi_rates, pulse.phases, pulse.detunings + 2 * beta)
    return Pulse(pulse.durations, pulse.rabi_rates * (1 + beta), pulse.phases, pulse.detunings)
