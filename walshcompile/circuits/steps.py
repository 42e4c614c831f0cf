"""A circuit's `steps`, unrolled into one run for each value that they scan."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..circuit import SCANNED
from ..errors import InputError, located
from .score import Composer

_QUARTER = math.pi / 2
# The phases of one pass. CPMG turns about y, along which an x90 leaves the qubit.
_PHASES = {"cpmg": (_QUARTER,), "xy8": tuple(_QUARTER * k for k in (0, 1, 0, 1, 1, 0, 1, 0))}
_VALUE_KEYS = {"wait": "wait_s", "z": "z_rad", "phase": "phase_rad"}

Steps = Sequence[Mapping[str, Any]]


def write_steps(composer: Composer, steps: Steps) -> None:
    """All lists in the steps advance together. A run is labelled by the first list of each key."""
    scans = list(_scans(composer, steps))
    if len(sizes := sorted({len(values) for _, values in scans})) > 1:
        raise InputError(
            f"scan {sizes[0]} and {sizes[-1]} values. Scans advance together: give each as many.",
            "steps",
        )
    firsts: dict[str, Sequence[float]] = {}
    for key, values in scans:
        firsts.setdefault(_VALUE_KEYS.get(key, key), values)
    for run in range(sizes[0] if sizes else 1):
        composer.begin(**{key: values[run] for key, values in firsts.items()})
        with located("steps"):
            _write(composer, steps, run)


def _scans(composer: Composer, steps: Steps) -> Iterator[tuple[str, Sequence[float]]]:
    """Every list of values, with its key. Each gate's name is checked on the way."""
    for index, step in enumerate(steps):
        with located(f"steps[{index}]"):
            if "gate" in step:
                composer.named(step["gate"])
            yield from ((k, v) for k, v in step.items() if k in SCANNED and isinstance(v, tuple))
            yield from _scans(composer, step.get("steps", ()))


def _write(composer: Composer, steps: Steps, run: int) -> None:
    for step in steps:
        own = {k: v[run] if k in SCANNED and isinstance(v, tuple) else v for k, v in step.items()}
        if "repeat" in own:
            composer.count()
            for _ in range(own["repeat"]):
                _write(composer, own["steps"], run)
        elif train := next((kind for kind in _PHASES if kind in own), None):
            composer.count()
            for _ in range(own[train]):
                for phase in _PHASES[train]:
                    composer.wait(own["wait"] / 2)
                    composer.play(composer.named(own["gate"]), phase + own.get("phase", 0))
                    composer.wait(own["wait"] / 2)
        elif "gate" in own:
            composer.play(composer.named(own["gate"]), own.get("phase", 0.0))
        elif "wait" in own:
            composer.wait(own["wait"])
        else:
            composer.turn(own["z"])
