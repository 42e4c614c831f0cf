"""How wrong a job may be before it is calibrated. Both the runs and their fit allow for that."""

from dataclasses import dataclass
from typing import Self

from ..job import Job

# For a job that gives no tolerance. Each is about what a first, rough measurement leaves.
USUAL_SHARE = 0.1  # of the Rabi rate and of the anharmonicity
_USUAL_DETUNING = 0.05  # of the Rabi rate


@dataclass(frozen=True)
class AllowedErrors:
    """Half-widths: the `gain` as a share, the `detuning` and the `anharmonicity` in rad/s."""

    gain: float
    detuning: float
    anharmonicity: float

    @classmethod
    def usual(cls, job: Job) -> Self:
        """As if the job had no tolerances."""
        detuning = _USUAL_DETUNING * job.device.full_scale_rabi
        return cls(USUAL_SHARE, detuning, USUAL_SHARE * abs(job.qubit.anharmonicity or 0.0))

    @classmethod
    def of(cls, job: Job) -> Self:
        """The job's tolerances, and the usual errors where it has none."""
        usual = cls.usual(job)
        device = job.device
        gain = device.tolerance.get("full_scale_rabi", 0.0) / device.full_scale_rabi
        return cls(
            gain or usual.gain,
            job.qubit.tolerance.get("detuning") or usual.detuning,
            job.qubit.tolerance.get("anharmonicity") or usual.anharmonicity,
        )
