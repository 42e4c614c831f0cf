"""The sampling function that `qudi` puts into a block. Importing this module needs Qudi.

Qudi saves each block with this class and its attributes in it, so they must keep their names.
"""

from collections.abc import Sequence

import numpy as np
from qudi.logic.pulsed.sampling_functions import SamplingBase

from walshcompile.arrays import ComplexArray, FloatArray
from walshcompile.errors import DeviceError


class PlayedWaves(SamplingBase):  # type: ignore[misc]
    """`length` samples of Re(`volts` z exp(i `carrier` t)), with the carrier in rad/s.

    z is `envelopes[k]` from the sample `starts[k]` on, and zero between them.
    """

    def __init__(
        self,
        starts: Sequence[int],
        envelopes: Sequence[ComplexArray],
        length: int,
        volts: complex,
        carrier: float,
    ) -> None:
        super().__init__()
        self.starts = starts
        self.envelopes = envelopes
        self.length = length
        self.volts = volts
        self.carrier = carrier

    def __eq__(self, other: object) -> bool:
        return self is other  # the base class would take any two for equal

    def get_samples(self, time_array: FloatArray) -> FloatArray:
        """The voltage at Qudi's times in s, of which there must be one for each sample."""
        if len(time_array) != self.length:
            raise DeviceError(
                f"Qudi asks for {len(time_array):,} samples of an element with {self.length:,}. "
                "Keep the sample rate, let the elements before it last whole samples, and raise "
                "overhead_bytes so that it is sampled in one piece."
            )
        samples = np.zeros(self.length)
        for start, envelope in zip(self.starts, self.envelopes, strict=True):
            play = slice(start, start + len(envelope))
            carrier = np.exp(1j * self.carrier * time_array[play])
            samples[play] = (self.volts * envelope * carrier).real
        return samples
