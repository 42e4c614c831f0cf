"""What the SCPI generators share: their scripts, and decoding by emulation.

A build holds `setup.scpi`, `load.scpi`, a `select.scpi` for each gate and `arm.scpi`, which run in
that order. Only the last turns an output on.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from walshcompile.arguments import Number, Voltage
from walshcompile.errors import shown
from walshcompile.hardware.backend import Backend, Files
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device
from walshcompile.units import format_si

from .emulator.instrument import Instrument, NotReady
from .limits import check_limits, check_memory, check_range, damaged
from .link import Link, block_header
from .script import Message, read_script, write_script

Offset = Annotated[float, Number("voltage", -5, 5)]


@dataclass(frozen=True, kw_only=True)
class ScpiOptions:
    """`amplitude` is the peak-to-peak voltage of the DAC's whole range, into 50 Ω.

    `offsets` are the I and Q voltages that null the mixer, so they play no part in the verdict.
    `marker` raises a marker during the gate. `read_back` checks the memory after an upload.
    """

    amplitude: Voltage
    offsets: tuple[Offset, Offset] = (0.0, 0.0)
    marker: bool = False
    read_back: bool = True


class ScriptedBackend(Backend):
    """A generator that plays I and Q on two channels, once for each trigger."""

    #: Memory is handed out in pages of this many samples.
    page: ClassVar[int] = 1
    #: Whether the read-back moves all the samples a second time.
    returns_samples: ClassVar[bool] = True

    @abstractmethod
    def setup(self, device: Device) -> list[str]:
        """The commands that follow `disarm` and come before any waveform."""

    @abstractmethod
    def gate(
        self, name: str, index: int, codes: Codes, device: Device
    ) -> tuple[Files, list[str], list[str]]:
        """A gate's data files, the commands that load them and those that select it."""

    @abstractmethod
    def arm(self, device: Device) -> list[str]:
        """The commands that turn the outputs on and wait for a trigger."""

    @abstractmethod
    def disarm(self, device: Device) -> list[str]:
        """The commands that stop play and turn the outputs off."""

    @abstractmethod
    def emulator(self, device: Device) -> Instrument:
        """A model of the instrument, as it is after power-on."""

    @abstractmethod
    def survey(
        self, link: Link, names: Sequence[str], device: Device, notify: Callable[[str], None]
    ) -> list[str]:
        """Say what the upload will clear, changing nothing. Returns the commands that make room."""

    @abstractmethod
    def read_back(self, link: Link, loaded: Sequence[Message], moved: Callable[[int], None]) -> str:
        """Compare the memory with the messages that carried blocks, and say what was compared.

        `moved` gets the size in bytes of each piece that came back.
        """

    def await_armed(self, link: Link, timeout: float) -> None:
        """Return once a trigger would play."""

    def extract(self, content: bytes, part: str) -> bytes:
        """The block that a script's `<path part>` stands for."""
        if not content or len(content) % 2:
            raise damaged("", "is cut short")
        return content

    def channels(self, device: Device) -> tuple[int, int]:
        """The channels of I and Q."""
        return 1, 2

    def volts_per_code(self, device: Device) -> float:
        """The output's step into 50 Ω."""
        return float(device.options["amplitude"]) / 2 / self.codebook(device).full_scale

    def limits(self, device: Device) -> Mapping[str, Any]:
        """The model's limits, given the device's other settings."""
        limits: Mapping[str, Any] = self.facts()["limits"]
        return limits

    def check(self, device: Device) -> None:
        """Refuse what lies outside the model's limits."""
        limits = self.limits(device)
        check_limits(device, self.preset({"bits": device.bits}), limits)
        check_range(device.options["amplitude"], limits["amplitude"], "V", "amplitude", self.model)
        for offset in device.options["offsets"]:
            check_range(offset, limits["offsets"], "V", "offsets", self.model)

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """The scripts, and each gate's I and Q data."""
        check_memory(gates, device, self.page)
        files: dict[str, bytes] = {}
        load = []
        for index, (name, codes) in enumerate(gates.items()):
            data, loading, selecting = self.gate(name, index, codes, device)
            files |= data
            load += loading
            files[f"{name}/select.scpi"] = write_script(
                f"Make {name} the gate that a trigger plays. Run arm.scpi next.",
                self.disarm(device) + selecting,
            )
        return files | {
            "setup.scpi": write_script(
                "Turn the outputs off and set the common state. Run load.scpi next.",
                ["*CLS", *self.disarm(device), *self.setup(device)],
            ),
            "load.scpi": write_script(
                "Load all gates. <path> stands for a definite-length block from that file.", load
            ),
            "arm.scpi": write_script(
                "Turn the outputs on and wait for triggers.", self.arm(device)
            ),
        }

    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """Run the scripts on a model of the instrument, and take what a trigger would play."""
        instrument = self.emulator(device)

        def run(path: str) -> None:
            for message in read_script(files, path, self.extract):
                block = message.block
                data = b"" if block is None else block_header(len(block)) + block
                instrument.send(message.text.encode() + data + b"\n")
                if instrument.errors:
                    problem = f"the instrument would answer {shown(message.text)} with"
                    raise damaged(path, f"{problem} {instrument.errors[0]}")
                if path != "arm.scpi" and instrument.live:
                    raise damaged(path, "turns an output on, which only arm.scpi may do")

        run("setup.scpi")
        run("load.scpi")
        gates = {}
        for name in names:
            instrument.send("".join(f"{line}\n" for line in self.disarm(device)).encode())
            run(path := f"{name}/select.scpi")
            run("arm.scpi")
            try:
                gates[name] = self.played(instrument, device)
            except NotReady as error:
                raise damaged(path, f"after this script {error}") from None
        return gates

    def played(self, instrument: Instrument, device: Device) -> Codes:
        """The codes that an emulated instrument would put out on a trigger."""
        shots = [instrument.shot(channel) for channel in self.channels(device)]
        for shot, offset in zip(shots, device.options["offsets"], strict=True):
            if not math.isclose(shot.sample_rate, device.sample_rate, rel_tol=1e-12):
                raise NotReady(f"the sample rate is {format_si(shot.sample_rate, 'S/s')}")
            if shot.rest or not math.isclose(shot.offset, offset, abs_tol=1e-9):
                raise NotReady("an output does not rest at its offset between shots")
            if shot.interpolation != device.options.get("filter"):
                raise NotReady(f"the interpolation filter is {shot.interpolation!r}")
        if len(shots[0].volts) != len(shots[1].volts):
            raise NotReady("I and Q differ in length")
        words = np.rint(np.column_stack([s.volts for s in shots]) / self.volts_per_code(device))
        if not np.abs(words).max() <= self.codebook(device).full_scale:
            raise NotReady("an output goes beyond full scale")
        high = np.flatnonzero(shots[0].marker)
        active = (int(high[0]), int(high[-1]) + 1) if len(high) else None
        return Codes.from_samples(words.astype(np.int16), active)
