"""What the SCPI generators share: their scripts, decoding by emulation, and the upload's order.

A build holds `setup.scpi`, `load.scpi`, a `select.scpi` for each gate and `arm.scpi`, which run in
that order. Only the last turns an output on.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np

from walshcompile.arguments import Number, Voltage
from walshcompile.errors import InputError, InstrumentError, shown
from walshcompile.hardware.backend import Backend, Files, Receipt, Upload
from walshcompile.hardware.codes import Codes
from walshcompile.hardware.device import Device
from walshcompile.units import format_si

from .emulator.instrument import Instrument, NotReady
from .emulator.server import Server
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


class ScpiBackend(Backend):
    """A generator that plays I and Q on two channels, once for each trigger."""

    #: Memory is handed out in pages of this many samples.
    page: ClassVar[int] = 1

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
    def read_back(self, link: Link, loaded: Sequence[Message], device: Device) -> str:
        """Compare the memory with the messages that carried blocks. Returns what was compared."""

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

    def upload(
        self, files: Files, names: Sequence[str], device: Device, request: Upload
    ) -> Receipt:
        """Send the scripts. A dry run then selects and arms each gate in turn on the emulator."""
        if request.resource is not None:
            return self._transfer(files, names, device, request)
        with Server(self.emulator(device)) as server:
            local = replace(request, resource=server.resource, visa_library="@py")
            receipt = self._transfer(files, names, device, local)
            link, played = Link(server.resource, "@py", request.timeout), {}
            try:
                link.open()
                for name in names:
                    for path in (f"{name}/select.scpi", "arm.scpi"):
                        _run(link, read_script(files, path, self.extract))
                    played[name] = self.played(server.instrument, device)
            except NotReady as error:
                raise InstrumentError(f"the emulator would not play the build: {error}.") from None
            finally:
                link.close()
        return replace(receipt, played=played)

    def _transfer(
        self, files: Files, names: Sequence[str], device: Device, request: Upload
    ) -> Receipt:
        paths = ("setup.scpi", "load.scpi", f"{request.select}/select.scpi", "arm.scpi")
        setup, load, select, arm = (read_script(files, path, self.extract) for path in paths)
        link = Link(request.resource, request.visa_library, request.timeout)
        touched = arming = False
        try:
            link.open()
            identity = self._identify(link, device)
            room = self.survey(link, names, device, request.notify)
            touched = True
            _run(link, [*setup, *map(Message, room), *load], request.progress)
            checked = "Nothing was read back."
            if device.options["read_back"]:
                checked = self.read_back(link, [m for m in load if m.block is not None], device)
            _run(link, select)
            if request.arm:
                arming = True
                _run(link, arm)
                self.await_armed(link, request.timeout)
            self._confirm_outputs(link, device, on=request.arm)
            link.check_errors("the upload")
        except BaseException as error:
            state = self._make_safe(link, device, arming) if touched else "Nothing was changed."
            if isinstance(error, InstrumentError):
                raise InstrumentError(f"{error.message} {state}") from None
            if not isinstance(error, InputError):
                request.notify(state)
            raise
        finally:
            link.close()
        outputs = "ON, and each trigger plays it once" if request.arm else "off"
        return Receipt(
            instrument=identity,
            state=f"Loaded {len(names)} gate{'s' * (len(names) > 1)}. {checked} "
            f"{request.select} is selected. The outputs are {outputs}.",
        )

    def _identify(self, link: Link, device: Device) -> str:
        reply = link.query("*IDN?")
        if len(fields := reply.split(",")) < 4 or not reply.isprintable():
            raise link.misread("*IDN?", reply)
        products, product = self.facts()["products"], fields[1].strip().upper()
        if product not in products:
            raise InstrumentError(
                f"the instrument is a {shown(product)}, but a {self.model} build needs one of "
                f"{', '.join(products)}. Check the resource name, or compile for that instrument."
            )
        if device.sample_rate > products[product]:
            raise InstrumentError(
                f"the {product} plays at most {format_si(products[product], 'S/s')}. "
                "Set device.sample_rate to that, and compile again."
            )
        return reply

    def _confirm_outputs(self, link: Link, device: Device, *, on: bool) -> None:
        for channel in self.channels(device):
            if link.query_number(query := self.facts()["output_query"].format(channel)) != on:
                raise InstrumentError(f"{query} shows that the output is {'off' if on else 'on'}.")

    def _make_safe(self, link: Link, device: Device, arming: bool) -> str:
        """After a failure, turn the outputs off if that can be done, and describe the state."""
        advice = "Its waveforms may be incomplete: upload again before use."
        try:
            link.reconnect()
            for line in self.disarm(device):
                link.write(line)
            self._confirm_outputs(link, device, on=False)
        except InstrumentError:
            known = "THE OUTPUTS MAY BE ON" if arming else "It was not armed"
            return f"{known}, and its outputs cannot be read: check the front panel. {advice}"
        return f"It is not armed, and its outputs are off. {advice}"


def _run(
    link: Link,
    messages: Iterable[Message],
    progress: Callable[[int, int], None] = lambda sent, total: None,
) -> None:
    """Send each message and check the error queue, so that an error names its command."""
    messages = list(messages)
    done, total = 0, sum(len(message.block or b"") for message in messages)

    def sent(size: int) -> None:
        nonlocal done
        done += size
        progress(done, total)

    for message in messages:
        if message.text == "*OPC?":
            if link.query_number("*OPC?") != 1:
                raise link.misread("*OPC?", "something other than 1")
        else:
            link.write(message.text, message.block, sent)
        link.check_errors(message.text)
