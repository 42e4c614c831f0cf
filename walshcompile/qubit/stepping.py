"""How a simulation cuts a pulse into steps, and time into cells of constant noise."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import FloatArray, IntArray
from ..errors import InputError, located
from ..noise_spectra.base import NOISES, Noise, Spectrum
from ..noise_spectra.traces import TraceSource, reach
from ..pulse import Pulse

_FEWEST_CELLS = 128
_TURN = 0.1  # rad in one cell; holding the noise over it loses a twelfth of its square
_WIDEST_BAND = 2**14  # in ωτ, resolved for the noise's sake alone
_MAX_CELLS = 2**20
_BATCH = 128  # traces at a time
_BATCH_CELLS = 2**20  # cells x traces at a time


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

        The qubit may be detuned by up to `detuning`, and may have a transition `gap` away.
        """
        duration, rates = pulse.duration, np.abs(pulse.rabi_rates)
        speeds = np.hypot(rates, np.abs(pulse.detunings) + detuning * (rates > 0))
        ladder = gap * duration < _WIDEST_BAND
        low = (2 * math.pi + float(speeds @ pulse.durations)) / duration
        # Amplitude noise acts only while the drive is on, so short pulses feel a wider band.
        area = float(rates @ pulse.durations)
        busy = area**2 / float(rates**2 @ pulse.durations) if area > 1e-100 else duration
        cell_rates, bands = np.full(len(pulse), _FEWEST_CELLS / duration), {}
        for name, spectrum in spectra.items():
            corner = 0.0 if name == "dephasing" else 1 / busy
            half, most = reach(spectrum, low + detuning, corner)
            most = max(most, 8 * gap * (ladder and spectrum.support[1] > gap / 2))
            band = max(min(most, _WIDEST_BAND / duration), 4 * (low + detuning))
            needed = max(band / 2, min(4 * half, _WIDEST_BAND / 2 / duration))
            cell_rates = np.maximum(cell_rates, needed * ((rates > 0) | (name == "dephasing")))
            bands[name] = band, low, corner
        steps, cells, edges = _cut(pulse, np.maximum(speeds / _TURN, cell_rates))
        sources = {name: TraceSource(spectra[name], edges, *bands[name]) for name in spectra}
        return cls(steps, cells, sources)

    def batches(
        self, traces: int, seed: int, most: int = _BATCH
    ) -> Iterator[dict[Noise, FloatArray]]:
        """β in each cell for a few traces at a time, shaped (cells, traces)."""
        generators = {name: np.random.default_rng([seed, k]) for k, name in enumerate(NOISES)}
        size = min(max(_BATCH_CELLS // int(self.cells[-1] + 1), 1), most)
        for start in range(0, traces, size):
            batch = {}
            for name, source in self.sources.items():
                with located(f"noise.{name}"):
                    batch[name] = source.draw(generators[name], min(size, traces - start))
            yield batch


def _cut(pulse: Pulse, cell_rates: FloatArray) -> tuple[Pulse, IntArray, FloatArray]:
    """Steps, the cell of each, and the cells' edges, given each segment's cells a second."""
    sizes = pulse.durations * cell_rates
    if not sizes.sum() <= _MAX_CELLS:
        raise InputError(
            f"turns by over {_MAX_CELLS * _TURN:.0g} rad, which is too far to simulate. "
            "Simulate a shorter part, or check the units of its rates."
        )
    pieces = np.ceil(sizes).astype(np.int64)  # none for a segment of no length
    kept = pieces > 0
    steps = pulse.part(kept).subdivided(pieces[kept])
    # Steps share a cell until together they fill half of one, or the drive has changed.
    sizes = np.repeat(sizes[kept] / pieces[kept], pieces[kept])
    drive = steps.drive
    changes = np.abs(np.diff(drive)) / ((steps.peak_rabi_rate or 1.0) * _TURN)
    changes += np.diff(drive == 0)
    marks = np.floor(np.cumsum(sizes[:-1] + sizes[1:] + changes))
    starts = np.diff(marks, prepend=0) > 0
    cells = np.append(0, np.cumsum(starts))
    return steps, cells, steps.edges[np.concatenate(([True], starts, [True]))]
