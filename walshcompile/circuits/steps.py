"""A circuit's `steps`, unrolled into one run for each value that they scan."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..circuit import BareWait
from ..errors import InputError, located, shown
from .decoupling import TRAINS, train_of, waits_within
from .score import Composer, GateWidth

# In a run's label, a scanned key has its unit.
_LABELS = {"wait": "wait_s", "total": "total_s", "z": "z_rad", "phase": "phase_rad"}

Step = Mapping[str, Any]


def write_steps(composer: Composer, steps: Sequence[Step]) -> None:
    """Write the runs. Run k takes entry k of every list of values in the steps.

    A run is labelled by the first list of each key, but by all lists of gates, as "x90 + y180".
    """
    scans = list(_scans(composer, steps))
    sizes = sorted({len(values) for _, values in scans})
    if len(sizes) > 1:
        raise InputError(
            f"scan {sizes[0]} and {sizes[-1]} values. Scans advance together: give each as many.",
            "steps",
        )
    labels: dict[str, Sequence[float | str]] = {}
    for key, values in scans:
        labels.setdefault(_LABELS.get(key, key), values)
    gate_lists = [values for key, values in scans if key == "gate"]
    if gate_lists:
        labels["gate"] = [" + ".join(gates) for gates in zip(*gate_lists, strict=True)]
    run_count = sizes[0] if sizes else 1
    for run in range(run_count):
        composer.begin_run(**{label: values[run] for label, values in labels.items()})
        with located("steps"):
            _write_run(composer, steps, run)


def has_total(steps: Sequence[Step]) -> bool:
    """Whether any train in the steps is given by its total time."""
    return any("total" in step or has_total(step.get("steps", ())) for step in steps)


def _scans(composer: Composer, steps: Sequence[Step]) -> Iterator[tuple[str, Sequence[Any]]]:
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
    if _is_scan("gate", step["gate"]):
        for index, entry in enumerate(step["gate"]):
            with located(f"gate[{index}]"):
                composer.gate_or_wait(entry)
        return
    if step["gate"].isdigit() and not composer.has_gate(step["gate"]):
        raise InputError(f'{shown(step["gate"])} has no unit. Write a wait like "100 ns".')
    composer.gate_named(step["gate"])


def _is_scan(key: str, value: Any) -> bool:
    """Whether a step's key holds a list with one value for each run."""
    return key != "steps" and isinstance(value, tuple)


def _in_run(step: Step, run: int) -> Step:
    """The step with each list replaced by its value for that run."""
    return {key: value[run] if _is_scan(key, value) else value for key, value in step.items()}


def _write_run(composer: Composer, steps: Sequence[Step], run: int) -> None:
    """Add these steps to the current score, with the values of that run."""
    for scanned_step in steps:
        step = _in_run(scanned_step, run)
        train = next((kind for kind in TRAINS if kind in step), None)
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
    """Add a step's gate, turned by `phase` rad beyond the step's own phase.

    An entry of a list of gates may be a wait instead.
    """
    gate = composer.gate_or_wait(step["gate"])
    if isinstance(gate, str):
        composer.play(gate, phase + step.get("phase", 0.0), step.get("scale", 1.0))
    else:
        composer.wait(gate)


def _write_train(composer: Composer, step: Step, kind: str) -> None:
    """Add a train that is given by its `total`, or by the `wait` from each gate to the next."""
    train = train_of(kind, step[kind])
    if "wait" in step:
        composer.count_step()
        for phase in train.phases:
            composer.wait(step["wait"] / 2)
            _write_gate(composer, step, phase)
            composer.wait(step["wait"] / 2)
        return
    gate = composer.gate_or_wait(step["gate"])
    width = composer.widths.get(gate, GateWidth()) if isinstance(gate, str) else GateWidth(gate)
    first_wait, *waits = waits_within(step["total"], train.centres, width)
    composer.wait(first_wait)
    for phase, wait in zip(train.phases, waits, strict=True):
        _write_gate(composer, step, phase)
        composer.wait(wait)
