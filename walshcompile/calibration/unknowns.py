"""The numbers that a fit learns, as one array.

| Place | Unknown |
|---|---|
| `GAIN` | The Rabi rate over the job's |
| `DETUNING` | What is added to each of the job's detunings, in rad/s |
| `RELAXATION`, `DEPHASING` | 1/T1 and 1/Tφ, in 1/s |
| `VARIANCES` | Those of the slow noise on the detuning and on the gain: see `slow_noise` |
| From `FIRST_SHAPE` on | What is added to each shape, in its own SI unit |

Rates and variances act linearly while they are small, so a fit can start from none, or find none.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arguments import choose, hints, number_of
from ..arrays import BoolArray, FloatArray
from ..circuits.allowed_errors import USUAL_SHARE, AllowedErrors
from ..errors import InputError, located
from ..job import Job
from ..noise_spectra.base import NOISES, Noise
from ..qubit.parameters import decay_rates, mean_detuning
from ..verdict.cases import Parameter, Shifts, nominal_value
from .slow_noise import SlowNoise

GAIN = 0
DETUNING = 1
RELAXATION = 2
DEPHASING = 3
VARIANCES: dict[Noise, int] = {"dephasing": 4, "amplitude": 5}
FIRST_SHAPE = 6
OFFSETS: dict[Noise, int] = {"dephasing": DETUNING, "amplitude": GAIN}  # what each noise moves
ANHARMONICITY = Parameter("qubit", "anharmonicity")

# What `learn` calls the unknowns before the shapes.
_NAMES = ("full_scale_rabi", "detuning", "t1", "t2", "detuning_rms", "amplitude_rms")
_STEP = 1e-3  # of a shape's width; smaller steps would feel the rounding in the lines


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Those of a `job`, with these `shapes`. Only those that are `learned` may change."""

    job: Job
    shapes: tuple[Parameter, ...]
    learned: BoolArray
    slow_noises: dict[Noise, SlowNoise]

    @classmethod
    def of(cls, job: Job, learn: Sequence[str] | None = None) -> Self:
        """To `learn` those names, or by default the qubit and the lines' keys with a tolerance."""
        possible = [ANHARMONICITY] if job.qubit.anharmonicity else []
        possible += _line_parameters(job)
        if learn is None:
            chosen = [*_NAMES, *(key for key in possible if _is_learned_by_default(job, key))]
        else:
            with located("learn"):
                chosen = [choose(name, _choices(possible)) for name in learn]
        shapes = tuple(key for key in possible if key in chosen)
        learned = np.array([name in chosen for name in (*_NAMES, *shapes)])
        return cls(job, shapes, learned, {noise: SlowNoise.of(job, noise) for noise in NOISES})

    @property
    def stated(self) -> FloatArray:
        """The unknowns as the job gives them."""
        variances = [self.slow_noises[noise].variance for noise in NOISES]
        shifts = [0.0] * len(self.shapes)
        return np.array([1.0, 0.0, *decay_rates(self.job.qubit), *variances, *shifts])

    @property
    def turning(self) -> list[int]:
        """The places of the learned unknowns that change how far a run turns the qubit."""
        places = [GAIN, DETUNING, *range(FIRST_SHAPE, len(self.learned))]
        return [place for place in places if self.learned[place]]

    def mirrored(self, values: FloatArray) -> FloatArray:
        """These values with the opposite mean detuning."""
        mirrored = values.copy()
        mirrored[DETUNING] = -values[DETUNING] - 2 * mean_detuning(self.job.qubit)
        return mirrored

    def shifts(self, values: FloatArray) -> Shifts:
        """The shapes among these values, as a case of the job."""
        return dict(zip(self.shapes, values[FIRST_SHAPE:].tolist(), strict=True))

    def widths(self, allowed: AllowedErrors) -> FloatArray:
        """How far each unknown that turns the qubit may be off. The others get zero."""
        widths = np.zeros(len(self.learned))
        widths[GAIN] = allowed.gain
        widths[DETUNING] = allowed.detuning
        for place, key in enumerate(self.shapes, FIRST_SHAPE):
            widths[place] = allowed.anharmonicity if key == ANHARMONICITY else self._width(key)
        return widths

    def shape_limits(self, key: Parameter) -> tuple[float, float]:
        """The least and the most that may be added to a shape, for it to make sense."""
        value = nominal_value(self.job, key)
        if not isinstance(key.owner, int):  # the anharmonicity keeps its sign
            return -abs(value), abs(value)
        number = number_of(hints(type(self.job.lines[key.owner]))[key.name])
        assert number is not None
        return number.low - value, number.high - value

    def small_step(self, place: int, values: FloatArray) -> float:
        """A step for a finite difference in the shape at that place, away from its nearer limit."""
        step = _STEP * float(self.widths(AllowedErrors.usual(self.job))[place])
        least, most = self.shape_limits(self.shapes[place - FIRST_SHAPE])
        return step if most - values[place] >= values[place] - least else -step

    def _width(self, key: Parameter) -> float:
        assert isinstance(key.owner, int)
        tolerance = self.job.lines[key.owner].tolerance.get(key.name)
        width = tolerance or USUAL_SHARE * abs(nominal_value(self.job, key))
        if not width:
            raise InputError(
                f"{key} is zero and has no tolerance. Give it one that says how large it may be, "
                "and compile again.",
                "learn",
            )
        return float(width)


def _line_parameters(job: Job) -> list[Parameter]:
    """Every real number of every line."""
    parameters = []
    for index, line in enumerate(job.lines):
        for name, hint in hints(type(line)).items():
            if number_of(hint) and getattr(line, name) is not None:
                parameters.append(Parameter(index, name))
    return parameters


def _is_learned_by_default(job: Job, key: Parameter) -> bool:
    if isinstance(key.owner, int):
        return bool(job.lines[key.owner].tolerance.get(key.name))
    return True


def _choices(shapes: Sequence[Parameter]) -> dict[str, str | Parameter]:
    """All that can be learned, by name. A line's key needs "line[0]." only if it is ambiguous."""
    choices: dict[str, str | Parameter] = {name: name for name in _NAMES}
    bare_names = [key.name for key in shapes]
    for key in shapes:
        if bare_names.count(key.name) == 1:
            choices[key.name] = key
        if key != ANHARMONICITY:
            choices[str(key)] = key
    return choices
