"""Scans of the gate error over errors that hold still for a whole gate."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.propagation import Betas
from ..arguments import SignedFrequency, convert
from ..arrays import FloatArray, finite_array
from ..errors import InputError, located
from ..pulse import Pulse, PulseLike
from ..units import parse_quantity
from .exposure import Exposure, exposure_of
from .parameters import Qubit

_MAX_SCAN = 10**7  # points, which bounds the time and the memory


def static_scan(
    pulse: PulseLike,
    *,
    detuning: ArrayLike = 0.0,
    amplitude_error: ArrayLike = 0.0,
    target: ArrayLike | None = None,
    qubit: Qubit | None = None,
    tail: Pulse | None = None,
) -> FloatArray:
    """The exact gate error under static errors of the frequency and of the amplitude.

    `detuning` and `amplitude_error` broadcast against each other, so a column and a row give a map.
    The gate error has no decay, even if the qubit has a `t1` or a `t2`. `simulate` includes decay.

    Args:
        pulse: A pulse, or a gate for its ideal pulse.
        detuning: Errors of the qubit's frequency, in rad/s.
        amplitude_error: Errors of the Rabi rate, as fractions. 0.01 is a drive that is 1% too
            strong.
        target: The 2 x 2 matrix to compare with. By default it is a gate's own target, or the
            pulse's noiseless unitary.
        qubit: Gives the levels, the detunings and the neighbours. By default, two levels on
            resonance. If it has a frequency, the error is the mean over the carrier's phase.
        tail: The drive that arrives after the pulse, such as the `tail` of a compiled gate.

    Example:
        >>> plain = wc.gates.primitive("pi", duration="50 ns")
        >>> wc.static_scan(plain, amplitude_error=[0.0, 0.1]).round(4)  # sin²(error π / 2)
        array([0.    , 0.0245])
    """
    exposure = exposure_of(pulse, target, qubit, tail)
    if isinstance(detuning, str):
        with located("detuning"):
            detuning = convert(detuning, SignedFrequency)
    if isinstance(amplitude_error, str):
        with located("amplitude_error"):
            amplitude_error = parse_quantity(amplitude_error, "ratio")
    detunings = finite_array(detuning, "detuning")
    gain_errors = finite_array(amplitude_error, "amplitude_error")
    try:
        shape = np.broadcast_shapes(detunings.shape, gain_errors.shape)
    except ValueError:
        message = "does not broadcast against detuning. For a map, make one of them a column."
        raise InputError(message, "amplitude_error") from None
    if not 0 < math.prod(shape) <= _MAX_SCAN:
        raise InputError(f"a scan must have 1 to {_MAX_SCAN:,} points.")
    return static_errors(exposure, detunings, gain_errors)


def static_errors(
    exposure: Exposure, detunings: ArrayLike = 0.0, gain_errors: ArrayLike = 0.0
) -> FloatArray:
    """The gate error at these detunings in rad/s and errors of gain, which broadcast together."""
    detunings, gain_errors = np.broadcast_arrays(detunings, gain_errors)
    betas: Betas = {
        "dephasing": detunings.reshape(1, -1) / 2,
        "amplitude": gain_errors.reshape(1, -1),
    }
    results = exposure.static(betas)
    if exposure.qubit.neighbours:
        results = np.minimum(results + exposure.by_neighbours(betas).sum(axis=0), 1)
    errors, _ = results
    return np.asarray(errors.reshape(detunings.shape))
