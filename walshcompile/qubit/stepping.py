"""How a simulation cuts a pulse into steps, and time into cells of constant noise."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..analysis.propagation import Betas
from ..arrays import FloatArray, IntArray
from ..errors import InputError, located
from ..noise_spectra.base import NOISES, Noise, Spectrum
from ..noise_spectra.traces import TraceSource, felt_band
from ..pulse import Pulse

_FEWEST_CELLS = 128  # in a pulse, however little it turns, so that a drift is resolved
_MOST_CELLS = 2**20  # which bounds the time and the memory
_TURN = 0.1  # rad in one cell; holding the noise over it loses a twelfth of its square
_WIDEST_BAND = 2**14  # in ωτ; no wider band is resolved for the noise's sake alone
# How far above a frequency that matters the traces and the cells go. More costs time.
_BAND_OVER_PULSE_RATE = 4
_BAND_OVER_GAP = 8
_CELL_RATE_OVER_MEDIAN = 4
_NO_AREA = 1e-100  # rad; a pulse with less has no drive
_TRACES_AT_ONCE = 128  # enough to spread the cost of each call to NumPy
_VALUES_AT_ONCE = 2**20  # cells x traces, which bounds the memory


class _NoiseBand(NamedTuple):
    """What one noise needs of a simulation.

    Attributes:
        bandwidth: The frequency up to which its traces are resolved, in rad/s.
        corner: Above this frequency the pulse's response to it falls, in rad/s.
        cell_rate: The cells in a second that it needs, wherever it acts.
    """

    bandwidth: float
    corner: float
    cell_rate: float


@dataclass(frozen=True, eq=False)
class Stepping:
    """A pulse cut into `steps`, the noise cell that each lies in, and the sources of the noise.

    No step crosses an edge of the pulse, so a short pulse in a long idle is neither stepped over
    nor smoothed. Noise is held at its mean over a cell, which may span many short steps.
    """

    steps: Pulse
    cells: IntArray
    sources: Mapping[Noise, TraceSource]

    @classmethod
    def of(
        cls,
        pulse: Pulse,
        spectra: Mapping[Noise, Spectrum],
        detuning: float = 0.0,
        gap: float = 0.0,
    ) -> Self:
        """Steps and cells fine enough for both the pulse and the noise.

        The qubit may be detuned by up to `detuning`, and may leak through a transition that is
        `gap` away. Both are in rad/s.
        """
        driven = np.abs(pulse.rabi_rates) > 0
        detunings = np.abs(pulse.detunings) + np.where(driven, detuning, 0.0)
        turn_rates = np.hypot(pulse.rabi_rates, detunings)
        # The pulse responds most to noise up to its mean rate of turning, plus one cycle.
        pulse_rate = (2 * math.pi + float(turn_rates @ pulse.durations)) / pulse.duration

        cell_rates: FloatArray = np.maximum(turn_rates / _TURN, _FEWEST_CELLS / pulse.duration)
        bands = {}
        for noise, spectrum in spectra.items():
            band = _noise_band(pulse, noise, spectrum, pulse_rate + detuning, gap)
            bands[noise] = band
            finer = np.maximum(cell_rates, band.cell_rate)
            # Amplitude noise acts only while the drive is on.
            cell_rates = finer if noise == "dephasing" else np.where(driven, finer, cell_rates)

        steps, cells, cell_edges = _cut(pulse, cell_rates)
        sources = {
            noise: TraceSource(spectra[noise], cell_edges, band.bandwidth, pulse_rate, band.corner)
            for noise, band in bands.items()
        }
        return cls(steps, cells, sources)

    def means(self, betas: Betas) -> Betas:
        """The mean over the pulse of each trace, from the shape (cells, traces) to (1, traces)."""
        shares = np.bincount(self.cells, self.steps.durations) / self.steps.duration
        return {noise: (shares @ beta)[None] for noise, beta in betas.items()}

    def batches(
        self, traces: int, seed: int, most: int = _TRACES_AT_ONCE
    ) -> Iterator[dict[Noise, FloatArray]]:
        """So many random `traces`, at `most` so many at a time, as β shaped (cells, traces)."""
        generators = {name: np.random.default_rng([seed, k]) for k, name in enumerate(NOISES)}
        cell_count = int(self.cells[-1] + 1)
        batch_size = min(max(_VALUES_AT_ONCE // cell_count, 1), most)
        for start in range(0, traces, batch_size):
            batch = {}
            for name, source in self.sources.items():
                with located(f"noise.{name}"):
                    batch[name] = source.draw(generators[name], min(batch_size, traces - start))
            yield batch


def _noise_band(
    pulse: Pulse, noise: Noise, spectrum: Spectrum, pulse_rate: float, gap: float
) -> _NoiseBand:
    """The band that holds nearly all that a pulse feels of a noise, and the cells for that band.

    The pulse responds most up to `pulse_rate`, and may leak at `gap`. Both are in rad/s.
    """
    widest = _WIDEST_BAND / pulse.duration
    # Amplitude noise acts only while the drive is on, so short pulses feel a wider band.
    corner = 0.0 if noise == "dephasing" else 1 / _driven_time(pulse)
    median, highest = felt_band(spectrum, pulse_rate, corner)
    _, spectrum_end = spectrum.support
    if gap * pulse.duration < _WIDEST_BAND and spectrum_end > gap / 2:
        highest = max(highest, _BAND_OVER_GAP * gap)
    bandwidth = max(min(highest, widest), _BAND_OVER_PULSE_RATE * pulse_rate)
    cell_rate = max(bandwidth / 2, min(_CELL_RATE_OVER_MEDIAN * median, widest / 2))
    return _NoiseBand(bandwidth, corner, cell_rate)


def _driven_time(pulse: Pulse) -> float:
    """(∫ |Ω| dt)² / ∫ Ω² dt in s, which for square pulses is how long the drive is on."""
    rates = np.abs(pulse.rabi_rates)
    area = float(rates @ pulse.durations)
    if area > _NO_AREA:
        return area**2 / float(rates**2 @ pulse.durations)
    return pulse.duration


def _cut(pulse: Pulse, cell_rates: FloatArray) -> tuple[Pulse, IntArray, FloatArray]:
    """The pulse cut into steps, the cell of each step, and the cells' edges in s.

    `cell_rates` has the cells in a second that each segment needs. A long segment is cut into
    equal steps, and short segments may share a cell.
    """
    cells_in_segments = pulse.durations * cell_rates
    if not cells_in_segments.sum() <= _MOST_CELLS:  # this form also refuses NaN
        raise InputError(
            f"turns by over {_MOST_CELLS * _TURN:.0g} rad, which is too far to simulate. "
            "Simulate a shorter part, or check the units of its rates."
        )
    step_counts = np.ceil(cells_in_segments).astype(np.int64)
    kept = step_counts > 0  # a segment of no length gets no step
    step_counts = step_counts[kept]
    steps = pulse.part(kept).subdivided(step_counts)
    cells_in_steps = np.repeat(cells_in_segments[kept] / step_counts, step_counts)

    # Steps share a cell until together they fill half of one, or the drive has changed. Each edge
    # between two steps adds to a running score, and a new cell starts at each whole number.
    drive = steps.drive
    drive_changes = np.abs(np.diff(drive)) / ((steps.peak_rabi_rate or 1.0) * _TURN)
    is_off = drive == 0
    drive_changes[is_off[:-1] != is_off[1:]] += 1
    scores = np.cumsum(cells_in_steps[:-1] + cells_in_steps[1:] + drive_changes)
    starts_cell = np.diff(np.floor(scores), prepend=0) > 0
    cells = np.append(0, np.cumsum(starts_cell))
    return steps, cells, steps.edges[np.concatenate(([True], starts_cell, [True]))]
