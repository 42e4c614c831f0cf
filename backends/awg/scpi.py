"""What the SCPI generators share: their scripts, and decoding by emulation.

A build holds `setup.scpi`, `load.scpi`, a `select.scpi` for each gate and `arm.scpi`, which run in
that order. Only the last turns an output on.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from walshcompile.arguments import SignedVoltage, Voltage
from walshcompile.arrays import BoolArray
from walshcompile.errors import InputError, shown
from walshcompile.gate import Gate
from walshcompile.hardware.backend import Backend, Files, Layout
from walshcompile.hardware.codes import Cartesian, Codes, Span
from walshcompile.hardware.converter import Converter
from walshcompile.hardware.device import Device
from walshcompile.units import format_frequency, format_si

from ..channels import codebook_of
from ..readout import readout_from_samples, span_samples
from .damage import damaged
from .emulator.instrument import Instrument, NotReady, Shot
from .limits import check_limits, check_memory, check_range
from .link import Link, block_header
from .markers import (
    MarkerOptions,
    Offsets,
    cut_by_marker,
    high_span,
    marker_samples,
    refuse_shared_marker,
    with_margins,
)
from .script import Message, read_script, write_script

WORD_TYPE = np.dtype("<i2")  # of a sample in a .bin file
WORD_BITS = 16

_SCPI_WORDS = {"rising": "POS", "falling": "NEG", "internal": "INT", "external": "EXT"}
# A script gives an offset to nine digits and a rate to fifteen. These allow for that rounding.
_OFFSET_TOLERANCE = 1e-9  # V
_RATE_TOLERANCE = 1e-12  # relative


@dataclass(frozen=True, kw_only=True)
class ScpiOptions(MarkerOptions):
    """`amplitude` is the peak-to-peak voltage of the DAC's whole range, into 50 Ω.

    `offsets` are the I and Q voltages that null the mixer. `read_back` checks the memory after an
    upload. The trigger's threshold and slope, and the 10 MHz `reference`, are left alone if None.
    `unipolar` is as for the generic device.
    """

    amplitude: Voltage
    offsets: Offsets = (0.0, 0.0)
    read_back: bool = True
    trigger_level: SignedVoltage | None = None
    trigger_slope: Literal["rising", "falling"] | None = None
    reference: Literal["internal", "external"] | None = None
    unipolar: bool = False


def optional_lines(device: Device, **commands: str) -> list[str]:
    """For each of these options that the job sets, its command with the value in for {}."""
    lines = []
    for key, command in commands.items():
        value = device.options[key]
        if isinstance(value, str):
            lines.append(command.format(_SCPI_WORDS[value]))
        elif value is not None:
            lines.append(command.format(f"{value:.9g}"))
    return lines


class GateScripts(NamedTuple):
    """A gate's data `files`, the commands that `load` them, and those that `select` the gate."""

    files: Files
    load: list[str]
    select: list[str]


