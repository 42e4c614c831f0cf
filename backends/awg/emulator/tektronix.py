"""An emulated Tektronix AWG5200 or AWG70000."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PureWindowsPath

import numpy as np
from numpy.typing import NDArray

from walshcompile.errors import InputError

from ..wfmx import read_wfmx
from .instrument import Instrument, NotReady, Shot
from .syntax import Argument, ScpiError, block_of, one_of, real, switch, text_of, whole

_SHORTEST = 2400
_LARGEST_BLOCK = 650_000_000
_PATHS = {
    "DCHB": "direct",
    "DIR": "direct",
    "DCHV": "dc",
    "DCA": "dc",
    "ACD": "ac",
    "AC": "ac",
    "ACAM": "amplified ac",
}


@dataclass(frozen=True, eq=False)
class Waveform:
    """Samples from -1 to 1, and marker bytes as SCPI carries them."""

    samples: NDArray[np.float32]
    markers: NDArray[np.uint8]


class EmulatedTektronix(Instrument):
    """`waveforms` is the waveform list, by name. `memory` is in samples for each channel."""

    def __init__(
        self, product: str = "AWG5208", memory: int = 2_000_000_000, options: str | None = None
    ) -> None:
        slower, count = product.startswith("AWG52"), int(product.rstrip("AB")[-1])
        every = f"{count}50,DC,HV,AC" if slower else "150,AC" if count == 1 else "225,AC"
        super().__init__(
            f"TEKTRONIX,{product},EMULATOR,FV:1", count, every if options is None else options
        )
        self.waveforms: dict[str, Waveform] = {}
        self.files: dict[str, bytes] = {}
        self.running = False
        self._memory = memory
        rates, bits = ((300, 5e9), (12, 16)) if slower else ((1490, 50e9 / count), (8, 10))
        volts = (0.01, 5) if slower else (0.031, 1.2)
        self._all_bits, self._marker_one = bits[1], 0x80 if slower else 0x40
        add, source = self.setting, "[SOURce#:]"
        add("mode", "INSTrument:MODE", one_of("AWG", "FGEN"), "AWG", "FGEN")
        add("sample_rate", "CLOCk:SRATe", lambda rate: real(rate, *rates), rates[1] / 2, 1e6)
        add("jitter_reduction", "CLOCk:JITTer", switch, False)
        add("all_off", "OUTPut:OFF", switch, False)
        links = ("NONE", "ALL", "PAIR") if slower else ("OFF", "ON")
        add("linked", "INSTrument:COUPle:SOURce", one_of(*links), *links[:2])
        self.on(
            f"{source}VOLTage[:AMPLitude]",
            lambda n, span: self._set_level(n, "amplitude", real(span, *volts)),
        )
        self.on(
            f"{source}VOLTage:OFFSet",
            lambda n, level: self._set_level(n, "offset", real(level, -2, 2)),
        )
        self.triggering: dict[tuple[str, str], object] = {}
        for key, read in (
            ("LEVel", lambda level: real(level, -5, 5)),
            ("SLOPe", one_of("POSitive", "NEGative")),
        ):
            self._add_trigger_setting(key, read)
        add("clock", "CLOCk:SOURce", one_of("INTernal", "EFIXed", "EVARiable", "EXTernal"), "INT")
        add("coupled", "[SOURce:]RCCouple", switch, False, True)
        add("output", "OUTPut#[:STATe]", switch, False)
        add("waiting", "OUTPut#:WVALue[:ANALog][:STATe]", one_of("ZERO", "FIRSt"), "ZERO", "FIRS")
        add("marker_waiting", "OUTPut#:WVALue:MARKer1", one_of("FIRSt", "LOW", "HIGH"), "LOW")
        add("bits", f"{source}DAC:RESolution", lambda count: whole(count, *bits), *bits[::-1])
        add("amplitude", f"{source}VOLTage[:AMPLitude]", lambda span: real(span, *volts), 0.5, 0.3)
        add(
            "run_mode",
            f"{source}RMODe",
            one_of("CONTinuous", "TRIGgered", "TCONtinuous"),
            "CONT",
            "TCON",
        )
        add("trigger", f"{source}TINPut", one_of("ATRigger", "BTRigger", "ITRigger"), "ATR", "ITR")
        self.on(f"{source}CASSet:WAVeform", self._assign)
        add("waveform", f"{source}WAVeform", text_of, "")
        if slower:
            add("offset", f"{source}VOLTage:OFFSet", lambda level: real(level, -2, 2), 0.0, 0.1)
            add(
                "path",
                "OUTPut#:PATH",
                one_of("DCHB", "DCHV", "ACDirect", "ACAMplified"),
                "DCHB",
                "ACD",
            )
            add("shape", f"{source}DMODe", one_of("NRZ", "MIX", "RZ"), "NRZ", "MIX")
            add("doubled", f"{source}DDR", switch, False, True)
        else:
            add("path", "OUTPut#:PATH", one_of("DIRect", "AC", "DCAmplified"), "DIR", "AC")
        self.on("AWGControl:RUN[:IMMediate]", lambda _: setattr(self, "running", True))
        self.on("AWGControl:STOP[:IMMediate]", lambda _: setattr(self, "running", False))
        self.on("AWGControl:RSTate?", self._run_state)
        self.on("TRIGger[:IMMediate]", self._trigger)
        self.on("SYSTem:ERRor:COUNt?", lambda _: len(self.errors))
        self.on("SYSTem:ERRor:CODE[:NEXT]?", lambda _: self._next_error(1).split(",")[0])
        self.on("WLISt:LIST?", lambda _: '"' + ",".join(self.waveforms) + '"')
        wave = "WLISt:WAVeform"
        self.on(f"{wave}:NEW", self._new)
        self.on(f"{wave}:DELete", self._delete)
        self.on(f"{wave}:LENGth?", lambda _, name: len(self._find(name).samples))
        self.on(f"{wave}:LMINimum?", lambda _: _SHORTEST)
        self.on(f"{wave}:LMAXimum?", lambda _: memory)
        self.on(f"{wave}:GRANularity?", lambda _: 1)
        for node, part in ((f"{wave}:DATA", "samples"), (f"{wave}:MARKer:DATA", "markers")):
            self._add_transfers(node, part)
        self.on("MMEMory:CDIRectory", lambda _, folder: None)
        self.on("MMEMory:DELete", self._delete_file)
        self.on("MMEMory:DATA", self._write_file)
        self.on("MMEMory:OPEN", self._open_file)

    def reset(self) -> None:
        """Also empties the waveform list."""
        super().reset()
        self.waveforms.clear()
        self.running = False

    def shot(self, channel: int) -> Shot:
        """The waveform at the channel's resolution. Each bit given up frees one marker."""
        self.require(1, mode="AWG", all_off=False)
        self.require(channel, output=True, run_mode="TRIG")
        if self.settings["trigger", channel] == "ITR":
            raise NotReady(f"channel {channel} triggers itself")
        if ("shape", channel) in self.settings:
            self.require(channel, shape="NRZ", doubled=False)
        path = _PATHS[self.settings["path", channel]]
        wave = self.waveforms.get(self.settings["waveform", channel])
        if wave is None or not self.running:
            raise NotReady(f"channel {channel} has no waveform, or is stopped")
        bits = self.settings["bits", channel]
        full_scale = 2 ** (bits - 1) - 1
        codes = np.rint(np.clip(wave.samples.astype(np.float64), -1, 1) * full_scale)
        volts = codes * (self.settings["amplitude", channel] / 2 / full_scale)
        return Shot(
            volts=volts,
            sample_rate=self.settings["sample_rate", 1],
            offset=self.settings.get(("offset", channel), 0.0) * (path != "ac"),
            path=path,
            rest=float(volts[0]) if self.settings["waiting", channel] == "FIRS" else 0.0,
            marker=(wave.markers & self._marker_one > 0) & (bits < self._all_bits),
        )

    def settle(self) -> None:
        """To reduce jitter, the clock moves to a multiple of its reference."""
        if self.settings["jitter_reduction", 1]:
            self.settings["sample_rate", 1] = (
                max(round(self.settings["sample_rate", 1] / 1e7), 1) * 1e7
            )

    def _set_level(self, n: int, name: str, volts: float) -> None:
        if (name, n) not in self.settings:
            raise ScpiError(-113, "Undefined header")
        for channel in [n] if self.settings["linked", 1] in ("NONE", "OFF") else self.channels:
            self.settings[name, channel] = volts

    def _add_trigger_setting(self, key: str, read: Callable[[Argument], object]) -> None:
        def write(_: int, value: Argument, source: Argument = "ATR") -> None:
            self.triggering[key[:3], one_of("ATRigger", "BTRigger")(source)] = read(value)

        self.on(f"TRIGger:{key}", write)

    def _add_transfers(self, node: str, part: str) -> None:
        def window(name: Argument, bounds: tuple[Argument, ...]) -> NDArray[np.generic]:
            array: NDArray[np.generic] = getattr(self._find(name), part)
            start = whole(bounds[0], 0, len(array)) if bounds else 0
            size = whole(bounds[1], 0, len(array) - start) if bounds[1:] else None
            return array[start:][:size]

        def write(_: int, name: Argument, first: Argument, *more: Argument) -> None:
            *bounds, last = first, *more
            target = window(name, tuple(bounds))
            values = np.frombuffer(block_of(last, target.itemsize), target.dtype)
            if len(values) > len(target) or values.nbytes > _LARGEST_BLOCK:
                raise ScpiError(-223, "Too much data")
            if bounds[1:] and len(values) < len(target):
                raise ScpiError(-161, "Invalid block data")
            target[: len(values)] = values

        self.on(node, write)
        self.on(f"{node}?", lambda _, name, *bounds: window(name, bounds).tobytes())

    def _find(self, name: Argument) -> Waveform:
        if text_of(name) not in self.waveforms:
            raise ScpiError(-224, "Illegal parameter value; no such waveform")
        return self.waveforms[text_of(name)]

    def _new(self, _: int, name: Argument, length: Argument) -> None:
        size = whole(length, _SHORTEST, self._memory)
        if text_of(name) in self.waveforms:
            raise ScpiError(-221, "Settings conflict; the waveform exists")
        used = sum(len(wave.samples) for wave in self.waveforms.values())
        if used + size > self._memory * len(self.channels):
            raise ScpiError(-225, "Out of memory")
        self.waveforms[text_of(name)] = Waveform(np.zeros(size, "<f4"), np.zeros(size, np.uint8))

    def _delete(self, _: int, name: Argument) -> None:
        if name != "ALL":
            self._find(name)
        for gone in list(self.waveforms) if name == "ALL" else [text_of(name)]:
            del self.waveforms[gone]
            for n in self.channels:
                if self.settings["waveform", n] == gone:
                    self.settings |= {("waveform", n): "", ("output", n): False}
                    self.running = False

    def _assign(self, n: int, name: Argument) -> None:
        self._find(name)
        self.settings["waveform", n] = text_of(name)

    def _run_state(self, _: int) -> int:
        modes = {self.settings["run_mode", n] for n in self.channels if self.settings["output", n]}
        return 0 if not self.running else 2 if "CONT" in modes else 1

    def _write_file(self, _: int, path: Argument, content: Argument) -> None:
        self.files[PureWindowsPath(text_of(path)).name] = block_of(content, 1)

    def _delete_file(self, _: int, path: Argument) -> None:
        if self.files.pop(PureWindowsPath(text_of(path)).name, None) is None:
            raise ScpiError(-256, "File name not found")

    def _open_file(self, _: int, path: Argument) -> None:
        file = PureWindowsPath(text_of(path))
        try:
            samples, markers = read_wfmx(self.files[file.name])
        except (KeyError, InputError):
            raise ScpiError(-256, "File not found, or not a waveform") from None
        flags = ((markers & 1) * self._marker_one).astype(np.uint8)
        self.waveforms[file.stem] = Waveform(samples.copy(), flags)
