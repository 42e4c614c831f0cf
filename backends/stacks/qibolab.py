"""Gates and runs in a pulse sequence of Qibolab.

Qibolab leaves the meaning of a pulse to the driver of each instrument. So every phase goes into an
envelope, and only drivers whose sign and timing are known are accepted.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from walshcompile.build import Build
from walshcompile.errors import DeviceError, InputError, import_extra, shown

from ..awg import opx_config, q1asm
from .timeline import Stack, Wave, standard_gate, timeline_of

_GIGA = 1e9  # Qibolab's times are in ns, and its rates in GS/s
_NATIVES = {"x90": "RX90", "x180": "RX"}


@dataclass(frozen=True, kw_only=True)
class _Driver:
    """`models`, `step` and `shortest` are those of a `Stack`.

    With `conjugates`, its field is I cos ωt + Q sin ωt. With `rounds_delays_up`, it makes a `Delay`
    longer than it is, even if that is on the grid.
    """

    models: Collection[str] | None = None
    step: int = 1
    shortest: int = 1
    conjugates: bool = False
    rounds_delays_up: bool = False


# By the name of the controller's class. Importing the classes would need every vendor's packages.
_DRIVERS = {
    "QmController": _Driver(
        models=("quantum-machines-opx", "generic"),
        step=opx_config.CYCLE,
        shortest=opx_config.SHORTEST,
        rounds_delays_up=True,
    ),
    "Cluster": _Driver(models=("qblox-qcm", "qblox-qcm-rf", "generic"), shortest=q1asm.SHORTEST),
    "EmulatorController": _Driver(conjugates=True),
    "DummyInstrument": _Driver(),
}


def add(
    sequence: Any, channel: str, build: Build, name: str, run: int | None = None, *, platform: Any
) -> None:
    """Append a gate, or one run of a circuit, to one channel of a sequence.

    Args:
        sequence: Your `PulseSequence`.
        channel: The drive channel, such as `platform.qubits[0].drive`.
        build: A build that passes.
        name: One of its gates or circuits.
        run: The number of the run, if the circuit has several.
        platform: The `Platform` that will play the sequence.
    """
    driver, stack = _driver_and_stack(platform, channel)
    timeline = timeline_of(stack, build, name, run).with_waves_turned()
    pulses = {wave: _pulse(driver, stack, wave) for wave in timeline.waves}
    if timeline.first_gap:
        sequence.append((channel, _gap(driver, stack, timeline.first_gap)))
    for wave, _, gap in timeline.entries:
        sequence.append((channel, pulses[wave]))
        if gap:
            sequence.append((channel, _gap(driver, stack, gap)))


def register(platform: Any, qubit: int | str, build: Build, name: str) -> None:
    """Make a gate the native `RX90` or `RX` of one qubit, as its rotation says.

    Args:
        platform: Your `Platform`.
        qubit: The qubit's name in it.
        build: A build that passes.
        name: One of its gates.
    """
    native = import_extra("qibolab._core.native", "qibolab")
    natives = platform.natives.single_qubit
    if qubit not in natives:
        raise InputError(f"{shown(qubit)} has no native gates on this platform.", "qubit")
    channel = platform.qubits[qubit].drive
    driver, stack = _driver_and_stack(platform, channel)
    role, wave = standard_gate(stack, build, name)
    gate = native.Native([(channel, _pulse(driver, stack, wave))])
    natives[qubit] = natives[qubit].model_copy(update={_NATIVES[role]: gate})


def _driver_and_stack(platform: Any, channel: str) -> tuple[_Driver, Stack]:
    """Those of the instrument that has the channel."""
    import_extra("qibolab", "qibolab")
    for instrument in platform.instruments.values():
        if channel in getattr(instrument, "channels", ()):
            break
    else:
        raise InputError(f"{shown(channel)} is on no instrument of this platform.", "channel")
    known = [kind.__name__ for kind in type(instrument).__mro__ if kind.__name__ in _DRIVERS]
    if not known:
        raise DeviceError(
            f"has the driver {type(instrument).__name__}, whose sign and timing are not known. "
            f"Known are: {', '.join(_DRIVERS)}. For another, make the pulses from `run.plays`.",
            "platform",
        )
    driver = _DRIVERS[known[0]]
    stack = Stack(
        name=f"Qibolab's {known[0]}",
        models=driver.models,
        sample_rate=instrument.sampling_rate * _GIGA,
        step=driver.step,
        shortest=driver.shortest,
    )
    return driver, stack


def _pulse(driver: _Driver, stack: Stack, wave: Wave) -> Any:
    qibolab = import_extra("qibolab", "qibolab")
    envelope = wave.envelope.conj() if driver.conjugates else wave.envelope
    shape = qibolab.Custom(i_=envelope.real.copy(), q_=envelope.imag.copy())
    return qibolab.Pulse(duration=_duration(stack, len(envelope)), amplitude=1, envelope=shape)


def _gap(driver: _Driver, stack: Stack, samples: int) -> Any:
    qibolab = import_extra("qibolab", "qibolab")
    duration = _duration(stack, samples)
    if driver.rounds_delays_up:
        return qibolab.Pulse(duration=duration, amplitude=0, envelope=qibolab.Rectangular())
    return qibolab.Delay(duration=duration)


def _duration(stack: Stack, samples: int) -> float:
    """A time in ns of so many samples. Qibolab counts them by rounding down."""
    rate = stack.sample_rate / _GIGA
    duration = samples / rate
    return duration if duration * rate >= samples else math.nextafter(duration, math.inf)
