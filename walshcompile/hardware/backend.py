"""The protocol between the compiler and a target."""

import inspect
import tomllib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal

from ..arguments import Progress
from ..arrays import ComplexArray, FloatArray, IntArray
from ..errors import DeviceError, InputError
from ..gate import Gate
from ..numerics.rounding import rounded_up
from ..signal_path.line import Line
from .codes import Cartesian, Codebook, Codes
from .converter import Converter
from .device import Device
from .playlist import Sequencer

Files = Mapping[str, bytes]  # by path within the build folder, with forward slashes

#: The `metadata` of an option that a device leaves out of its `options` while it is None. Builds
#: that do not use the option then still open in versions that do not know it.
ONLY_IF_GIVEN = {"only_if_given": True}


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a target holds one gate.

    `hold` is "sample" for a buffer, or "segment" where one level lasts a whole segment. Every
    edge falls on a multiple of `step` samples, and a segment lasts at least `min_steps` of those.
    `lead` and `tail` are the zero samples that must open and close the buffer, for an output
    that rests on its first or last sample.
    """

    hold: Literal["sample", "segment"] = "sample"
    step: int = 1
    min_steps: int = 1
    lead: int = 0
    tail: int = 0


@dataclass(frozen=True, kw_only=True)
class Upload:
    """Where and how to send a build.

    `resource` is a VISA resource name or an open pyvisa resource, and None in a dry run. `select`
    is the gate that a trigger plays. `timeout` is in s. `progress` gets the bytes sent and the
    total, and `notify` gets anything that the user should know before it happens. Without `load`
    the instrument holds the build already.
    """

    resource: Any = None
    select: str
    arm: bool = False
    timeout: float = 10.0
    visa_library: str = "@py"
    progress: Progress = lambda sent, total: None
    notify: Callable[[str], None] = lambda message: None
    load: bool = True


@dataclass(frozen=True, kw_only=True)
class Receipt:
    """What an upload did. After a dry run, `played` is what the emulator would play, by gate."""

    instrument: str
    state: str
    played: Mapping[str, Codes] | None = None


@dataclass(frozen=True)
class NoOptions:
    """For a model with no keys of its own."""


class Backend(ABC):
    """A target. Register a subclass in the entry-point group `walshcompile.backends`.

    The entry point's name is the `model` in a job file, and is passed to the constructor. Only
    `encode` and `decode` are required.
    """

    #: A frozen dataclass whose fields are the model's own keys under [device].
    Options: ClassVar[type] = NoOptions
    #: Whether a circuit that is too long for buffers may be left as its library and play list.
    takes_playlists: ClassVar[bool] = False

    def __init__(self, model: str) -> None:
        self.model = model

    def facts(self) -> Mapping[str, Any]:
        """The model's table in the TOML file that has this module's name and lies beside it."""
        path = Path(inspect.getfile(type(self))).with_suffix(".toml")
        tables = tomllib.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
        table: Mapping[str, Any] = tables.get(self.model, {})
        return table

    def preset(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Defaults for the [device] keys, which may depend on the keys `given` by the user."""
        defaults: Mapping[str, Any] = self.facts().get("device", {})
        return defaults

    def resolve(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """The user's keys, with any file that one names replaced by what it holds.

        A build stores the device's options as JSON, and must stand without the user's files.
        """
        return given

    def check(self, device: Device) -> None:  # noqa: B027
        """Raise an InputError, keyed by the field, for a device that the model cannot be."""

    def codebook(self, device: Device) -> Codebook:
        """What the target's words mean."""
        return Cartesian(2 ** (device.bits - 1) - 1)

    def lines(self, device: Device) -> tuple[Line, ...]:
        """The instrument's own filters, which act ahead of the job's lines."""
        return ()

    def converter(self, device: Device) -> Converter:
        """What the output stage adds to the codes."""
        return Converter()

    def layout(self, gate: Gate, device: Device) -> Layout:
        """How the target will hold this gate."""
        return Layout()

    def buffer_length(self, samples: int, device: Device) -> int:
        """The shortest buffer that the target can play with that many samples in it."""
        return rounded_up(max(samples, device.min_samples), device.granularity)

    def basis(self, ticks: IntArray, levels: ComplexArray, device: Device) -> FloatArray | None:
        """For a target that stores weights and sums them: the integer matrix (rows, weights).

        The rows are the gate's own, without padding. The compiler then keeps the Cartesian words
        to whole combinations of the columns, which must be orthogonal.
        """
        return None

    def sequencer(self, device: Device) -> Sequencer | None:
        """What plays circuits from a program. With None, each run is encoded like one long gate."""
        return None

    def readout_line(self, device: Device) -> str:
        """The output that carries a circuit's readout marker, in words. Raises DeviceError.

        A target that has one must encode and decode the `readout` of each run.
        """
        raise DeviceError(
            f"{self.model!r} has no marker for it. Remove the key, and time the readout from "
            "the trigger that starts each shot."
        )

    @abstractmethod
    def encode(self, gates: Mapping[str, Codes], device: Device) -> Files:
        """The target's files for all the gates. Those of one gate go under "<gate>/"."""

    @abstractmethod
    def decode(self, files: Files, names: Sequence[str], device: Device) -> Mapping[str, Codes]:
        """What the target would play from these files. Damage is an InputError naming the file."""

    def obstacles(self, gates: Mapping[str, Codes], device: Device) -> Mapping[str, str]:
        """For decoded gates that would not play as they are judged: why not. They then fail."""
        return {}

    def assumptions(self, device: Device) -> Sequence[str]:
        """What a verdict takes for granted of settings that are in none of the build's files."""
        return ()

    def upload(
        self, files: Files, names: Sequence[str], device: Device, request: Upload
    ) -> Receipt:
        """Send the files. For a target with no VISA link, a dry run plays them as decoded."""
        if request.resource is not None:
            raise InputError(
                f"the model {self.model!r} has no VISA upload. "
                "Hand the build's files to the target's own driver, or use --dry-run."
            )
        return Receipt(
            instrument=f"{self.model} (dry run)",
            state="Nothing was sent. The decoded files were played into a simulated qubit.",
            played=self.decode(files, names, device),
        )
