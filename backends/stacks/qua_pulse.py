"""The pulse that `qua` puts into QUAM. Importing this module needs QUAM.

A saved QUAM state names this class and its fields, so they must keep their names.
"""

from typing import Any

import numpy as np
from quam.components.pulses import Pulse
from quam.core import quam_dataclass

from walshcompile.arrays import ComplexArray


@quam_dataclass
class UncompressedPulse(Pulse):  # type: ignore[misc]
    """Samples that the OPX must play as they are. By default it may compress a waveform."""

    waveform_I: list[float]
    waveform_Q: list[float]

    def waveform_function(self) -> ComplexArray:
        """I + iQ."""
        return np.asarray(np.array(self.waveform_I) + 1j * np.array(self.waveform_Q))

    def apply_to_config(self, config: dict[str, Any]) -> None:
        """Add the pulse and its waveforms to a QUA configuration."""
        super().apply_to_config(config)
        for waveform in config["pulses"][self.pulse_name]["waveforms"].values():
            config["waveforms"][waveform]["max_allowed_error"] = 0.0
