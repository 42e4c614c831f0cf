"""Gates and runs in a schedule of qblox-scheduler."""

import math
from typing import Any

from walshcompile.build import Build
from walshcompile.errors import InputError, import_extra, shown, suggest

from ..awg.q1asm import SHORTEST
from .timeline import Stack, standard_gate, timeline_of

_STACK = Stack(
    name="qblox-scheduler",
    models=("qblox-qcm", "qblox-qcm-rf", "generic"),
    sample_rate=1e9,
    shortest=SHORTEST,
)
_BASEBAND_CLOCK = "cl0.baseband"
_OPERATION_TYPES = {"x90": "X90", "x180": "X"}


def add(schedule: Any, port_clock: str, build: Build, name: str, run: int | None = None) -> None:
    """Append a gate, or one run of a circuit, to a schedule.

    Args:
        schedule: Your `Schedule` or `TimeableSchedule`.
        port_clock: The drive's port and clock as in the hardware options, such as "q0:mw-q0.01".
        build: A build that passes.
        name: One of its gates or circuits.
        run: The number of the run, if the circuit has several.
    """
    operations = import_extra("qblox_scheduler.operations", "qblox")
    channel = _channel(port_clock)
    timeline = timeline_of(_STACK, build, name, run)
    if not build.job.device.options.get("modulation"):
        # The job does not say that the oscillator is on, and one that is off ignores a phase.
        timeline = timeline.with_waves_turned()

    if timeline.first_gap:
        schedule.add(operations.IdlePulse(timeline.first_gap / _STACK.sample_rate))
    # A pulse's own `phase` would not do: it takes the place of the user's frame.
    frame = 0.0
    for wave, phase, gap in timeline.entries:
        if phase != frame:
            schedule.add(operations.ShiftClockPhase(math.degrees(phase - frame), channel["clock"]))
            frame = phase
        schedule.add(operations.SimpleNumericalPulse(wave.envelope, **channel))
        if gap:
            schedule.add(operations.IdlePulse(gap / _STACK.sample_rate))
    if frame:
        schedule.add(operations.ShiftClockPhase(math.degrees(-frame), channel["clock"]))


def register(config: Any, element: str, build: Build, name: str, *, port_clock: str) -> None:
    """Make a gate the operation `X90` or `X` of one device element, as its rotation says.

    Args:
        config: A `DeviceCompilationConfig`, such as the one that your element's
            `generate_device_config` is about to return.
        element: The element's name.
        build: A build that passes.
        name: One of its gates.
        port_clock: The drive's port and clock as in the hardware options, such as "q0:mw-q0.01".
    """
    operations = import_extra("qblox_scheduler.operations", "qblox")
    compilation = import_extra("qblox_scheduler.backends.graph_compilation", "qblox")
    channel = _channel(port_clock)
    role, wave = standard_gate(_STACK, build, name)
    if element not in config.elements:
        choices = suggest(str(element), config.elements)
        raise InputError(f"{shown(element)} is not in the configuration. {choices}", "element")
    config.elements[element][_OPERATION_TYPES[role]] = compilation.OperationCompilationConfig(
        factory_func=operations.SimpleNumericalPulse,
        factory_kwargs={"samples": wave.envelope.tolist(), **channel},
    )


def _channel(port_clock: str) -> dict[str, str]:
    """The keywords that put a pulse on that port and clock."""
    port, _, clock = str(port_clock).partition("-")
    if not port or not clock:
        raise InputError(
            f'{shown(port_clock)} must be a port and a clock, such as "q0:mw-q0.01".', "port_clock"
        )
    if clock == _BASEBAND_CLOCK:
        raise InputError("has a clock with no oscillator. Name the qubit's clock.", "port_clock")
    return {"port": port, "clock": clock}