class ScriptedBackend(Backend):
    """A generator that plays I and Q, or one real channel, once for each trigger."""

    #: Memory is handed out in pages of this many samples.
    page: ClassVar[int] = 1
    #: Whether the read-back moves all the samples a second time.
    returns_samples: ClassVar[bool] = True
    #: The zeros at each end of a buffer, for an output that rests on its first or last sample.
    resting: ClassVar[int] = 0
    #: What the maker calls the marker that is stored with each channel's samples, if there is one.
    channel_marker: ClassVar[str | None] = None

    @abstractmethod
    def setup(self, device: Device) -> list[str]:
        """The commands that follow `disarm` and come before any waveform."""

    @abstractmethod
    def gate(self, name: str, index: int, codes: Codes, device: Device) -> GateScripts:
        """The files and commands of the gate that has the place `index` in the job."""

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

    def after_select(self, device: Device) -> list[str]:
        """Settings that belong to the selected gate, and that an upload must not inherit."""
        return []

    def inspect(self, link: Link, options: Sequence[str], device: Device) -> None:
        """Refuse an instrument whose installed `options` or whose state rule the build out."""

    def await_armed(self, link: Link, timeout: float) -> None:
        """Return once a trigger would play."""

    def extract(self, content: bytes, part: str) -> bytes:
        """The block that a script's `<path part>` stands for."""
        if not content or len(content) % WORD_TYPE.itemsize:
            raise damaged("", "is cut short")
        return content

    def channels(self, device: Device) -> tuple[int, ...]:
        """The channels of I and Q, or the only one."""
        return tuple(range(1, device.options["channels"] + 1))

    def channels_of(self, product: str) -> int:
        """How many channels a product has, as far as its name tells."""
        return 2

    def codebook(self, device: Device) -> Cartesian:
        """I and Q, or one real channel."""
        return codebook_of(device, len(self.channels(device)))

    def converter(self, device: Device) -> Converter:
        """The offsets."""
        full_scale = self.volts_per_code(device) * self.codebook(device).full_scale
        return Converter(offsets=complex(*device.options["offsets"]) / full_scale)

    def layout(self, gate: Gate, device: Device) -> Layout:
        """With zeros to rest on, and for the marker's lead and lag."""
        return with_margins(device, Layout(lead=self.resting, tail=self.resting))

    def obstacles(self, gates: Mapping[str, Codes], device: Device) -> Mapping[str, str]:
        """A marker that cuts its gate short."""
        return cut_by_marker(gates, device)

    def readout_line(self, device: Device) -> str:
        """The marker of the last channel. That of the first channel spans the gates."""
        if self.channel_marker is None:
            return super().readout_line(device)
        channels = self.channels(device)
        if len(channels) == 1:
            refuse_shared_marker(device)
        return f"{self.channel_marker} of channel {channels[-1]}"

    def marker_of(self, channel: int, codes: Codes, device: Device) -> BoolArray | None:
        """For each sample, whether that channel's marker is high. None if it is not used."""
        channels = self.channels(device)
        if device.options["marker"] and channel == channels[0]:
            return marker_samples(codes, device)
        if codes.readout and channel == channels[-1]:
            return span_samples(codes.readout, codes.length)
        return None

    def volts_per_code(self, device: Device) -> float:
        """The output's step into 50 Ω."""
        return float(device.options["amplitude"]) / 2 / self.codebook(device).full_scale

    def limits(self, device: Device) -> Mapping[str, Any]:
        """The model's limits, given the device's other settings."""
        paths = self.facts().get("paths", {})
        return {**self.facts()["limits"], **paths.get(device.options.get("path"), {})}

    def check(self, device: Device) -> None:
        """Refuse what lies outside the model's limits."""
        limits = self.limits(device)
        options = device.options
        preset = self.preset({"bits": device.bits, "channels": options["channels"]})
        check_limits(device, preset, limits)
        check_range(options["amplitude"], limits["amplitude"], "V", "amplitude", self.model)
        for offset in options["offsets"]:
            check_range(offset, limits["offsets"], "V", "offsets", self.model)
        _, q_offset = options["offsets"]
        if q_offset and len(self.channels(device)) == 1:
            raise InputError("must be zero for Q, since there is one channel.", "offsets")
        level = options["trigger_level"]
        if level is not None:
            if "trigger_level" not in limits:
                raise InputError(f"is fixed on the {self.model}. Remove the key.", "trigger_level")
            check_range(level, limits["trigger_level"], "V", "trigger_level", self.model)
        lowest_frequency = math.tau * limits.get("lowest_hz", 0)
        if abs(device.intermediate_frequency) < lowest_frequency:
            raise InputError(
                "is AC-coupled, so it needs an intermediate_frequency of "
                f"{format_frequency(lowest_frequency)} or more.",
                "path",
            )

    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """The scripts, and each gate's I and Q data."""
        check_memory(gates, device, self.page)
        files: dict[str, bytes] = {}
        load = []
        for index, (name, codes) in enumerate(gates.items()):
            scripts = self.gate(name, index, codes, device)
            files |= scripts.files
            load += scripts.load
            files[f"{name}/select.scpi"] = write_script(
                f"Make {name} the gate that a trigger plays. Run arm.scpi next.",
                self.disarm(device) + scripts.select + self.after_select(device),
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
                block = b""
                if message.block is not None:
                    block = block_header(len(message.block)) + message.block
                instrument.send(message.text.encode() + block + b"\n")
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
            path = f"{name}/select.scpi"
            run(path)
            run("arm.scpi")
            try:
                gates[name] = self.played(instrument, device)
            except NotReady as error:
                raise damaged(path, f"after this script {error}") from None
        return gates

    def played(self, instrument: Instrument, device: Device) -> Codes:
        """The codes that an emulated instrument would put out on a trigger."""
        shots = [instrument.shot(channel) for channel in self.channels(device)]
        _check_between_shots(shots, device)
        playing = [shot for shot in shots if len(shot.volts)]  # the others hold their offset
        _check_sampling(playing, device)
        lengths = {len(shot.volts) for shot in playing}
        if len(lengths) != 1:
            raise NotReady("I and Q differ in length, or neither plays")
        words = np.zeros((lengths.pop(), 2))
        for column, shot in enumerate(shots):
            words[: len(shot.volts), column] = np.rint(shot.volts / self.volts_per_code(device))
        if not np.abs(words).max() <= self.codebook(device).full_scale:  # also refuses a NaN
            raise NotReady("an output goes beyond full scale")
        return Codes.from_samples(words.astype(np.int16), *self._marker_spans(playing, device))

    def _marker_spans(
        self, shots: Sequence[Shot], device: Device
    ) -> tuple[Span | None, Span | None]:
        """The spans of the marker around the gates, and of the readout's marker."""
        if self.channel_marker is None:  # the one marker follows any channel that plays
            return high_span(max((shot.marker for shot in shots), key=np.count_nonzero)), None
        active = high_span(shots[0].marker)
        if len(shots) == 1 and device.options["marker"]:
            return active, None
        try:
            return active, readout_from_samples(shots[-1].marker)
        except ValueError as error:
            raise NotReady(str(error)) from None


def _check_between_shots(shots: Sequence[Shot], device: Device) -> None:
    """Each output must rest at the job's offset, on the job's path."""
    for shot, offset in zip(shots, device.options["offsets"], strict=False):
        if shot.rest or not math.isclose(shot.offset, offset, abs_tol=_OFFSET_TOLERANCE):
            raise NotReady("an output does not rest at its offset between shots")
        if shot.path != device.options.get("path", "direct"):
            raise NotReady(f"the output path is {shot.path!r}")


def _check_sampling(shots: Sequence[Shot], device: Device) -> None:
    """Each output must play at the job's rate, through the job's filter."""
    for shot in shots:
        if not math.isclose(shot.sample_rate, device.sample_rate, rel_tol=_RATE_TOLERANCE):
            raise NotReady(f"the sample rate is {format_si(shot.sample_rate, 'S/s')}")
        if shot.interpolation != device.options.get("filter"):
            raise NotReady(f"the interpolation filter is {shot.interpolation!r}")
