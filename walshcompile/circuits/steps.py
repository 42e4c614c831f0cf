"""A circuit's `steps`, unrolled into one run for each value that they scan."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..circuit import SCANNED, BareWait
from ..errors import InputError, located, shown
from .score import Composer

_X = 0.0
_Y = math.pi / 2
# The phases in one pass of a train. CPMG turns about y, along which an x90 leaves the qubit.
_TRAIN_PHASES = {"cpmg": (_Y,), "xy8": (_X, _Y, _X, _Y, _Y, _X, _Y, _X)}
# In a run's label, a scanned key has its unit.
_LABELS = {"wait": "wait_s", "z": "z_rad", "phase": "phase_rad"}

Step = Mapping[str, Any]


def write_steps(composer: Composer, steps: Sequence[Step]) -> None:
    """Write the runs. Run k takes entry k of every list of values in the steps.

    A run is labelled by the first list of each key.
    """
    scans = list(_scans(composer, steps))
    sizes = sorted({len(values) for _, values in scans})
    if len(sizes) > 1:
        raise InputError(
            f"scan {sizes[0]} and {sizes[-1]} values. Scans advance together: give each as many.",
            "steps",
        )
    labels: dict[str, Sequence[float]] = {}
    for key, values in scans:
        labels.setdefault(_LABELS.get(key, key), values)
    run_count = sizes[0] if sizes else 1
    for run in range(run_count):
        composer.begin_run(**{label: values[run] for label, values in labels.items()})
        with located("steps"):
            _write_run(composer, steps, run)


def _scans(composer: Composer, steps: Sequence[Step]) -> Iterator[tuple[str, Sequence[float]]]:
    """Every list of values, with its key. Each gate's name is checked on the way."""
    for index, step in enumerate(steps):
        with located(f"steps[{index}]"):
            _check_name(composer, step)
            for key, value in step.items():
                if _is_scan(key, value):
                    yield key, value
            yield from _scans(composer, step.get("steps", ()))


def _check_name(composer: Composer, step: Step) -> None:
    """A step's gate must be one of the job's, and a wait must not be the name of one."""
    if isinstance(step, BareWait) and composer.has_gate(step.text):
        raise InputError(
            f"{shown(step.text)} is both a time and the name of a gate. Write "
            f'{{wait = "{step.text}"}} or {{gate = "{step.text}"}}.'
        )
    if "gate" not in step:
        return
    if step["gate"].isdigit() and not composer.has_gate(step["gate"]):
        raise InputError(f'{shown(step["gate"])} has no unit. Write a wait like "100 ns".')
    composer.gate_named(step["gate"])


def _is_scan(key: str, value: Any) -> bool:
    """Whether a step's key holds a list with one value for each run."""
    return key in SCANNED and isinstance(value, tuple)


def _in_run(step: Step, run: int) -> Step:
    """The step with each list replaced by its value for that run."""
    return {key: value[run] if _is_scan(key, value) else value for key, value in step.items()}


def _write_run(composer: Composer, steps: Sequence[Step], run: int) -> None:
    """Add these steps to the current score, with the values of that run."""
    for scanned_step in steps:
        step = _in_run(scanned_step, run)
        train = next((kind for kind in _TRAIN_PHASES if kind in step), None)
        if "repeat" in step:
            composer.count_step()
            for _ in range(step["repeat"]):
                _write_run(composer, step["steps"], run)
        elif train:
            _write_train(composer, step, train)
        elif "gate" in step:
            _write_gate(composer, step)
        elif "wait" in step:
            composer.wait(step["wait"])
        else:
            composer.turn_about_z(step["z"])


def _write_gate(composer: Composer, step: Step, phase: float = 0.0) -> None:
    """Add a step's gate, turned by `phase` rad beyond the step's own phase."""
    gate = composer.gate_named(step["gate"])
    composer.play(gate, phase + step.get("phase", 0.0), step.get("scale", 1.0))


def _write_train(composer: Composer, step: Step, kind: str) -> None:
    """Add the passes of a CPMG or XY8 train, with half of the wait on each side of every gate."""
    composer.count_step()
    for _ in range(step[kind]):
        for phase in _TRAIN_PHASES[kind]:
            composer.wait(step["wait"] / 2)
            _write_gate(composer, step, phase)
            composer.wait(step["wait"] / 2)
