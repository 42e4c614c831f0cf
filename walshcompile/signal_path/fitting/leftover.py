"""What a model misses of its data, as far as that is more than noise.

A real measurement has ripple, jumps between an analyser's bands, and slow drift. No small model
follows all of that. Such a *leftover* is small beside the whole measurement, but near the carrier
or long after the edge it can decide a verdict. Here it is turned into an impulse response.
"""

import math

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...pulse import unit_vectors
from .model import Remainder
from .noise import long_run_variance
from .projection import Projection
from .step_record import StepRecord
from .transmission import Transmission

_SIGNIFICANT = 5.5  # standard errors; noise alone exceeds this in about one sweep of a hundred
_NOISE_WINDOW = 41  # points; a median over so many gives a glitch the noise of its neighbours
# A blip in a sweep responds as much early as late. To play all of its early part late would double
# its spill, and to play none would halve what it does within the gate.
_EARLY_SHARE = 0.5

# A sweep's leftover has narrow pieces at first. Later ones widen, as in any remainder.
_WIDTH_SHARE = 0.03  # of a piece's time
_MOST_CARRIER_TURN = 0.8  # rad within a piece, which weakens a carrier by 3%
_MOST_PIECES = 2000
_MOST_FREQUENCIES = 2**17  # of the even grid for the Fourier transform


def step_leftover(best: Projection, record: StepRecord) -> Remainder | None:
    """What must be added to the model to give the record without its noise. None if nothing."""
    elapsed = record.since_onset(best.model.delay)
    started = elapsed > 0
    noise = record.noise
    if not started.all():
        # Before the edge there is only noise, which shows how much neighbouring points share.
        noise = noise * math.sqrt(max(long_run_variance(best.residuals[~started]), 1))
    step = significant_part(best.misses + 0j, noise)[started] / best.gain.real
    if not step.any():
        return None
    return Remainder(np.append(0, elapsed[started]), np.diff(step, prepend=0))


def sweep_leftovers(best: Projection, sweep: Transmission) -> list[Remainder]:
    """Two impulse responses that stand for what the model misses, or none if that is noise.

    The inverse Fourier transform h(t) of the misses has a part before the model's onset. No line
    responds so early, so that part is the analyser's error, which is as likely to come late. The
    two results are therefore h(t) ± `_EARLY_SHARE` h(-t), for t > 0.
    """
    omega = sweep.omega
    bulk = sweep.scales.delay
    undelayed = sweep.joined(best.misses) * unit_vectors(omega * bulk)
    misses = significant_part(undelayed, sweep.noise[: len(omega)])
    if not misses.any():
        return []
    if not sweep.scales.asymmetric:  # H(-ω) = H(ω)*
        omega = np.append(-omega[::-1], omega)
        misses = np.append(misses[::-1].conj(), misses)
    times, step = _step_response(omega, misses / best.gain, float(np.diff(sweep.omega).min()))
    times += bulk - best.model.delay
    if not sweep.scales.asymmetric:  # a point at zero frequency may have been given a phase
        step = step.real + 0j
    knots = _knots(sweep, times[-1])
    late = np.diff(np.interp(knots, times, step))
    early = -_EARLY_SHARE * np.diff(np.interp(-knots, times, step))
    return [Remainder(knots, late + early), Remainder(knots, late - early)]


def significant_part(values: ComplexArray, noise: FloatArray) -> ComplexArray:
    """The values without white noise of that rms, by wavelet thresholding. All are (points,).

    The values are smoothed over about 1, 2, 4, ... points. What each smoothing takes away is a
    *detail*, and the details add up to the values. This is the à trous transform, with a triangular
    kernel. A detail is kept where it stands out from its own noise, or where a finer one does. So
    a blip keeps its whole height.
    """
    from scipy.ndimage import convolve1d, median_filter

    variances = median_filter(noise, _NOISE_WINDOW, mode="reflect") ** 2
    kept = np.zeros_like(values)
    stands_out = np.zeros(len(values), np.bool_)
    kernel = np.ones(1)
    width = 1
    while width < len(values):
        wider = np.convolve(np.ones(2 * width), np.ones(2 * width)) / (2 * width) ** 2
        detail_kernel = np.pad(kernel, width) - wider
        detail = convolve1d(values, detail_kernel, mode="constant")
        errors = np.sqrt(convolve1d(variances, detail_kernel**2, mode="constant"))
        stands_out |= np.abs(detail) > _SIGNIFICANT * errors
        kept += np.where(stands_out, detail, 0)
        kernel = wider
        width *= 2
    return kept


def _step_response(
    omega: FloatArray, response: ComplexArray, spacing: float
) -> tuple[FloatArray, ComplexArray]:
    """Times in s on both sides of zero, and the integral of the impulse response up to each.

    The `response` is joined by straight lines, and is zero outside `omega`. Its finest detail is
    `spacing` rad/s wide, so the times reach to ±2π / `spacing`.
    """
    band = 4 * float(np.abs(omega).max())  # both sides, and as much again for finer times
    count = min(2 ** math.ceil(math.log2(2 * band / spacing)), _MOST_FREQUENCIES)
    even = np.interp(np.fft.fftfreq(count) * band, omega, response, left=0, right=0)
    impulses = np.fft.fftshift(np.fft.ifft(even))
    ends = (np.arange(count) - count // 2 + 0.5) * math.tau / band
    return ends, np.cumsum(impulses)


def _knots(sweep: Transmission, end: float) -> FloatArray:
    """The edges of the pieces from 0 to `end`, in s."""
    narrowest = sweep.scales.tick / sweep.oversampling
    widest = _MOST_CARRIER_TURN / sweep.carrier if sweep.carrier else math.inf
    knots = [0.0]
    while knots[-1] < end and len(knots) <= _MOST_PIECES:
        width = max(_WIDTH_SHARE * knots[-1], narrowest)
        knots.append(knots[-1] + min(width, widest))
    return np.array(knots)
