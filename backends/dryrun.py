"""The generic device: a plain buffer with no instrument behind it."""

from collections.abc import Mapping, Sequence

import numpy as np

from walshcompile.errors import InputError
from walshcompile.hardware.backend import Backend, Files
from walshcompile.hardware.codes import Cartesian, Codes, Span
from walshcompile.hardware.device import Device

from .channels import ChannelOptions, codebook_of
from .readout import readout_from_samples, span_samples


class DryRun(Backend):
    """Writes `waveform.bin`: the channels in turn, as little-endian int16 or int32."""

    Options = ChannelOptions
    takes_playlists = True

    def codebook(self, device: Device) -> Cartesian:
        """I and Q, or one real channel."""
        return codebook_of(device, _channel_count(device))

    def readout_line(self, device: Device) -> str:
        """A file beside the samples, for a marker of the user's own hardware."""
        return "in playlist.json, and in the readout.bin of each buffer"

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """One raw buffer for each gate."""
        files = {}
        for name, codes in gates.items():
            words = codes.samples()[:, : _channel_count(device)]
            files[f"{name}/waveform.bin"] = words.astype(_word_type(device), copy=False).tobytes()
            if codes.readout:
                files[f"{name}/readout.bin"] = span_samples(codes.readout, codes.length).tobytes()
        return files

    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """The samples in each buffer."""
        channel_count = _channel_count(device)
        word_type = _word_type(device)
        gates = {}
        for name in names:
            path = f"{name}/waveform.bin"
            content = files[path]
            if not content or len(content) % (channel_count * word_type.itemsize):
                raise InputError("is cut short. Compile the job again.", source=path)
            words = np.frombuffer(content, word_type).reshape(-1, channel_count)
            if channel_count == 1:
                words = np.column_stack((words, np.zeros_like(words)))
            if not self.codebook(device).holds(words).all():
                raise InputError("holds a code over full scale. Compile again.", source=path)
            gates[name] = Codes.from_samples(words, readout=_readout(files, name, len(words)))
        return gates


def _readout(files: Files, name: str, length: int) -> Span | None:
    """The span of any readout marker beside a buffer of so many samples."""
    path = f"{name}/readout.bin"
    if path not in files:
        return None
    marker = np.frombuffer(files[path], np.uint8) > 0
    try:
        if len(marker) != length:
            raise ValueError("the readout's marker has another length than the buffer")
        return readout_from_samples(marker)
    except ValueError as error:
        raise InputError(f"is damaged: {error}. Compile the job again.", source=path) from None


def _channel_count(device: Device) -> int:
    return int(device.options.get("channels", 2))


def _word_type(device: Device) -> np.dtype[np.signedinteger]:
    return np.dtype("<i2" if device.bits <= 16 else "<i4")
