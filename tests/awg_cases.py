"""Codes and targets for the tests of the AWG backends."""

import json
import runpy
import struct
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import strategies as st

import walshcompile as wc
from walshcompile.hardware.backend import Upload
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.registry import backend_for

SCPI_MODELS = [
    "keysight-33500b",
    "keysight-33600a",
    "keysight-m8190a",
    "tektronix-awg5200",
    "tektronix-awg70000",
]
MODELS = [
    *SCPI_MODELS,
    "zurich-hdawg",
    "zurich-shfsg",
    "quantum-machines-opx",
    "qblox-qcm",
    "qblox-qcm-rf",
]
PATIENCE = 0.5  # s; the timeout where one is meant to pass
SAMPLES = Path(__file__).parent / "backends" / "awg" / "samples"
# The codes of the frozen builds, whose one gate is called "g" and has a marker.
FROZEN = [(0, 0), *[(100, -7)] * 12, (-255, 255), (10, 1), (3, -128), *[(0, 0)] * 4]
ONE_OF_EACH = ["keysight-33500b", "keysight-m8190a", "tektronix-awg5200"]


@dataclass
class Target:
    """A model with keys, and shortcuts for driving its backend with bare codes."""

    model: str
    keys: dict = field(default_factory=dict)

    def __post_init__(self):
        self.device = wc.device(self.model, full_scale_rabi="10 MHz", **self.keys)
        self.backend = backend_for(self.model)
        self.full_scale = self.backend.codebook(self.device).full_scale

    def codes(self, pairs, active=None):
        """The pairs, padded with zeros at the end to a length that the device plays."""
        words = np.zeros((self.backend.buffer_length(len(pairs), self.device), 2), np.int16)
        words[: len(pairs)] = pairs
        return Codes.from_samples(words, active)

    def noise(self, seed, count=100):
        """Random codes that reach both full scales, between two zeros."""
        top = self.full_scale
        pairs = np.random.default_rng(seed).integers(-top, top + 1, (count, 2))
        pairs[[0, 1, 2, -1]] = (0, 0), (top, -top), (-top, top), (0, 0)
        return self.codes(pairs, (1, count - 1))

    def encode(self, **gates):
        return dict(self.backend.encode(gates, self.device))

    def decode(self, files, *names):
        return self.backend.decode(files, names, self.device)

    def emulator(self):
        return self.backend.emulator(self.device)

    def upload(self, resource, gates, **request):
        request = Upload(resource=resource, **{"select": next(iter(gates)), **request})
        return self.backend.upload(self.encode(**gates), list(gates), self.device, request)

    def playing(self, instrument):
        return self.backend.played(instrument, self.device).samples()


def runs(top, lengths):
    """A strategy for Codes made of flat runs."""
    level = st.sampled_from([0, 1, -1, top, -top]) | st.integers(-top, top)
    rows = st.lists(st.tuples(lengths, level, level), min_size=1, max_size=40).map(np.array)
    return rows.map(lambda r: Codes(r[:, 0], r[:, 1:].astype(np.int16)))


def example(name):
    """The globals of a file in examples/."""
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / name))


def seqc_waves(source, clock=2.4e9, kind="HDAWG8"):
    """The waveforms in the ELF that the vendor's compiler makes, each shaped (samples, 2)."""
    vendor = pytest.importorskip("zhinst.seqc_compiler")
    keys = {"HDAWG8": {"samplerate": clock}, "SHFQC": {"sequencer": "sg"}}.get(kind, {})
    elf, info = vendor.compile_seqc(source, kind, "", 0, **keys)
    assert info["messages"] == ""
    assert not info["wavemem"]["exceedsFpgaMemory"]
    (table,), (size, count, names) = (
        struct.unpack_from("<I", elf, 32),
        struct.unpack_from("<3H", elf, 46),
    )
    headers = [struct.unpack_from("<6I", elf, table + k * size) for k in range(count)]
    sections = {
        elf[headers[names][4] + name :].partition(b"\0")[0].decode(): elf[start : start + length]
        for name, _, _, _, start, length in headers
    }
    listed = json.loads(sections[".waveforms"])["waveforms"]
    return [np.frombuffer(sections[f".wf_{w['name']}"], "<i2").reshape(-1, 2) for w in listed]


def fail(target, server, resource=None, gates=None, timeout=10.0):
    """Try to upload and arm, and return the message of the failure."""
    gates = gates or {"g": target.noise(0)}
    with pytest.raises(wc.InstrumentError) as caught:
        target.upload(resource or server.resource, gates, arm=True, timeout=timeout)
    assert caught.value.exit_status == 3
    return str(caught.value)


class MessageBus:
    """A resource like GPIB or VXI-11, on which each write ends a message."""

    resource_info = SimpleNamespace(resource_class="INSTR")
    timeout, read_termination = 2000, None

    def __init__(self, instrument):
        self.instrument, self.replies = instrument, [b"left over"]

    def clear(self):
        self.replies.clear()

    def write_raw(self, message):
        self.replies += self.instrument.send(message)
        return len(message)

    def read_raw(self):
        return self.replies.pop(0) + b"\n"


def frozen_files(model):
    folder = SAMPLES / model
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
