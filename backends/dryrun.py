"""The generic device: a plain I/Q buffer with no instrument behind it."""

from collections.abc import Mapping, Sequence

import numpy as np

from walshcompile.errors import InputError
from walshcompile.hardware.backend import Backend, Files
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device


class DryRun(Backend):
    """Writes `waveform.bin`: I and Q in turn, little-endian, as int16 or above 16 bits int32."""

    takes_playlists = True

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """One raw buffer for each gate."""
        return {
            f"{name}/waveform.bin": codes.samples().astype(_word(device), copy=False).tobytes()
            for name, codes in gates.items()
        }

    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """The samples in each buffer."""
        gates = {}
        for name in names:
            path = f"{name}/waveform.bin"
            if not files[path] or len(files[path]) % (2 * _word(device).itemsize):
                raise InputError("is cut short. Compile the job again.", source=path)
            words = np.frombuffer(files[path], _word(device)).reshape(-1, 2)
            if not self.codebook(device).holds(words).all():
                raise InputError("holds a code over full scale. Compile again.", source=path)
            gates[name] = Codes.from_samples(words)
        return gates


def _word(device: Device) -> np.dtype[np.signedinteger]:
    return np.dtype("<i2" if device.bits <= 16 else "<i4")
