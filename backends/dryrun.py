"""The generic device: a plain buffer with no instrument behind it."""

from collections.abc import Mapping, Sequence

import numpy as np

from walshcompile.errors import InputError
from walshcompile.hardware.backend import Backend, Files
from walshcompile.hardware.codes import Cartesian, Codes
from walshcompile.hardware.device import Device

from .channels import ChannelOptions, codebook_of


class DryRun(Backend):
    """Writes `waveform.bin`: the channels in turn, as little-endian int16 or int32."""

    Options = ChannelOptions
    takes_playlists = True

    def codebook(self, device: Device) -> Cartesian:
        """I and Q, or one real channel."""
        return codebook_of(device, _count(device))

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """One raw buffer for each gate."""
        return {
            f"{name}/waveform.bin": codes.samples()[:, : _count(device)]
            .astype(_word(device), copy=False)
            .tobytes()
            for name, codes in gates.items()
        }

    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """The samples in each buffer."""
        gates = {}
        for name in names:
            path = f"{name}/waveform.bin"
            if not files[path] or len(files[path]) % (_count(device) * _word(device).itemsize):
                raise InputError("is cut short. Compile the job again.", source=path)
            words = np.frombuffer(files[path], _word(device)).reshape(-1, _count(device))
            words = words if words.shape[1] == 2 else np.column_stack((words, 0 * words))
            if not self.codebook(device).holds(words).all():
                raise InputError("holds a code over full scale. Compile again.", source=path)
            gates[name] = Codes.from_samples(words)
        return gates


def _count(device: Device) -> int:
    return int(device.options.get("channels", 2))


def _word(device: Device) -> np.dtype[np.signedinteger]:
    return np.dtype("<i2" if device.bits <= 16 else "<i4")
