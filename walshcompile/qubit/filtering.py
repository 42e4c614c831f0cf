"""What a noise adds to first order on any number of levels, from their filter function."""

import math

import numpy as np

from ..analysis.noise_cost import response_energy
from ..arrays import FloatArray
from ..noise_spectra.base import Noise, Spectrum
from ..noise_spectra.nodes import frequency_nodes
from ..numerics.fourier import fourier_sum
from ..numerics.resampling import cell_means
from ..pulse import Pulse
from .model import QubitModel, Transition
from .residuals import QUBIT_ROWS, residuals_of
from .two_levels import TWO_LEVELS

_LONGEST = 2e4  # rad at the fastest rate; in a longer pulse the golden rule gives the leakage
# The filter function is resolved up to the larger of these two, where it has become a falling tail.
_LEAST_BAND = 256  # in ωτ
_BAND_OVER_FASTEST = 4  # times the leakage offset plus the peak Rabi rate
_CELL_PHASE = 1.5  # rad in a cell of the Fourier sum, at the highest frequency; under π it resolves
_PIECES_IN_CELL = 1.2  # of a driven segment, so that a piece is shorter than a cell
_PIECES_IN_RADIAN = 10  # of an undriven segment, which only its detuning turns
_SHORTEST_PIECE = 1e-30  # of the duration; it avoids a division by zero


def first_order(
    model: QubitModel, leaks: list[Transition], pulse: Pulse, spectrum: Spectrum, static: float
) -> FloatArray:
    """As `QubitModel.first_order`, for a model whose qubit `leaks` through these transitions.

    Each residual adds Σ_ω v(ω) |∫ r(t) exp(iωt) dt|². Here v is the variance of the noise at each
    frequency, and r(t) is the rate at which a β of 1 moves that residual.
    """
    fastest = abs(model.leakage_offset) + pulse.peak_rabi_rate
    if fastest * pulse.duration > _LONGEST:
        return _by_golden_rule(leaks, pulse, spectrum, static)

    highest = max(_LEAST_BAND / pulse.duration, _BAND_OVER_FASTEST * fastest)
    omega, variances = frequency_nodes(spectrum, pulse.duration, highest)
    # Faster tones see the tail of the response, which falls as 1/ω² from the top octave on.
    fast = omega > highest
    variances[fast] *= (highest / omega[fast]) ** 2
    omega = np.minimum(omega, highest)
    # The static noise is taken away as a negative variance at zero frequency.
    omega = np.append(omega, 0)
    variances = np.append(variances, -static)

    cell_count = math.ceil(pulse.duration * highest / _CELL_PHASE)
    cell = pulse.duration / cell_count
    by_cell = _residuals_by_cell(model, pulse, spectrum.noise, cell_count)
    transforms = fourier_sum(by_cell, cell_count // 2, omega * cell)
    smoothing = np.sinc(omega * cell / math.tau) ** 2  # from taking the mean over a cell
    errors = (variances / smoothing) @ np.abs(transforms) ** 2
    return np.array([errors.sum(), errors[QUBIT_ROWS:].sum()])


def _by_golden_rule(
    leaks: list[Transition], pulse: Pulse, spectrum: Spectrum, static: float
) -> FloatArray:
    """For a slow pulse: the error of two levels, plus the leakage by Fermi's golden rule.

    Only amplitude noise drives a transition, by its density at that transition's offset. The qubit
    is in the transition's lower level half of the time.
    """
    result = TWO_LEVELS.first_order(pulse, spectrum, static)
    if spectrum.noise != "amplitude":
        return result
    density = sum(float(spectrum.density(abs(leak.offset))) * leak.strength**2 for leak in leaks)
    leakage = density / 2 * response_energy(pulse, spectrum.noise)
    return result + leakage  # which is part of the error too


def _residuals_by_cell(
    model: QubitModel, pulse: Pulse, noise: Noise, cell_count: int
) -> FloatArray:
    """What a β of 1 adds to the residuals in each equal cell, shaped (residuals, cells)."""
    cell = pulse.duration / cell_count
    # What a piece adds is shared out evenly among the cells that it meets, so it must be short.
    piece_rates = np.where(
        pulse.rabi_rates != 0,
        _PIECES_IN_CELL / cell,
        _PIECES_IN_RADIAN * np.abs(pulse.detunings),
    )
    piece_counts = np.maximum(np.ceil(pulse.durations * piece_rates), 1).astype(np.int64)
    pieces = pulse.subdivided(piece_counts)
    by_piece = residuals_of(-1j * model.path(pieces).noise(noise)[:, :, :2])
    durations = np.maximum(pieces.durations, _SHORTEST_PIECE * pulse.duration)
    cell_edges = np.arange(cell_count + 1) * cell
    rates = [cell_means(pieces.edges, row / durations, cell_edges).real for row in by_piece.T]
    return np.array(rates) * cell
