"""Gates and runs in an experiment of Zurich Instruments' LabOne Q.

LabOne Q writes a tone above its local oscillator as exp(-i (ωt + phase)). So its samples are the
complex conjugate of our envelope, while its `phase` is ours. It applies that to one pulse alone.
"""

from typing import Any

from walshcompile.build import Build
from walshcompile.errors import InputError, import_extra

from .timeline import Stack, Wave, standard_gate, timeline_of

_MODELS = ("zurich-shfsg", "zurich-hdawg", "generic")
_FAST_INSTRUMENTS = {"SHFQA", "SHFQC", "SHFSG", "ZQCS"}
_COMMON_RATE = 2e9  # of those instruments, and of an HDAWG in the same setup
_HDAWG_RATE = 2.4e9  # in a setup without them


def add(
    section: Any, signal: str, build: Build, name: str, run: int | None = None, *, setup: Any
) -> None:
    """Append a gate, or one run of a circuit, to a section.

    Args:
        section: The `Section`, within your `acquire_loop_rt`.
        signal: The experiment's signal that drives the qubit.
        build: A build that passes.
        name: One of its gates or circuits.
        run: The number of the run, if the circuit has several.
        setup: Your `DeviceSetup`, whose instruments decide the sample rate.
    """
    stack = _stack(setup)
    timeline = timeline_of(stack, build, name, run)
    pulses = {wave: _pulse(wave) for wave in timeline.waves}
    if timeline.first_gap:
        section.delay(signal, timeline.first_gap / stack.sample_rate)
    for wave, phase, gap in timeline.entries:
        section.play(signal, pulses[wave], phase=phase)
        if gap:
            section.delay(signal, gap / stack.sample_rate)


def register(operations: Any, qubit: Any, build: Build, name: str, *, setup: Any) -> None:
    """Make a gate the quantum operation `x90` or `x180` of one qubit, as its rotation says.

    It plays on the qubit's signal "drive", and takes `phase` and `increment_oscillator_phase`.
    A call for another qubit, transition or pulse goes to the earlier operation.

    Args:
        operations: Your `QuantumOperations`.
        qubit: The `QuantumElement`.
        build: A build that passes.
        name: One of its gates.
        setup: Your `DeviceSetup`, whose instruments decide the sample rate.
    """
    role, wave = standard_gate(_stack(setup), build, name)
    dsl = import_extra("laboneq.dsl.experiment.builtins", "laboneq")
    pulse = _pulse(wave)
    earlier = operations[role].op if role in operations else None

    def operation(self: Any, q: Any, *arguments: Any, **keys: Any) -> None:
        phases = {"phase", "increment_oscillator_phase"} & keys.keys()
        others = [*arguments, *(value for key, value in keys.items() if key not in phases)]
        if q.uid == qubit.uid and all(map(_changes_nothing, others)):
            dsl.play(q.signals["drive"], pulse, **{key: keys[key] for key in phases})
        elif earlier is not None:
            earlier(self, q, *arguments, **keys)
        else:
            raise InputError(f"{role} is registered for {qubit.uid} alone, and takes only phases.")

    operations.register(operation, name=role)


def _changes_nothing(argument: object) -> bool:
    """Whether an argument of an operation is left out, or names the qubit's own transition."""
    return argument is None or (isinstance(argument, str) and argument == "ge")


def _stack(setup: Any) -> Stack:
    import_extra("laboneq", "laboneq")
    kinds = {type(instrument).__name__ for instrument in setup.instruments}
    rate = _COMMON_RATE if kinds & _FAST_INSTRUMENTS else _HDAWG_RATE
    return Stack(name="LabOne Q", models=_MODELS, sample_rate=rate)


def _pulse(wave: Wave) -> Any:
    library = import_extra("laboneq.dsl.experiment.pulse_library", "laboneq")
    return library.sampled_pulse(wave.envelope.conj(), uid=wave.label)
